"""The pass over the rows: cross-products in the grid basis, which add across chunks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Floats, Ints
from gamscad.splines.grid import ORDER, Grid

BUCKETS = 2048


@dataclass(frozen=True)
class Inputs:
    """What the linear predictor needs of some rows."""

    parametric: Floats  # rows by columns
    x: Sequence[Floats]  # for each smooth
    by: Sequence[Floats]  # what multiplies each smooth: ones, an indicator or a covariate
    offset: Floats


@dataclass(frozen=True)
class Rows:
    """One chunk of checked training rows."""

    inputs: Inputs
    y: Floats
    weights: Floats
    frequencies: Floats


@dataclass(frozen=True)
class Layout:
    """The coordinates of a model: a constant, the shifted parametric columns, then each grid."""

    shift: Floats
    grids: Sequence[Grid]

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum([1 + len(self.shift), *(grid.size for grid in self.grids)])

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def parametric(self) -> slice:
        return slice(0, int(self.starts[0]))

    def block(self, smooth: int) -> slice:
        return slice(int(self.starts[smooth]), int(self.starts[smooth + 1]))

    def dense_part(self, parametric: Floats) -> Floats:
        return np.column_stack([np.ones(len(parametric)), parametric - self.shift])


@dataclass
class CrossProducts:
    """``B'WB``, ``B'Wz`` and ``z'Wz`` for the basis B, and each grid's sum over its rows."""

    gram: Floats
    rhs: Floats
    total: float
    sums: Floats

    @classmethod
    def zeros(cls, size: int) -> CrossProducts:
        return cls(np.zeros((size, size)), np.zeros(size), 0.0, np.zeros(size))

    def __add__(self, other: CrossProducts) -> CrossProducts:
        return CrossProducts(
            self.gram + other.gram,
            self.rhs + other.rhs,
            self.total + other.total,
            self.sums + other.sums,
        )

    def __sub__(self, other: CrossProducts) -> CrossProducts:
        return self + CrossProducts(-other.gram, -other.rhs, -other.total, -other.sums)


class BasisRows:
    """A chunk's rows of the basis, held as the ``ORDER`` non-zero values of each smooth."""

    def __init__(self, layout: Layout, inputs: Inputs) -> None:
        self.layout = layout
        self.dense = layout.dense_part(inputs.parametric)
        shape = (len(layout.grids), len(self.dense))
        self.first = np.empty(shape, dtype=np.intp)
        self.values = np.empty((*shape, ORDER))
        for smooth, grid in enumerate(layout.grids):
            x, by = np.array(grid.wrap(inputs.x[smooth])), inputs.by[smooth].astype(float)
            _locate(grid.breaks, x, by, self.first[smooth], self.values[smooth])
        self.first += layout.starts[:-1, None]

    def times(self, coefficients: Floats) -> Floats:
        result = self.dense @ coefficients[self.layout.parametric]
        _add_curves(self.first, self.values, coefficients, result)
        return result

    def transposed_times(self, vector: Floats) -> Floats:
        result = np.zeros(self.layout.size)
        result[self.layout.parametric] = vector @ self.dense
        _add_transposed(self.first, self.values, vector, False, result)
        return result

    def accumulate(
        self, into: CrossProducts, z: Floats, weights: Floats, frequencies: Floats
    ) -> None:
        """Add this chunk to the blocks on and below the diagonal; see `mirror`."""
        width = self.dense.shape[1]
        factors = np.column_stack([self.dense, z]) * weights[:, None]
        products = np.zeros((self.layout.size, width + 1))
        products[:width] = self.dense.T @ factors
        _add_products(self.first, self.values, weights, factors, into.gram, products)
        into.gram[:, :width] += products[:, :width]
        into.rhs += products[:, width]
        _add_transposed(self.first, self.values, np.array(frequencies), True, into.sums)
        into.total += float(z @ (z * weights))


def mirror(cross: CrossProducts, layout: Layout) -> None:
    """Fill the blocks above the diagonal from those below it."""
    for smooth in range(len(layout.grids)):
        block = layout.block(smooth)
        cross.gram[: block.start, block] = cross.gram[block, : block.start].T


@compiled()
def _locate(breaks: Floats, x: Floats, by: Floats, first: Ints, values: Floats) -> None:
    # Even buckets narrow the search to one cell for most rows, which bisection alone mispredicts.
    start, per_unit = breaks[0], BUCKETS / (breaks[-1] - breaks[0])
    cells_before = np.zeros(BUCKETS + 2, dtype=np.intp)
    for inner in range(1, len(breaks) - 1):
        cells_before[int((breaks[inner] - start) * per_unit) + 1] += 1
    for bucket in range(BUCKETS + 1):
        cells_before[bucket + 1] += cells_before[bucket]
    for row in range(len(x)):
        bucket = int(min(max((x[row] - start) * per_unit, 0), BUCKETS))
        cell, last = cells_before[bucket], cells_before[bucket + 1]
        while cell < last:
            middle = (cell + last + 1) // 2
            cell, last = (middle, last) if breaks[middle] < x[row] else (cell, middle - 1)
        local = 2 * (x[row] - breaks[cell]) / (breaks[cell + 1] - breaks[cell]) - 1
        first[row] = ORDER * cell
        value = by[row]
        for power in range(ORDER):
            values[row, power] = value
            value *= local


@compiled()
def _add_curves(first: Ints, values: Floats, coefficients: Floats, result: Floats) -> None:
    for smooth in range(len(first)):
        for row in range(len(result)):
            for power in range(ORDER):
                result[row] += values[smooth, row, power] * coefficients[first[smooth, row] + power]


@compiled()
def _add_transposed(
    first: Ints, values: Floats, vector: Floats, ignore_by: bool, result: Floats
) -> None:
    for smooth in range(len(first)):
        for row in range(len(vector)):
            by = values[smooth, row, 0]
            if by != 0:
                factor = vector[row] / by if ignore_by else vector[row]
                for power in range(ORDER):
                    result[first[smooth, row] + power] += factor * values[smooth, row, power]


@compiled()
def _add_products(
    first: Ints, values: Floats, weights: Floats, factors: Floats, gram: Floats, products: Floats
) -> None:
    for one in range(len(first)):
        for row in range(len(weights)):
            for power in range(ORDER):
                value, target = values[one, row, power], np.uintp(first[one, row] + power)
                for column in range(factors.shape[1]):
                    products[target, column] += value * factors[row, column]
        for other in range(one + 1):  # one pair at a time, so that its block stays in cache
            for row in range(len(weights)):
                if values[one, row, 0] == 0 or values[other, row, 0] == 0:
                    continue
                top, left = np.uintp(first[one, row]), np.uintp(first[other, row])
                # In locals, or the compiler would load them again after each store.
                a, b = values[other, row, 0], values[other, row, 1]
                c, d = values[other, row, 2], values[other, row, 3]
                for i in range(ORDER):
                    value, line = weights[row] * values[one, row, i], top + np.uintp(i)
                    gram[line, left] += value * a
                    gram[line, left + np.uintp(1)] += value * b
                    gram[line, left + np.uintp(2)] += value * c
                    gram[line, left + np.uintp(3)] += value * d
