"""The cross-products B'WB, B'Wz and z'Wz of a basis B, which add across chunks of rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Floats, Ints
from gamscad.splines.design_rows import DesignRows, Rows, add_transposed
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
    """Each pair of columns is added on one side of the diagonal, and mirrored at the end."""

    def __init__(self, size: int) -> None:
        self.half, self.rhs, self.sums = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        self.total = 0.0

    def add(self, design: DesignRows, z: Floats, weights: Floats) -> None:
        width = design.dense.shape[1]
        factors = np.column_stack([design.dense, z]) * weights[:, None]
        products = np.zeros((len(self.rhs), width + 1))
        products[:width] = design.dense.T @ factors
        products[:width, :width] /= 2
        _add_products(design.first, design.values, weights, factors, self.half, products)
        self.half[:, :width] += products[:, :width]
        self.rhs += products[:, width]
        self.total += float(z @ (z * weights))

    def add_sums(self, design: DesignRows, rows: Rows) -> None:
        for smooth, by in enumerate(rows.inputs.by):
            own, counts = design.runs_of(smooth), rows.frequencies / np.where(by != 0, by, 1)
            add_transposed(design.first[own], design.values[own], counts, self.sums)

    def result(self) -> CrossProducts:
        return CrossProducts(self.half + self.half.T, self.rhs, self.total, self.sums)


@compiled()
def _add_products(
    first: Ints, values: Floats, weights: Floats, factors: Floats, half: Floats, products: Floats
) -> None:
    for one in range(len(first)):
        for row in range(len(weights)):
            if first[one, row] >= 0:
                for i in range(ORDER):
                    value, target = values[one, row, i], np.uintp(first[one, row] + i)
                    for column in range(factors.shape[1]):
                        products[target, column] += value * factors[row, column]
        for other in range(one + 1):  # one pair at a time, so that its block stays in cache
            share = 0.5 if other == one else 1.0
            for row in range(len(weights)):
                if first[one, row] < 0 or first[other, row] < 0:
                    continue
                top, left = np.uintp(first[one, row]), np.uintp(first[other, row])
                # In locals, or the compiler would load them again after each store.
                a, b = values[other, row, 0], values[other, row, 1]
                c, d = values[other, row, 2], values[other, row, 3]
                for i in range(ORDER):
                    value, line = share * weights[row] * values[one, row, i], top + np.uintp(i)
                    half[line, left] += value * a
                    half[line, left + np.uintp(1)] += value * b
                    half[line, left + np.uintp(2)] += value * c
                    half[line, left + np.uintp(3)] += value * d
