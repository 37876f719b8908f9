"""LQA on a `Subset`, for a path of λ along which few knots are penalised at a time.

Let t be the least-squares t statistics of the knots in SCAD's sloping part, C their correlations,
and g|b| their sizes. The ridge step of LQA (Fan and Li, 2001) is then, by Woodbury's identity::

    b ← D (C + D)⁻¹ t,    D = diag(|b| / (g scad'_λ(g|b|)))

Knots that start in the flat part are not penalised. `lqa.py` solves the paper's problem, in which
nearly all knots are penalised at once.
"""

from __future__ import annotations

import numpy as np

from gamscad._compiled import FIRST, compiled
from gamscad._typing import Bools, Floats, Ints
from gamscad.limits import MOST_STEPS
from gamscad.solvers.subsets import Subset, descend, dot, drop_column

TOLERANCE, ZERO = 1e-4, 1e-2  # as shares of λ: on the change in a size, and on a size


def lqa_path(
    subset: Subset, levels: Floats, a: float, gain: float, cost: float
) -> tuple[Bools, Floats]:
    """For each of the rising ``levels`` of λ, which columns survive and the sum of squares left.

    After each loss, the survivors may move to better columns, as LQA cannot revive one.
    """
    alive, rss = np.zeros((len(levels), len(subset.active)), dtype=bool), np.empty(len(levels))
    subset.count = _follow(
        *subset.arrays, subset.count, subset.forced, levels, a, gain, cost, alive, rss
    )
    return alive, rss


@compiled()
def _follow(
    table: Floats,
    duals: Floats,
    active: Ints,
    count: int,
    forced: int,
    levels: Floats,
    a: float,
    gain: float,
    cost: float,
    alive: Bools,
    rss: Floats,
) -> int:
    for step in range(len(levels)):
        left = _select_by_lqa(table, duals, active, count, forced, levels[step], a, gain)
        if left < count:
            count = descend(table, duals, active, left, forced, cost, left)
        for i in range(count):
            alive[step, active[i]] = True
        rss[step] = dot(table[-1], table[-1], count, table.shape[1])
    return count


@compiled(inner=True)
def _select_by_lqa(
    table: Floats,
    duals: Floats,
    active: Ints,
    count: int,
    forced: int,
    lam: float,
    a: float,
    gain: float,
) -> int:
    """Drop the knots that LQA sets to zero, and start again with new weights until none is lost."""
    size = len(active)
    sloping, lengths, start, now = active.copy(), np.empty(size), np.empty(size), np.empty(size)
    correlation = np.empty((size, size))
    while True:
        m = FIRST
        for i in range(count):
            lengths[m] = np.sqrt(dot(duals[i], duals[i], FIRST, count))
            start[m] = now[m] = dot(duals[i], table[-1], FIRST, count) / lengths[m]
            if active[i] >= forced and gain * abs(start[m]) < a * lam:
                sloping[m] = i
                for j in range(m + 1):
                    product = dot(duals[i], duals[sloping[j]], FIRST, count)
                    correlation[m, j] = product / (lengths[m] * lengths[j])
                m += 1
        for _ in range(MOST_STEPS):
            if gain * _ridge_step(correlation, start, now, m, lam, a, gain) < TOLERANCE * lam:
                break
        before = count
        for i in range(m - 1, -1, -1):  # from the last, as a drop moves the last into its place
            if gain * abs(now[i]) < ZERO * lam:
                count = drop_column(table, duals, active, count, sloping[i])
        if count == before:
            return count


@compiled(inner=True)
def _ridge_step(
    correlation: Floats, start: Floats, now: Floats, m: int, lam: float, a: float, gain: float
) -> float:
    """Update ``now`` by a Cholesky solve, and return its largest change."""
    factor, diagonal, solution = np.empty((m, m)), np.empty(m), np.empty(m)
    for i in range(m):
        size = max(gain * abs(now[i]), 1e-7 * lam)
        diagonal[i] = size / (gain * gain * max(min(lam, (a * lam - size) / (a - 1)), 1e-9 * lam))
        for j in range(i):
            factor[i, j] = (correlation[i, j] - dot(factor[i], factor[j], FIRST, j)) / factor[j, j]
        factor[i, i] = np.sqrt(max(1 + diagonal[i] - dot(factor[i], factor[i], FIRST, i), 1e-14))
        solution[i] = (start[i] - dot(factor[i], solution, FIRST, i)) / factor[i, i]
    change = 0.0
    for i in range(m - 1, -1, -1):
        solution[i] /= factor[i, i]
        for j in range(i):
            solution[j] -= factor[i, j] * solution[i]
        change = max(change, abs(diagonal[i] * solution[i] - now[i]))
        now[i] = diagonal[i] * solution[i]
    return change
