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
_MAY_OVERFLOW = (operator.add, operator.sub, operator.mul, operator.pow)
_LARGEST = 0.999 * 2**63
FLOAT_BITS = 1024  # no float is as large as two to this power
_NUMBER_TYPE = r"bool|(u?int|float|U?Int|Float)(8|16|32|64)?|[ifu][1248]|double"
_OTHER_TYPE = r"str|string|object|category|boolean|(datetime|timedelta)64\[\w\w?\]"


def _kind(value: Any) -> str:
    return value.dtype.kind if hasattr(value, "dtype") else np.asarray(value).dtype.kind


def _is_time(value: Any) -> bool:
    return isinstance(value, pd.Timestamp | pd.Timedelta)


def _is_integer_array(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "iu"


def operate(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """As pandas computes it, but in floats where integers would wrap around or be refused."""
    operands = (left, right)
    integers = all(_is_integer_array(v) or isinstance(v, int | np.integer) for v in operands)
    if operation in _MAY_OVERFLOW and integers and any(map(_is_integer_array, operands)):
        rough = operation(left * 1.0, right * 1.0)
        reciprocal = operation is operator.pow and np.any(right < 0)
        narrow = any(_is_integer_array(v) and v.dtype != np.int64 for v in operands)
        if (
            reciprocal
            or narrow
            or any(np.any(np.abs(v * 1.0) > _LARGEST) for v in (*operands, rough))
        ):
            return rough
    return operation(left, right)


def as_argument(value: Any) -> Any:
    """A function gets integers as floats if that loses nothing, so that it cannot overflow."""
    exact = isinstance(value, pd.Series) and _is_integer_array(value)
    return value.astype(float) if exact and value.between(-(2**53), 2**53).all() else value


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
    try:
        size = math.prod(np.broadcast_shapes(*shapes))
    except ValueError:
        raise LimitError("its parts differ in length") from None
    if size > max(map(math.prod, shapes), default=1):
        raise LimitError("it pairs every value of one array with every value of another")
