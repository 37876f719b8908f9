"""Correlated errors in a model: what goes with them, where their fit starts, and its statistics."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gamscad.correlation.ar1 import AR1, Autoregressive
from gamscad.correlation.elimination import Covariance
from gamscad.correlation.series import Series
from gamscad.correlation.structure import Structure
from gamscad.diagnostics.serial import correlated_along
from gamscad.diagnostics.ties import shared_by_ties
from gamscad.errors import CorrelationWarning, DataError, InputError, warn
from gamscad.fitting.reml import curve_like_a_walk
from gamscad.formula.expressions import Expression
from gamscad.formula.names import quoted
from gamscad.formula.parser import Parsed
from gamscad.inference.statistics import Statistics, is_overdispersed
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.options import FitOptions
from gamscad.reports.state import FitState
from gamscad.rows.fit_input import FitInput
from gamscad.rows.passes import Source
from gamscad.solvers.pirls import PirlsResult
from gamscad.terms.spec import ModelSpec


def check_combination(
    correlation: Any, formula: Parsed, weights: dict[str, Any], strata: str | None
) -> None:
    if not isinstance(correlation, Autoregressive | None):
        raise InputError(f"correlation={correlation!r} must be such as gamscad.AR('date').")
    if correlation and weights["freq_weights"] is not None:
        raise InputError(
            "correlation= does not go with freq_weights=, as repeated rows have tied times. "
            "Use weights=."
        )
    of_surveys = {"sampling_weights=": weights["sampling_weights"], "survey_strata=": strata}
    for option, given in of_surveys.items():
        if (correlation or formula.random) and given is not None:
            raise InputError(
                f"{option} does not go with AR, AR1 or random effects. Leave one of them out."
            )


def structure_of(
    spec: ModelSpec, series: Series | None, data: FitInput, options: FitOptions
) -> Structure:
    if (series or spec.random) and options.criterion == "cv":
        raise InputError(
            "criterion='cv' does not go with AR, AR1 or random effects, as its folds would "
            "not be independent. Leave out criterion=."
        )
    for term in spec.random if data.family.has_free_scale else ():
        if len(term.levels) >= data.nobs:
            raise DataError(
                f"{term.name} has a level for every row, so {term.label} cannot be told from "
                "the noise. Leave it out."
            )
    # Each effect starts with a variance like that of one row's noise.
    squares = data.source.total(_column_squares) if spec.random else np.empty(0)
    roots, stop = [], 0
    for term in spec.random:
        start, stop = stop, stop + term.size
        by_effect = squares[start:stop].reshape(len(term.levels), -1).sum(axis=0)
        if not by_effect.all():
            raise DataError(
                f"{term.names[by_effect.argmin()]} is 0 in every row. Leave it out of {term.label}."
            )
        deviations = np.sqrt(data.nobs / by_effect) / 2
        for bends in term.pattern.bends:
            deviations[bends.effects] = bends.deviations(deviations[bends.effects][0], power=1)
        roots.append(np.diag(deviations))
    rho = series.given.rho if series and isinstance(series.given, AR1) else None
    covariance = Covariance(
        (float(rho or 0),) if series else None, roots, [len(term.levels) for term in spec.random]
    )
    return Structure(
        covariance,
        [term.pattern for term in spec.random],
        series.orders if series and rho is None else None,
    )


def _column_squares(chunks: Any) -> Any:
    return sum(rows.inputs.random.power(2).T @ (rows.weights * rows.frequencies) for rows in chunks)


def with_correlation(
    statistics: Statistics, fit: PirlsResult, observed: PirlsResult, source: Source
) -> Statistics:
    """Give the scale and the likelihood of the errors as a whole.

    ``statistics`` are those given the random effects. Outside least squares the likelihood is
    Laplace's approximation, and takes no account of AR(1).
    """
    state = replace(fit.state, source=source, family=observed.state.family)
    state = state if fit.state.source is source else state.at(state.coefficients)
    errors, n = state.errors, statistics.nobs
    assert errors is not None
    rss = max(state.rss, 1e-300)
    if statistics.scale_is_estimated and not state.family.is_robust:
        statistics = replace(statistics, scale=max(rss / max(statistics.df_resid, 1e-9), 1e-300))
    if state.family.least_squares:
        change = n * np.log(rss / max(statistics.deviance, 1e-300)) + errors.log_determinant
    elif errors.covariance.roots:
        change = errors.penalty / statistics.scale + errors.elimination.log_determinant
    else:
        change = 0.0
    overdispersed = state.problem.least_scale > 0 and is_overdispersed(rss, statistics.df_resid)
    return replace(statistics, llf=float(statistics.llf - change / 2), overdispersed=overdispersed)


def warn_of_correlation(state: FitState, options: FitOptions, has_repeats: bool) -> None:
    assert isinstance(state.uncertainty, LazyUncertainty)
    fit, price = state.uncertainty.own_fit, 2 * state.settings.gamma
    if (
        fit.state.errors
        or state.noise.is_sampled
        or state.clusters
        or state.survey
        or state.cov_type == "HAC"
        or state.family.is_partial
        or not (state.converged and state.statistics.null_deviance)
    ):
        return
    in_the_way = ["criterion="] * (options.criterion == "cv") + ["cov_type="] * (
        options.cov_type != "auto"
    )
    also = f" Leave out {' and '.join(in_the_way)} for that." * bool(in_the_way)
    if (tied := shared_by_ties(fit, price)) is not None:
        term = state.spec.smooths[tied]
        column, first = _as_a_column(term.covariates[0])
        cure = (
            f"Add (1 | {quoted(column)}) to the formula, or use"
            if "random effects" not in state.family.cannot
            else "Use"
        )
        warn(
            f"Rows with the same {term.covariates[0].label} seem to share their noise, as rows "
            f"from one town or one day do. If so, {term.label} follows noise and its intervals are "
            f"too narrow. {first}{cure} gam(..., clusters={column!r}).{also}",
            CorrelationWarning,
        )
    if (along := correlated_along(fit, price)) is None:
        return
    term, rho = state.spec.smooths[along[0]], along[1]
    column, first = _as_a_column(term.covariates[0])
    by = f", by={term.by.columns[0]!r}" if term.by and term.levels else ""
    cure = f"{first}Use gam(..., correlation=gamscad.AR({column!r}{by}))."
    if "correlation=" in state.family.cannot or has_repeats:
        cure = (
            f"This model cannot have autoregressive errors, so cut {term.covariates[0].label} into "
            "30 or more blocks in a new column, and use gam(..., clusters='block')."
        )
    warn(
        f"Noise that is correlated along {term.covariates[0].label} (about {rho:.1f} between "
        f"neighbours) explains the data much better than the knots of {term.label} do. If so, the "
        f"curve follows noise and its intervals are too narrow. {cure}{also}",
        CorrelationWarning,
    )


def warn_of_a_walk(state: FitState, series: Series | None) -> None:
    if series is None or len(series.orders) == 1:
        return
    assert isinstance(state.uncertainty, LazyUncertainty)
    patterns = [term.pattern for term in state.spec.random]
    structure = Structure(Covariance(), patterns, series.orders)
    if (smooth := curve_like_a_walk(structure, state.uncertainty.own_fit.state)) is not None:
        term = state.spec.smooths[smooth]
        warn(
            f"A random walk explains the data better than the bends of {term.label} do, though "
            "the two are hard to tell apart. If the series is one, the curve follows noise and "
            f"its intervals are too narrow. Then use s({term.covariates[0].name}, degree=1), which "
            "bends only where the drift surely changes.",
            CorrelationWarning,
        )


def _as_a_column(covariate: Expression) -> tuple[str, str]:
    """The name of one that has the covariate's order and ties, and any sentence that makes it."""
    if len(covariate.columns) == 1:
        return covariate.columns[0], ""
    return "value", f"Add {covariate.label} to the data as the column 'value'. "
