"""Where the distributed lags of a model find their history."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gamscad.data.history import UNEVEN, History
from gamscad.data.sample import Reader, Sample, partitions_of
from gamscad.data.tables import Table
from gamscad.errors import DataError, FormulaError
from gamscad.formula.expressions import Scope, resolve_names
from gamscad.formula.gaps import Gaps
from gamscad.formula.parser import Parsed
from gamscad.splines.candidates import QuantileSketch
from gamscad.terms.lags import LagTerm

NO_WEIGHTS = dict.fromkeys(["weights", "freq_weights", "sampling_weights"])


def history_of(
    formulas: Sequence[Parsed], data: Any, context: Mapping[str, Any], caller: Mapping[str, Any]
) -> History | None:
    """``context`` and ``caller`` have any constants that the options name."""
    calls = [call for formula in formulas for call in formula.smooths if call.series]
    if not (series := {call.series for call in calls if call.series}):
        return None
    if len(series) > 1:
        raise FormulaError("All dl() terms of a model must have the same time= and by=.")
    depths: dict[str, int] = {}
    for call in calls:
        scope = Scope()
        for option in call.options.values():
            resolve_names(option, Table(data).names, context, caller, scope)
        lags = LagTerm.read_options(call, (), scope).lags
        depths |= {name: max(lags, depths.get(name, 0)) for name in call.covariates[0].columns}
    history = History(*series.pop(), depths)
    reader = Reader(history.keys, NO_WEIGHTS, "drop", Gaps(frozenset()).allowed_in)
    partitions = partitions_of(data, reader).gathered(history.by)
    gaps, longest = partitions.total(partial(_gaps, history)), max(depths.values())
    if len(gaps.values):
        # The mean of the usual gaps, as months differ in length.
        usual = np.abs(gaps.values / gaps.quantiles(0.5) - 1) < UNEVEN
        step = (
            np.average(gaps.values[usual], weights=gaps.counts[usual])
            if usual.any()
            else gaps.values[0]
        )
        history = replace(history, step=float(step))
    if not partitions.total(partial(_full_rows, history)):
        raise DataError(
            f"No row follows {longest} others without a gap in {history.time!r}, as dl() needs. "
            "Lower lags=. If some days never have a row, as weekends may not, number the days "
            "that do, and give that column as time=."
        )
    return history


def _gaps(history: History, sample: Sample) -> QuantileSketch:
    gaps = history.in_order(sample.columns)[1]
    return QuantileSketch.of(gaps[np.isfinite(gaps)])


def _full_rows(history: History, sample: Sample) -> int:
    places, longest = (
        np.cumsum(history.steps(history.in_order(sample.columns)[1])),
        max(history.depths.values()),
    )
    return int(np.sum(places[longest:] - places[:-longest] == longest))
