"""The training rows with one column moved: to another level, or a little way down and up."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamscad.data.clock import Clock
from gamscad.data.columns import Level, standardise
from gamscad.data.dtypes import ColumnType
from gamscad.data.tables import Columns
from gamscad.formula.expressions import Expression
from gamscad.splines.design_rows import Inputs
from gamscad.splines.grid import Grid
from gamscad.terms.base import ValueOf
from gamscad.terms.spec import ModelSpec


class Move(NamedTuple):
    before: Inputs | None  # None to have the value after, and not a change
    after: Inputs
    length: Any  # of each row's


@dataclass(frozen=True)
class Unmoved:
    """For a linear predictor that lacks the column."""

    spec: ModelSpec

    def __call__(self, columns: Columns) -> Move:
        inputs = self.spec.inputs(columns)
        return Move(inputs, inputs, None)


def at_value(spec: ModelSpec, columns: Columns, column: str, value: Any) -> Columns:
    """With one value in every row of a column, and at every lag."""
    values = standardise(column, pd.Series([value] * len(columns)))
    values = spec.types[column].conform(column, values) if column in spec.types else values
    earlier = {name: table for name, table in columns.earlier.items() if name != column}
    return replace(columns, values=columns.values | {column: values}, earlier=earlier)


@dataclass(frozen=True)
class AtValue:
    spec: ModelSpec
    column: str
    value: Any

    def __call__(self, columns: Columns) -> Move:
        return Move(
            None, self.spec.inputs(at_value(self.spec, columns, self.column, self.value)), 1.0
        )


@dataclass(frozen=True)
class BetweenLevels:
    spec: ModelSpec
    column: str
    levels: tuple[Level, Level]

    def __call__(self, columns: Columns) -> Move:
        before, after = (AtValue(self.spec, self.column, v)(columns).after for v in self.levels)
        return Move(before, after, 1.0)


@dataclass(frozen=True)
class SmallStep:
    """For a central difference. No row crosses a jump, or changes its level in any factor."""

    spec: ModelSpec
    column: str
    clock: Clock
    extent: tuple[float, float]
    share: float  # of a value, or of the column's range if that is less
    held: Collection[Expression]  # the factors and steps, which have no slope
    with_jumps: Mapping[int, Grid]  # by smooth

    def __call__(self, columns: Columns) -> Move:
        x, span = (
            self.clock.to_numbers(columns.values[self.column]),
            self.extent[1] - self.extent[0],
        )
        # A logarithm bends sharply near 0, which matters only if the values stay on one side of it.
        sizes = np.abs(x) if self.extent[0] > 0 and self.clock.kind == "numbers" else span
        ends = (x + np.outer([-1, 1], self.share * np.minimum(sizes, span) * np.ones(len(x)))).clip(
            *self.extent
        )
        low, high = (pd.Series(self.clock.from_numbers(end)) for end in ends)
        held = self.spec.evaluator(columns)
        before, after = (self._inputs(columns, values, held) for values in (low, high))
        x_before, x_after = list(before.x), list(after.x)
        for smooth, grid in self.with_jumps.items():
            ((own,), _), (start,), (stop,) = (
                self.spec.smooths[smooth].inputs(held),
                before.x[smooth],
                after.x[smooth],
            )
            leaves = [grid.cells_of(end) != grid.cells_of(own) for end in (start, stop)]
            back = np.select(leaves, [own - start, own - stop])
            x_before[smooth], x_after[smooth] = (
                [np.where(left, own, end + back)]
                for left, end in zip(leaves, (start, stop), strict=True)
            )
        length = self.clock.to_numbers(high) - self.clock.to_numbers(low)
        return Move(replace(before, x=x_before), replace(after, x=x_after), length)

    def _inputs(self, columns: Columns, values: pd.Series, held: ValueOf) -> Inputs:
        spec = self.spec
        scope = replace(spec.scope, types=spec.scope.types | {self.column: ColumnType.of(values)})
        moved = replace(spec, scope=scope).evaluator(_shifted(columns, self.column, values))
        return spec.inputs_from(lambda e: held(e) if e in self.held else moved(e), len(columns))


def _shifted(columns: Columns, name: str, values: pd.Series) -> Columns:
    """Its earlier values move by as much."""
    earlier = dict(columns.earlier)
    if name in earlier:
        earlier[name] = earlier[name] + (values - columns.values[name]).to_numpy(float)[:, None]
    return replace(columns, values=columns.values | {name: values}, earlier=earlier)
