"""Write and read a formula, with all that its expressions need.

The formula's text is the only code in a file. It is vetted before anything is evaluated, and
terms refer to its expressions by name.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from gamscad._fields import Field
from gamscad.data.clock import Clock
from gamscad.data.columns import Level, kind_of, standardise
from gamscad.data.dtypes import DTYPES, ZONED, ColumnType, zone_called, zone_name
from gamscad.data.tables import Columns
from gamscad.errors import DataError, LimitError, StorageError, listing
from gamscad.formula import names, safety
from gamscad.formula.context import freeze, thaw
from gamscad.formula.expressions import FUNCTIONS, Expression, Scope, is_stateful
from gamscad.formula.parser import Parsed, parse
from gamscad.formula.transforms import Transform
from gamscad.formula.values import Value, evaluate
from gamscad.limits import MOST_FORMULA_CHARACTERS, MOST_PARAMETRIC_COLUMNS

MOST_CONSTANT_VALUES = 5_000_000  # over all mentions; a contrast matrix may have 2,000 squared
MOST_LEARNT_VALUES = 5 * MOST_PARAMETRIC_COLUMNS  # likewise
TRIAL_ROWS = 11
Ranges = dict[str, tuple[float, float]]


def _tenth_power(x: Any) -> Any:
    """What ``exp10`` computed in gamscad 0.1.0, and so what its models were fitted with."""
    return np.power(x, 10)


def name_of(expression: Expression | None) -> str | None:
    return None if expression is None else names.as_written(expression.code)


def write_zone(zone: tzinfo | None) -> str | None:
    if zone is not None and zone_name(zone) is None:
        raise StorageError(
            f"The time zone {zone} has no name to save it by. Convert the column to a named zone "
            "with .dt.tz_convert('Europe/Paris') or the like, and fit again."
        )
    return None if zone is None else zone_name(zone)


def read_zone(field: Field) -> tzinfo:
    try:
        return zone_called(field.text())
    except (KeyError, ValueError, OSError):
        field.refuse("a time zone that this machine knows")


def write_scope(formula: Parsed, scope: Scope, types: Mapping[str, ColumnType]) -> dict[str, Any]:
    used = {name for e in (formula.response, *formula.predictors) for name in e.free_names()}
    own = {name: value for name, value in scope.own_names().items() if name in used - {"np"}}
    old_exp10 = scope.context.get("exp10") is _tenth_power
    own = {name: value for name, value in own.items() if value is not _tenth_power}
    safety.check_formula(formula, own)
    return {
        "formula": formula.text,
        "columns": formula.mentioned,
        "constants": {name: value for name, value in own.items() if not callable(value)},
        "functions": [name for name, value in own.items() if callable(value)],
        "exp10_is_tenth_power": old_exp10,
        "transform_state": scope.state,
        "types": {name: vars(t) | {"zone": write_zone(t.zone)} for name, t in types.items()},
    }


def read_scope(saved: Field, context: Mapping[str, Any]) -> tuple[Parsed, Scope]:
    formula = parse(saved["formula"].text(), saved["columns"].texts())
    constants = {name: freeze(field.value()) for name, field in saved["constants"].entries()}
    functions = saved["functions"].texts()
    for field, given in (("constants", constants), ("functions", functions)):
        plain = all(name.isidentifier() and not names.columns_in(name) for name in given)
        saved[field].require(plain and not {"np", "contr"} & set(given), "named as variables")
    safety.check_formula(formula, [*constants, *functions])
    if absent := [name for name in functions if name not in context]:
        raise StorageError(
            f"The formula calls your own {listing(absent)}, and a file holds no code. "
            f"Use load(path, context={{{absent[0]!r}: {absent[0]}}})."
        )
    own = constants | {name: freeze(context[name]) for name in functions}
    if saved["exp10_is_tenth_power"].flag():
        own.setdefault("exp10", _tenth_power)
    types = {name: _column_type(field) for name, field in saved["types"].entries()}
    needed = {name for expression in formula.predictors for name in expression.columns}
    saved["types"].require(set(types) == needed, "those of the formula's columns")
    scope = Scope(own, {}, types, from_file=True)
    nodes = [node for e in (formula.response, *formula.predictors) for node in ast.walk(e.tree)]
    _check_constants(saved["constants"], constants, nodes)
    scope.state = _read_states(saved["transform_state"], FUNCTIONS | scope.own_names(), nodes)
    return formula, scope


def _column_type(field: Field) -> ColumnType:
    kind = field["kind"].choice(DTYPES)
    dtype = field["dtype"].optional(lambda f: f.choice(DTYPES[kind]))
    zone = read_zone(field["zone"]) if dtype and kind == ZONED else None
    categories = field["categories"].levels(1, np.inf) if dtype in ("category", "ordered") else None
    return ColumnType(kind, dtype, zone, categories)


def _leaves(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [None, *(leaf for item in items for leaf in _leaves(item))]
    return [value]


def _check_constants(field: Field, constants: Mapping[str, Any], nodes: list[ast.AST]) -> None:
    """A constant counts each time that it is used, as ``a + a + a`` is three times its size."""
    sizes = {}
    for name, value in constants.items():
        leaves = _leaves(value)
        longest = max((len(leaf) for leaf in leaves if isinstance(leaf, str)), default=0)
        sizes[name] = len(leaves) * max(longest, 1), longest
    used = [sizes.get(node.id, (0, 0)) for node in nodes if isinstance(node, ast.Name)]
    values, characters = (sum(size[part] for size in used) for part in (0, 1))
    field.require(
        values <= MOST_CONSTANT_VALUES and characters <= MOST_FORMULA_CHARACTERS, "smaller"
    )


def _read_states(field: Field, known: Mapping[str, Any], nodes: list[ast.AST]) -> dict[str, Any]:
    saved, states, size = dict(field.entries()), {}, 0
    for node in nodes:
        function = known.get(getattr(node.func, "id", "")) if isinstance(node, ast.Call) else None
        if not is_stateful(function):
            continue
        code = ast.unparse(node)
        field.require(code in saved, f"an object with what {names.as_written(code)} learnt")
        if code not in states:
            states[code] = saved[code].value()
        state = states[code]
        fits = isinstance(state, dict)
        if fits and isinstance(function, Transform):
            arrays = all(isinstance(v, np.ndarray) and v.dtype == float for v in state.values())
            fits = (
                arrays
                and all(np.isfinite(v).all() for v in state.values())
                and function.accepts(state)
            )
            size += sum(max(part.shape, default=1) for part in state.values()) if fits else 0
        field.require(fits and size <= MOST_LEARNT_VALUES, f"what {names.as_written(code)} learns")
    return states


def read_ranges(field: Field, scope: Scope) -> Ranges:
    ranges = {}
    for name, pair in field.entries():
        low, high = (end.number(-1e300, 1e300) for end in pair.items(2, 2))
        pair.require(low <= high, "in order")
        ranges[name] = low, high
    numeric = {name for name, t in scope.types.items() if t.kind in ("numbers", "booleans")}
    field.require(set(ranges) == numeric, "those of the numeric columns")
    return ranges


@dataclass(frozen=True)
class Use:
    """What a term takes of an expression: levels, named numeric columns, or one of a kind."""

    expression: Expression
    levels: list[Level] | None = None
    fields: list[str] | None = None
    kind: str = "numbers"

    def suits(self, value: Value, scope: Scope) -> bool:
        shaped = list(value.fields) == self.fields if self.fields else len(value.fields) == 1
        if not shaped or self.levels:
            return shaped and (value.is_categorical or kind_of(value.column) == "booleans")
        if value.is_categorical:  # s() takes a category of numbers
            first = scope.types[self.expression.columns[0]]
            return (
                not (value.marked or self.fields or first.dtype == "text")
                and self.kind == "numbers"
            )
        return all(Clock.of(column).kind == self.kind for column in value.fields.values())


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
        fits &= value is None or use.suits(value, scope)
        field.require(fits, f"one in which {expression.label} suits its term")
        if value is not None and real and not use.levels and use.kind == "numbers":
            value.matrix()  # refuses infinities


def _try_out(expression: Expression, scope: Scope, ranges: Ranges) -> tuple[Value | None, bool]:
    """Its value on a few rows of the right types, and whether those were training rows' values.

    Made-up values may be outside what the expression takes. Its value is then None.
    """
    types = {name: scope.types[name] for name in expression.columns}
    own = (scope.context.get(name) for name in expression.free_names())
    opaque = any(callable(thaw(value)) for value in own)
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
