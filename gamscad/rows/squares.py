"""The two operations on a square of ``ORDER`` by ``ORDER`` entries in which large fits spend most
of their time. In compiled code they use vector instructions, which numba would not choose itself.

``matrix`` is flat, and the square starts at ``corner`` with ``width`` entries from row to row.
``left`` and ``right`` are contiguous, with ``ORDER`` values for each row of the data.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from gamscad._typing import Floats
from gamscad.splines.grid import ORDER

_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), ORDER), ir.IntType(32)


def _places(corner: int, width: int) -> Any:
    return corner + width * np.arange(ORDER)[:, None] + np.arange(ORDER)


def add_outer(
    matrix: Floats, corner: int, width: int, left: Floats, right: Floats, row: int, weight: float
) -> None:
    matrix[_places(corner, width)] += np.outer(left[row], weight * right[row])


def bilinear(matrix: Floats, corner: int, width: int, left: Floats, right: Floats, row: int) -> Any:
    return left[row] @ matrix[_places(corner, width)] @ right[row]


class _Operands:
    """Emits the loads that both operations start with."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def pointer(array: int, offset: Any) -> Any:
            data = context.make_array(signature.args[array])(
                context, builder, arguments[array]
            ).data
            return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())

        _, corner, width, _, _, row, *_ = arguments
        starts = [builder.add(corner, builder.mul(width, width.type(i))) for i in range(ORDER)]
        self.pointers = [pointer(0, start) for start in starts]
        self.lines = [builder.load(line, align=8) for line in self.pointers]
        first = builder.mul(row, row.type(ORDER))
        left, self.right = (builder.load(pointer(array, first), align=8) for array in (3, 4))
        self.lefts = [_spread(builder, left, lane) for lane in range(ORDER)]


def _spread(builder: Any, vector: Any, lane: int) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, ORDER)([lane] * ORDER))


@intrinsic
def _add_outer(
    _: Any, matrix: Any, corner: Any, width: Any, left: Any, right: Any, row: Any, weight: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        loaded = _Operands(context, builder, signature, arguments)
        weights = _spread(builder, builder.insert_element(_VECTOR(None), arguments[6], _LANE(0)), 0)
        weighted = builder.fmul(weights, loaded.right)
        for pointer, line, factor in zip(loaded.pointers, loaded.lines, loaded.lefts, strict=True):
            builder.store(builder.fadd(line, builder.fmul(factor, weighted)), pointer, align=8)

    index = types.intp
    return types.void(matrix, index, index, left, right, index, types.float64), emit


@intrinsic
def _bilinear(_: Any, matrix: Any, corner: Any, width: Any, left: Any, right: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = _Operands(context, builder, signature, arguments)
        total = reduce(builder.fadd, map(builder.fmul, loaded.lefts, loaded.lines))
        products = builder.fmul(total, loaded.right)
        return reduce(
            builder.fadd, [builder.extract_element(products, _LANE(i)) for i in range(ORDER)]
        )

    return types.float64(matrix, types.intp, types.intp, left, right, types.intp), emit


overload(add_outer, strict=False)(lambda *_: lambda *arguments: _add_outer(*arguments))
overload(bilinear, strict=False)(lambda *_: lambda *arguments: _bilinear(*arguments))


def room_for_levels(sizes: Sequence[int]) -> int:
    """The length of the flat matrix that `level_squares` needs."""
    return sum(sizes) * (max(sizes) + 1)


def level_squares(matrix: Floats, sizes: Sequence[int]) -> Iterator[Floats]:
    """The squares of a block-diagonal matrix, as views of a flat one.

    Entry (i, j) is at ``i * max(sizes) + j``, so the zeros outside the squares take no room.
    """
    width = max(sizes)
    for start, size in zip(accumulate(sizes, initial=0), sizes, strict=False):
        yield matrix[start * (width + 1) :][: size * width].reshape(size, width)[:, :size]
