"""An expression's value on some rows, as numbers or as levels, checked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.data.clock import Clock
from gamscad.data.columns import Level, kind_of, plain_level, standardise, text_advice
from gamscad.data.libraries import as_series
from gamscad.data.tables import Columns, refuse_non_finite
from gamscad.errors import DataError, listing, suggestion
from gamscad.formula.expressions import Expression, Marked, Scope
from gamscad.limits import MOST_PARAMETRIC_COLUMNS


@dataclass(frozen=True)
class Value:
    """One column, or several named ones as from ``poly()``."""

    expression: Expression
    fields: dict[str, pd.Series]
    index: pd.Index
    marked: Marked | None = None
    drop_field: str | None = None  # the field that is redundant beside an intercept
    shares: Floats | None = None  # of the fit's levels, if a new one is to be their average
    at_lag: Callable[[int], Value] | None = None  # if the rows have a history

    @property
    def label(self) -> str:
        return self.expression.label

    @property
    def column(self) -> pd.Series:
        if len(self.fields) != 1:
            raise DataError(f"{self.label} gives {len(self.fields)} columns where one is needed.")
        return next(iter(self.fields.values()))

    @property
    def is_categorical(self) -> bool:
        return self.marked is not None or "labels" in map(kind_of, self.fields.values())

    def numbers(self, clock: Clock | None = None) -> Floats:
        """Dates and durations are numbers only where a clock is given."""
        column = self.column
        if self.is_categorical:
            if (
                self.marked
                or column.dtype != "category"
                or kind_of(column := _uncoded(column)) != "numbers"
            ):
                advice = text_advice(self.label, column, self.index) or (
                    f"It holds {listing(column.unique(), 3)}. Use a numeric column there."
                )
                raise DataError(f"{self.label} must be numeric. {advice}")
        elif kind_of(column) not in ("numbers", "booleans") and clock is None:
            raise DataError(
                f"{self.label} holds {kind_of(column)}, which only s() can take. Write "
                f"s({self.label}), or convert it to a number such as days since a start."
            )
        numbers = (clock or Clock()).to_numbers(column)
        refuse_non_finite(self.label, numbers, self.index)
        return numbers

    def matrix(self) -> Floats:
        parts = [Value(self.expression, {"": c}, self.index) for c in self.fields.values()]
        return np.column_stack([part.numbers() for part in parts])

    @cached_property
    def _factorised(self) -> tuple[Ints, list[Level]]:
        column = self.column
        codes, distinct = pd.factorize(column.astype(float) if column.dtype.kind == "f" else column)
        refuse_non_finite(self.label, np.where(codes < 0, np.nan, 0), self.index)
        if len(distinct) > MOST_PARAMETRIC_COLUMNS:
            advice = text_advice(self.label, self.column) or "If it is an identifier, leave it out."
            raise DataError(
                f"{self.label} has {len(distinct):,} levels, and the limit is "
                f"{MOST_PARAMETRIC_COLUMNS:,} columns. {advice}"
            )
        return codes, [plain_level(level) for level in distinct]

    def levels(self) -> list[Level]:
        return self._factorised[1]

    def declared_order(self) -> list[Level]:
        if self.marked and self.marked.levels is not None:
            return [plain_level(level) for level in self.marked.levels]
        return list(self.column.cat.categories) if self.column.dtype == "category" else []

    def check_declared(self) -> None:
        """The levels that are listed in ``C(levels=)`` must be distinct, and all that there are."""
        declared = self.declared_order()
        if repeated := [level for level, count in Counter(declared).items() if count > 1]:
            raise DataError(f"{self.label} lists {listing(repeated)} twice. Keep one.")
        if stray := [level for level in self.levels() if level not in set(declared)]:
            raise DataError(
                f"{self.label} has the level {listing(stray)}, which is not among its levels=. "
                f"{suggestion(stray[0], map(str, declared))} Add it there, or recode or drop "
                "those rows."
            )

    def codes(self, levels: Sequence[Level]) -> Ints:
        """A new level has the code -1, if it is allowed."""
        codes, found = self._factorised
        position = {level: code for code, level in enumerate(levels)}
        unseen = [level for level in found if level not in position]
        if unseen and self.shares is None:
            raise DataError(
                f"{self.label} has the level {listing(unseen)}, which the model does not have. "
                f"{suggestion(unseen[0], map(str, levels))} Recode or drop those rows, or use "
                "unseen='average' in predict()."
            )
        return np.array([position.get(level, -1) for level in found], dtype=np.intp)[codes]

    def coded(self, levels: Sequence[Level], rows: Floats) -> Floats:
        """For each row of the data, its level's among these."""
        if self.shares is not None:
            rows = np.concatenate([rows, [self.shares @ rows]])
        return rows[self.codes(levels)]


def _uncoded(column: pd.Series) -> pd.Series:
    return standardise("", column.astype(object))


def evaluate(expression: Expression, columns: Columns, scope: Scope, learn: bool = False) -> Value:
    value = _evaluate(expression, columns, scope, learn)
    if not columns.earlier:
        return value
    return replace(
        value, at_lag=lambda lag: _evaluate(expression, columns.at_lag(lag), scope, False)
    )


def _evaluate(expression: Expression, columns: Columns, scope: Scope, learn: bool) -> Value:
    result: Any = expression.evaluate(columns.values, scope, learn)
    if expression.is_column:
        return Value(expression, {"": result}, columns.index)
    label, marked, drop_field, names = expression.label, None, None, None
    if isinstance(result, Marked):
        marked, result = (
            Marked(None, result.contrasts, result.levels, result.spans_intercept),
            result.data,
        )
    if isinstance(result, FactorValues):
        about, result = result.__formulaic_metadata__, result.__wrapped__
        if about.encoder is not None:
            raise DataError(f"{label} brings its own coding, which is not supported. Use C().")
        names = about.column_names
        if about.spans_intercept:
            drop_field = str(about.drop_field)
        elif isinstance(result, dict):
            result = {key: value for key, value in result.items() if not str(key).startswith("__")}
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(zip(names or range(result.shape[1]), result.T, strict=True))
    parts = result.items() if isinstance(result, dict | pd.DataFrame) else [("", result)]
    fields = {str(key): standardise(label, as_series(label, part)) for key, part in parts}
    if any(len(column) != len(columns) for column in fields.values()):
        raise DataError(f"{label} must give one value for each row.")
    return Value(expression, fields, columns.index, marked, drop_field)
