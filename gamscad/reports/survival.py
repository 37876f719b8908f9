"""A Cox model's survival curves, residuals and test of proportional hazards, as tables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.data.libraries import is_dask
from gamscad.data.tables import Table
from gamscad.errors import DataError, ExtrapolationWarning, InputError, NotCoxError, listing, warn
from gamscad.formula.values import evaluate
from gamscad.inference.intervals import check_alpha, pointwise_critical
from gamscad.inference.survival import Baseline, LazySurvival, Survival
from gamscad.reports.estimate import Estimate
from gamscad.reports.state import FitState
from gamscad.terms.random import distinct_keys

QUARTILES = (0.25, 0.5, 0.75)


def survival_of(state: FitState, purpose: str) -> Survival:
    if state.survival is None:
        raise NotCoxError(
            f"{purpose} needs a Cox model, with a response such as Surv(time, event)."
        )
    return state.survival


def curves(estimate: Estimate, data: Any, times: Any, alpha: float) -> pd.DataFrame:
    """The limits are symmetric for the cumulative hazard, as in R's ``survfit``."""
    state, survival = estimate.state, survival_of(estimate.state, "survival()")
    check_alpha(alpha)
    if is_dask(data):
        raise InputError("survival() needs data in memory. Call .compute() on it.")
    clock, longest = survival.follow_up.clock, survival.follow_up.longest
    at = clock.read(times, "times=")
    if not np.all((at >= 0) & (at < np.inf)):
        raise InputError("times= must be 0 or more, and none may be missing.")
    tolerance = survival.follow_up.tolerance
    if np.any(at > longest + tolerance):
        (last,) = clock.format(np.array([longest]), longest)
        warn(
            f"times= goes past the longest follow-up, {last}. There the curves are held level.",
            ExtrapolationWarning,
        )
    strata = _strata(state, survival, data)
    effects, index = estimate.predictor.with_roots(data, estimate.with_root)
    if len(index) != len(strata):  # the model has no covariate, but it has strata
        effects, index = np.zeros((len(strata), effects.shape[1])), pd.RangeIndex(len(strata))
    hazards, errors = np.full((2, len(index), len(at)), np.nan)
    for stratum in np.unique(strata[strata >= 0]).tolist():
        rows = strata == stratum
        hazards[rows], errors[rows] = _hazards(
            survival.baseline, stratum, at + tolerance, effects[rows]
        )
    reach = pointwise_critical(alpha, state.df) * errors
    return pd.DataFrame(
        {
            "row": index.repeat(len(at)).to_flat_index(),
            "time": clock.from_numbers(np.tile(at, len(index))),
            "survival": np.exp(-hazards).ravel(),
            "ci_lower": np.exp(-hazards - reach).ravel(),
            "ci_upper": np.exp(np.minimum(reach - hazards, 0)).ravel(),
        }
    )


def _strata(state: FitState, survival: Survival, data: Any) -> Ints:
    """The number of each row's, or -1 if it is missing."""
    names = [name for one in state.spec.formula.strata for name in one.columns]
    covariates = state.spec.preparation.sources(state.spec.types)
    columns = Table(data).read(dict.fromkeys([*names, *covariates]), "the new data")
    columns = replace(columns, may_lack=frozenset(covariates) - set(names))
    numbers, complete = np.where(columns.complete, 0, -1), columns.keep(columns.complete)
    if names and len(complete):
        values = [evaluate(one, complete, state.spec.scope) for one in state.spec.formula.strata]
        codes, keys = distinct_keys(values)
        known = {tuple(key): number for number, key in enumerate(survival.follow_up.strata)}
        if unseen := [key if len(key) > 1 else key[0] for key in keys if key not in known]:
            raise DataError(
                f"The model has no baseline hazard for {', '.join(names)} = {listing(unseen)}. "
                "Recode or drop those rows."
            )
        numbers[columns.complete] = np.array([known[key] for key in keys])[codes]
    return numbers


def _hazards(
    baseline: Baseline, stratum: int, at: Floats, effects: Floats
) -> tuple[Floats, Floats]:
    """Cumulative, for each row and time; and their errors."""
    first, stop = np.searchsorted(baseline.strata, [stratum, stratum + 1])
    last = first + np.searchsorted(baseline.times[first:stop], at, side="right") - 1
    logs = effects[:, :1] + baseline.log_hazards[last]
    hazards, root = (last >= first) * np.exp(logs.clip(max=200)), effects[:, 1:]
    means = np.array([np.interp(last, baseline.nodes, column) for column in baseline.means.T])
    squares = np.sum(root**2, axis=1)[:, None] - 2 * root @ means + np.sum(means**2, axis=0)
    return hazards, hazards * np.sqrt(baseline.variances[last] + squares.clip(0))


def proportional_hazards(state: FitState) -> pd.DataFrame:
    from scipy import special

    statistic, df = survival_of(state, "proportional_hazards()").proportional_hazards.T
    table = {
        "statistic": statistic,
        "df": df.astype(int),
        "pvalue": special.chdtrc(np.where(df > 0, df, np.nan), statistic),
    }
    labels = [*state.spec.term_labels, "GLOBAL"][: len(df)]  # 0.3.0 saved no global test
    return pd.DataFrame(table, pd.Index(labels, name="term"))


def schoenfeld(estimate: Estimate) -> pd.DataFrame:
    state, survival = estimate.state, survival_of(estimate.state, "schoenfeld_residuals")
    index = estimate.sample("schoenfeld_residuals").columns.index
    assert isinstance(survival, LazySurvival)
    names, sets = state.spec.parametric_names, survival.hazards.sets
    labels = [*names, *(term.label for term in state.spec.smooths)]
    table = pd.DataFrame(survival.schoenfeld(len(names)), index[sets.events], labels)
    return table.iloc[np.argsort(sets.stop[sets.events], kind="stable")]


def typical_value(state: FitState, term: Any) -> Any:
    """A round value near the median of a smooth's events."""
    if state.find_random(term) or not isinstance(found := state.find(term), list):
        return None
    smooth, splines = state.spec.smooths[found[0]], state.layout.splines
    if smooth.dimension > 1 or smooth.is_coefficient:
        return None
    edges = splines[found[0]].grid.edges
    known = [centiles for i in found if (centiles := splines[i].centiles) is not None]
    # 0.3.0 saved no centiles.
    low, middle, high = np.median(known, axis=0)[1:4] if known else np.quantile(edges, QUARTILES)
    digits = 1 - int(np.log10(high - low or np.ptp(edges) / 10) // 1)
    value = np.round(middle, digits).clip(edges[0], edges[-1])
    clock = smooth.clocks[0]
    return float(value) if clock.kind == "numbers" else clock.from_numbers(np.array([value]))[0]
