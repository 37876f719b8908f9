"""The cross-products B'WB, B'Wz and z'Wz of a basis B, which add across chunks of rows."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass
from operator import iadd

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Bools, Floats, Ints
from gamscad.rows.gram import Gram
from gamscad.rows.squares import add_outer, level_squares, room_for_levels
from gamscad.splines.design_rows import DesignRows, Layout, Rows, add_transposed
from gamscad.splines.grid import ORDER


@dataclass(frozen=True)
class CrossProducts:
    gram: Gram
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
        return self + CrossProducts(other.gram * -1, -other.rhs, -other.total, -other.sums)

    def less(self, taken: Floats) -> CrossProducts:
        """What other parameters leave. They take this from the basis, and last from z."""
        gram, rhs = self.gram - self.gram.like(taken[:-1, :-1]), self.rhs - taken[-1, :-1]
        return CrossProducts(gram, rhs, self.total - taken[-1, -1], self.sums, links_cells=True)


class Accumulator:
    """Sums over rows, in the form of a `Gram`.

    With ``only``, pairs of smooths without one of those are left out. ``lagged`` is for rows that
    come from `DesignRows.with_previous`.
    """

    _SUMS = ("total", "sums", "_narrow", "_within", "_strips")

    def __init__(
        self, layout: Layout, only: Collection[int] | None = None, lagged: bool = False
    ) -> None:
        self._layout, self._lagged, self.total = layout, lagged, 0.0
        terms, starts = layout.terms, layout.term_starts
        self._wanted = np.array([only is None or any(s in only for s in t) for t in terms], bool)
        self.sums = np.zeros(layout.size)
        # With the dense columns and last z; and, by its first column, a run's with itself.
        self._narrow = np.zeros((layout.size, starts[0] + 1))
        self._within = np.zeros((layout.size, ORDER, ORDER))
        # For each term, end to end: its products with the earlier terms, and then any between
        # its own runs. Lagged rows link its levels, which then make one square.
        self._squares = [layout.level_sizes(term) for term in terms]
        self._squares = [[sum(sizes)] if lagged else sizes for sizes in self._squares]
        lengths = [0]
        for term, start, sizes in zip(terms, starts, self._squares, strict=False):
            has_several = lagged or layout.spaces[term.start].runs > 1
            lengths += [start * sum(sizes), has_several * room_for_levels(sizes)]
        self._places = np.cumsum(lengths)
        self._widths = np.array([max(sizes) for sizes in self._squares], np.intp)
        self._strips = np.zeros(self._places[-1])

    def add(self, design: DesignRows, z: Floats, weights: Floats) -> None:
        factors = np.column_stack([design.dense, z]) * weights[:, None]
        self._narrow[self._layout.parametric] += design.dense.T @ factors
        self.total += float(z @ factors[:, -1])
        runs = design.first, design.values, weights
        _add_alone(*runs, factors, self._narrow, self._within.ravel())
        where = self._layout.term_starts, self._places, self._widths
        _add_pairs(*runs, design.owner, self._wanted, *where, self._strips)

    def add_sums(self, design: DesignRows, rows: Rows) -> None:
        for number, term in enumerate(self._layout.terms):
            runs, by = design.runs_of(number), rows.inputs.by[term.start]
            counts = rows.frequencies / np.where(by != 0, by, 1) / rows.importance
            add_transposed(design.first[runs], design.values[runs], counts, self.sums)

    def __add__(self, other: Accumulator) -> Accumulator:
        both = copy(self)
        for name in self._SUMS:
            setattr(both, name, getattr(self, name) + getattr(other, name))
        return both

    def __iadd__(self, other: Accumulator) -> Accumulator:
        for name in self._SUMS:
            setattr(self, name, iadd(getattr(self, name), getattr(other, name)))
        return self

    def result(self) -> CrossProducts:
        width = self._layout.starts[0]
        above, within = [np.empty((0, width))], [self._narrow[None, :width, :-1]]
        for number in range(len(self._layout.terms)):
            for strip, own in self._blocks_of(number):
                above.append(strip)
                within.append(own)
        return CrossProducts(Gram(above, within), self._narrow[:, -1].copy(), self.total, self.sums)

    def _blocks_of(self, number: int) -> Iterator[tuple[Floats, Floats]]:
        """`Gram.above` and `Gram.within`, for each level of one term."""
        layout, (start, stop) = self._layout, self._layout.term_starts[number : number + 2]
        first, middle, last = self._places[2 * number : 2 * number + 3]
        strip = self._strips[first:middle].reshape(start, -1)
        strip[layout.parametric] = self._narrow[start:stop, :-1].T
        between, term = self._strips[middle:last], layout.terms[number]
        squares = list(level_squares(between, self._squares[number])) if len(between) else []
        if self._lagged:
            (whole,) = _own_block(self._within[start:stop], squares[0])
        for level, block in enumerate(map(layout.block, term)):
            own = slice(block.start - start, block.stop - start)
            if self._lagged:
                yield np.vstack([strip[:, own], whole[: own.start, own]]), whole[None, own, own]
            else:
                yield (
                    strip[:, own],
                    _own_block(self._within[block], squares[level] if squares else between),
                )


def cell_products(design: DesignRows, weights: Floats) -> Floats:
    """Of each run with itself alone, by its first column."""
    size, none = design.layout.size, np.empty((len(weights), 0))
    within = np.zeros((size, ORDER, ORDER))
    _add_alone(design.first, design.values, weights, none, np.empty((size, 0)), within.ravel())
    return within


def _own_block(within: Floats, between: Floats) -> Floats:
    """From the products of each run with itself, and those of any earlier runs with later ones."""
    if not between.size:
        return within[::ORDER].copy()
    whole, firsts = between + between.T, np.arange(len(within) - ORDER + 1)[:, None]
    for i in range(ORDER):
        whole[firsts + i, firsts + np.arange(ORDER)] += within[: len(firsts), i]
    return whole[None]


@compiled(fastmath={"contract"})
def _add_alone(
    first: Ints, values: Floats, weights: Floats, factors: Floats, narrow: Floats, within: Floats
) -> None:
    for run in range(len(first)):
        basis = values[run]
        for row in range(len(weights)):
            if first[run, row] >= 0:
                add_outer(
                    within, first[run, row] * ORDER**2, ORDER, basis, basis, row, weights[row]
                )
                for column in range(factors.shape[1]):
                    factor = factors[row, column]
                    for i in range(ORDER):
                        narrow[np.uintp(first[run, row] + i), column] += basis[row, i] * factor


@compiled()
def _add_pairs(
    first: Ints,
    values: Floats,
    weights: Floats,
    owner: Ints,
    wanted: Bools,
    starts: Ints,
    places: Ints,
    own_widths: Ints,
    strips: Floats,
) -> None:
    for one in range(len(first)):
        for other in range(len(first)):  # one pair at a time, so that its block stays in cache
            tall, wide = owner[one], owner[other]
            later = tall > wide or (tall == wide and one >= other)
            if later or not (wanted[tall] or wanted[wide]):
                continue
            width, origin = starts[wide + 1] - starts[wide], places[2 * wide] - starts[wide]
            if tall == wide:
                width = own_widths[wide]
                origin = places[2 * wide + 1] - starts[wide] * (width + 1)
            tops, lefts, down, across = first[one], first[other], values[one], values[other]
            for row in range(len(weights)):
                if tops[row] >= 0 and lefts[row] >= 0:
                    corner = origin + tops[row] * width + lefts[row]
                    add_outer(strips, corner, width, down, across, row, weights[row])
