"""Refuse an expression whose value for a row depends on other rows, as ``x - x.mean()`` does.

A few rows are computed alone, together, and beside made-up rows that lie far from them. The rows
are those with the extreme inputs and results, where such a dependence shows if it shows anywhere.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from gamscad._typing import Ints
from gamscad.data.columns import kind_of, sorted_levels
from gamscad.data.tables import Columns
from gamscad.errors import DataError
from gamscad.formula.expressions import Expression, Scope, depends_on_other_rows
from gamscad.formula.values import Value, evaluate


def extreme_rows(columns: Iterable[pd.Series]) -> Ints:
    """The rows with each column's least and greatest value."""
    rows = []
    for column in columns:
        if kind_of(column) == "labels":
            codes, levels = pd.factorize(column)
            ends = sorted_levels(levels)
            rows += [np.argmax(codes == levels.get_loc(end)) for end in ends[:1] + ends[-1:]]
        elif column.notna().any():
            rows += [column.argmin(), column.argmax()]
    return np.unique(np.array(rows, dtype=np.intp))


def check_against_all_rows(value: Value, columns: Columns, scope: Scope) -> None:
    """``value`` was computed on all of ``columns`` at once."""
    results = list(value.fields.values())
    inputs = [columns.values[name] for name in value.expression.columns]
    rows = np.union1d(extreme_rows([*inputs, results[0], results[-1]]), [0, len(columns) - 1])
    try:
        alone = [evaluate(value.expression, columns.take([row]), scope) for row in rows]
    except DataError:
        raise depends_on_other_rows(value.expression) from None
    for row, again in zip(rows, alone, strict=True):
        _require_same(value, [row], again, [0], inputs)


def check_beside_other_rows(expression: Expression, examples: Columns, scope: Scope) -> None:
    """``examples`` has rows from every partition."""
    used = Columns({name: examples.values[name] for name in expression.columns}, examples.index)
    used = used.take(extreme_rows(used.values.values()))
    value, rows = evaluate(expression, used, scope), np.arange(len(used))
    check_against_all_rows(value, used, scope)
    for sign in (-1, 1):
        far = Columns({name: _far_from(c, sign) for name, c in used.values.items()}, used.index)
        crowded = None
        with suppress(DataError):  # a function need not be defined at made-up values
            crowded = evaluate(expression, Columns.stack([far, far, used, used, far]), scope)
        if crowded is not None:
            _require_same(value, rows, crowded, 3 * len(used) + rows, list(used.values.values()))


def _far_from(column: pd.Series, sign: int) -> pd.Series:
    with suppress(OverflowError, ValueError), np.errstate(all="ignore"):
        if kind_of(column) == "numbers":
            step = float(3 * np.abs(column.astype(float)).max() + 1)
            return column + sign * (step if column.dtype.kind == "f" else int(min(step, 2**40)))
        if column.dtype.kind in "Mm":
            return column + sign * np.timedelta64(1000, "D")
    if kind_of(column) == "booleans":
        return ~column
    return (" " if sign < 0 else "~") + column.astype(object) if column.dtype == object else column


def _require_same(
    first: Value,
    rows: Sequence[int] | Ints,
    second: Value,
    others: Sequence[int] | Ints,
    inputs: list[pd.Series],
) -> None:
    precision = max(np.finfo(c.dtype if c.dtype.kind == "f" else float).eps for c in inputs)
    if list(first.fields) != list(second.fields):
        raise depends_on_other_rows(first.expression)
    for column, again in zip(first.fields.values(), second.fields.values(), strict=True):
        one, other = column.array[rows], again.array[others]
        if kind_of(column) == kind_of(again) == "numbers":
            one, other = np.array(one, dtype=float), np.array(other, dtype=float)
            sample = column.to_numpy(dtype=float)[:: len(column) // 100 + 1]
            spread = np.ptp(np.append(sample[np.isfinite(sample)], np.nan_to_num(one)))
            same = np.allclose(one, other, 64 * precision, 1e-9 * spread, equal_nan=True)
        else:
            same = list(map(str, one)) == list(map(str, other))
        if not same:
            raise depends_on_other_rows(first.expression)
