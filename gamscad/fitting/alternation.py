"""The errors' covariance and the coefficients, in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.correlation.elimination import Covariance
from gamscad.correlation.structure import Structure
from gamscad.fitting.autoregression import CLOSELY, EXACTLY, ROUGHLY
from gamscad.fitting.reml import estimate_covariance
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls

MOST_UPDATES = 20
SELECT_AGAIN = 4.0  # if the knots change the REML criterion by more than this


def with_first_covariance(
    structure: Structure, state: PirlsState, tick: Callable[[], object]
) -> PirlsState:
    """Before any knot is selected. ``state`` may have the covariance of an earlier fit."""
    state = state.with_covariance(state.errors.covariance if state.errors else structure.start)
    straight = [space.straight for space in state.problem.layout.spaces]
    for _ in range(MOST_UPDATES):
        covariance, gain = estimate_covariance(structure, state, None, tick)
        state = state.with_covariance(covariance)
        if not (state.family.least_squares or state.family.is_robust):
            state = pirls(state, straight, tick).state
        if gain < ROUGHLY or (state.family.least_squares and not covariance.roots):
            break
    return state


def converge_under(
    structure: Structure, fit: PirlsResult, tick: Callable[[], object]
) -> PirlsResult:
    """The fit on its knots, with the covariance estimated from its rows."""
    if structure.start.is_independent:
        return fit
    return alternate(
        structure, fit, *estimate_covariance(structure, fit.state, fit.specs, tick), tick
    )


def alternate(
    structure: Structure,
    fit: PirlsResult,
    covariance: Covariance,
    gain: float,
    tick: Callable[[], object],
) -> PirlsResult:
    for _ in range(MOST_UPDATES):
        if gain < (CLOSELY if fit.specs else EXACTLY):
            return fit
        fit = fit.resume(tick, state=fit.state.with_covariance(covariance))
        if fit.state.family.least_squares:
            return fit
        covariance, gain = estimate_covariance(structure, fit.state, fit.specs, tick)
    return replace(fit, converged=False)
