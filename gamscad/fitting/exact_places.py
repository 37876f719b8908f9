"""Outside least squares, breaks are placed in an approximation to the deviance, and then again."""

from __future__ import annotations

from gamscad.fitting.autoregression import CLOSELY
from gamscad.knots.exact_jumps import move_jumps
from gamscad.knots.places import place_again
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.sweeps import Sweeps
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls


def at_exact_places(fit: PirlsResult, sweeps: Sweeps) -> PirlsState:
    for _ in range(MOST_STEPS):
        state, specs = place_again(fit, sweeps)
        if state is fit.state:
            break
        trial = pirls(state, specs, sweeps.tick, small=CLOSELY)
        fall = (fit.state.deviance + fit.penalty - trial.state.deviance - trial.penalty) / fit.noise
        fit = trial if fall > -CLOSELY else fit
        if fall < CLOSELY:
            break
    spaces = move_jumps(fit) if fit.state.has_objective else {}
    return fit.state.with_spaces(spaces) if spaces else fit.state
