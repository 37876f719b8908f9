"""Read and check the arguments of ``Surv()``."""

from __future__ import annotations

import ast

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.data import rounding
from gamscad.data.clock import Clock
from gamscad.data.columns import kind_of
from gamscad.errors import DataError, FormulaError, listing
from gamscad.formula.expressions import Expression
from gamscad.formula.values import Value


def arguments(response: Expression) -> list[Expression]:
    """In order, whether they are given so or by R's names."""
    call = response.tree
    assert isinstance(call, ast.Call)
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    given = [*call.args, *(named.pop(name) for name in ("time", "time2", "event") if name in named)]
    arguments = [Expression(ast.unparse(argument)) for argument in given]
    if named or len(given) not in (2, 3) or not all(argument.columns for argument in arguments):
        raise FormulaError(
            f"{response.label} must be Surv(time, event) or Surv(start, stop, event), of columns "
            "in the data."
        )
    return arguments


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


def read_events(value: Value) -> Bools:
    label = value.label
    if value.is_categorical:
        raise DataError(
            f"{label} holds labels. Say which is the event, as in "
            f"Surv(time, {label} == {value.levels()[0]!r})."
        )
    numbers = value.numbers()
    if not (seen := set(np.unique(numbers).tolist())) <= {0, 1}:
        coding = (
            "R's coding of 1 for censored and 2 for an event" if seen <= {1, 2} else "other codes"
        )
        raise DataError(
            f"{label} must be 0 for censored and 1 for an event, but has {coding}: "
            f"{listing(sorted(seen))}. Say which is the event, as in "
            f"Surv(time, {label} == {max(seen):g})."
        )
    if not numbers.any():
        raise DataError(f"{label} has no events in the rows used. Check its coding: 1 is an event.")
    return numbers > 0
