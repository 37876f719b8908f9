"""``method="lqa"``: the estimator of `knots/paper.py`, for any family and errors.

For independent Gaussian rows `_select` alone runs, once. Otherwise the knots are selected in turn
with whatever else is estimated. This path keeps its numbers from release to release.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.correlation.structure import Structure
from gamscad.families.continuous import Gaussian
from gamscad.fitting.alternation import SELECT_AGAIN, alternate, with_first_covariance
from gamscad.fitting.outcome import Selection
from gamscad.fitting.paper_clusters import (
    first_design_effects,
    lower_design_effects,
    with_design_effects,
)
from gamscad.fitting.parameters import tuned, with_robust_loss
from gamscad.fitting.reml import estimate_covariance
from gamscad.fitting.start import start
from gamscad.knots.criteria import folds_of
from gamscad.knots.paper import Fold, LambdaSearch
from gamscad.knots.paper_screening import removed_smooths
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.solvers.pirls import PirlsState, pirls
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.scad_problem import ScadProblem, identifiable
from gamscad.splines.spec import ZERO

MOST_SELECTIONS = 3


def fit_by_lqa(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Selection:
    def select(state: PirlsState) -> Selection:
        return _with_covariance(data.structure, state, options, tick)

    if data.family.is_robust:
        fit = select(start(replace(data, family=Gaussian.default()), options, tick)).fit
        best = select(with_robust_loss(fit, data.family, data.source, tick))
        return replace(best, fit=best.fit.resume(tick, state=tuned(best.fit)))
    best = select(start(data, options, tick))
    if data.family.is_tuned:
        return select(start(replace(data, family=tuned(best.fit).family), options, tick))
    return best


def _with_covariance(
    structure: Structure, state: PirlsState, options: FitOptions, tick: Callable[[], object]
) -> Selection:
    if structure.start.is_independent:
        return _with_clusters(state, options, tick)
    state = with_first_covariance(structure, state, tick)
    for _ in range(MOST_SELECTIONS):
        best = _with_clusters(state, options, tick)
        covariance, gain = estimate_covariance(structure, best.fit.state, best.fit.specs, tick)
        if gain < SELECT_AGAIN:
            break
        state = state if state.family.least_squares else best.fit.state
        state = state.with_covariance(covariance)
    return replace(best, fit=alternate(structure, best.fit, covariance, gain, tick))


def _with_clusters(state: PirlsState, options: FitOptions, tick: Callable[[], object]) -> Selection:
    if not (state.problem.clusters and state.problem.grams):
        return _with_working_weights(state, options, tick)
    effects = first_design_effects(state, tick)
    for _ in range(MOST_SELECTIONS):
        best = _with_working_weights(with_design_effects(state, effects), options, tick)
        if not (lower := lower_design_effects(best.fit)):
            break
        effects = lower
    return best


def _with_working_weights(
    state: PirlsState, options: FitOptions, tick: Callable[[], object]
) -> Selection:
    if state.family.least_squares:
        return _select(state, options, tick)
    for _ in range(MOST_SELECTIONS):
        fit = (best := _select(state, options, tick)).fit
        if not fit.is_far_from(state):
            break
        state = fit.state.with_dispersion(fit.noise)
    return replace(best, fit=fit.resume(tick))


def _select(state: PirlsState, options: FitOptions, tick: Callable[[], object]) -> Selection:
    gamma = options.inflation(state.problem.nobs, state.problem.layout.candidate_count)
    splits = folds_of(state, options)
    folds = [Fold(_all_candidates(train, gamma, options, tick), test) for train, test in splits]
    scad = _all_candidates(state.problem, gamma, options, tick)
    search = LambdaSearch(scad, options, folds, tick)
    trial = search.run()
    penalty = trial.penalty.of(trial.solution.knots)
    fit = pirls(state, scad.survivors(trial.solution), tick, penalty, trial.solution.sizes)
    return Selection(fit, trial.lam, gamma, search.path, scad.specs)


def _all_candidates(
    problem: WorkingProblem, gamma: float, options: FitOptions, tick: Callable[[], object]
) -> ScadProblem:
    specs = [space.full for space in problem.layout.spaces]
    for term in removed_smooths(problem, gamma, tick) if options.select else ():
        specs[term] = ZERO
    return identifiable(problem, specs)


def penalised_deviance(selection: Selection) -> float:
    """-2 log likelihood with any unknown scale profiled out, plus 2γ for each degree of freedom."""
    fit = selection.fit
    problem = fit.state.problem
    misfit = problem.deviance(fit.rss + problem.deviance_gap, problem.nobs)
    return float(misfit + 2 * selection.gamma * fit.edf.sum())
