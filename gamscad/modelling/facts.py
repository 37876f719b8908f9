"""From a finished fit to the facts that are reported and saved."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad.correlation.series import Series
from gamscad.families.base import Family
from gamscad.fitting.ends import with_steady_ends
from gamscad.fitting.outcome import Fit
from gamscad.inference.covariance import ChosenCovariance, with_break_errors
from gamscad.inference.statistics import Statistics
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.options import FitOptions
from gamscad.reports.state import ErrorFacts, FitState, NoiseFacts, Settings, SurveyFacts
from gamscad.solvers.pirls import PirlsState
from gamscad.terms.base import SmoothFit
from gamscad.terms.spec import ModelSpec
from gamscad.terms.summary import DataSummary


def facts(
    spec: ModelSpec,
    options: FitOptions,
    found: Fit,
    family: Family,
    statistics: Statistics,
    summary: DataSummary,
    series: Series | None,
    covariance: ChosenCovariance,
) -> FitState:
    selection, seed, is_default = (
        found.selection,
        int(options.random_state),
        options.method != "lqa",
    )
    fit, layout = selection.fit, selection.fit.state.problem.layout
    strata = fit.state.problem.strata
    positions = [term.positions for term in spec.parametric]
    patterns = [term.pattern for term in spec.random]
    uncertainty = LazyUncertainty(
        found,
        statistics,
        covariance,
        positions,
        patterns,
        [term.size for term in spec.random],
        seed,
        is_default,
    )
    return FitState(
        spec=spec,
        family=family,
        settings=Settings(options.method, options.criterion, selection.gamma, seed, is_default),
        shift=layout.shift,
        coefficients=fit.state.coefficients,
        fits=list(_smooths(found, is_default, covariance, statistics.scale)),
        statistics=statistics,
        path=selection.path,
        history=found.history,
        converged=bool(fit.converged and not statistics.separated),
        missing_rows=summary.missing,
        uncertainty=uncertainty,
        cov_type=covariance.cov_type,
        df=covariance.df,
        survey=SurveyFacts(strata.column, len(strata.levels), strata.df) if strata else None,
        errors=_errors(series, fit.state, uncertainty.scale),
        noise=NoiseFacts(covariance.spread, 0, summary.is_sampled, covariance.departures),
    )


def _smooths(
    found: Fit, is_default: bool, covariance: ChosenCovariance, scale: float
) -> Iterator[SmoothFit]:
    selection, fit = found.selection, found.selection.fit
    spaces = with_steady_ends(fit) if is_default else fit.state.problem.layout.spaces
    specs = with_break_errors(found, covariance.scores, scale)
    for term, (space, spec) in enumerate(zip(spaces, specs, strict=True)):
        offered = space.offered
        if selection.offered and selection.offered[term].degree >= 0:
            offered = len(selection.offered[term].knots)
        yield SmoothFit.of(space, spec, offered, float(fit.edf[term]), float(selection.lam[term]))


def _errors(series: Series | None, state: PirlsState, scale: float) -> ErrorFacts:
    if state.errors is None:
        return ErrorFacts()
    covariance, effects = state.errors.covariance, state.effects
    covariances = [scale * root @ root.T for root in covariance.roots]
    effects = np.empty(0) if effects is None else effects
    given, unit = (series.given, series.unit_name) if series else (None, "")
    return ErrorFacts(given, covariance.partials or (), covariances, effects, unit)
