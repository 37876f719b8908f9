"""A Markov chain over sets of knots, with weight ``exp(-(RSS + cost * count) / 2)``.

A knot is born, dies or moves. Each new place is drawn from its exact conditional distribution,
which the rotated table of `gamscad.solvers.subsets` gives for all candidates at once.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad._compiled import FIRST, compiled
from gamscad._typing import Floats, Ints
from gamscad.solvers.subsets import DEPENDENT, Subset, add_column, dot, drop_column, unit_table

BURN_IN = 10  # draws


def sample_subsets(
    design: Floats,
    z: Floats,
    forced: int,
    cost: float,
    start: Ints,
    draws: int,
    rng: np.random.Generator,
) -> Iterator[Ints]:
    """Yield sets of columns. ``z`` has unit noise, and the first ``forced`` columns always stay."""
    table = unit_table(design, z)
    steps = 8 + len(start)
    for draw in range(BURN_IN + draws):
        state = Subset(table, start, forced)  # afresh, so that rounding errors do not build up
        uniforms = 1 - rng.random((steps, 4))
        state.count = _walk(
            state.table, state.duals, state.active, state.count, forced, cost, uniforms
        )
        start = state.columns
        if draw >= BURN_IN:
            yield start


@compiled()
def _walk(
    table: Floats,
    duals: Floats,
    active: Ints,
    count: int,
    forced: int,
    cost: float,
    uniforms: Floats,
) -> int:
    odds = np.zeros(len(active))
    for step in range(len(uniforms)):
        move, which, where, accept = uniforms[step]
        birth, death, chosen = move < 0.25, move > 0.75, FIRST - 1
        if not birth:
            if count <= forced:
                continue
            position = count - int(np.ceil(which * (count - forced)))
            chosen = active[position]
            count = drop_column(table, duals, active, count, position)
        log_total = _running_odds(table, count, odds) - cost / 2
        log_ratio = log_total - np.log(count - forced + 1)
        if death and np.log(accept) < -log_ratio:
            chosen = -1
        elif not death and odds[-1] > 0 and (not birth or np.log(accept) < log_ratio):
            chosen = 0
            while odds[chosen] < where * odds[-1]:
                chosen += 1
        if chosen >= 0:
            count = add_column(table, duals, active, count, chosen)
    return count


@compiled(inner=True)
def _running_odds(table: Floats, count: int, odds: Floats) -> float:
    """Fill in the running total of each column's relative likelihood; return the log total."""
    width, largest = table.shape[1], 0.0
    for column in range(len(odds)):
        left_over = dot(table[column], table[column], count, width)
        odds[column] = -np.inf
        if left_over > DEPENDENT:
            odds[column] = dot(table[column], table[-1], count, width) ** 2 / left_over / 2
            largest = max(largest, odds[column])
    total = 0.0
    for column in range(len(odds)):
        total += np.exp(odds[column] - largest)
        odds[column] = total
    return largest + np.log(total)
