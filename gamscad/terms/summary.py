"""Learn a design from the training rows: each column's kind, and each factor's levels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from gamscad.data.clock import Clock
from gamscad.data.columns import (
    EXTREME,
    Level,
    kind_of,
    refuse_disguised,
    sorted_levels,
    warn_of_misspelt_levels,
)
from gamscad.data.dtypes import ColumnType
from gamscad.data.sample import InMemory, Partitions, Sample
from gamscad.data.tables import Columns
from gamscad.errors import DataError, FormulaError, listing
from gamscad.families.base import Family
from gamscad.formula import rowwise
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import Parsed, Product, SmoothCall
from gamscad.formula.values import Value, evaluate
from gamscad.limits import MOST_CURVES
from gamscad.terms.parametric import Variable, code_terms
from gamscad.terms.spec import Design
from gamscad.terms.spline import SmoothOptions, SmoothTerm, read_options


@dataclass(frozen=True)
class ValueSummary:
    """What some rows showed of one expression."""

    variable: Variable
    clock: Clock
    order: list[Level]  # of the levels, as far as a dtype or `C(levels=)` declares one
    largest: float = 0.0  # in absolute value, if it is numeric

    def __add__(self, other: ValueSummary) -> ValueSummary:
        if self.variable.levels is None or other.variable.levels is None:
            return replace(self, largest=max(self.largest, other.largest))
        levels = list(dict.fromkeys(self.variable.levels + other.variable.levels))
        order = self.order if self.order == other.order else []
        return replace(self, variable=replace(self.variable, levels=levels), order=order)

    def settled(self) -> Variable:
        if self.variable.levels is None:
            return self.variable
        rank = {level: position for position, level in enumerate(self.order)}
        levels = sorted(sorted_levels(self.variable.levels), key=lambda level: rank.get(level, 0))
        return replace(self.variable, levels=levels)


@dataclass(frozen=True)
class DataSummary:
    rows: int = 0
    missing: int = 0
    nobs: float = 0.0
    types: dict[str, ColumnType] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    seen: dict[Expression, ValueSummary] = field(default_factory=dict)
    groups: dict[Expression, ValueSummary] = field(
        default_factory=dict
    )  # for `by=` and the response
    stateful: bool = False
    examples: Columns | None = None  # the rows with the extremes of each column in an expression
    weights: tuple[float, float] = (1.0, 1.0)  # the least and the greatest, frequencies counted
    blank: frozenset[str] = frozenset()

    def __add__(self, other: DataSummary) -> DataSummary:
        if not (self.rows and other.rows):
            missing, blank = self.missing + other.missing, self.blank & other.blank
            return replace(self if self.rows else other, missing=missing, blank=blank)
        return replace(
            self,
            rows=self.rows + other.rows,
            missing=self.missing + other.missing,
            nobs=self.nobs + other.nobs,
            weights=(min(self.weights + other.weights), max(self.weights + other.weights)),
            types={name: kind.merged(other.types[name], name) for name, kind in self.types.items()},
            ranges={
                n: (min(r + other.ranges[n]), max(r + other.ranges[n]))
                for n, r in self.ranges.items()
            },
            examples=self.examples
            and other.examples
            and _extremes(Columns.stack([self.examples, other.examples])),
            seen={e: seen + other.seen[e] for e, seen in self.seen.items()},
            groups={e: seen + other.groups[e] for e, seen in self.groups.items()},
        )


@dataclass(frozen=True)
class ModelSpec:
    design: Design
    options: list[SmoothOptions]  # for each of the design's smooths
    centred: list[bool]
    nobs: float
    missing: int
    weights: tuple[float, float]  # the least and the greatest


def learn(formula: Parsed, scope: Scope, family: Family, partitions: Partitions) -> ModelSpec:
    summary = partitions.total(partial(_summarise, formula, scope, family))
    _check_usable(summary, formula, isinstance(partitions, InMemory))
    scope.types = summary.types
    for expression in _computed(formula):
        assert summary.examples is not None
        rowwise.check_beside_other_rows(expression, summary.examples, scope)
    variables = {factor: summary.seen[factor].settled() for factor in formula.factors}
    for expression, seen in (summary.seen | summary.groups).items():
        warn_of_misspelt_levels(expression.label, seen.settled().levels or [])
    products = list(formula.products)
    smooths, options, centred = [], [], []
    in_smooths: list[frozenset[Expression]] = []
    for call in formula.smooths:
        term = SmoothTerm(call.x, summary.seen[call.x].clock, call.by, suffix=call.suffix)
        chosen = read_options(call, term.clock, scope)
        curves = [term]
        if chosen.degree != 0 and not chosen.period:
            in_smooths += _lines_of(call, summary, variables)
        if call.by in summary.groups:
            variable = summary.groups[call.by].settled()
            curves = [
                replace(term, levels=variable.levels, level=i)
                for i in range(min(variable.width, MOST_CURVES + 1))
            ]
            means = {(factor,) for factor in _spellings(call.by, variable, variables)}
            if variable.width > 1 and not any(p.factors in means for p in products):
                products.append(Product((call.by,)))
                variables[call.by] = variables.get(call.by, variable)
        smooths += curves
        options += [chosen] * len(curves)
        # A varying coefficient keeps its constant, unless `by` is a term of its own.
        varying = call.by is not None and curves[0].levels is None
        centred += [not varying or any(p.factors == (call.by,) for p in products)] * len(curves)
        if len(smooths) > MOST_CURVES:
            raise DataError(
                f"With {call.label}, the model has more than the limit of {MOST_CURVES} curves. "
                "Use fewer levels or smooths."
            )

    products.sort(key=lambda product: len(product.factors))
    used = {name for expression in formula.predictors for name in expression.columns}
    design = Design(
        formula,
        scope,
        {name: extent for name, extent in summary.ranges.items() if name in used},
        _response_labels(formula.response, summary),
        code_terms(
            products,
            {f: variables[f] for p in products for f in p.factors},
            summary.nobs,
            in_smooths,
        ),
        smooths,
    )
    return ModelSpec(design, options, centred, summary.nobs, summary.missing, summary.weights)


def _check_usable(summary: DataSummary, formula: Parsed, in_memory: bool) -> None:
    if not summary.rows and summary.missing and summary.blank:
        raise DataError(
            f"Every value of {listing(sorted(summary.blank))} is missing. Leave it out."
        )
    if not summary.rows:
        raise DataError(
            f"No rows are left to fit: {summary.missing} have a missing value in "
            f"{listing(formula.mentioned, 8)} or the weights, "
            "and none of the rest has a weight above 0."
        )
    if summary.stateful and not in_memory:
        raise FormulaError(
            "Transforms that learn from the data, such as scale(), poly() and bs(), do not work "
            "on a Dask DataFrame. Compute the column first, or use s()."
        )
    for expression, seen in summary.seen.items():
        if 0 < seen.largest < 1 / EXTREME or EXTREME < seen.largest < float("inf"):
            raise DataError(
                f"{expression.label} is of size {seen.largest:.1e}, so its powers cannot be "
                "held in floating point. Rescale it, or drop values that stand for missing."
            )


def _lines_of(
    call: SmoothCall, summary: DataSummary, variables: Mapping[Expression, Variable]
) -> list[frozenset[Expression]]:
    """The products that are the straight lines of this smooth."""
    if call.x in variables and variables[call.x].levels:
        return []
    if call.by is None:
        return [frozenset([call.x])]
    if call.by not in summary.groups:
        return [frozenset([call.x, call.by])]
    same = _spellings(call.by, summary.groups[call.by].settled(), variables)
    return [frozenset([call.x]), *(frozenset([call.x, factor]) for factor in same)]


def _spellings(
    by: Expression, levels: Variable, variables: Mapping[Expression, Variable]
) -> list[Expression]:
    """The factors that are ``g``, or something like ``C(g)``."""
    return [
        factor
        for factor, variable in variables.items()
        if factor == by
        or (factor.columns == by.columns and len(variable.levels or ()) == levels.width)
    ]


def _response_labels(response: Expression, summary: DataSummary) -> list[Level] | None:
    if response not in summary.groups:
        return None
    labels = summary.groups[response].settled().levels or []
    if len(labels) != 2:
        raise DataError(
            f"The response {response.label} must have two labels for the binomial family, "
            f"but has {len(labels)}: {listing(labels)}."
        )
    return labels


def _summarise(formula: Parsed, scope: Scope, family: Family, sample: Sample) -> DataSummary:
    columns = sample.columns
    if not len(columns):
        return DataSummary(missing=sample.missing, blank=sample.blank)
    seen, groups = {}, {}
    by = {call.by for call in formula.smooths}
    for expression in dict.fromkeys([formula.response, *formula.predictors]):
        value = evaluate(expression, columns, scope, learn=True)
        if not expression.is_column:
            rowwise.check_against_all_rows(value, columns, scope)
        as_factor = value.is_categorical and expression in formula.factors
        seen[expression] = _see(value, as_factor)
        if expression in by and (value.is_categorical or kind_of(value.column) == "booleans"):
            groups[expression] = _see(value, True)
        if expression == formula.response and value.is_categorical and family.takes_labels:
            groups[expression] = _see(value, True)
    types = {name: ColumnType.of(column) for name, column in columns.values.items()}
    ranges = {
        name: (float(column.min()), float(column.max()))
        for name, column in columns.values.items()
        if types[name].kind in ("numbers", "booleans")
    }
    nobs, stateful = float(sample.frequencies.sum()), any(scope.state.values())
    computed = {name for e in _computed(formula) for name in e.columns}
    examples = (
        _extremes(Columns({name: columns.values[name] for name in sorted(computed)}, columns.index))
        if computed
        else None
    )
    weights = sample.weights * sample.frequencies
    extent = float(weights.min()), float(weights.max())
    return DataSummary(
        len(columns), sample.missing, nobs, types, ranges, seen, groups, stateful, examples, extent
    )


def _computed(formula: Parsed) -> list[Expression]:
    return [e for e in dict.fromkeys([formula.response, *formula.predictors]) if not e.is_column]


def _extremes(columns: Columns) -> Columns:
    return columns.take(rowwise.extreme_rows(columns.values.values()))


def _see(value: Value, as_factor: bool) -> ValueSummary:
    if not as_factor:
        clock = Clock.of(next(iter(value.fields.values())))
        numeric = [column for column in value.fields.values() if column.dtype.kind == "f"]
        largest = max((float(max(c.max(), -c.min())) for c in numeric), default=0.0)
        return ValueSummary(
            Variable(None, list(value.fields), None, value.drop_field), clock, [], largest
        )
    marked, levels, order = value.marked, value.levels(), value.declared_order()
    if marked is None:
        refuse_disguised(value.label, value.column, levels)
    elif marked.levels is not None:
        value.codes(order)  # refuses a level that `levels=` leaves out
    return ValueSummary(Variable(levels, [], marked), Clock(), order)
