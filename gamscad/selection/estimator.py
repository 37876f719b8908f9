"""The fit to one set of rows, as a sequence of steps.

The default method fits a pilot curve (`pilot.py`), and lets SCAD select the knots that reproduce
it (`knots.py`). The paper's method applies SCAD to the response itself (`paper.py`). Both work on
the least-squares approximation of the deviance, and PIRLS then converges on their knots.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from gamscad._typing import Floats
from gamscad.options import FitOptions
from gamscad.selection.criteria import Step
from gamscad.selection.exact_jumps import move_jumps
from gamscad.selection.knots import select_knots
from gamscad.selection.paper import Fold, LambdaSearch
from gamscad.selection.pilot import SWEEP_AGAIN, PilotCurve, fit_pilot
from gamscad.selection.places import place_breaks
from gamscad.selection.refinement import refine
from gamscad.selection.residuals import examine
from gamscad.selection.smoothers import Criterion
from gamscad.solvers.passes import FOLDS
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.scad_problem import ScadProblem, identifiable
from gamscad.splines.space import ZERO, Space

MOST_SELECTIONS = 3  # on one grid, for a family other than the Gaussian
MOST_REFINEMENTS = 8
MOST_PLACINGS = 3


@dataclass(frozen=True)
class Selection:
    fit: PirlsResult
    proposed: Sequence[PilotCurve]  # what SCAD started from
    lam: Floats
    criterion: Criterion
    path: list[Step]


def select(state: PirlsState, options: FitOptions, tick: Callable[[], object]) -> Selection:
    steps, layout, family = _Steps(options, tick), state.problem.layout, state.family
    gamma = options.inflation(state.problem.nobs, layout.candidate_count)
    criterion = Criterion(gamma, options.select, options.method == "adaptive")
    best = steps.select(state, criterion, {})
    for _ in range(0 if family.least_squares else MOST_SELECTIONS - 1):
        if best.fit.state.distance(state.coefficients) <= best.fit.edf.sum() * best.fit.noise:
            break
        state = best.fit.state.with_dispersion(best.fit.noise)
        best = steps.select(state, criterion, {})
    if options.method == "adaptive" and any(space.lam != 0 for space in layout.spaces):
        best = steps.refine(best)
    if family.least_squares:
        return best
    for _ in range(MOST_PLACINGS):
        before = best.fit.state.problem.layout.spaces
        if not (best.fit.state.has_objective and (spaces := move_jumps(best.fit))):
            break
        known = {term: curve for term, curve in enumerate(best.proposed) if term not in spaces}
        state = best.fit.state.with_spaces(spaces)
        best = steps.select(state, best.criterion, known)
        if all(_places(space) == _places(before[term]) for term, space in spaces.items()):
            break
    return replace(best, fit=best.fit.resume(tick))


def _is_better(new: Selection, old: Selection) -> bool:
    price, noise = new.criterion.price, new.fit.noise
    return new.fit.risk(price, noise) < old.fit.risk(price, noise) - 1


def _places(space: Space) -> list[float]:
    return [found.place for found in space.straight.breaks]


@dataclass(frozen=True)
class _Steps:
    options: FitOptions
    tick: Callable[[], object]

    def select(
        self, state: PirlsState, criterion: Criterion, known: Mapping[int, PilotCurve]
    ) -> Selection:
        return _select_and_fit(state, criterion, known, self.options, self.tick)

    def place(self, best: Selection) -> Selection:
        """Free the kinks and jumps, and select again around them."""
        for round in range(MOST_PLACINGS):
            before, criterion = best.fit, best.criterion
            state, changed = place_breaks(
                before, best.proposed, criterion.price, self.options.a, self.tick
            )
            if not changed:
                break
            known = {term: curve for term, curve in enumerate(best.proposed) if term not in changed}
            best = self.select(state, criterion, known)
            # The other smooths were judged against what these breaks have now taken from the noise.
            quieter = best.fit.noise < SWEEP_AGAIN * before.noise and len(best.proposed) > 1
            if quieter:
                best = self.select(best.fit.state, criterion, {})
            if not quieter and (round or state.family.least_squares):
                break
        return best

    def refine(self, smooth: Selection) -> Selection:
        """Refine the grids while that pays. The breaks are sought afresh on each."""
        criterion, best = smooth.criterion, self.place(smooth)
        last, residuals = best, examine(best.fit)
        for _ in range(MOST_REFINEMENTS):
            spaces = refine(last.fit, residuals, smooth.fit.state.problem.layout.spaces)
            if not spaces:
                break
            known = {
                term: curve for term, curve in enumerate(smooth.proposed) if term not in spaces
            }
            finer = self.select(smooth.fit.state.with_spaces(spaces), criterion, known)
            placed = self.place(finer)
            if not (_is_better(finer, smooth) or _is_better(placed, best)):
                break
            smooth, last = finer, placed
            best, residuals = placed if _is_better(placed, best) else best, examine(last.fit)
        return best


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
