"""What is done to a table's columns before the formula sees them, in fitting and in prediction."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gamscad._fields import Field
from gamscad.data.clock import MOST_DAYS, Clock
from gamscad.data.columns import OTHER, Level, standardise
from gamscad.data.history import History
from gamscad.data.tables import Columns


@dataclass(frozen=True)
class Fill:
    """A column's typical value, which stands in its gaps. Beside an indicator, any would do."""

    value: Level  # in days, if the column holds times
    clock: Clock = field(default_factory=Clock)
    indicator: str | None = None  # the name of the column that marks the gaps, if the fit had any

    @property
    def typical(self) -> Any:
        if self.clock.kind == "numbers":
            return self.value
        return self.clock.from_numbers(np.array([self.value], float))[0]

    def into(self, name: str, column: pd.Series) -> pd.Series:
        if column.dtype == "category" and column.count():
            if self.value not in column.cat.categories:
                column = column.cat.add_categories([self.value])
            return column.fillna(self.value)
        if column.dtype.kind == "f" and type(self.typical) in (int, float):
            return column.fillna(self.value)
        return standardise(name, column.astype(object).where(column.notna(), self.typical))


@dataclass(frozen=True)
class Pool:
    common: list[Level]
    rare: list[Level]

    def of(self, column: pd.Series) -> pd.Series:
        """A level that the fit did not see stays as it is."""
        values = column.astype(object).where(~column.isin(self.rare), OTHER)
        known = pd.Index([*self.common, OTHER], dtype=object)
        levels = known.append(pd.Index(values.dropna().unique(), dtype=object)).unique()
        return pd.Series(pd.Categorical(values, levels))


@dataclass(frozen=True)
class Preparation:
    fills: Mapping[str, Fill] = field(default_factory=dict)
    pools: Mapping[str, Pool] = field(default_factory=dict)
    history: History | None = None

    @property
    def indicators(self) -> dict[str, str]:
        """The column that each one marks."""
        return {fill.indicator: name for name, fill in self.fills.items() if fill.indicator}

    def sources(self, names: Iterable[str]) -> list[str]:
        """The table's columns that these are made from."""
        indicators, history = self.indicators, self.history
        sources = [indicators.get(name, name) for name in names]
        if history and not set(history.depths).isdisjoint(sources):
            sources += history.keys
        return list(dict.fromkeys(sources))

    def __call__(self, columns: Columns) -> Columns:
        columns = self.history.added_to(columns) if self.history else columns
        if not (self.fills or self.pools):
            return columns
        values, guessed = dict(columns.values), []
        for name, column in columns.values.items():
            if fill := self.fills.get(name):
                lacks = column.isna()
                if fill.indicator:
                    values[fill.indicator] = lacks
                if lacks.any():
                    values[name] = fill.into(name, column)
                    guessed += [name] * (not fill.indicator)
            if name in self.pools:
                values[name] = self.pools[name].of(values[name])
        return replace(columns, values=values, guessed=tuple(guessed))

    def were_given(self, columns: Columns, names: Iterable[str]) -> np.ndarray:
        """The rows in which none of these columns was filled."""
        marks = (mark for mark, name in self.indicators.items() if name in names)
        filled = [columns.values[mark].to_numpy(bool) for mark in marks if mark in columns.values]
        return ~np.any([np.zeros(len(columns), bool), *filled], axis=0)

    def write(self) -> dict[str, Any]:
        return {
            "fills": [
                {"column": name, "value": [f.value], "indicator": f.indicator, **f.clock.write()}
                for name, f in self.fills.items()
            ],
            "pools": [{"column": name, **vars(pool)} for name, pool in self.pools.items()],
            "history": self.history and self.history.write(),
        }

    @classmethod
    def read(cls, saved: Field) -> Preparation:
        fills = {one["column"].text(): _read_fill(one) for one in saved["fills"].items()}
        pools = {one["column"].text(): _read_pool(one) for one in saved["pools"].items()}
        return cls(fills, pools, saved["history"].optional(History.read))


def _read_fill(saved: Field) -> Fill:
    (value,), clock = saved["value"].levels(1, 1), Clock.restore(saved)
    if clock.kind != "numbers":
        value = saved["value"].items()[0].number(-MOST_DAYS, MOST_DAYS)
    return Fill(value, clock, saved["indicator"].optional(Field.text))


def _read_pool(saved: Field) -> Pool:
    return Pool(saved["common"].levels(1, np.inf), saved["rare"].levels(1, np.inf))
