"""Put the rows of each series in order of time, and measure the gaps between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.correlation.ar1 import AR, Autoregressive
from gamscad.correlation.whitening import whole_steps
from gamscad.data.columns import kind_of
from gamscad.data.sample import Partitions, Sample
from gamscad.data.timeline import in_time_order
from gamscad.errors import DataError
from gamscad.limits import MOST_ORDER
from gamscad.splines.candidates import QuantileSketch

ROWS_AN_ORDER = 10


@dataclass(frozen=True)
class Series:
    given: Autoregressive
    unit: float = 1.0  # of time
    unit_name: str = ""  # such as "2 hours"
    orders: range = range(1, 2)  # of the autoregression

    @classmethod
    def of(cls, given: Autoregressive, partitions: Partitions) -> Series:
        gaps = partitions.total(cls(given)._sketch)
        if not len(gaps.values):
            raise DataError(f"In {given}, no series has two rows. Use another by=, or none.")
        median = np.searchsorted(np.cumsum(gaps.counts), gaps.rows / 2)
        unit = float(gaps.values[median])
        in_days = partitions.total(partial(_rows_of_times, given.time))
        series = cls(given, unit, _duration(unit) if in_days else f"{unit:.6g}")
        if not isinstance(given, AR):
            return series
        # The rows that follow so many others without a gap are what shows that order.
        runs = np.cumsum(partitions.total(series._runs)[::-1])[::-1]
        most = int(np.sum(runs[1:] >= ROWS_AN_ORDER * np.arange(1, len(runs))))
        if given.order is None:
            return replace(series, orders=range(max(min(most, int(10 * np.log10(runs[0]))), 1) + 1))
        if given.order > 1 and runs[given.order] <= 2 * given.order:
            raise DataError(
                f"Only {runs[given.order]} rows follow {given.order} others without a gap, too few "
                f"for {given}. Lower order=, or leave it out."
            )
        return replace(series, orders=range(given.order, given.order + 1))

    def _runs(self, sample: Sample) -> Ints:
        return np.bincount(
            rows_before(self.order(sample)[1]).clip(max=MOST_ORDER), minlength=MOST_ORDER + 1
        )

    def _sketch(self, sample: Sample) -> QuantileSketch:
        gaps = self.order(sample)[1]
        return QuantileSketch.of(gaps[np.isfinite(gaps)])

    def order(self, sample: Sample) -> tuple[Ints, Floats]:
        """The rows' positions in order, and the gap before each."""
        given = self.given
        order, gaps = in_time_order(
            sample.columns.values, given.time, given.by, type(given).__name__
        )
        return order, gaps / self.unit

    def in_order(self, sample: Sample) -> Sample:
        order, gaps = self.order(sample)
        return replace(sample.take(order), gaps=gaps, memory=self.orders[-1])


def rows_before(gaps: Floats) -> Ints:
    """How many each row follows without a gap."""
    places = np.arange(len(gaps))
    return places - np.maximum.accumulate(np.where(whole_steps(gaps) > 1, places, 0))


def _rows_of_times(name: str, sample: Sample) -> int:
    """As against those whose time is a plain number."""
    return len(sample.columns) * (kind_of(sample.columns.values[name]) != "numbers")


def _duration(days: float) -> str:
    units = {"day": 1, "hour": 24, "minute": 1440, "second": 86400}
    name = next((name for name, per_day in units.items() if days * per_day > 0.999), "second")
    count = f"{days * units[name]:.4g}"
    return f"{count} {name}{'s' * (count != '1')}"
