"""The columns that a contrast may leave out, because their terms cancel."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad.data.dtypes import ColumnType
from gamscad.data.tables import Columns, Table
from gamscad.errors import DataError, listing
from gamscad.formula.expressions import Expression
from gamscad.formula.values import Value
from gamscad.reports.state import FitState
from gamscad.terms.base import Use
from gamscad.terms.spec import ModelSpec


@dataclass(frozen=True)
class WithoutColumns(ModelSpec):
    """Each expression of the ``absent`` columns has one value, which is the same in every row."""

    absent: frozenset[str] = frozenset()
    stand_ins: dict[Expression, dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def types(self) -> dict[str, ColumnType]:
        names = self.formula.predictor_columns
        return {name: self.scope.types[name] for name in names if name not in self.absent}

    def evaluator(self, columns: Columns) -> Callable[[Expression], Value]:
        of_given = super().evaluator(columns)

        def value_of(expression: Expression) -> Value:
            if (values := self.stand_ins.get(expression)) is None:
                return of_given(expression)
            repeated = {name: pd.Series([value] * len(columns)) for name, value in values.items()}
            return Value(expression, repeated, columns.index)

        return value_of

    def check_that_they_cancel(self, first: Columns, second: Columns) -> None:
        differing = {
            name
            for name in self.types
            if np.any(first.values[name].to_numpy(object) != second.values[name].to_numpy(object))
        }
        for label, uses in _terms(self):
            used = {name for use in uses for name in use.expression.columns}
            if used & differing and used & self.absent:
                raise DataError(
                    f"The contrast in {listing(sorted(used & differing))} depends on "
                    f"{listing(sorted(used & self.absent))}, through {label}. "
                    "Add that to both tables."
                )


def without_absent(state: FitState, spec: ModelSpec, tables: list[Any]) -> ModelSpec:
    """For tables that may all lack some of the columns."""
    given = {name for table in tables for name in Table(table).names}
    absent = frozenset(
        name for name in spec.types if spec.preparation.sources([name])[0] not in given
    )
    # A column that the model lacks may be a misspelling of one that it has.
    if not absent or not given <= {*spec.preparation.sources(state.spec.formula.columns)}:
        return spec
    values: dict[Expression, dict[str, Any]] = {
        use.expression: dict.fromkeys(use.fields or [""], 0.0) for use in spec.uses
    }
    for term, fit, _ in reversed(list(state.smooths())):
        for x, clock, grid in zip(term.covariates, term.clocks, fit.space.margins, strict=True):
            values[x] = {"": clock.from_numbers(grid.edges[1:2])[0]}
    for random in spec.random:
        values |= {
            c.covariate: {"": c.clock.from_numbers(c.grid.edges[:1])[0]} for c in random.curves
        }
        values |= {f: {"": level} for f, level in zip(random.group, random.levels[0], strict=True)}
    values |= {use.expression: {"": use.levels[0]} for use in spec.uses if use.levels}
    stand_ins = {e: value for e, value in values.items() if absent.intersection(e.columns)}
    own = {one.name: getattr(spec, one.name) for one in fields(spec)}
    return WithoutColumns(**own, absent=absent, stand_ins=stand_ins)


def _terms(spec: ModelSpec) -> Iterator[tuple[str, list[Use]]]:
    for kind in (spec.parametric, spec.smooths, spec.random):
        yield from ((term.label, term.uses) for term in kind)
    yield from ((f"offset({one.label})", [Use(one)]) for one in spec.formula.offsets)
