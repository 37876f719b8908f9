"""Try each expression of a loaded model on a few rows, to see that it gives what its term takes."""

from __future__ import annotations

from functools import cache, partial

import numpy as np
import pandas as pd

from gamscad._fields import Field
from gamscad.data.clock import Clock
from gamscad.data.columns import Level, kind_of, standardise
from gamscad.data.dtypes import ZONED, ColumnType
from gamscad.data.tables import Columns
from gamscad.errors import DataError, LimitError
from gamscad.formula.context import thaw
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import Parsed
from gamscad.formula.values import Value, evaluate
from gamscad.terms.base import Use

TRIAL_ROWS = 11
Ranges = dict[str, tuple[float, float]]


def check_uses(
    field: Field, formula: Parsed, scope: Scope, ranges: Ranges, uses: list[Use]
) -> None:
    try_out = cache(partial(_try_out, scope=scope, ranges=ranges))
    levels: dict[Expression, list[Level]] = {}
    idle = set(formula.predictors) - {use.expression for use in uses}
    for expression in idle:  # only another spelling of a `by=` factor, whose line a smooth holds
        value, _ = try_out(expression)
        field.require(value is None or value.is_categorical, "that of its terms")
    for use in uses:
        expression, (value, real) = use.expression, try_out(use.expression)
        fits = not use.levels or levels.setdefault(expression, use.levels) == use.levels
        fits &= value is None or _suits(use, value, scope)
        field.require(fits, f"one in which {expression.label} suits its term")
        if value is not None and real and not use.levels and use.kind == "numbers":
            value.matrix()  # refuses infinities


def _try_out(expression: Expression, scope: Scope, ranges: Ranges) -> tuple[Value | None, bool]:
    """Its value on a few rows of the right types, and whether those were training rows' values.

    Made-up values may be outside what the expression takes. Its value is then None.
    """
    types = {name: scope.types[name] for name in expression.columns}
    given = (scope.context.get(name) for name in expression.free_names())
    opaque = any(callable(thaw(value)) for value in given)
    real = len(types) == 1 and set(types) <= set(ranges) and not opaque
    # gamscad 0.1.0 did not record whether labels were text or a category.
    unknown = any(t.kind == "labels" and t.dtype is None for t in types.values())
    stand_ins: list[Level] = ["a", 1] if unknown else ["a"]
    for stand_in in stand_ins:
        rows = {n: standardise(n, _example(t, ranges.get(n), stand_in)) for n, t in types.items()}
        try:
            return evaluate(expression, Columns(rows, pd.RangeIndex(TRIAL_ROWS)), scope), real
        except LimitError:
            raise
        except DataError as error:
            if opaque or (not real and isinstance(error.__cause__, ValueError)):
                return None, False
            failure = error
    raise failure


def _example(column: ColumnType, extent: tuple[float, float] | None, label: Level) -> pd.Series:
    if extent is not None:
        return pd.Series(
            np.resize(extent, TRIAL_ROWS), dtype=bool if column.kind == "booleans" else float
        )
    if column.kind == "labels":
        levels = (column.categories or [label])[:1]
        is_text = not column.categories and isinstance(label, str)
        return pd.Series(
            levels * TRIAL_ROWS, dtype=object if is_text else pd.CategoricalDtype(levels, True)
        )
    days = pd.Series(pd.to_timedelta(range(TRIAL_ROWS), "D"))
    zone = "UTC" if column.kind == ZONED else None
    return days if column.kind == "durations" else pd.Timestamp("2000", tz=zone) + days


def _suits(use: Use, value: Value, scope: Scope) -> bool:
    shaped = list(value.fields) == use.fields if use.fields else len(value.fields) == 1
    if use.kind == "any":  # a group of random effects
        return shaped
    if not shaped or use.levels:
        return shaped and (value.is_categorical or kind_of(value.column) == "booleans")
    if value.is_categorical:  # s() takes a category of numbers
        first = scope.types[use.expression.columns[0]]
        return not (value.marked or use.fields or first.dtype == "text") and use.kind == "numbers"
    return all(Clock.of(column).kind == use.kind for column in value.fields.values())
