"""The variances b'Vb of many rows b of the model matrix."""

from __future__ import annotations

from functools import partial

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Floats, Ints
from gamscad.rows.squares import bilinear, level_squares, room_for_levels
from gamscad.rows.threads import in_threads
from gamscad.splines.design_rows import DesignRows, Layout
from gamscad.splines.grid import ORDER

QUICKER_FROM = 10_000  # rows; among fewer, products with a root of V are as quick, and more exact
FEWEST_ROWS, SPARSE_COST = 1000, 10  # of a sparse product, over that of a dense one


def is_quicker(design: DesignRows) -> bool:
    """Whether to form V, and not multiply each row by its root."""
    layout, rows = design.layout, len(design.dense)
    of_levels = sum(space.size**2 for space in layout.spaces)
    products = (layout.size**2 - np.sum(np.diff(layout.term_starts) ** 2)) / 2 + of_levels
    is_cheaper = SPARSE_COST * design.values.size > products
    return rows > QUICKER_FROM or bool(rows > FEWEST_ROWS and is_cheaper)


class Variances:
    """V is held as a compact block for each pair of terms, so that one stays in the cache."""

    def __init__(self, layout: Layout, root: Floats) -> None:
        by_term = np.split(root, layout.term_starts)[1:-1]
        self._dense = root @ root[layout.parametric].T
        self._blocks = []  # each flat, with its width
        for number, (term, one) in enumerate(zip(layout.terms, by_term, strict=True)):
            sizes = layout.level_sizes(term)
            own = np.zeros(room_for_levels(sizes))
            for square, block in zip(
                level_squares(own, sizes), map(layout.block, term), strict=True
            ):
                square[:] = root[block] @ root[block].T
            earlier = [((one @ other.T).ravel(), len(other)) for other in by_term[:number]]
            self._blocks.append([*earlier, (own, max(sizes))])

    def __call__(self, design: DesignRows) -> Floats:
        dense = design.dense
        result = np.einsum("ij,ij->i", dense @ self._dense[: dense.shape[1]], dense)
        runs = range(len(design.first) - 1, -1, -1)  # the longest task first
        return sum(in_threads(partial(self._with_earlier, design), runs), result).clip(0)

    def _with_earlier(self, design: DesignRows, run: int) -> Floats:
        """One run's own variance, and twice its covariance with the columns before it."""
        result, starts = np.zeros(len(design.dense)), design.layout.term_starts[design.owner]
        basis = design.first[run], design.values[run]
        _add_dense(*basis, design.dense, self._dense, result)
        for other in range(run + 1):
            block, width = self._blocks[design.owner[run]][design.owner[other]]
            origin, factor = starts[run] * width + starts[other], 2.0 - (other == run)
            theirs = design.first[other], design.values[other]
            _add_pair(*basis, *theirs, block, origin, width, factor, result)
        return result


@compiled(fastmath={"reassoc", "contract"})
def _add_dense(first: Ints, values: Floats, dense: Floats, block: Floats, result: Floats) -> None:
    for row in range(len(result)):
        if first[row] >= 0:
            total = 0.0
            for j in range(dense.shape[1]):
                for i in range(ORDER):
                    total += block[np.uintp(first[row] + i), j] * values[row, i] * dense[row, j]
            result[row] += 2 * total


@compiled()
def _add_pair(
    first: Ints,
    values: Floats,
    other_first: Ints,
    other_values: Floats,
    block: Floats,
    origin: int,
    width: int,
    factor: float,
    result: Floats,
) -> None:
    for row in range(len(result)):
        if first[row] >= 0 and other_first[row] >= 0:
            corner = first[row] * width + other_first[row] - origin
            result[row] += factor * bilinear(block, corner, width, values, other_values, row)
