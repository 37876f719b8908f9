"""The symmetric matrix B'WB, held by blocks: the parametric columns, and then each smooth's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import add, sub

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats


@dataclass(frozen=True)
class Gram:
    """Only the upper half is held, and of a spline's own block only the part for each cell."""

    above: Sequence[Floats]  # for each block, the products of all earlier columns with its own
    within: Sequence[Floats]  # and of its own with each other, as a stack of diagonal squares

    __array_ufunc__ = None  # so that `array @ gram` comes to `__rmatmul__`

    @cached_property
    def _blocks(self) -> list[slice]:
        return [slice(len(strip), sum(strip.shape)) for strip in self.above]

    def like(self, dense: Floats) -> Gram:
        """Another matrix, in these blocks."""
        return Gram(
            [dense[: block.start, block] for block in self._blocks],
            [dense[None, block, block] for block in self._blocks],
        )

    def dense(self) -> Floats:
        result = np.empty((self._blocks[-1].stop,) * 2)
        for number, (block, strip) in enumerate(zip(self._blocks, self.above, strict=True)):
            result[: block.start, block], result[block, : block.start] = strip, strip.T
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

    def _within_times(self, number: int, columns: Floats) -> Floats:
        within = self.within[number]
        by_square = columns.reshape(*within.shape[:2], columns.size // len(columns))
        return (within @ by_square).reshape(columns.shape)

    def times_block(self, number: int, columns: Floats) -> Floats:
        """The product with columns that are zero outside one block."""
        block, later = self._blocks[number], self.above[number + 1 :]
        parts = [self.above[number] @ columns, self._within_times(number, columns)]
        return np.concatenate([*parts, *(strip[block].T @ columns for strip in later)])

    def __matmul__(self, columns: Floats) -> Floats:
        result = np.empty(columns.shape)
        for number, (block, strip) in enumerate(zip(self._blocks, self.above, strict=True)):
            result[: block.start] += strip @ columns[block]
            result[block] = strip.T @ columns[: block.start]
            result[block] += self._within_times(number, columns[block])
        return result

    def __rmatmul__(self, rows: Floats) -> Floats:
        return (self @ rows.T).T

    def _with(self, other: Gram, operation: Callable[[Floats, Floats], Floats]) -> Gram:
        sizes = [
            max(a.shape[1], b.shape[1]) for a, b in zip(self.within, other.within, strict=True)
        ]
        return Gram(
            list(map(operation, self.above, other.above)),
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
