"""Values as JSON, and back. Nothing is taken from a file without a check of its type and size."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np

from gamscad._typing import Floats
from gamscad.errors import StorageError, listing

T = TypeVar("T")
LARGEST = 1e150  # a fit has no larger number, and its square is still finite
_DTYPE = re.compile(r"object|bool|u?int\d\d?|float(16|32|64)|(datetime|timedelta)64\[\w\w?\]")


class Damaged(Exception):
    """The content of a file is not that of a model."""


def encode(value: Any) -> Any:
    """Plain JSON, with a one-key object for each thing that JSON lacks."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        data = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"$float64": [list(value.shape), data]}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$pairs": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"$float": repr(float(value))}
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) is np.ndarray or isinstance(value, np.generic):
        array = np.asarray(value, dtype=object if value.dtype.kind == "U" else None)
        if _DTYPE.fullmatch(array.dtype.name):
            items = array.astype(np.int64) if array.dtype.kind in "Mm" else array
            return {"$array": [array.dtype.name, list(array.shape), encode(items.ravel().tolist())]}
    raise StorageError(
        f"The formula uses a {type(value).__name__}, which cannot be saved. Use a number or a "
        "list there, or compute that column before the fit."
    )


def _decode(value: Any) -> Any:
    match value:
        case {"$float64": [list(shape), str(data)]} if _is_shape(shape):
            array = np.frombuffer(base64.b64decode(data, validate=True), dtype="<f8")
            return array.astype(float).reshape(shape)
        case {"$array": [str(dtype), list(shape), list(items)]} if _DTYPE.fullmatch(dtype):
            items = _decode(items)
            if not _is_shape(shape) or not all(np.isscalar(v) or v is None for v in items):
                raise ValueError
            return np.array(items, dtype=dtype).reshape(shape)[()]
        case {"$pairs": list(pairs)}:
            return dict(_decode(pairs))
        case {"$float": "nan" | "inf" | "-inf" as text}:
            return float(text)
        case dict() if not any(key.startswith("$") for key in value):
            return {key: _decode(item) for key, item in value.items()}
        case dict():
            raise ValueError
        case float() if not math.isfinite(value):  # Python reads a bare NaN, which JSON lacks
            raise ValueError
        case list():
            return [_decode(item) for item in value]
    return value


def _is_shape(shape: list[Any]) -> bool:
    return len(shape) <= 2 and all(type(size) is int and 0 <= size < 10**7 for size in shape)


@dataclass(frozen=True)
class Field:
    """A part of a file, and where it is. Each method gives it as one type, or refuses it."""

    raw: Any
    where: str = ""

    def refuse(self, expected: str) -> NoReturn:
        raise Damaged(f"Its {self.where.lstrip('.') or 'content'} should be {expected}.")

    def require(self, holds: Any, expected: str) -> None:
        if not holds:
            self.refuse(expected)

    def value(self) -> Any:
        """Whatever `encode` was given."""
        try:
            with np.errstate(all="ignore"):
                return _decode(self.raw)
        except (TypeError, ValueError, OverflowError):
            self.refuse("a value as save() writes it")

    def __getitem__(self, key: str) -> Field:
        self.require(isinstance(self.raw, dict) and key in self.raw, f"an object with {key!r}")
        return Field(self.raw[key], f"{self.where}.{key}")

    def with_keys(self, **more: object) -> dict[str, Any]:
        """A copy of this object, with these keys added or replaced."""
        self.require(isinstance(self.raw, dict), "an object")
        return self.raw | more

    def entries(self) -> Iterator[tuple[str, Field]]:
        self.require(isinstance(self.raw, dict), "an object")
        pairs = self.raw.items()
        if "$pairs" in self.raw:  # as a key starts with a dollar sign
            pairs = [(k.text(), v.raw) for k, v in (p.items(2, 2) for p in self["$pairs"].items())]
        return ((key, Field(item, f"{self.where}.{key}")) for key, item in pairs)

    def items(self, least: int = 0, most: float = math.inf) -> list[Field]:
        fits = isinstance(self.raw, list) and least <= len(self.raw) <= most
        self.require(fits, f"a list of {least}" + (f" to {most}" if least < most else ""))
        return [Field(item, f"{self.where}[{place}]") for place, item in enumerate(self.raw)]

    def optional(self, read: Callable[[Field], T]) -> T | None:
        return None if self.raw is None else read(self)

    def flag(self) -> bool:
        self.require(isinstance(self.raw, bool), "true or false")
        return self.raw

    def text(self) -> str:
        self.require(isinstance(self.raw, str), "text")
        return self.raw

    def texts(self) -> list[str]:
        return [item.text() for item in self.items()]

    def choice(self, choices: Collection[str]) -> str:
        self.require(self.text() in choices, f"one of {listing(choices, 12)}")
        return self.raw

    def integer(self, low: int, high: float) -> int:
        fits = type(self.raw) is int and low <= self.raw <= high
        self.require(fits, f"a whole number from {low} to {high}")
        return self.raw

    def number(self, low: float = -LARGEST, high: float = LARGEST, nan: bool = False) -> float:
        value = self.value()
        is_number = type(value) is float or (type(value) is int and abs(value) < 1e308)
        fits = is_number and (low <= value <= high or (nan and math.isnan(value)))
        self.require(fits, f"a number from {low:g} to {high:g}")
        return float(value)

    def array(self, *shape: int | None, nan: bool = False, largest: float = LARGEST) -> Floats:
        """A size of None in the shape stands for any."""
        value = self.value()
        is_array = isinstance(value, np.ndarray) and value.dtype == float
        self.require(
            is_array
            and value.ndim == len(shape)
            and all(size in (None, found) for size, found in zip(shape, value.shape, strict=True))
            and np.all((np.abs(value) <= largest) | (nan & np.isnan(value))),
            f"an array of shape {shape}, with no value beyond {largest:g}",
        )
        return value

    def level(self) -> Any:
        level = self.value()
        self.require(isinstance(level, str | int | float) and level == level, "a level")
        return level

    def levels(self, least: int, most: float) -> list[Any]:
        self.items(least, most)
        levels = self.value()
        plain = all(isinstance(level, str | int | float) and level == level for level in levels)
        self.require(plain and len(set(levels)) == len(levels), "a list of distinct levels")
        return levels
