"""The one place where a column of any dtype becomes one of a few plain kinds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gamscad.errors import DataError, LevelWarning, listing, warn

Level = str | int | float | bool
OTHER = "(other)"  # the level that rare ones are pooled into
EXTREME = 1e50  # beyond this size, or its inverse, powers leave the range of a float
_NUMBER_LIKE = re.compile(r"\s*[$€£]?[-+−]?\s*[.,]?\d[\d\s.,'’_]*([eE][-+]?\d+)?\s*[%$€£]?\s*")
_DATE_LIKE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b.*")
_INFERRED_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "integer-na", "empty")


def standardise(name: str, column: pd.Series) -> pd.Series:
    """As floats, 64-bit integers, booleans, text, categories or times, on a range index."""
    column = column.reset_index(drop=True)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [plain_level(level) for level in dtype.categories]
        if len(set(levels)) == len(levels):
            return column.cat.rename_categories(pd.Index(levels, dtype=object))
    elif isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    elif isinstance(dtype, pd.SparseDtype):
        return standardise(name, column.sparse.to_dense())
    elif isinstance(dtype, np.dtype | pd.DatetimeTZDtype) and dtype.kind in "Mmb":
        return column
    elif dtype.kind == "f":
        native = f"f{min(dtype.itemsize, 8)}"
        return column if dtype == native else pd.Series(column.to_numpy(native, na_value=np.nan))
    elif dtype.kind in "iu":
        huge = dtype.kind == "u" and (column >= 2**63).any()
        nullable = "UInt64" if huge else "Int64"
        return column.astype(nullable if column.hasnans else nullable.lower())
    return _from_objects(name, column.astype(object))


def _from_objects(name: str, column: pd.Series) -> pd.Series:
    present = column.notna()
    inferred = types.infer_dtype(column[present])
    column = column.where(present, None)
    try:
        if inferred == "integer" and (dtype := _integer_dtype(column[present])):
            return column.astype(dtype)
        if inferred in _INFERRED_NUMBERS:
            return column.astype(float)
        if inferred == "boolean":
            return column.astype("boolean")
        if inferred in ("date", "datetime", "datetime64"):
            zones = {getattr(value, "tzinfo", None) for value in column[present]}
            return pd.to_datetime(column, utc=len(zones) > 1 and None not in zones)
        if inferred in ("timedelta", "timedelta64"):
            return pd.to_timedelta(column)
        if inferred == "string":
            return column
        if inferred == "bytes":
            return column.str.decode("utf-8").astype(object)
        if all(isinstance(value, int | float) for value in column[present]):
            return column.astype(float)
        if all(isinstance(value, str | int | float) for value in column[present]):
            return column.map(lambda value: str(plain_level(value)), na_action="ignore").astype(
                object
            )
    except (ValueError, TypeError, OverflowError):
        pass
    raise DataError(
        f"Column {name!r} holds values such as {listing(column[present], 2)}, which are not all "
        "real numbers, all text, all dates or all durations. Convert it to one of those."
    )


def _integer_dtype(values: pd.Series) -> str | None:
    low, high = int(values.min()), int(values.max())
    if low >= -(2**63) and high < 2**63:
        return "Int64"
    return "UInt64" if low >= 0 and high < 2**64 else None


def sorted_levels(levels: Iterable[Level]) -> list[Level]:
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def plain_level(level: Any) -> Level:
    """A level as a value that prints well and survives JSON; 4.0 and 4 are the same level."""
    if isinstance(level, np.bool_ | np.integer | np.floating) and not isinstance(
        level, np.timedelta64
    ):
        level = level.item()
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level if isinstance(level, int | float) else str(level)


def kind_of(column: pd.Series) -> str:
    kind = column.dtype.kind
    if kind == "M":
        return "dates with a time zone" if column.dt.tz is not None else "dates"
    return "numbers" if kind in "fiu" else {"b": "booleans", "m": "durations"}.get(kind, "labels")


def _mostly(pattern: re.Pattern[str], column: pd.Series) -> bool:
    sample = column.iloc[:: len(column) // 500 + 1]
    return 2 * sum(bool(pattern.fullmatch(str(value))) for value in sample) >= max(len(sample), 1)


def text_advice(name: str, column: pd.Series, index: pd.Index | None = None) -> str:
    """The cure, if a column of text plainly holds numbers or dates; else nothing.

    ``index`` has the labels that its rows have for the user.
    """
    if kind_of(column) != "labels":
        return ""
    if _mostly(_DATE_LIKE, column):
        return (
            f"Column {name!r} is text that looks like dates ({listing(column.unique(), 2)}): "
            "convert it with pandas.to_datetime."
        )
    if not _mostly(_NUMBER_LIKE, column):
        return ""
    values = pd.Series(column.unique(), dtype=object)
    unreadable = values[pd.to_numeric(values, errors="coerce").isna()]
    if len(unreadable) and not any(_NUMBER_LIKE.fullmatch(str(value)) for value in unreadable):
        row = int(column.isin(unreadable).to_numpy().argmax())
        where = (
            f"row {row}, counting from 0"
            if index is None
            else f"the row {index[[row]].tolist()[0]!r}"
        )
        return (
            f"Column {name!r} is text that looks like numbers, but for {listing(unreadable)}, "
            f"first in {where}. For a row of units, read the file with skiprows=[1]. For missing "
            "values, use na_values=, or pandas.to_numeric with errors='coerce'."
        )
    return (
        f"Column {name!r} is text that looks like numbers "
        f"({listing(unreadable if len(unreadable) else values)}): read the file with decimal=, "
        "thousands= or na_values=, or convert it with pandas.to_numeric."
    )


def refuse_disguised(
    name: str, column: pd.Series, levels: Sequence[Level], index: pd.Index
) -> None:
    """Text becomes a factor without being asked only if it does not look like measurements."""
    if column.dtype != "category" and is_disguised(column, levels):
        advice = text_advice(name, column, index)
        raise DataError(f"{advice} If it is a factor after all, write C({name}).")


def is_disguised(column: pd.Series, levels: Sequence[Level]) -> bool:
    """Whether text with these levels looks like measurements or dates."""
    has_fractions = any(re.fullmatch(r"\s*[-+]?\d*[.,]\d+\s*", str(level)) for level in levels)
    return (len(levels) > 20 or has_fractions) and bool(text_advice("", column))


def _spelling(level: str) -> str:
    """Without case, Latin accents, invisible characters, spaces, quotes and final stops."""
    letters = unicodedata.normalize("NFKD", level).casefold()
    visible = (
        c for c in letters if unicodedata.category(c) != "Cf" and not "\u0300" <= c < "\u0370"
    )
    # A hyphen or an underscore between letters is a space; a minus sign or a grade's is not.
    words = re.sub(r"(?<=[^\W\d])[-_](?=[^\W\d])", " ", "".join(visible))
    return " ".join(words.split()).strip("'\" ").rstrip(".,;: ")


def _differ_by_rounding(low: float, high: float) -> bool:
    return high - low < 1e-12 * min(max(abs(low), abs(high), 1e-3), 1e3)


def warn_of_misspelt_levels(name: str, levels: Sequence[Level]) -> None:
    first: dict[str, str] = {}
    pairs = [
        (first[key], level)
        for level in levels
        if isinstance(level, str) and first.setdefault(key := _spelling(level), level) != level
    ]
    numbers = sorted(level for level in levels if not isinstance(level, str))
    if near := [(a, b) for a, b in pairwise(numbers) if _differ_by_rounding(a, b)]:
        warn(
            f"{name} has levels that differ only by rounding error, such as {near[0][0]!r} and "
            f"{near[0][1]!r}. They are fitted as different levels. If they are the same, round "
            "the column.",
            LevelWarning,
        )
    if pairs:
        alike = len({unicodedata.normalize("NFKC", level) for level in pairs[0]}) == 1
        quote = ascii if alike else repr
        quoted = "; ".join(f"{quote(one)} and {quote(other)}" for one, other in pairs[:4])
        warn(
            f"{name} has levels that look like spellings of one: {quoted}. They are fitted as "
            "different levels. If they are the same, recode the column.",
            LevelWarning,
        )


def unused_name(name: str, taken: Container[str]) -> str:
    """For a column that is added beside the user's."""
    while name in taken:
        name += "_"
    return name
