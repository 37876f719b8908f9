"""Write and read a formula, with all that its expressions need.

The formula's text is the only code in a file. It is vetted before anything is evaluated, and
terms refer to its expressions by name.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gamscad._fields import Field
from gamscad.data.dtypes import ColumnType
from gamscad.errors import StorageError, listing
from gamscad.formula import names, safety
from gamscad.formula.context import freeze
from gamscad.formula.expressions import FUNCTIONS, Scope, is_stateful
from gamscad.formula.parser import Parsed
from gamscad.formula.transforms import Transform
from gamscad.limits import MOST_FORMULA_CHARACTERS, MOST_PARAMETRIC_COLUMNS
from gamscad.terms.registry import parse_formula

MOST_CONSTANT_VALUES = 5_000_000  # over all mentions; a contrast matrix may have 2,000 squared
MOST_LEARNT_VALUES = 5 * MOST_PARAMETRIC_COLUMNS  # likewise
Ranges = dict[str, tuple[float, float]]


def _tenth_power(x: Any) -> Any:
    """What ``exp10`` computed in gamscad 0.1.0, and so what its models were fitted with."""
    return np.power(x, 10)


def write_scope(formula: Parsed, scope: Scope, ranges: Ranges) -> dict[str, Any]:
    used = {name for e in (formula.response, *formula.predictors) for name in e.free_names()}
    user_names = {name: value for name, value in scope.own_names().items() if name in used - {"np"}}
    old_exp10 = scope.context.get("exp10") is _tenth_power
    user_names = {name: value for name, value in user_names.items() if value is not _tenth_power}
    safety.check_formula(formula, user_names)
    return {
        "formula": formula.text,
        "expanded": formula.expanded,
        "columns": formula.mentioned,
        "constants": {name: value for name, value in user_names.items() if not callable(value)},
        "functions": [name for name, value in user_names.items() if callable(value)],
        "exp10_is_tenth_power": old_exp10,
        "transforms": [
            {"call": names.as_written(code), "state": state} for code, state in scope.state.items()
        ],
        "predictors": [
            {"column": name, **scope.types[name].write(), "range": ranges.get(name)}
            for name in formula.predictor_columns
        ],
    }


def read_scope(
    saved: Field, context: Mapping[str, Any], left_out: Collection[str]
) -> tuple[Parsed, Scope, Ranges]:
    text, expanded = saved["formula"].text(), saved["expanded"].optional(Field.text)
    formula = parse_formula(expanded or text, saved["columns"].texts())
    formula = replace(formula, text=text, expanded=expanded).without(left_out)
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
    user_names = constants | {name: freeze(context[name]) for name in functions}
    if saved["exp10_is_tenth_power"].flag():
        user_names.setdefault("exp10", _tenth_power)
    columns = {field["column"].text(): field for field in saved["predictors"].items()}
    saved["predictors"].require(set(columns) == set(formula.predictor_columns), "the formula's")
    types = {name: ColumnType.read(field) for name, field in columns.items()}
    numeric = [name for name in columns if types[name].kind in ("numbers", "booleans")]
    ranges = {name: _read_range(columns[name]["range"]) for name in numeric}
    scope = Scope(user_names, {}, types, from_file=True)
    nodes = [node for e in (formula.response, *formula.predictors) for node in ast.walk(e.tree)]
    _check_constants(saved["constants"], constants, nodes)
    scope.state = _read_states(saved["transforms"], FUNCTIONS | scope.own_names(), nodes)
    return formula, scope, ranges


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
    saved = {item["call"].text(): item["state"] for item in field.items()}
    states, size = {}, 0
    for node in nodes:
        function = known.get(getattr(node.func, "id", "")) if isinstance(node, ast.Call) else None
        if not is_stateful(function):
            continue
        code = ast.unparse(node)
        call = names.as_written(code)
        field.require(call in saved, f"a list with what {call} learnt")
        if code not in states:
            states[code] = saved[call].value()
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
        field.require(fits and size <= MOST_LEARNT_VALUES, f"what {call} learns")
    return states


def _read_range(field: Field) -> tuple[float, float]:
    low, high = (end.number(-1e300, 1e300) for end in field.items(2, 2))
    field.require(low <= high, "in order")
    return low, high
