"""Local quadratic approximation for the SCAD-penalised spline.

In coordinates c in which the quadratic part of the objective is the identity, it minimises::

    |z - c|² / 2 + n Σ_j scad_λj(|w_j J_j c|)

where row J_j gives knot j's truncated-power coefficient. Dropping a knot confines c to the null
space of its row, so the ill-conditioned truncated-power Gram matrix is never formed.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats, Ints
from gamscad.solvers import scad
from gamscad.solvers.linalg import beyond_rows, plus_identity, solve_positive, whitener

MOST_STEPS = 3000
PATIENCE = 500  # steps, after which a knot balanced on its threshold may stay there
PLAIN_STEPS = 10  # before any extrapolation, so that LQA itself chooses the local minimum
STIFFEST = 1e9  # a ridge this many times the data's own information is as good as a zero
TOLERANCE = 1e-7  # on the relative change in each knot's size
ROUGH_TOLERANCE = 1e-2  # enough to compare one λ with another


@dataclass(frozen=True)
class Knots:
    """The surviving knots, and the subspace in which all others are zero."""

    alive: Ints  # positions among the knots that the fit started with
    jumps: Floats  # in the coordinates of `frame`
    frame: Floats  # an orthonormal basis of the subspace
    circle: Ints  # for each starting knot, the periodic smooth it belongs to, or -1

    def weights(self, n: float) -> Floats:
        """``w_j = [(X'X / n)^-1]_jj^(-1/2)`` for the surviving columns."""
        return 1 / np.sqrt(n * np.sum(self.jumps**2, axis=1))

    def without(self, dying: Bools) -> tuple[Knots, Bools]:
        """The knots that are left, and which of the present ones they are."""
        kept, binding = ~dying, dying.copy()
        circle = self.circle[self.alive]
        for label in set(circle[dying]) - {-1}:
            members = np.flatnonzero(circle == label)
            if kept[members].sum() <= 1:  # they sum to zero, so the last one is implied
                kept[members] = False
                binding[members] = members != members[-1]
        jumps, frame = beyond_rows(self.jumps[binding], self.jumps[kept], self.frame)
        left = Knots(self.alive[kept], jumps, frame, self.circle)
        return left, kept


@dataclass(frozen=True)
class Solution:
    knots: Knots
    coefficients: Floats  # in the coordinates of `knots.frame`
    rows: Floats  # each knot's w β, in the same coordinates
    ridge: Floats  # on each of those
    sizes: Floats  # |w β| of the surviving knots
    objective: float
    converged: bool = False

    @property
    def point(self) -> Floats:
        return self.knots.frame @ self.coefficients

    @property
    def covariance_root(self) -> Floats:
        """A root of ``(I + nΣ)^-1`` on the surviving knots, in the starting coordinates."""
        root = np.sqrt(self.ridge[self.ridge > 0, None]) * self.rows[self.ridge > 0]
        return self.knots.frame @ whitener(plus_identity(root.T @ root)).T


@dataclass(frozen=True)
class Penalty:
    """``weights`` and ``lam`` have an entry for each starting knot."""

    weights: Floats
    lam: Floats
    n: float
    a: float

    def of(self, survivors: Knots) -> Penalty:
        return replace(self, weights=self.weights[survivors.alive], lam=self.lam[survivors.alive])

    def value(self, coefficients: Floats) -> float:
        sizes = np.abs(self.weights * coefficients)
        return self.n * float(scad.penalty(sizes, self.lam, self.a).sum())


class _RidgeStep:
    """The LQA step for one set of surviving knots."""

    def __init__(self, z: Floats, knots: Knots, penalty: Penalty, is_rough: bool) -> None:
        self.knots, self.n, self.a = knots, penalty.n, penalty.a
        self.lam = penalty.lam[knots.alive]
        self.rows = knots.jumps * penalty.weights[knots.alive, None]
        self.target = z @ knots.frame
        self.outside = np.sum((z - knots.frame @ self.target) ** 2)
        stiffness = self.n * self.lam * np.sum(self.rows**2, axis=1)
        resolution = 1e-14 * np.linalg.norm(z) * np.linalg.norm(self.rows, axis=1)
        self.floor = np.maximum(stiffness / STIFFEST, 10 * resolution * (self.lam > 0) + 1e-300)
        self.rounding = 1e-3 * self.floor + resolution  # the error to expect in a size
        self.is_rough = is_rough

    @cached_property
    def _products(self) -> tuple[Floats, Floats]:
        return self.rows @ self.rows.T, self.rows @ self.target

    def _quickly(self, ridge: Floats) -> Floats:
        """By Woodbury's identity, in which only the diagonal changes from step to step."""
        (products, free), used, pull = self._products, np.flatnonzero(ridge), np.zeros(len(ridge))
        is_all = len(used) == len(ridge)
        system = products.copy() if is_all else products.take(used, 0).take(used, 1)
        pull[used] = solve_positive(plus_identity(system, 1 / ridge[used]), free[used])
        return self.target - pull @ self.rows

    def _closely(self, ridge: Floats) -> Floats:
        """With less rounding error, on which the fate of a knot near zero may depend."""
        penalised = np.sqrt(ridge[ridge > 0, None]) * self.rows[ridge > 0]
        if len(penalised) >= len(self.target) / 2:
            return solve_positive(plus_identity(penalised.T @ penalised), self.target)
        pull = solve_positive(plus_identity(penalised @ penalised.T), penalised @ self.target)
        return self.target - pull @ penalised

    def __call__(self, sizes: Floats) -> Solution:
        """Minimise the quadratic that is tangent to the penalty at these sizes."""
        ridge = self.n * scad.slope(sizes, self.lam, self.a) / sizes
        coefficients = self._quickly(ridge) if self.is_rough else self._closely(ridge)
        found, miss = np.abs(self.rows @ coefficients), self.target - coefficients
        penalty = self.n * scad.penalty(found, self.lam, self.a).sum()
        objective = (self.outside + miss @ miss) / 2 + penalty
        return Solution(self.knots, coefficients, self.rows, ridge, found, objective)


def iterate(
    z: Floats,
    knots: Knots,
    penalty: Penalty,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Iterator[Solution]:
    """Yield each step from the sizes ``start``, or from least squares, until no knot changes.

    A dying coefficient shrinks by a constant factor a step, often close to 1. So its logarithm
    is extrapolated, and a step that would raise the objective is taken again without that.
    """
    step = _RidgeStep(z, knots, penalty, tolerance >= ROUGH_TOLERANCE)
    sizes = guess = np.abs(step.rows @ step.target) if start is None else start
    objective, momentum = np.inf, 0
    for count in range(MOST_STEPS):
        guess = np.maximum(guess, step.floor)
        solution = step(guess)
        if momentum and solution.objective > objective * (1 + 1e-13):
            guess, momentum = sizes, 0
            continue
        found, objective = np.maximum(solution.sizes, step.floor), solution.objective
        dying = (solution.sizes < step.floor) & (guess <= step.floor)
        change = np.abs(found - guess) - step.rounding
        steady = np.all(change <= (tolerance if count < PATIENCE else max(tolerance, 1e-4)) * guess)
        if steady and not dying.any():
            yield replace(solution, converged=True)
            return
        yield solution
        momentum += count >= PLAIN_STEPS
        trend = np.clip(found / np.maximum(sizes, step.floor), 0.1, 2.0)
        sizes, guess = found, found * trend ** (momentum / (momentum + 3))
        if steady or dying.sum() > len(dying) / 8:  # in batches, as dropping costs several steps
            knots, kept = step.knots.without(dying)
            step = _RidgeStep(z, knots, penalty, step.is_rough)
            sizes, guess = sizes[kept], guess[kept]
            objective = np.inf  # closing the last gap to zero can cost a rounding error


def solve(
    z: Floats,
    knots: Knots,
    penalty: Penalty,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    return deque(iterate(z, knots, penalty, start, tolerance), maxlen=1)[0]
