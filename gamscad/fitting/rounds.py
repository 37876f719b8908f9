"""One round of the default method: all smooths' posteriors, the fit at them, and its criterion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gamscad.fitting.start import near_the_fit
from gamscad.smoothing.design_effects import LeftOutNoise
from gamscad.smoothing.even_ridges import even_ridges, fixed_specs
from gamscad.smoothing.sweeps import Posteriors, Sweeps, df_resid
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.splines.spec import SplineSpec

MOST_REWEIGHTINGS = 4


@dataclass(frozen=True)
class Round:
    start: PirlsState  # whose least-squares problem the posteriors are of
    posteriors: Posteriors
    fit: PirlsResult
    criterion: float  # -2 log marginal likelihood


def run_round(
    state: PirlsState, sweeps: Sweeps, last: Round | None = None, keeps_effects: bool = False
) -> Round:
    """The smooths whose spaces are those of the ``last`` round start from where it left them."""
    known = _unchanged(state, last) | fixed_specs(state.problem)
    terms = range(len(state.problem.grams))
    changed = [] if keeps_effects else [term for term in terms if term not in known]
    state = state.with_design_effects(dict.fromkeys(changed, 1.0))
    for _ in range(MOST_REWEIGHTINGS):
        last = _round(state, sweeps, _unchanged(state, last), changed)
        if state.family.least_squares or not last.fit.is_far_from(last.start):
            break
        state = last.fit.state.with_dispersion(last.fit.noise)
    assert last is not None
    return last


def _unchanged(state: PirlsState, last: Round | None) -> dict[int, SplineSpec]:
    if last is None:
        return {}
    spaces, old = state.problem.layout.spaces, last.start.problem.layout.spaces
    return {t: last.posteriors.specs[t] for t in last.posteriors.order if spaces[t] is old[t]}


def _round(
    state: PirlsState, sweeps: Sweeps, same: dict[int, SplineSpec], changed: list[int]
) -> Round:
    """The ``changed`` smooths have their design effects measured."""
    spaces, fixed = state.problem.layout.spaces, fixed_specs(state.problem)
    equations, order = even_ridges(state.problem, sweeps.tick, same | fixed)
    order = sorted([*order, *same], key=lambda term: spaces[term].is_departure)
    noise = None
    if order:
        state, equations = near_the_fit(state, equations, sweeps.tick)
        noise = LeftOutNoise.of(state, equations)
    if noise and changed:
        # A fit that has moved towards an outlier hides it, so an effect never falls.
        before = state.problem.design_effect
        state = state.with_design_effects(
            {term: max(noise.design_effect(equations, term), before(term)) for term in changed}
        )
        equations.problem = state.problem
    posteriors = sweeps.run(equations, order, noise)
    edf = sum(float(found.kept.sum()) for found in posteriors.smooths.values())
    fit = pirls(state, posteriors.specs, sweeps.tick, small=max(edf, 1))
    cost = posteriors.complexity * sweeps.gamma / 2
    return Round(state, posteriors, fit, _misfit(fit) + cost)


def _misfit(fit: PirlsResult) -> float:
    """The penalised deviance, and what the errors' covariance adds to it in REML."""
    problem, errors = fit.state.problem, fit.state.errors
    misfit = problem.deviance(fit.rss + problem.deviance_gap + fit.penalty, df_resid(problem))
    if errors is None:
        return float(misfit)
    lines = [space.without_breaks.straight for space in problem.layout.spaces]
    gram = NormalEquations.of_specs(problem, lines).gram
    return float(
        misfit
        + errors.log_determinant
        + np.linalg.slogdet(gram)[1]
        - 2 * errors.covariance.log_prior
    )


Step = Callable[[Round], Round | None]  # None if the fit shows no need for it
