"""The symmetric matrix B'WB, held by blocks: the parametric columns, and then each smooth's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import add, sub

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats


@dataclass(frozen=True)
class Gram:
    """Only the upper half is held, and of a spline's own block only the part for each cell.

    The levels of a ``by=`` factor share no rows, so a level's strip stops at the first level.
    """

    above: Sequence[Floats]  # for each block, the products of earlier columns with its own
    within: Sequence[Floats]  # and of its own with each other, as a stack of diagonal squares

    __array_ufunc__ = None  # so that `array @ gram` comes to `__rmatmul__`

    @cached_property
    def blocks(self) -> list[slice]:
        return _side_by_side(self.above)

    @cached_property
    def reaches(self) -> list[int]:
        """For each block, how many blocks its strip covers."""
        numbers = {block.start: number for number, block in enumerate(self.blocks)}
        return [numbers[len(strip)] for strip in self.above]

    @cached_property
    def levels(self) -> range:
        """The longest run of blocks that have no products with each other."""
        first, count = Counter(self.reaches).most_common(1)[0]
        return range(first, first + count)

    def between(self, one: int, other: int) -> Floats:
        """The products of two different blocks."""
        if one > other:
            return self.between(other, one).T
        if one < self.reaches[other]:
            return self.above[other][self.blocks[one]]
        return np.zeros((self.above[one].shape[1], self.above[other].shape[1]))

    def on(self, columns: Mapping[int, Floats]) -> Floats:
        """C'B'WBC, where C has these columns within each of these blocks, in this order."""
        slices = _side_by_side(columns.values())
        places, result = dict(zip(columns, slices, strict=True)), np.zeros((slices[-1].stop,) * 2)
        for number, part in columns.items():
            own, products = places[number], self.above[number] @ part
            result[own, own] = part.T @ self.within_times(number, part)
            for other in filter(columns.__contains__, range(self.reaches[number])):
                pair = columns[other].T @ products[self.blocks[other]]
                result[places[other], own], result[own, places[other]] = pair, pair.T
        return result

    def like(self, dense: Floats) -> Gram:
        """Another matrix, in these blocks."""
        return Gram(
            [dense[: block.start, block] for block in self.blocks],
            [dense[None, block, block] for block in self.blocks],
        )

    def dense(self) -> Floats:
        result = np.zeros((self.blocks[-1].stop,) * 2)
        for number, (block, strip) in enumerate(zip(self.blocks, self.above, strict=True)):
            result[: len(strip), block], result[block, : len(strip)] = strip, strip.T
            result[block, block] = self.squares(number, strip.shape[1])[0]
        return result

    def squares(self, number: int, size: int) -> Floats:
        """The squares of this size along the diagonal of one block."""
        within, width = self.within[number], self.above[number].shape[1]
        if within.shape[1] == size:
            return within
        if len(within) == 1:
            each = np.arange(width // size)
            return within.reshape(len(each), size, -1, size)[each, :, each]
        whole, each = np.zeros((len(within), within.shape[1]) * 2), np.arange(len(within))
        whole[each, :, each] = within
        return whole.reshape(1, width, width)

    @cached_property
    def diagonal(self) -> Floats:
        return np.concatenate([within.diagonal(axis1=1, axis2=2).ravel() for within in self.within])

    @cached_property
    def first_row(self) -> Floats:
        """That of the constant."""
        return np.concatenate([self.within[0][0, 0], *(strip[0] for strip in self.above[1:])])

    def within_times(self, number: int, columns: Floats) -> Floats:
        within = self.within[number]
        by_square = columns.reshape(*within.shape[:2], columns.size // len(columns))
        return (within @ by_square).reshape(columns.shape)

    def times_block(self, number: int, columns: Floats) -> Floats:
        """The product with columns that are zero outside one block."""
        result, block = np.zeros((self.blocks[-1].stop, columns.shape[1])), self.blocks[number]
        result[: len(self.above[number])] = self.above[number] @ columns
        result[block] = self.within_times(number, columns)
        for later, strip in zip(self.blocks, self.above, strict=True):
            if len(strip) > block.start:
                result[later] = strip[block].T @ columns
        return result

    def __matmul__(self, columns: Floats) -> Floats:
        result = np.empty(columns.shape)
        for number, (block, strip) in enumerate(zip(self.blocks, self.above, strict=True)):
            result[: len(strip)] += strip @ columns[block]
            result[block] = strip.T @ columns[: len(strip)]
            result[block] += self.within_times(number, columns[block])
        return result

    def __rmatmul__(self, rows: Floats) -> Floats:
        return (self @ rows.T).T

    def _with(self, other: Gram, operation: Callable[[Floats, Floats], Floats]) -> Gram:
        sizes = [
            max(a.shape[1], b.shape[1]) for a, b in zip(self.within, other.within, strict=True)
        ]
        return Gram(
            [operation(*_as_long(*pair)) for pair in zip(self.above, other.above, strict=True)],
            [operation(self.squares(*pair), other.squares(*pair)) for pair in enumerate(sizes)],
        )

    def __add__(self, other: Gram) -> Gram:
        return self._with(other, add)

    def __sub__(self, other: Gram) -> Gram:
        return self._with(other, sub)

    def __mul__(self, factor: float) -> Gram:
        return Gram(
            [factor * strip for strip in self.above], [factor * within for within in self.within]
        )


def _side_by_side(matrices: Iterable[Floats]) -> list[slice]:
    """The columns that each would take."""
    stops = list(accumulate(matrix.shape[1] for matrix in matrices))
    return list(map(slice, [0, *stops], stops))


def _as_long(*strips: Floats) -> list[Floats]:
    rows = max(map(len, strips))
    return [s if len(s) == rows else np.pad(s, [(0, rows - len(s)), (0, 0)]) for s in strips]
