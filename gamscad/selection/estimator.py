"""The whole fit, as a sequence of steps.

The default method fits a pilot curve (`pilot.py`), and lets SCAD select the knots that reproduce
it (`knots.py`). The paper's method applies SCAD to the response itself (`paper.py`). Both work on
the least-squares approximation of the deviance, and PIRLS then converges on their knots.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from gamscad._typing import Floats
from gamscad.options import FitOptions
from gamscad.selection.criteria import Step
from gamscad.selection.fit_input import FitInput
from gamscad.selection.knots import select_knots
from gamscad.selection.paper import Fold, LambdaSearch
from gamscad.selection.pilot import PilotCurve, fit_pilot
from gamscad.selection.refinement import refine
from gamscad.selection.residuals import examine
from gamscad.selection.smoothers import Criterion
from gamscad.selection.start import start
from gamscad.solvers.passes import FOLDS
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.scad_problem import ScadProblem, identifiable
from gamscad.solvers.threads import one_thread
from gamscad.splines.space import ZERO

MOST_SELECTIONS = 3  # on one grid, for a family other than the Gaussian
MOST_REFINEMENTS = 8


@dataclass(frozen=True)
class Selection:
    fit: PirlsResult
    proposed: Sequence[PilotCurve]  # what SCAD started from
    lam: Floats
    criterion: Criterion
    path: list[Step]


@one_thread
def estimate(task: FitInput, options: FitOptions, tick: Callable[[], object]) -> Selection:
    state = start(task, options)
    select = partial(_select_and_fit, options=options, tick=tick)
    best = select(
        state,
        Criterion(
            options.inflation(task.nobs, state.problem.layout.candidate_count), options.select
        ),
        {},
    )
    for _ in range(0 if task.family.least_squares else MOST_SELECTIONS - 1):
        if best.fit.state.distance(state.coefficients) <= best.fit.edf.sum() * best.fit.noise:
            break
        state = best.fit.state.with_dispersion(best.fit.noise)
        best = select(state, best.criterion, {})
    if options.method == "adaptive" and any(smooth.lam != 0 for smooth in task.layout.spaces):
        best = _follow_residuals(best, select)
    if task.family.least_squares:
        return best
    return replace(best, fit=best.fit.resume(tick, roughly=False))


def _follow_residuals(best: Selection, select: Callable[..., Selection]) -> Selection:
    """Refine the grids while that pays. Under heavy tails, select again with flatter weights."""
    criterion, residuals = best.criterion, examine(best.fit)
    for _ in range(MOST_REFINEMENTS):
        grids = refine(best.fit, residuals)
        if not grids:
            break
        others = {term: spec for term, spec in enumerate(best.proposed) if term not in grids}
        finer = select(best.fit.state.on_grids(grids), criterion, others)
        noise = finer.fit.noise
        if finer.fit.risk(criterion.price, noise) > best.fit.risk(criterion.price, noise) - 1:
            break
        best, residuals = finer, examine(finer.fit)
    if not residuals.heavy_tails:
        return best
    return select(best.fit.state, replace(criterion, heavy_tails=residuals.heavy_tails), {})


def _select_and_fit(
    state: PirlsState,
    criterion: Criterion,
    known: Mapping[int, PilotCurve],
    options: FitOptions,
    tick: Callable[[], object],
) -> Selection:
    problem, splits = state.problem, []
    for number in range(FOLDS if options.criterion == "cv" else 0):
        held_out = state.cross_products_of_fold(options.random_state, number)
        train = problem.on_share(problem.cross - held_out, 1 - 1 / FOLDS)
        splits.append((train, problem.on_share(held_out, 1 / FOLDS)))
    if options.method == "lqa":
        folds = [Fold(_all_candidates(train, criterion, tick), test) for train, test in splits]
        scad = _all_candidates(problem, criterion, tick)
        search = LambdaSearch(scad, options, folds, tick)
        trial = search.run()
        penalty = trial.penalty.of(trial.solution.knots)
        fit = pirls(state, scad.survivors(trial.solution), tick, penalty, trial.solution.sizes)
        return Selection(fit, scad.specs, trial.lam, criterion, search.path)
    pilot = fit_pilot(problem, criterion, known, tick)
    # A fold's pilot may not keep curves that were fitted to its held-out rows.
    pilots = [(fit_pilot(train, criterion, {}, tick), test) for train, test in splits]
    specs, lam, path = select_knots(pilot, pilots, options, criterion.gamma)
    fit = pirls(state, identifiable(problem, specs).specs, tick)
    return Selection(fit, pilot.curves, lam, criterion, path)


def _all_candidates(
    problem: WorkingProblem, criterion: Criterion, tick: Callable[[], object]
) -> ScadProblem:
    specs = [space.full for space in problem.layout.spaces]
    if criterion.select:
        curves = fit_pilot(problem, criterion, {}, tick).curves
        specs = [ZERO if curve is ZERO else spec for curve, spec in zip(curves, specs, strict=True)]
    return identifiable(problem, specs)
