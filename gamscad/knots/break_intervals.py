"""How sure the place of a free knot is: the places whose deviance is near the best.

For a kink, the deviance may rise by the square of a t quantile. For a jump, the likelihood ratio
is the larger of two random walks' maxima, and may rise by -2 log(1 - √(1 - α)) (Siegmund, 1988).
"""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats
from gamscad.knots.free_knots import FreeKnots, Knots
from gamscad.splines.breaks import ALPHAS, REACHES, Break

JUMP_RISES = -2 * np.log(1 - np.sqrt(1 - ALPHAS))
# The profile of a kink that gains little is far from quadratic, and its interval too short. Its
# allowed rise grows by this over its gain, which benchmarks/breakpoints.py shows to be enough.
WEAK_KINK = 4.0
_OFFSETS = np.outer([-1, 1], 2 ** np.arange(-24, 2, 0.5)).ravel()  # from a kink, in cells


def place_profile(problem: FreeKnots, knots: Knots, i: int, noise: float) -> tuple[Floats, Floats]:
    """Places between the knot's neighbours, and how far the deviance rises if it moves there."""
    knot, others, count = knots[i], knots[:i] + knots[i + 1 :], len(problem.places) - 1
    positions = np.arange(count + 1.0)
    if knot.degree:
        positions = np.concatenate([np.arange(0, count, 0.125), knot.position + _OFFSETS, [count]])
    positions = np.union1d(positions[(positions >= 0) & (positions <= count)], knot.position)
    allowed = problem.allowed(others, knot.degree)[positions.astype(int)]
    positions = positions[allowed | (positions == knot.position)]
    profile = problem.profile(others, knot.degree, directions=True)
    rises = (profile.gain(np.array([knot.position])) - profile.gain(positions)) / noise
    places, here = np.interp(positions, np.arange(count + 1), problem.places), problem.place(knot)
    neighbours = np.array([problem.place(other) for other in others if other.degree == knot.degree])
    if problem.periodic:  # to the half turn on either side of the knot
        span = np.ptp(problem.places)
        places, neighbours = (v - span * np.round((v - here) / span) for v in (places, neighbours))
    low, high = (
        neighbours[neighbours < here].max(initial=-np.inf),
        neighbours[neighbours > here].min(initial=np.inf),
    )
    kept = np.flatnonzero((low < places) & (places < high))
    places, first = np.unique(places[kept], return_index=True)
    return places, np.maximum(rises[kept][first], 0)


def jump_limits(places: Floats, rises: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The first plausible place, and the edge of the grid that follows the last."""
    plausible = [places[rises <= rise] for rise in JUMP_RISES]
    following = np.searchsorted(edges, [p[-1] for p in plausible], side="right")
    return np.array([p[0] for p in plausible]), edges[np.minimum(following, len(edges) - 1)]


def _kink_limit(places: Floats, rises: Floats, reaches: Floats) -> Floats:
    """``places`` run outwards from the knot. The limit is where the profile last crosses."""
    roots = np.sqrt(rises)
    last = np.searchsorted(np.minimum.accumulate(roots[::-1])[::-1], reaches, side="right") - 1
    after = np.minimum(last + 1, len(places) - 1)
    share = (
        (reaches - roots[last]) / np.maximum(roots[after] - roots[last], 1e-300) * (after > last)
    )
    return places[last] + share * (places[after] - places[last])


def describe(
    problem: FreeKnots,
    knots: Knots,
    probabilities: Floats,
    df_resid: float,
    noise: float,
    edges: Floats,
) -> list[Break]:
    """``df_resid`` is the degrees of freedom of ``noise``, and ``edges`` are the grid's."""
    from scipy import special

    reaches = special.stdtrit(df_resid, 1 - ALPHAS / 2) if np.isfinite(df_resid) else REACHES
    misfit, found = problem.misfit(knots), []
    errors = np.linalg.norm(problem.coefficients(knots)[1], axis=1) * np.sqrt(noise)
    for i, knot in enumerate(knots):
        (places, rises), here = place_profile(problem, knots, i, noise), problem.place(knot)
        gain = max(problem.without(knots, i)[1] - misfit, 1)
        if knot.degree:
            wider = reaches * np.sqrt(1 + WEAK_KINK / gain)
            left, right = np.flatnonzero(places <= here)[::-1], places >= here
            lower, upper = (_kink_limit(places[side], rises[side], wider) for side in (left, right))
        else:
            lower, upper = jump_limits(places, rises, edges)
        probability = float(probabilities[i])
        found.append(Break(here, knot.degree, probability, float(errors[i]), lower, upper))
    return found
