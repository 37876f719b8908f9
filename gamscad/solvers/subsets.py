"""Best-subset search by dropping, reviving and moving knots.

The columns are kept rotated so that the active ones fill the first coordinates. The gain of
every possible move can then be read off, and making a move is one reflection.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from gamscad._compiled import FIRST, compiled
from gamscad._typing import Floats, Ints
from gamscad.solvers.linalg import unit_columns

DEPENDENT = 1e-24  # a unit column with less than this left over adds nothing but rounding
SLACK = 0.02  # of the cost of a knot: a move that gains less is not worth making
ANY_SIZE, ONLY_DROP = -1, -2  # in place of a size


def best_subset(
    design: Floats, z: Floats, forced: int, cost: float, start: Ints | None = None
) -> Ints:
    """Seek the columns that minimise ``RSS + cost * count``; the first ``forced`` always stay.

    Without a start, it begins from backward elimination, which finds features such as a
    bump that no single knot improves.
    """
    table = unit_table(design, z)
    if start is None:
        everything = Subset(table, np.arange(design.shape[1]), forced)
        everything.descend(cost, ONLY_DROP)
        start = everything.columns
    best = Subset(table, start, forced)
    best.descend(cost)
    # Knots that share a feature move together, so one more or one fewer may win after the moves.
    for step in (-1, 1):
        while True:
            trial = best.copy()
            trial.descend(cost, size=max(best.count + step, 0))
            trial.descend(cost)
            if trial.rss + cost * trial.count > best.rss + cost * (best.count - SLACK):
                break
            best = trial
    return best.columns


def unit_table(design: Floats, z: Floats) -> Floats:
    """A row for each column of the design, scaled to length 1, and last a row for z."""
    return np.ascontiguousarray(np.vstack([unit_columns(design).T, z]))


class Subset:
    """A table rotated so that the active columns fill the first ``count`` coordinates."""

    def __init__(self, table: Floats, start: Ints, forced: int) -> None:
        size = len(table) - 1
        self.table, self.forced = table.copy(), forced
        self.duals = np.zeros((size, size))  # row i gives the coefficient of active[i]
        self.active = np.zeros(size, dtype=np.intp)
        self.count = _add_all(self.table, self.duals, self.active, start)

    def copy(self) -> Subset:
        other = copy(self)
        other.table, other.duals = self.table.copy(), self.duals.copy()
        other.active = self.active.copy()
        return other

    @property
    def arrays(self) -> tuple[Floats, Floats, Ints]:
        return self.table, self.duals, self.active

    @property
    def columns(self) -> Ints:
        return np.sort(self.active[: self.count])

    @property
    def rss(self) -> float:
        residual = self.table[-1, self.count :]
        return float(residual @ residual)

    def descend(self, cost: float, size: int = ANY_SIZE) -> None:
        self.count = descend(*self.arrays, self.count, self.forced, cost, size)


@compiled(fastmath=True, inner=True)
def dot(a: Floats, b: Floats, start: int, stop: int) -> float:
    total = 0.0
    for i in range(np.uintp(start), np.uintp(stop)):
        total += a[i] * b[i]
    return total


@compiled(fastmath=True, inner=True)
def _reflect(rows: Floats, count: int, normal: Floats, start: int, stop: int) -> None:
    factor = -2 / dot(normal, normal, start, stop)
    for row in range(count):
        along = 0.0
        for i in range(np.uintp(start), np.uintp(stop)):
            along += rows[row, i] * normal[i]
        along *= factor
        for i in range(np.uintp(start), np.uintp(stop)):
            rows[row, i] += along * normal[i]


@compiled(inner=True)
def add_column(table: Floats, duals: Floats, active: Ints, count: int, column: int) -> int:
    width, entries = table.shape[1], table[column]
    left_over = dot(entries, entries, count, width)
    if left_over <= DEPENDENT or count == len(active):  # only NaN could bring the second about
        return count
    pivot = entries[count]
    if dot(entries, entries, count + 1, width) > 0:  # not so in a triangular design
        normal = entries.copy()
        pivot = np.sqrt(left_over) if pivot < 0 else -np.sqrt(left_over)
        normal[count] -= pivot
        _reflect(table, len(table), normal, count, width)
    for i in range(count):
        duals[i, count] = -dot(duals[i], entries, FIRST, count) / pivot
        duals[count, i] = 0.0
    duals[count, count] = 1 / pivot
    active[count] = column
    return count + 1


@compiled()
def _add_all(table: Floats, duals: Floats, active: Ints, columns: Ints) -> int:
    count = FIRST
    for column in columns:
        count = add_column(table, duals, active, count, column)
    return count


@compiled(inner=True)
def drop_column(table: Floats, duals: Floats, active: Ints, count: int, position: int) -> int:
    last = count - 1
    normal = duals[position].copy()
    length = np.sqrt(dot(normal, normal, FIRST, count))
    normal[last] += length if normal[last] > 0 else -length
    _reflect(table, len(table), normal, FIRST, count)
    _reflect(duals, count, normal, FIRST, count)
    for i in range(count):
        duals[position, i] = duals[last, i]
    active[position] = active[last]
    return last


@compiled()
def descend(
    table: Floats, duals: Floats, active: Ints, count: int, forced: int, cost: float, size: int
) -> int:
    """Make the best move until none helps. A ``size`` of 0 or more is reached and then held."""
    width, z = table.shape[1], table[-1]
    lengths, scores = np.empty(len(active)), np.empty(len(active))
    for _ in range(20 * len(active)):
        best, drop, add = SLACK * cost, FIRST - 1, FIRST - 1
        if size >= 0 and size != count:
            best = -1e300
        for i in range(count):
            lengths[i] = np.sqrt(dot(duals[i], duals[i], FIRST, count))
            scores[i] = dot(duals[i], z, FIRST, count) / lengths[i]
            if active[i] >= forced and size < count and cost - scores[i] ** 2 > best:
                best, drop = cost - scores[i] ** 2, i
        for column in range(0 if size == ONLY_DROP or 0 <= size < count else len(active)):
            entries = table[column]
            left_over = dot(entries, entries, count, width)
            if left_over <= DEPENDENT:
                continue
            match = dot(entries, z, count, width)
            alone = match**2 / left_over
            if (size < 0 or size > count) and alone - cost > best:
                best, drop, add = alone - cost, -1, column
            # In place of another column, it cannot gain more than it does beside it.
            for i in range(count if size <= count and alone > best else 0):
                freed = dot(duals[i], entries, FIRST, count) / lengths[i]
                gain = (match + freed * scores[i]) ** 2 / (left_over + freed**2) - scores[i] ** 2
                if active[i] >= forced and gain > best:
                    best, drop, add = gain, i, column
        if drop < 0 and add < 0:
            break
        if drop >= 0:
            count = drop_column(table, duals, active, count, drop)
        if add >= 0:
            count = add_column(table, duals, active, count, add)
    return count
