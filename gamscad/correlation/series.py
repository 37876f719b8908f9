"""Put the rows of each series in order of time, and measure the gaps between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.correlation.ar1 import AR1
from gamscad.data.clock import Clock
from gamscad.data.columns import kind_of, text_advice
from gamscad.data.rounding import DOUBLE
from gamscad.data.sample import Partitions, Sample
from gamscad.errors import DataError
from gamscad.splines.candidates import QuantileSketch


@dataclass(frozen=True)
class Series:
    given: AR1
    unit: float = 1.0  # of time
    unit_name: str = ""  # such as "2 hours"

    @classmethod
    def of(cls, given: AR1, partitions: Partitions) -> Series:
        gaps = partitions.total(cls(given)._sketch)
        if not len(gaps.values):
            raise DataError(f"In {given}, no series has two rows. Use another by=, or none.")
        median = np.searchsorted(np.cumsum(gaps.counts), gaps.rows / 2)
        unit = float(gaps.values[median])
        in_days = partitions.total(partial(_rows_of_times, given.time))
        return cls(given, unit, _duration(unit) if in_days else f"{unit:.6g}")

    def _sketch(self, sample: Sample) -> QuantileSketch:
        gaps = self.order(sample)[1]
        return QuantileSketch.of(gaps[np.isfinite(gaps)])

    def order(self, sample: Sample) -> tuple[Ints, Floats]:
        """The rows' positions in order, and the gap before each."""
        name, by, values = self.given.time, self.given.by, sample.columns.values
        if not len(sample.columns):
            return np.empty(0, dtype=np.intp), np.empty(0)
        if kind_of(column := values[name]) in ("labels", "booleans"):
            advice = text_advice(name, column) or "Convert it first."
            raise DataError(f"The time {name!r} of AR1 must hold numbers or dates. {advice}")
        if column.dtype.kind != "f":  # far from zero, a float would round the gaps
            column = column - column.min()
        times = Clock.of(column).to_numbers(column)
        series = np.zeros(len(times)) if by is None else pd.factorize(values[by])[0]
        order = np.lexsort([times, series])
        gaps = np.diff(times[order], prepend=-np.inf)
        gaps[1:][np.diff(series[order]) != 0] = np.inf
        # Times may be far from zero, so rounding is judged beside the usual gap.
        usual = np.quantile(gaps[np.isfinite(gaps)], 0.9) if np.isfinite(gaps).any() else 0
        if gaps.min() <= np.sqrt(DOUBLE) * usual * (column.dtype.kind == "f"):
            row = order[gaps.argmin()]
            where = "" if by is None else f" where {by} is {values[by][row]}"
            raise DataError(
                f"AR1 needs one row for each time in a series, but {name!r} has "
                f"{values[name][row]} twice{where}. Name the column that tells the series apart "
                "in by=, or average the tied rows."
            )
        return order, gaps / self.unit

    def in_order(self, sample: Sample) -> Sample:
        order, gaps = self.order(sample)
        return replace(sample.take(order), gaps=gaps)


def _rows_of_times(name: str, sample: Sample) -> int:
    """As against those whose time is a plain number."""
    return len(sample.columns) * (kind_of(sample.columns.values[name]) != "numbers")


def _duration(days: float) -> str:
    units = {"day": 1, "hour": 24, "minute": 1440, "second": 86400}
    name = next((name for name, per_day in units.items() if days * per_day > 0.999), "second")
    count = f"{days * units[name]:.4g}"
    return f"{count} {name}{'s' * (count != '1')}"
