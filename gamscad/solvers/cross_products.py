"""The cross-products B'WB, B'Wz and z'Wz of a basis B, which add across chunks of rows."""

from __future__ import annotations

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Floats, Ints
from gamscad.splines.design_rows import DesignRows, Layout, Rows, add_transposed
from gamscad.splines.grid import ORDER


@dataclass(frozen=True)
class CrossProducts:
    gram: Floats
    rhs: Floats
    total: float
    sums: Floats  # of each smooth's basis over its rows, which centre the smooth
    links_cells: bool = False  # whether a smooth's own block has entries between its cells

    def __add__(self, other: CrossProducts) -> CrossProducts:
        return CrossProducts(
            self.gram + other.gram,
            self.rhs + other.rhs,
            self.total + other.total,
            self.sums + other.sums,
        )

    def __sub__(self, other: CrossProducts) -> CrossProducts:
        return self + CrossProducts(-other.gram, -other.rhs, -other.total, -other.sums)


class Accumulator:
    """Sums over rows, held so that what is added to at one time is close together in memory.

    Each pair of smooths has a block of its own, on one side of the diagonal. With ``only``, the
    pairs without one of those smooths are left out.
    """

    def __init__(self, layout: Layout, only: Collection[int] | None = None) -> None:
        self._starts, self._only, self.total = layout.starts, only, 0.0
        self.sums = np.zeros(layout.size)
        # With the dense columns and last z; and with the other columns of the same run.
        self._narrow = np.zeros((layout.size, layout.starts[0] + 1))
        self._within = np.zeros((layout.size, ORDER, ORDER))
        self._blocks, self._places = np.empty(0), np.full((len(layout.spaces),) * 2, -1)

    def _make_room(self, owner: Ints) -> None:
        sizes, runs = np.diff(self._starts), np.bincount(owner, minlength=len(self._places))
        needed = np.tri(len(sizes), k=-1, dtype=bool) | np.diag(runs > 1)
        if self._only is not None:
            wanted = np.isin(np.arange(len(sizes)), list(self._only))
            needed &= wanted | wanted[:, None]
        lengths = np.outer(sizes, sizes)[needed]
        self._blocks, self._places[needed] = np.zeros(lengths.sum()), np.cumsum(lengths) - lengths

    def add(self, design: DesignRows, z: Floats, weights: Floats) -> None:
        if not len(self._blocks):
            self._make_room(design.owner)
        factors = np.column_stack([design.dense, z]) * weights[:, None]
        self._narrow[: self._starts[0]] += design.dense.T @ factors
        self.total += float(z @ factors[:, -1])
        runs = design.first, design.values, weights
        _add_alone(*runs, factors, self._narrow, self._within)
        _add_pairs(*runs, design.owner, self._starts, self._places, self._blocks)

    def add_sums(self, design: DesignRows, rows: Rows) -> None:
        for smooth, by in enumerate(rows.inputs.by):
            own, counts = design.runs_of(smooth), rows.frequencies / np.where(by != 0, by, 1)
            add_transposed(design.first[own], design.values[own], counts, self.sums)

    def __add__(self, other: Accumulator) -> Accumulator:
        both = copy(self if len(self._blocks) else other)
        for name in ("total", "sums", "_narrow", "_within"):
            setattr(both, name, getattr(self, name) + getattr(other, name))
        if len(self._blocks) and len(other._blocks):  # a partition may have no rows
            both._blocks = self._blocks + other._blocks
        return both

    @property
    def rhs(self) -> Floats:
        return self._narrow[:, -1].copy()

    def _block(self, one: int, other: int) -> Floats:
        starts, place = self._starts, self._places[one, other]
        rows, columns = starts[one + 1] - starts[one], starts[other + 1] - starts[other]
        return self._blocks[place : place + rows * columns].reshape(rows, columns)

    def add_rows_of(self, smooth: int, rows: Floats) -> None:
        """Add to ``rows`` this smooth's rows of B'WB."""
        starts = self._starts.tolist()
        start, stop = starts[smooth : smooth + 2]
        rows[:, : starts[0]] += self._narrow[start:stop, :-1]
        for other in np.flatnonzero(self._places[smooth] >= 0).tolist():
            rows[:, starts[other] : starts[other + 1]] += self._block(smooth, other)
        for other in np.flatnonzero(self._places[:, smooth] >= 0).tolist():
            rows[:, starts[other] : starts[other + 1]] += self._block(other, smooth).T
        firsts = np.arange(stop - start - ORDER + 1)
        for i in range(ORDER):
            places = firsts[:, None] + i, start + firsts[:, None] + np.arange(ORDER)
            rows[places] += self._within[start : stop - ORDER + 1, i]

    def result(self) -> CrossProducts:
        gram, starts = np.zeros((len(self.sums),) * 2), self._starts
        gram[: starts[0]] = self._narrow[:, :-1].T
        for smooth in range(len(self._places)):
            self.add_rows_of(smooth, gram[starts[smooth] : starts[smooth + 1]])
        return CrossProducts(gram, self.rhs, self.total, self.sums)


@compiled(fastmath={"contract"})
def _add_alone(
    first: Ints, values: Floats, weights: Floats, factors: Floats, narrow: Floats, within: Floats
) -> None:
    for run in range(len(first)):
        for row in range(len(weights)):
            if first[run, row] >= 0:
                top = np.uintp(first[run, row])
                # In locals, or the compiler would load them again after each store.
                a, b = values[run, row, 0], values[run, row, 1]
                c, d = values[run, row, 2], values[run, row, 3]
                for i in range(ORDER):
                    value, line = values[run, row, i], top + np.uintp(i)
                    for column in range(factors.shape[1]):
                        narrow[line, column] += value * factors[row, column]
                    value *= weights[row]
                    within[top, i, 0] += value * a
                    within[top, i, 1] += value * b
                    within[top, i, 2] += value * c
                    within[top, i, 3] += value * d


@compiled(fastmath={"contract"})
def _add_pairs(
    first: Ints,
    values: Floats,
    weights: Floats,
    owner: Ints,
    starts: Ints,
    places: Ints,
    blocks: Floats,
) -> None:
    for one in range(len(first)):
        for other in range(len(first)):  # one pair at a time, so that its block stays in cache
            tall, wide = owner[one], owner[other]
            if places[tall, wide] < 0 or (tall == wide and other >= one):
                continue
            width = starts[wide + 1] - starts[wide]
            origin = places[tall, wide] - starts[tall] * width - starts[wide]
            for row in range(len(weights)):
                if first[one, row] < 0 or first[other, row] < 0:
                    continue
                at = np.uintp(origin + first[one, row] * width + first[other, row])
                a, b = weights[row] * values[other, row, 0], weights[row] * values[other, row, 1]
                c, d = weights[row] * values[other, row, 2], weights[row] * values[other, row, 3]
                for i in range(ORDER):
                    value = values[one, row, i]
                    blocks[at] += value * a
                    blocks[at + np.uintp(1)] += value * b
                    blocks[at + np.uintp(2)] += value * c
                    blocks[at + np.uintp(3)] += value * d
                    at += np.uintp(width)
