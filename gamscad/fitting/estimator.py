"""The fit to one set of rows, as a sequence of steps.

The default method fits a pilot curve (`pilot.py`), and lets SCAD select the knots that reproduce
it (`knots.py`). The paper's method applies SCAD to the response itself (`paper.py`). Both work on
the least-squares approximation of the deviance, and PIRLS then converges on their knots.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from weakref import WeakSet

from gamscad.fitting.outcome import Selection
from gamscad.knots.criteria import folds_of
from gamscad.knots.exact_jumps import move_jumps
from gamscad.knots.places import MARGIN_IF_ASKED, place_breaks
from gamscad.knots.refinement import double, local_noise, refine
from gamscad.knots.selection import select_knots
from gamscad.knots.thinning import as_given, not_gentle
from gamscad.noise.design_effects import (
    first_design_effects,
    lower_design_effects,
    with_design_effects,
)
from gamscad.options import FitOptions
from gamscad.smoothing.criterion import Criterion
from gamscad.smoothing.pilot import SWEEP_AGAIN, PilotCurve, fit_pilot
from gamscad.smoothing.smoothers import SmootherComparison
from gamscad.solvers.pirls import PirlsState, pirls
from gamscad.solvers.scad_problem import identifiable
from gamscad.splines.space import Space, SplineSpace

MOST_SELECTIONS = 3  # on one grid, for a family other than the Gaussian
MOST_REFINEMENTS = 10
MOST_PLACINGS = 3
CATCH_UP = 4  # rounds, within which a smooth curve must be able to reach the best fit


def select(state: PirlsState, options: FitOptions, tick: Callable[[], object]) -> Selection:
    if not (state.problem.clusters and state.problem.grams):
        return _select(state, options, tick)
    # What a fit misses of the curve counts as the clusters' noise, so the prices start too high.
    effects = first_design_effects(state, tick)
    for _ in range(MOST_SELECTIONS):
        best = _select(with_design_effects(state, effects), options, tick)
        if not (lower := lower_design_effects(best.fit)):
            break
        effects = lower
    return best


def _select(state: PirlsState, options: FitOptions, tick: Callable[[], object]) -> Selection:
    steps, layout, family = _Steps(options, tick), state.problem.layout, state.family
    gamma = options.inflation(state.problem.nobs, layout.candidate_count)
    criterion = Criterion(gamma, options.select, is_default=True)
    best = steps.select(state, criterion, {})
    for _ in range(0 if family.least_squares else MOST_SELECTIONS - 1):
        if best.fit.state.distance(state.coefficients) <= best.fit.edf.sum() * best.fit.noise:
            break
        state = best.fit.state.with_dispersion(best.fit.noise)
        best = steps.select(state, criterion, {})
    if any(space.lam != 0 for space in layout.spaces):
        best = steps.refine(best)
    if spaces := as_given(best.fit.state.problem.layout):
        best = steps.on_grids(best, spaces)
    for _ in range(0 if family.least_squares else MOST_PLACINGS):
        before = best.fit.state.problem.layout.spaces
        if not (best.fit.state.has_objective and (spaces := move_jumps(best.fit))):
            break
        best = steps.on_grids(best, spaces)
        if all(_places(space) == _places(before[term]) for term, space in spaces.items()):
            break
    fit = best.fit if family.least_squares else best.fit.resume(tick)
    # The pilot's smoothers are large, and the results would hold on to them.
    return replace(best, fit=fit, proposed=fit.specs)


def _gain(new: Selection, old: Selection, least_noise: float = 0.0) -> float:
    """The fall in the risk, in noise variances."""
    price, noise = new.criterion.price, max(new.fit.noise, least_noise)
    return old.fit.risk(price, noise) - new.fit.risk(price, noise)


def _places(space: Space) -> list[float]:
    return [found.place for found in space.straight.breaks]


@dataclass(frozen=True)
class _Steps:
    options: FitOptions
    tick: Callable[[], object]
    unbroken: WeakSet[SmootherComparison] = field(default_factory=WeakSet)  # searched in vain

    def select(
        self, state: PirlsState, criterion: Criterion, known: Mapping[int, PilotCurve]
    ) -> Selection:
        return _select_and_fit(state, criterion, known, self.options, self.tick)

    def _is_unbroken(self, curve: PilotCurve) -> bool:
        return isinstance(curve, SmootherComparison) and curve in self.unbroken

    def place(self, best: Selection) -> Selection:
        """Free the kinks and jumps, and select again around them."""
        for round in range(MOST_PLACINGS):
            before, criterion = best.fit, best.criterion
            curves = {t: c for t, c in enumerate(best.proposed) if not self._is_unbroken(c)}
            state, changed = place_breaks(
                before, curves, criterion.price, self.options.a, self.tick
            )
            self.unbroken.update(
                curve
                for term, curve in curves.items()
                if term not in changed and isinstance(curve, SmootherComparison)
            )
            if not changed:
                break
            known = {term: curve for term, curve in enumerate(best.proposed) if term not in changed}
            best = self.select(state, criterion, known)
            # The other smooths were judged against what these breaks have now taken from the noise.
            quieter = best.fit.noise < SWEEP_AGAIN * before.noise and len(best.proposed) > 1
            if quieter:
                again = self.select(best.fit.state, criterion, {})
                if (
                    _gain(again, best) < MARGIN_IF_ASKED
                ):  # as it can be among nearly collinear smooths
                    break
                best = again
            if not quieter and (round or state.family.least_squares):
                break
        return best

    def refine(self, smooth: Selection) -> Selection:
        """Refine the grids while that pays.

        Breaks are sought afresh on each grid for as long as some are found, and else on the last.
        """
        first = smooth = self._widen(smooth)
        last = best = self.place(smooth)
        searching = best is not smooth
        for _ in range(MOST_REFINEMENTS):
            coarse = smooth.fit.state.problem.layout.spaces
            if not (spaces := refine(last.fit, coarse)):
                break
            finer = self.on_grids(smooth, spaces)
            placed = self.place(finer) if searching else finer
            noise = local_noise(placed.fit, coarse, spaces)
            if _gain(placed, best, noise) > 1:
                best = placed
            # Breaks may be ahead only for as long as the grid is too coarse for a smooth curve.
            elif _gain(finer, smooth, noise) <= max(1, -_gain(finer, best, noise) / CATCH_UP):
                break
            smooth, last, searching = finer, placed, placed is not finer
        return self.place(best) if best is smooth and smooth is not first else best

    def _widen(self, smooth: Selection) -> Selection:
        """Finer grids throughout, where breaks would only make up for too coarse a one."""
        while spaces := not_gentle(smooth.fit):
            before, count = smooth, len(smooth.proposed)
            if len(spaces) < count / 2:
                smooth = self.on_grids(before, spaces)
            if smooth is before or smooth.fit.noise < SWEEP_AGAIN * before.fit.noise:
                smooth = self.select(before.fit.state.with_spaces(spaces), before.criterion, {})
        for _ in range(MOST_REFINEMENTS):
            if not (spaces := double(smooth.fit)):
                break
            finer = self.on_grids(smooth, spaces)
            if _gain(finer, smooth) <= 1 and all(space.data for space in spaces.values()):
                break
            smooth = finer
        return smooth

    def on_grids(self, before: Selection, spaces: Mapping[int, SplineSpace]) -> Selection:
        known = {term: curve for term, curve in enumerate(before.proposed) if term not in spaces}
        return self.select(before.fit.state.with_spaces(spaces), before.criterion, known)


def _select_and_fit(
    state: PirlsState,
    criterion: Criterion,
    known: Mapping[int, PilotCurve],
    options: FitOptions,
    tick: Callable[[], object],
) -> Selection:
    problem, splits = state.problem, folds_of(state, options)
    pilot = fit_pilot(problem, criterion, known, tick)
    # A fold's pilot may not keep curves that were fitted to its held-out rows.
    pilots = [(fit_pilot(train, criterion, {}, tick), test) for train, test in splits]
    specs, lam, path = select_knots(pilot, pilots, options, criterion.gamma)
    fit = pirls(state, identifiable(problem, specs).specs, tick, small=pilot.edf)
    return Selection(fit, lam, criterion, path, pilot.curves)
