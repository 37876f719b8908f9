"""What a column was at the fit, so that new rows mean the same in every expression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from gamscad._fields import Field
from gamscad.data.columns import OTHER, Level, kind_of, sorted_levels, standardise, text_advice
from gamscad.data.zones import read_zone, write_zone
from gamscad.errors import DataError, listing, suggestion

ZONED = "dates with a time zone"
TIME_UNITS = ("s", "ms", "us", "ns")
# For each kind of column, the dtypes that it may be restored to.
DTYPES = {
    "numbers": ("float64", "float32", "float16", "int64", "uint64"),
    "booleans": ("bool",),
    "labels": ("text", "category", "ordered"),
    "dates": TIME_UNITS,
    ZONED: TIME_UNITS,
    "durations": TIME_UNITS,
}


@dataclass(frozen=True)
class ColumnType:
    """``dtype`` is None in a model from gamscad 0.1.0, which took each column as it came."""

    kind: str
    dtype: str | None = None
    zone: tzinfo | None = None
    categories: list[Level] | None = None

    @classmethod
    def of(cls, column: pd.Series) -> ColumnType:
        kind = kind_of(column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            dtype = "ordered" if column.cat.ordered else "category"
            return cls(kind, dtype, categories=list(column.cat.categories))
        if column.dtype.kind in "Mm":
            return cls(kind, column.dt.unit, column.dt.tz if kind == ZONED else None)
        return cls(kind, {"labels": "text", "booleans": "bool"}.get(kind, column.dtype.name))

    def write(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "dtype": self.dtype,
            "zone": write_zone(self.zone),
            "categories": self.categories,
        }

    @classmethod
    def read(cls, saved: Field) -> ColumnType:
        kind = saved["kind"].choice(DTYPES)
        dtype = saved["dtype"].optional(lambda field: field.choice(DTYPES[kind]))
        zone = read_zone(saved["zone"]) if dtype and kind == ZONED else None
        has_categories = dtype in ("category", "ordered")
        return cls(
            kind, dtype, zone, saved["categories"].levels(1, np.inf) if has_categories else None
        )

    def merged(self, other: ColumnType, name: str) -> ColumnType:
        """The type of a column whose partitions have these two."""
        if self == other:
            return self
        if (self.kind, self.zone) != (other.kind, other.zone) or "ordered" in (
            self.dtype,
            other.dtype,
        ):
            same_kind = self.kind == other.kind
            found = ("zones" if self.zone else "orders") if same_kind else (self.kind, other.kind)
            raise DataError(
                f"The partitions of column {name!r} differ: {found}. Give it one dtype."
            )
        if self.categories is not None and other.categories is not None:
            return replace(self, categories=sorted_levels({*self.categories, *other.categories}))
        if self.dtype in TIME_UNITS and other.dtype in TIME_UNITS:
            return replace(self, dtype=max(self.dtype, other.dtype, key=TIME_UNITS.index))
        return ColumnType(self.kind, DTYPES[self.kind][0])

    def conform(self, name: str, column: pd.Series) -> pd.Series:
        """A column of the rows that can be used, as the kind that it was at the fit."""
        found = kind_of(column)
        if found == self.kind:
            return column
        if column.isna().all():  # which has no kind of its own
            blank = {
                "labels": object,
                "booleans": "boolean",
                "numbers": float,
                "durations": "m8[ns]",
            }
            dtype = (
                pd.DatetimeTZDtype("ns", self.zone) if self.zone else blank.get(self.kind, "M8[ns]")
            )
            return pd.Series([None] * len(column), dtype=dtype)
        if found == "booleans" and self.kind == "numbers":
            return column.astype(float if column.hasnans else np.int64)
        if found == "numbers" and self.kind == "booleans" and column.isin([0, 1]).all():
            return column.astype(bool)
        levels = [level for level in self.categories or () if level != OTHER]
        coded = levels and not any(isinstance(level, str) for level in levels)
        if coded and found in ("numbers", "booleans"):
            return standardise(name, column.astype("category"))
        advice = text_advice(name, column) or "Convert it to the same kind."
        raise DataError(
            f"Column {name!r} held {self.kind} at the fit, but now holds {found}. {advice}"
        )

    def restore(self, name: str, column: pd.Series, truncate: bool) -> pd.Series:
        """A conforming column in the fit's dtype, zone and order of levels.

        Fractions are not lost to a dtype of whole numbers, nor, unless ``truncate``, to a unit.
        """
        if self.dtype is None:
            return column.astype(float) if self.kind == "numbers" else column.copy()
        if self.kind == "labels":
            return self._levels(name, column)
        if self.dtype in TIME_UNITS:
            column = column.dt.tz_convert(self.zone) if self.zone else column
            restored = column.dt.as_unit(self.dtype)
            return (restored if truncate or (restored == column).all() else column).copy()
        if not self.dtype.startswith("float") and column.hasnans:
            return column.astype("boolean" if self.kind == "booleans" else float).copy()
        with np.errstate(all="ignore"):
            restored = column.astype(self.dtype)
        exact = restored.dtype.kind == "f" or (restored == column).all()
        return restored.copy() if exact else column.astype(float)

    def _levels(self, name: str, column: pd.Series) -> pd.Series:
        if self.categories is None:
            return column.astype(object).copy()
        known = pd.Index(self.categories, dtype=object)
        codes, found = pd.factorize(column)
        found = pd.Index(found.astype(object), dtype=object)
        unseen = found[known.get_indexer(found) < 0]
        if len(unseen) and self.dtype == "ordered":
            raise DataError(
                f"Column {name!r} has the level {listing(unseen)}, which has no place in the order "
                f"at the fit. {suggestion(unseen[0], map(str, known))} Recode or drop those rows."
            )
        dtype = pd.CategoricalDtype(known.append(unseen).astype(object), self.dtype == "ordered")
        codes = np.append(dtype.categories.get_indexer(found), -1)[codes]  # -1 is for a gap
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
