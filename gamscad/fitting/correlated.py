"""The knots and the errors' covariance, in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.correlation.structure import Structure
from gamscad.fitting.estimator import select
from gamscad.fitting.outcome import Selection
from gamscad.noise.alternation import SELECT_AGAIN, alternate, with_first_covariance
from gamscad.noise.reml import estimate_covariance
from gamscad.options import FitOptions
from gamscad.solvers.pirls import PirlsState

MOST_SELECTIONS = 3


def select_under(
    structure: Structure, state: PirlsState, options: FitOptions, tick: Callable[[], object]
) -> Selection:
    """``state`` has independent errors, or the covariance of an earlier fit."""
    if structure.start.is_independent:
        return select(state, options, tick)
    state = with_first_covariance(structure, state, tick)
    for _ in range(MOST_SELECTIONS):
        best = select(state, options, tick)
        covariance, gain = estimate_covariance(structure, best.fit.state, best.fit.specs)
        if gain < SELECT_AGAIN:
            break
        state = (state if state.family.least_squares else best.fit.state).with_covariance(
            covariance
        )
    return replace(best, fit=alternate(structure, best.fit, covariance, gain, tick))
