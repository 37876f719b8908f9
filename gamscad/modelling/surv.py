"""Read and check the arguments of ``Surv()``."""

from __future__ import annotations

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.data import rounding
from gamscad.data.clock import Clock
from gamscad.data.columns import Level, kind_of, plain_level, sorted_levels, warn_of_misspelt_levels
from gamscad.errors import DataError, LevelWarning, listing, warn
from gamscad.formula.values import Value
from gamscad.limits import MOST_UNORDERED_LEVELS


def read_times(values: list[Value]) -> tuple[Floats, Floats, Clock, float]:
    """The starts and the ends, their clock, and the rounding error within which they are tied."""
    clock = Clock.of(values[-1].column)
    for value in values:
        if Clock.of(value.column) != clock or clock.kind not in ("numbers", "durations"):
            raise DataError(
                f"The times in Surv() must be all numbers or all durations, but {value.label} "
                f"holds {kind_of(value.column)}. Take each row's own first date off its dates."
            )
    times = np.array([value.numbers(clock) for value in values])
    error = rounding.tolerance(times)
    for value, numbers in zip(values, times, strict=True):
        if numbers.min() < -error:
            rows = listing(value.index[numbers < -error].tolist())
            raise DataError(
                f"{value.label} is negative in the rows {rows}. "
                "Count time from entry, or drop them."
            )
    *start, end = rounding.tied(times.clip(0), error)
    if start and (wrong := start[0] >= end).any():
        raise DataError(
            f"{values[1].label} is not after {values[0].label} in the rows "
            f"{listing(values[0].index[wrong].tolist())}. Correct or drop them."
        )
    return start[0] if start else np.full(len(end), -1.0), end, clock, error


def read_events(value: Value, times: list[Value]) -> Bools:
    label = value.label
    codes = sorted_levels(value.levels()) if value.is_categorical else _codes(value)
    if not value.is_categorical and set(codes) <= {0, 1}:
        if 1 not in codes:
            raise DataError(
                f"{label} has no events in the rows used. Check its coding: 1 is an event."
            )
        return value.numbers() > 0

    def call(comparison: str) -> str:
        given = [one.expression.name for one in times]
        return f"Surv({', '.join(given)}, {value.expression.operand()} {comparison})"

    found = "holds labels" if value.is_categorical else "has other codes"
    if set(codes) <= {1, 2}:
        found = "has R's coding of 1 for censored and 2 for an event"
    cure = f"Say which is the event, as in {call(f'== {codes[-1]!r}')}."
    if len(codes) > 2:
        cure = (
            "If those are different kinds of event, they are competing risks: use "
            f"family=gamscad.CompetingRisks(censored={codes[0]!r}). With "
            f"{call(f'== {codes[-1]!r}')} the hazard ratios are the same, but one minus survival() "
            "overstates that cause's risk. For the risk of any event, name the censored code, as "
            f"in {call(f'!= {codes[0]!r}')}."
        )
    raise DataError(
        f"{label} must be 0 for censored and 1 for an event, but {found}: {listing(codes)}. {cure}"
    )


def read_causes(value: Value, censored: Level) -> dict[Level, Bools]:
    """The rows that have each."""
    seen = sorted_levels(value.levels()) if value.is_categorical else _codes(value)
    declared = value.declared_order() if value.is_categorical else []
    codes = [code for code in declared if code in seen] or seen
    if len(causes := [code for code in codes if code != censored]) > MOST_UNORDERED_LEVELS:
        raise DataError(
            f"{value.label} has {len(causes):,} causes, and the limit is {MOST_UNORDERED_LEVELS}. "
            "Merge the rare ones."
        )
    if not causes:
        raise DataError(f"{value.label} has no events in the rows used. Check censored=.")
    if censored not in [*seen, *declared]:
        message = (
            f"{value.label} has {listing(seen)}, and never the censored code {censored!r}, so "
            "every row would be an event. If some are censored, name their code in "
            "CompetingRisks(censored=)."
        )
        if any(isinstance(code, str) for code in seen) != isinstance(censored, str):
            raise DataError(message)
        warn(message, LevelWarning)
    if value.is_categorical:
        warn_of_misspelt_levels(value.label, seen)
        return {cause: value.codes(codes) == codes.index(cause) for cause in causes}
    return {cause: value.numbers() == cause for cause in causes}


def _codes(value: Value) -> list[Level]:
    return [plain_level(code) for code in np.unique(value.numbers())]
