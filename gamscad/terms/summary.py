"""What one pass over the rows shows of each column and expression. It adds across partitions."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.data.columns import (
    EXTREME,
    Level,
    kind_of,
    refuse_disguised,
    sorted_levels,
    text_advice,
    warn_of_misspelt_levels,
)
from gamscad.data.dtypes import ColumnType
from gamscad.data.sample import InMemory, Partitions, Sample
from gamscad.data.tables import Columns
from gamscad.errors import DataError, FormulaError
from gamscad.families.base import Family
from gamscad.formula import rowwise
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import Parsed
from gamscad.formula.values import Value, evaluate
from gamscad.splines.candidates import QuantileSketch
from gamscad.terms.contrasts import Variable
from gamscad.terms.random import Key, distinct_keys


@dataclass(frozen=True)
class ValueSummary:
    """What some rows showed of one expression."""

    found: Variable
    clock: Clock
    order: list[Level]  # of the levels, as far as a dtype or `C(levels=)` declares one
    largest: float = 0.0  # in absolute value, if it is numeric
    counts: Counter[Level] = field(default_factory=Counter)  # of the levels, by their frequencies

    def __add__(self, other: ValueSummary) -> ValueSummary:
        if self.found.levels is None or other.found.levels is None:
            return replace(self, largest=max(self.largest, other.largest))
        levels = list(dict.fromkeys(self.found.levels + other.found.levels))
        order = self.order if self.order == other.order else []
        return replace(
            self,
            found=replace(self.found, levels=levels),
            order=order,
            counts=self.counts + other.counts,
        )

    @property
    def shares(self) -> Floats:
        counts = np.array([self.counts[level] for level in self.variable().levels or ()], float)
        return counts / counts.sum()

    def variable(self) -> Variable:
        """With its levels in order."""
        if self.found.levels is None:
            return self.found
        rank = {level: position for position, level in enumerate(self.order)}
        levels = sorted(sorted_levels(self.found.levels), key=lambda level: rank.get(level, 0))
        return replace(self.found, levels=levels)


@dataclass(frozen=True)
class DataSummary:
    rows: int = 0
    missing: int = 0
    nobs: float = 0.0
    types: dict[str, ColumnType] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    values: dict[Expression, ValueSummary] = field(default_factory=dict)
    groups: dict[Expression, ValueSummary] = field(
        default_factory=dict
    )  # for `by=` and the response
    state: dict[str, Any] = field(default_factory=dict)  # what the transforms learnt
    examples: Columns | None = None  # the rows with the extremes of each column in an expression
    weights: tuple[float, float] = (1.0, 1.0)  # the least and the greatest, frequencies counted
    prior_weights: tuple[float, float] = (1.0, 1.0)
    sampling_weights: tuple[float, float] = (1.0, 1.0)
    sampling_total: float = 0.0
    keys: dict[tuple[Expression, ...], set[Key]] = field(default_factory=dict)  # of random effects
    two_valued: frozenset[str] = frozenset()
    sketches: dict[Expression, QuantileSketch] = field(default_factory=dict)  # for random curves

    @property
    def is_sampled(self) -> bool:
        return self.sampling_weights[0] < self.sampling_weights[1]

    def __add__(self, other: DataSummary) -> DataSummary:
        if not (self.rows and other.rows):
            return replace(self if self.rows else other, missing=self.missing + other.missing)
        return replace(
            self,
            rows=self.rows + other.rows,
            missing=self.missing + other.missing,
            nobs=self.nobs + other.nobs,
            weights=_extent(self.weights + other.weights),
            prior_weights=_extent(self.prior_weights + other.prior_weights),
            sampling_weights=_extent(self.sampling_weights + other.sampling_weights),
            keys={group: keys | other.keys[group] for group, keys in self.keys.items()},
            two_valued=self.two_valued & other.two_valued,
            sketches={x: sketch + other.sketches[x] for x, sketch in self.sketches.items()},
            sampling_total=self.sampling_total + other.sampling_total,
            types={name: kind.merged(other.types[name], name) for name, kind in self.types.items()},
            ranges={
                name: _extent(self.ranges.get(name, ()) + other.ranges.get(name, ()))
                for name in self.ranges | other.ranges
            },
            examples=self.examples
            and other.examples
            and _extremes(Columns.stack([self.examples, other.examples])),
            values={e: values + other.values[e] for e, values in self.values.items()},
            groups={e: values + other.groups[e] for e, values in self.groups.items()},
        )


def summarise(formula: Parsed, scope: Scope, family: Family, partitions: Partitions) -> DataSummary:
    """Read the rows once. The scope learns the columns' types and the transforms' states."""
    summary = partitions.total(partial(_summarise, formula, scope, family))
    _check_usable(summary, formula, isinstance(partitions, InMemory))
    scope.types = summary.types
    scope.state.update(summary.state)
    for expression in _computed(formula):
        assert summary.examples is not None
        rowwise.check_beside_other_rows(expression, summary.examples, scope)
    for expression, values in (summary.values | summary.groups).items():
        warn_of_misspelt_levels(expression.label, values.variable().levels or [])
    for group, keys in summary.keys.items():
        for factor, levels in zip(group, zip(*keys, strict=True), strict=True):
            warn_of_misspelt_levels(factor.label, sorted_levels(set(levels)))
    return summary


def _check_usable(summary: DataSummary, formula: Parsed, in_memory: bool) -> None:
    if not summary.rows:
        cause = "" if summary.missing else ", as none is in the subset= with a weight above 0"
        raise DataError(f"No rows are left to fit{cause}.")
    if any(summary.state.values()) and not in_memory:
        raise FormulaError(
            "Transforms that learn from the data, such as scale(), poly() and bs(), do not work "
            "on a Dask DataFrame. Compute the column first, or use s()."
        )
    for expression, values in summary.values.items():
        if 0 < values.largest < 1 / EXTREME or EXTREME < values.largest < float("inf"):
            raise DataError(
                f"{expression.label} is of size {values.largest:.1e}, so its powers cannot be "
                "held in floating point. Rescale it, or drop values that stand for missing."
            )


def _summarise(formula: Parsed, scope: Scope, family: Family, sample: Sample) -> DataSummary:
    columns = sample.columns
    if not len(columns):
        return DataSummary(missing=sample.missing)
    # Partitions may run in threads, and one must not overwrite what another has just learnt.
    scope = replace(scope, state=dict(scope.state))
    values, groups = {}, {}
    by = {call.by for call in formula.smooths}
    for expression in dict.fromkeys([formula.response, *formula.predictors]):
        value = evaluate(expression, columns, scope, learn=True)
        if not expression.is_column:
            rowwise.check_against_all_rows(value, columns, scope)
        as_factor = value.is_categorical and expression in formula.factors
        values[expression] = _summarise_value(value, as_factor, sample)
        if expression in by and (value.is_categorical or kind_of(value.column) == "booleans"):
            groups[expression] = _summarise_value(value, True, sample)
        if expression == formula.response and value.is_categorical and family.takes_labels:
            groups[expression] = _summarise_value(value, True, sample)
        if expression == formula.response and family.has_levels:
            order = family.level_order(value)
            groups[expression] = ValueSummary(Variable(value.levels(), []), Clock(), order)
        if value.marked and value.marked.levels is not None:
            value.check_declared()
    keys = {
        call.group: set(
            distinct_keys([evaluate(factor, columns, scope) for factor in call.group])[1]
        )
        for call in formula.random
    }
    types = {name: ColumnType.of(column) for name, column in columns.values.items()}
    present = {
        name: (column.dropna() if name in columns.may_lack else column).values
        for name, column in columns.values.items()
    }
    ranges = {
        name: _extent(values)
        for name, values in present.items()
        if types[name].kind in ("numbers", "booleans") and len(values)
    }
    computed = {name for e in _computed(formula) for name in e.columns}
    examples = (
        _extremes(Columns({name: columns.values[name] for name in sorted(computed)}, columns.index))
        if computed
        else None
    )
    return DataSummary(
        len(columns),
        sample.missing,
        float(sample.frequencies.sum()),
        types,
        ranges,
        values,
        groups,
        scope.state,
        examples,
        _extent(sample.weights * sample.frequencies),
        _extent(sample.weights),
        _extent(sample.sampling),
        float(sample.sampling @ sample.frequencies),
        keys,
        frozenset(
            n for n, r in ranges.items() if set(r) <= {0, 1} and np.isin(present[n], [0, 1]).all()
        ),
        {x: _sketch(evaluate(x, columns, scope), sample) for x in formula.in_random_curves},
    )


def _extent(values: ArrayLike) -> tuple[float, float]:
    return float(np.min(values)), float(np.max(values))


def _sketch(value: Value, sample: Sample) -> QuantileSketch:
    if value.is_categorical and any(isinstance(level, str) for level in value.column.unique()):
        raise DataError(
            f"{value.label} holds labels, but in s(x, g, bs='fs') the covariate comes first and "
            f"the group second. {text_advice(value.label, value.column)}".strip()
        )
    return QuantileSketch.of(value.numbers(Clock.of(value.column)), sample.frequencies)


def _computed(formula: Parsed) -> list[Expression]:
    return [e for e in dict.fromkeys([formula.response, *formula.predictors]) if not e.is_column]


def _extremes(columns: Columns) -> Columns:
    return columns.take(rowwise.extreme_rows(columns.values.values()))


def _summarise_value(value: Value, as_factor: bool, sample: Sample) -> ValueSummary:
    if not as_factor:
        clock = Clock.of(next(iter(value.fields.values())))
        numeric = [column.values for column in value.fields.values() if column.dtype.kind == "f"]
        largest = max((float(max(c.max(), -c.min())) for c in numeric), default=0.0)
        return ValueSummary(
            Variable(None, list(value.fields), None, value.drop_field), clock, [], largest
        )
    marked, levels, order = value.marked, value.levels(), value.declared_order()
    if marked is None:
        refuse_disguised(value.label, value.column, levels, value.index)
    totals = np.bincount(value.codes(levels), sample.frequencies * sample.sampling).tolist()
    counts = Counter(dict(zip(levels, totals, strict=True)))
    return ValueSummary(Variable(levels, [], marked), Clock(), order, counts=counts)
