"""The knots and the errors' covariance, in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.correlation.elimination import Covariance
from gamscad.correlation.structure import Structure
from gamscad.fitting.estimator import Selection, select
from gamscad.noise.reml import CLOSELY, EXACTLY, ROUGHLY, estimate_covariance
from gamscad.options import FitOptions
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls

MOST_UPDATES = 20
MOST_SELECTIONS = 3
SELECT_AGAIN = 4.0  # if the knots change that criterion by more than this


def select_under(
    structure: Structure, state: PirlsState, options: FitOptions, tick: Callable[[], object]
) -> Selection:
    """``state`` has independent errors, or the covariance of an earlier fit."""
    if structure.start.is_independent:
        return select(state, options, tick)
    state = state.with_covariance(state.errors.covariance if state.errors else structure.start)
    straight = [space.straight for space in state.problem.layout.spaces]
    for _ in range(MOST_UPDATES):
        covariance, gain = estimate_covariance(structure, state, None)
        state = state.with_covariance(covariance)
        tick()
        if not (state.family.least_squares or state.family.is_robust):
            state = pirls(state, straight, tick).state
        if gain < ROUGHLY or (state.family.least_squares and not covariance.roots):
            break
    for _ in range(MOST_SELECTIONS):
        best = select(state, options, tick)
        covariance, gain = estimate_covariance(structure, best.fit.state, best.fit.specs)
        if gain < SELECT_AGAIN:
            break
        state = (state if state.family.least_squares else best.fit.state).with_covariance(
            covariance
        )
    return replace(best, fit=_alternate(structure, best.fit, covariance, gain, tick))


def converge_under(
    structure: Structure, fit: PirlsResult, tick: Callable[[], object]
) -> PirlsResult:
    """The fit on its knots, with the covariance estimated from its rows."""
    if structure.start.is_independent:
        return fit
    return _alternate(structure, fit, *estimate_covariance(structure, fit.state, fit.specs), tick)


def _alternate(
    structure: Structure,
    fit: PirlsResult,
    covariance: Covariance,
    gain: float,
    tick: Callable[[], object],
) -> PirlsResult:
    for _ in range(MOST_UPDATES):
        if gain < (CLOSELY if fit.specs else EXACTLY):
            break
        fit = fit.resume(tick, state=fit.state.with_covariance(covariance))
        if fit.state.family.least_squares:
            break
        covariance, gain = estimate_covariance(structure, fit.state, fit.specs)
    return fit
