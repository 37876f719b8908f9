"""The earlier values of a column in each row's series, for distributed lags."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats, Ints
from gamscad.data.columns import kind_of, text_advice
from gamscad.data.tables import Columns
from gamscad.data.timeline import in_time_order
from gamscad.errors import DataError
from gamscad.limits import MOST_LAGS

UNEVEN = 0.25  # of a step: by so much a gap may differ from a whole number of them, as months do


@dataclass(frozen=True)
class History:
    time: str
    by: str | None
    depths: Mapping[str, int]  # by column, the longest lag
    step: float = 1.0  # of one lag; in days, if the time is a date

    @property
    def keys(self) -> list[str]:
        return [self.time, *filter(None, [self.by])]

    def in_order(self, columns: Columns) -> tuple[Ints, Floats]:
        """The positions of the rows that have a time and a series, and the gap before each."""
        placed = Columns({name: columns.values[name] for name in self.keys}, columns.index)
        order, gaps = in_time_order(placed.keep(placed.complete).values, self.time, self.by, "dl()")
        return np.flatnonzero(placed.complete)[order], gaps

    def steps(self, gaps: Floats) -> Floats:
        """In whole steps. A gap that no lag can span is cut short."""
        longest = max(self.depths.values()) + 1
        steps = np.minimum(gaps / self.step, longest)
        if (is_uneven := (np.abs(steps - steps.round()) > UNEVEN) | (steps < 0.5)).any():
            raise DataError(
                f"dl() needs evenly spaced times, but {self.time!r} has a gap of "
                f"{gaps[is_uneven][0]:.4g} where one lag is {self.step:.4g}. Round the times, or "
                "average the rows by period."
            )
        return steps.round()

    def added_to(self, columns: Columns) -> Columns:
        """A value is NaN where the series has no row at that time."""
        names = [name for name in self.depths if name in columns.values]
        if not (names and len(columns)):
            return columns
        order, gaps = self.in_order(columns)
        places, earlier = np.cumsum(self.steps(gaps)), {}
        for name in names:
            values = _numbers(name, columns)[order]
            earlier[name] = table = np.full((len(columns), self.depths[name]), np.nan)
            for lag in range(1, self.depths[name] + 1):
                found = np.searchsorted(places, places - lag)
                table[order, lag - 1] = np.where(
                    places[found] == places - lag, values[found], np.nan
                )
        return replace(columns, earlier=earlier)

    def write(self) -> dict[str, Any]:
        depths = [{"column": name, "lags": lags} for name, lags in self.depths.items()]
        return {"time": self.time, "by": self.by, "step": self.step, "depths": depths}

    @classmethod
    def read(cls, saved: Field) -> History:
        depths = {
            one["column"].text(): one["lags"].integer(1, MOST_LAGS)
            for one in saved["depths"].items(1)
        }
        step = saved["step"].number(1e-300)
        return cls(saved["time"].text(), saved["by"].optional(Field.text), depths, step)


def _numbers(name: str, columns: Columns) -> Floats:
    column = columns.values[name]
    if column.count() and kind_of(column.dropna()) not in ("numbers", "booleans"):
        advice = text_advice(name, column) or "Use a column of numbers."
        raise DataError(f"The column {name!r} of dl() must be numeric. {advice}")
    return column.astype("Float64").to_numpy(float, na_value=np.nan)
