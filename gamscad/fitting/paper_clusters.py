"""``method="lqa"`` among clusters: a smooth's knots are priced by its design effect (Kish, 1965).

That is the variance of the clusters' scores along its bends, over what independent rows would give.
It is near 1 for a covariate that varies within the clusters, and up to their size for one that
does not.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gamscad.sandwich.cluster_scores import score_variance
from gamscad.sandwich.scores import Correction, FitAtRows, ScoreVariance
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.solvers.scad_problem import identifiable
from gamscad.splines.space import GENTLE_KNOTS

CLUSTERS_A_KNOT, MOST_KNOTS = 8, 6  # of the first fit
PRICE_AGAIN = 0.6  # if a design effect falls below this share of the one assumed


def first_design_effects(state: PirlsState, tick: Callable[[], object]) -> list[float]:
    """From a fit with too few knots to follow single clusters, whose scores would then vanish."""
    problem = state.problem
    knots = min(problem.clusters // CLUSTERS_A_KNOT - 1, MOST_KNOTS)
    room = knots >= 0 and problem.nobs / 2 / len(problem.grams) > knots + 2
    specs = [
        space.sketch(knots)
        if room and space.candidate_count and not space.is_departure
        else space.straight
        for space in problem.layout.spaces
    ]
    return design_effects(pirls(state, identifiable(problem, specs).specs, tick))


def design_effects(fit: PirlsResult) -> list[float]:
    """At least 1, so that no knot is cheaper than among independent rows."""
    at, equations = FitAtRows.of(fit), NormalEquations.of_specs(fit.state.problem, fit.specs)
    # The plain residuals understate the noise by about as much as the left-out ones overstate it.
    both = [
        score_variance(fit.state, at, Correction(left_out=out), fit.noise) for out in (False, True)
    ]
    noises = [
        [_noise_along(equations, t, scores) for t in range(len(fit.specs))] for scores in both
    ]
    return np.maximum(np.sqrt(np.prod(np.divide(noises, fit.noise), axis=0)), 1).tolist()


def lower_design_effects(fit: PirlsResult) -> list[float] | None:
    """Where a fit misses the curve, that counts as the clusters' noise, so prices start high."""
    effects = design_effects(fit)
    return (
        effects if np.any(effects <= PRICE_AGAIN * fit.state.problem.all_design_effects) else None
    )


def with_design_effects(state: PirlsState, effects: list[float]) -> PirlsState:
    return state.with_design_effects(dict(enumerate(effects)))


def _noise_along(equations: NormalEquations, term: int, scores: ScoreVariance) -> float:
    """The score's mean variance along a smooth's gentlest bends, at unit length; 0 without any."""
    term_gram = equations.problem.grams[term]
    bends = equations.carried(
        term, term_gram.orthonormal(term_gram.basis(term_gram.space.sketch(GENTLE_KNOTS)))
    )
    squares, axes = np.linalg.eigh(bends.T @ (equations.problem.cross.gram @ bends))
    bends = bends @ axes[:, squares > 1e-6] / np.sqrt(squares[squares > 1e-6])
    return float(np.trace(scores.along(bends))) / max(bends.shape[1], 1)
