"""Dates and durations as numbers of days, and back."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.columns import kind_of, standardise
from gamscad.data.dtypes import ZONED
from gamscad.data.libraries import as_series
from gamscad.data.zones import read_zone, write_zone
from gamscad.errors import DataError

DAY = pd.Timedelta(days=1)
MOST_DAYS = 1e8  # beyond this, a count of microseconds overflows


@dataclass(frozen=True)
class Clock:
    """How a covariate maps to numbers: dates count days from 1970, and durations count days."""

    kind: str = "numbers"
    zone: tzinfo | None = None

    @classmethod
    def of(cls, column: pd.Series) -> Clock:
        kind = kind_of(column)
        if kind != ZONED:
            return cls(kind if kind in ("dates", "durations") else "numbers")
        return cls(kind, column.dt.tz)

    @property
    def epoch(self) -> pd.Timestamp:
        return pd.Timestamp(0, unit="s", tz="UTC" if self.zone else None)

    def to_numbers(self, column: pd.Series) -> Floats:
        if self.kind == "numbers":
            return np.asarray(column.values, dtype=float)
        elapsed = column if self.kind == "durations" else column - self.epoch
        return elapsed.to_numpy() / np.timedelta64(1, "D")

    def from_numbers(self, days: Floats) -> pd.Index:
        if self.kind == "numbers":
            return pd.Index(days)
        microseconds = days * 86400e6
        # A float resolves today's dates to under a microsecond; do not show that as noise.
        near_second = np.round(microseconds, -6)
        microseconds = np.where(np.abs(microseconds - near_second) < 4, near_second, microseconds)
        elapsed = pd.Index(microseconds.round().astype("int64").astype("timedelta64[us]"))
        if self.kind == "durations":
            return elapsed
        dates = self.epoch + elapsed
        return dates.tz_convert(self.zone) if self.zone else dates

    def as_python(self, x: str) -> str:
        """`to_numbers`, as code."""
        if self.kind == "numbers":
            return x
        epoch = "pd.Timestamp(0, tz='UTC')" if self.zone else "pd.Timestamp(0)"
        elapsed = x if self.kind == "durations" else f"({x} - {epoch})"
        return f"({elapsed} / pd.Timedelta(days=1))"

    def write(self) -> dict[str, Any]:
        return {"kind": self.kind, "zone": write_zone(self.zone)}

    @classmethod
    def restore(cls, saved: Field) -> Clock:
        kind = saved["kind"].choice(("numbers", "dates", ZONED, "durations"))
        return cls(kind, read_zone(saved["zone"]) if kind == ZONED else None)

    def format(self, values: Floats, span: float) -> list[str]:
        """With the detail to tell them apart, and to place each within a thousandth of ``span``."""
        step = np.diff(np.unique(values)).min(initial=span / 1000)
        if self.kind == "numbers":
            sizes = np.floor(np.log10(np.maximum(np.abs(values), step)))
            digits = np.clip(sizes - np.floor(np.log10(step)) + 1, 1, 17).astype(int)
            return [
                repr(float(f"{v:.{d}g}")).removesuffix(".0")
                for v, d in zip(values, digits, strict=True)
            ]
        times = self.from_numbers(values)
        if self.kind == "durations":
            return list(map(str, times))
        a_day_apart = span >= 100 and np.diff(np.unique(values)).min(initial=1) >= 1
        if a_day_apart or (times.tz_localize(None).normalize() == times.tz_localize(None)).all():
            return list(times.strftime("%Y-%m-%d"))
        clock = "%H:%M" if step >= 1 / 1440 else "%H:%M:%S" if step >= 1 / 86400 else "%H:%M:%S.%f"
        return list(times.strftime(f"%Y-%m-%d {clock}"))

    def read(self, given: Any, what: str) -> Floats:
        """Values that a user typed, such as ``knots=`` or ``at=``, on this clock."""
        try:
            values = as_series(what, given)
            if self.kind == "numbers":
                values = standardise(what, values)
                if kind_of(values) not in ("numbers", "booleans"):
                    raise TypeError
            elif values.dtype.kind in "iuf" and len(values):
                raise TypeError
            elif self.kind == "durations":
                values = pd.to_timedelta(values)
            else:
                values = pd.to_datetime(values)
                if self.zone and values.dt.tz is None:
                    values = values.dt.tz_localize(self.zone)
            return self.to_numbers(values)
        except (TypeError, ValueError):
            raise DataError(f"{what} must be a list of {self.kind}, like the covariate.") from None
