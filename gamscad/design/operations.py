"""Operators and calls as a formula performs them.

Integers stay exact and never wrap around. For a formula from a file, each step is first checked
to cost no more than the size of what it is given.
"""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gamscad.errors import LimitError

OPERATORS: dict[type[ast.AST], Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
FLOAT_BITS = 1024  # no float is as large as two to this power
_NUMBER_TYPE = r"bool|(u?int|float|U?Int|Float)(8|16|32|64)?|[ifu][1248]|double"
_OTHER_TYPE = r"str|string|object|category|boolean|(datetime|timedelta)64\[\w\w?\]"


def _kind(value: Any) -> str:
    return value.dtype.kind if hasattr(value, "dtype") else np.asarray(value).dtype.kind


def _is_time(value: Any) -> bool:
    return isinstance(value, pd.Timestamp | pd.Timedelta)


def check_operator(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> None:
    _check_broadcast([left, right])
    if operation not in (operator.mul, operator.mod, operator.pow, operator.lshift):
        return
    if isinstance(left, int) and isinstance(right, int):
        bits = {
            operator.pow: (abs(left).bit_length() - 1) * right,
            operator.lshift: left.bit_length() + right,
        }.get(operation, left.bit_length() + right.bit_length())
        if bits > FLOAT_BITS:
            raise LimitError("it makes a number above the limit of floating point")
        return
    for one, other in ((left, right), (right, left)):
        repeats = isinstance(one, list | tuple) and isinstance(other, Integral)
        if repeats or not (isinstance(one, int) or _is_time(one) or _kind(one) in "biufm"):
            raise LimitError("text and lists may not be repeated or formatted")


def check_call(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    name, given = getattr(function, "__name__", ""), [*args, *kwargs.values()]
    if function in (int, float, str):
        if not all(map(np.isscalar, given)):
            raise LimitError(f"{name}() takes one number or text")
    elif name in ("array", "astype"):
        _check_conversion(name, args, kwargs)
    elif name in ("round", "around"):
        if any(isinstance(v, Integral) and abs(int(v)) > FLOAT_BITS for v in given):
            raise LimitError("it rounds to more digits than a number has")
    elif isinstance(function, np.ufunc):
        if kwargs or not all(_is_time(value) or _kind(value) in "biufmM" for value in args):
            raise LimitError(f"{name}() takes numbers or times, and no options")
        _check_broadcast(args)
    elif name in ("between", "clip", "where"):
        if "dtype" in kwargs or "signature" in kwargs:
            raise LimitError(f"{name}() takes no dtype")
        _check_broadcast(given)


def _check_conversion(name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    pattern = _NUMBER_TYPE if name == "array" else f"{_NUMBER_TYPE}|{_OTHER_TYPE}"
    options = [*args[name == "array" :], *kwargs.values()]
    if any(not re.fullmatch(pattern, str(getattr(v, "__name__", v))) for v in options):
        raise LimitError(f"{name}() takes a plain dtype, such as 'float64', and no other option")


def _check_broadcast(operands: Sequence[Any]) -> None:
    shapes = [np.shape(operand) for operand in operands]
    largest = max(map(math.prod, shapes), default=1)
    if (
        any(len(shape) > 1 for shape in shapes)
        and math.prod(np.broadcast_shapes(*shapes)) > largest
    ):
        raise LimitError("it pairs every value of one array with every value of another")
