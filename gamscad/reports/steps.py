"""Find the expressions of a formula that jump along a column, as ``np.floor(x)`` does.

They may call any function, so they are tried out. Each of many short stretches of the column is
halved again and again, and a change that does not shrink with its stretch is a jump.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.data.dtypes import ColumnType
from gamscad.data.sample import Sample
from gamscad.errors import DataError
from gamscad.formula.expressions import Expression
from gamscad.formula.values import evaluate
from gamscad.terms.spec import ModelSpec

STRETCHES, HALVINGS = 1000, 20


def jumps(
    spec: ModelSpec, column: str, clock: Clock, extent: tuple[float, float], sample: Sample
) -> Counter[tuple[Expression, bool]]:
    """Each expression that jumps, and whether it has a slope between its jumps."""
    found: Counter[tuple[Expression, bool]] = Counter()
    if not len(sample.columns):
        return found
    rows = sample.columns.take(np.linspace(0, len(sample.columns) - 1, STRETCHES).astype(int))

    def at(expression: Expression, x: Floats) -> Floats:
        values = pd.Series(clock.from_numbers(x))
        scope = replace(spec.scope, types=spec.scope.types | {column: ColumnType.of(values)})
        moved = replace(rows, values=rows.values | {column: values})
        return evaluate(expression, moved, scope).matrix()

    for expression in {use.expression for use in spec.uses if not use.is_discrete}:
        if column in expression.columns and not expression.is_column:
            with suppress(DataError):  # it need not be defined between the rows
                if (has_slope := _between_jumps(partial(at, expression), extent)) is not None:
                    found[expression, has_slope] += 1
    return found


def _between_jumps(at: Callable[[Floats], Floats], extent: tuple[float, float]) -> bool | None:
    """Whether the function has a slope, or None if it has no jump."""
    edges = np.linspace(*extent, STRETCHES + 1)
    low, high = edges[:-1], edges[1:]
    of_low, of_high = at(low), at(high)
    first, size = np.abs(of_high - of_low).max(axis=1), np.abs(of_low).max()
    has_slope = bool(
        np.mean(at(low + (high - low) * 0.4) != at(low + (high - low) * 0.4001)) > 0.02
    )
    for _ in range(HALVINGS):
        of_middle = at(middle := (low + high) / 2)
        goes_up = np.abs(of_high - of_middle).max(axis=1) > np.abs(of_middle - of_low).max(axis=1)
        low, high = np.where(goes_up, [middle, high], [low, middle])
        of_low, of_high = np.where(goes_up[:, None], [of_middle, of_high], [of_low, of_middle])
    is_left = np.abs(of_high - of_low).max(axis=1) > 0.1 * first + 1e-6 * size
    return has_slope if is_left.any() else None
