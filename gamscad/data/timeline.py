"""The order of the rows in time, within each series."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.data.clock import Clock
from gamscad.data.columns import kind_of, text_advice
from gamscad.data.rounding import DOUBLE
from gamscad.errors import DataError


def in_time_order(
    values: Mapping[str, pd.Series], name: str, by: str | None, user: str
) -> tuple[Ints, Floats]:
    """The rows' positions in order, and the gap before each, which is infinite at a start."""
    if not len(column := values[name]):
        return np.empty(0, dtype=np.intp), np.empty(0)
    if kind_of(column) in ("labels", "booleans"):
        advice = text_advice(name, column) or "Convert it first."
        raise DataError(f"The time {name!r} of {user} must hold numbers or dates. {advice}")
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
        where = "" if by is None else f" where {by} is {values[by].iloc[row]}"
        raise DataError(
            f"{user} needs one row for each time in a series, but {name!r} has "
            f"{values[name].iloc[row]} twice{where}. Name the column that tells the series apart "
            "in by=, or average the tied rows."
        )
    return order, gaps
