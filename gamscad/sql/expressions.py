"""A formula's expressions as SQL. Booleans are 0 and 1, as they are in the model."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from gamscad.data.clock import Clock
from gamscad.data.columns import OTHER, Level
from gamscad.errors import InputError
from gamscad.formula import names
from gamscad.formula.expressions import Expression
from gamscad.sql import literals
from gamscad.sql.literals import as_number, case, literal, number
from gamscad.terms.spec import ModelSpec

_TRUTH = "CASE WHEN {} THEN 1e0 ELSE 0e0 END"
_MAXIMUM, _MINIMUM = (f"CASE WHEN {{0}} {sign} {{1}} THEN {{1}} ELSE {{0}} END" for sign in "<>")
OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "({} + {})",
    ast.Sub: "({} - {})",
    ast.Mult: "({} * {})",
    ast.Div: "({} / {})",
    ast.FloorDiv: "FLOOR({} / {})",
    ast.Mod: "({0} - {1} * FLOOR({0} / {1}))",
    ast.Pow: "POWER({}, {})",
    ast.USub: "(0 - {})",
    ast.UAdd: "{}",
    ast.Eq: _TRUTH.format("{} = {}"),
    ast.NotEq: _TRUTH.format("{} <> {}"),
    ast.Lt: _TRUTH.format("{} < {}"),
    ast.LtE: _TRUTH.format("{} <= {}"),
    ast.Gt: _TRUTH.format("{} > {}"),
    ast.GtE: _TRUTH.format("{} >= {}"),
}
LOGIC: dict[type[ast.AST], str] = {
    ast.BitAnd: "({} * {})",
    ast.BitOr: _MAXIMUM,
    ast.Invert: "(1 - {})",
}
# By name and number of arguments. A method's first is its column.
FUNCTIONS = {
    **{(f, 1): f"{f.upper()}({{}})" for f in "abs exp sqrt floor ceil sin cos tan".split()},
    **{(f, 1): _TRUTH.format("{} IS NULL") for f in ("isna", "isnull", "isnan")},
    **{(f, 1): _TRUTH.format("{} IS NOT NULL") for f in ("notna", "notnull")},
    ("I", 1): "{}",
    ("log", 1): "LN({})",
    ("log1p", 1): "LN(1 + {})",
    ("log2", 1): "(LN({}) / LN(2e0))",
    ("log10", 1): "(LN({}) / LN(10e0))",
    ("square", 1): "POWER({}, 2)",
    ("power", 2): "POWER({}, {})",
    ("maximum", 2): _MAXIMUM,
    ("minimum", 2): _MINIMUM,
    ("fillna", 2): "COALESCE({}, {})",
    ("clip", 2): _MAXIMUM,
    ("clip", 3): "CASE WHEN {0} < {1} THEN {1} WHEN {0} > {2} THEN {2} ELSE {0} END",
    ("np.where", 3): "CASE WHEN {} <> 0 THEN {} ELSE {} END",
    ("between", 3): _TRUTH.format("{} BETWEEN {} AND {}"),
}
DATE_PARTS = {"year": (1, 4), "month": (6, 2), "day": (9, 2), "hour": (12, 2)}


@dataclass(frozen=True)
class Translator:
    spec: ModelSpec

    def numbers(self, expression: Expression, clock: Clock | None = None) -> str:
        if clock is None or clock.kind == "numbers":
            return self._of(expression.tree)
        if not expression.is_column or clock.kind != "dates":
            self._refuse(expression.tree, f"it holds {clock.kind}")
        (name,) = expression.columns
        days, fill = literals.days(literals.name(name)), self.spec.preparation.fills.get(name)
        return f"COALESCE({days}, {literal(fill.value)})" if fill else days

    def fields(self, expression: Expression) -> list[str]:
        """Only ``poly()`` has several."""
        call = expression.tree
        if not (isinstance(call, ast.Call) and self._function(call) == "poly" and call.args):
            return [self.numbers(expression)]
        x, state = self._of(call.args[0]), self.spec.scope.state[ast.unparse(call)]
        if not state:
            self._refuse(call, "its powers are raw")
        center, before, now = state["centers"][0], np.zeros(1), np.ones(1)
        x, norms, columns = f"({x} - {number(center)})", state["norms"], []
        for k, shift in enumerate(state["centers"] - center):
            lower = norms[k] / norms[k - 1] * before
            before, now = now, np.polysub(np.polymul([1, -shift], now), lower)
            columns.append(horner([number(c) for c in now[::-1] / np.sqrt(norms[k + 1])], x))
        return columns

    def is_level(self, expression: Expression, level: Level) -> str:
        """As a condition."""
        tree = expression.tree
        if isinstance(tree, ast.Call) and self._function(tree) in ("C", "factor", "strata"):
            if len(tree.args) > 1 and self._function(tree) == "strata":
                self._refuse(tree)
            return self.is_level(Expression(ast.unparse(tree.args[0])), level)
        if expression.is_column and (pool := self.spec.preparation.pools.get(expression.label)):
            values = pool.rare if level == OTHER else [level]
            return f"{self._filled(expression.label)} IN ({', '.join(map(literal, values))})"
        return f"{self._of(tree)} = {literal(level)}"

    def _is_text(self, name: str) -> bool:
        kind, pool = self.spec.types[name], self.spec.preparation.pools.get(name)
        levels = pool.common if pool else kind.categories or [""]
        return kind.kind == "labels" and any(isinstance(level, str) for level in levels)

    def _filled(self, name: str) -> str:
        sql = literals.name(name)
        sql = f"CAST({sql} AS TEXT)" if self._is_text(name) else as_number(sql)
        fill = self.spec.preparation.fills.get(name)
        return f"COALESCE({sql}, {literal(fill.value)})" if fill else sql

    def _column(self, node: ast.Name) -> str:
        (name,), preparation = names.columns_in(node.id), self.spec.preparation
        if name in preparation.indicators:
            return _TRUTH.format(f"{literals.name(preparation.indicators[name])} IS NULL")
        if (kind := self.spec.types[name].kind) not in ("numbers", "booleans", "labels"):
            self._refuse(node, f"it holds {kind}")
        if name not in preparation.pools:
            return self._filled(name)
        return case(
            [(self.is_level(Expression(node.id), OTHER), literal(OTHER))], self._filled(name)
        )

    def _function(self, call: ast.Call) -> str:
        """Its name; or nothing if it is the user's own."""
        if isinstance(call.func, ast.Attribute):
            is_where = ast.unparse(call.func) == "np.where"  # a column's method has another order
            return "np.where" if is_where else call.func.attr
        return "" if (name := ast.unparse(call.func)) in self.spec.scope.context else name

    def _constant(self, node: ast.expr) -> Any:
        return Expression(ast.unparse(node)).evaluate({}, self.spec.scope)

    def _of(self, node: ast.expr) -> str:
        if not names.columns_in(ast.unparse(node)):
            value = self._constant(node)
            is_plain = isinstance(value, str) or (
                isinstance(value, Real) and np.isfinite(float(value))
            )
            return literal(value) if is_plain else self._refuse(node)
        match node:
            case ast.Name():
                return self._column(node)
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return self._operation(node, operator, [left, right])
            case ast.UnaryOp(sign, operand):
                return self._operation(node, sign, [operand])
            case ast.Attribute(ast.Attribute(ast.Name(code), "dt"), part) if part in DATE_PARTS:
                (name,) = names.columns_in(code)
                if (
                    self.spec.types[name].kind == "dates"
                    and name not in self.spec.preparation.fills
                ):
                    return literals.date_part(literals.name(name), *DATE_PARTS[part])
            case ast.Call():
                return self._call(node)
        self._refuse(node)

    def _operation(self, node: ast.expr, operator: ast.AST, operands: list[ast.expr]) -> str:
        truths = [self._is_boolean(operand) for operand in operands]
        # In numpy, the sum of two booleans is their "or".
        logic = LOGIC | {ast.Add: _MAXIMUM} if all(truths) else {}
        joins_text = isinstance(operator, ast.Add) and any(
            self._may_be_text(one) for one in operands
        )
        if (template := (OPERATORS | logic).get(type(operator))) is None or joins_text:
            self._refuse(node)
        return template.format(*map(self._of, operands))

    def _may_be_text(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and any(map(self._is_text, names.columns_in(node.id)))

    def _is_boolean(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name):
            return any(self.spec.types[n].kind == "booleans" for n in names.columns_in(node.id))
        if isinstance(node, ast.BinOp | ast.UnaryOp):
            operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            return type(node.op) in (*LOGIC, ast.Add) and all(map(self._is_boolean, operands))
        tests = ("isna", "isnull", "isnan", "notna", "notnull", "isin", "between")
        return isinstance(node, ast.Compare) or (
            isinstance(node, ast.Call) and self._function(node) in tests
        )

    def _call(self, call: ast.Call) -> str:
        function, arguments = self._function(call), list(call.args)
        if isinstance(call.func, ast.Attribute) and ast.unparse(call.func.value) != "np":
            arguments.insert(0, call.func.value)
        if function in ("center", "scale", "standardize") and arguments:
            state = self.spec.scope.state[ast.unparse(call)]
            center, scale = (number(state[part].flat[0]) for part in ("center", "scale"))
            return f"(({self._of(arguments[0])} - {center}) / {scale})"
        if call.keywords:
            self._refuse(call)
        if function == "isin" and len(arguments) == 2:
            values = ", ".join(map(literal, self._constant(arguments[1]))) or "NULL"
            return _TRUTH.format(f"{self._of(arguments[0])} IN ({values})")
        if function == "interaction" and all(map(self._may_be_text, arguments)):
            return "(" + " || ':' || ".join(map(self._of, arguments)) + ")"
        if (template := FUNCTIONS.get((function, len(arguments)))) is None:
            self._refuse(call)
        return template.format(*map(self._of, arguments))

    def _refuse(self, node: ast.AST, reason: str = "SQL has nothing like it") -> NoReturn:
        raise InputError(
            f"to_sql() cannot write {names.as_written(ast.unparse(node))}, as {reason}. Compute "
            "that as a column of numbers before the fit, and likewise in the database."
        )


def horner(coefficients: list[str], x: str) -> str:
    """From the constant up."""
    first, *rest = coefficients
    return f"({first} + {x} * {horner(rest, x)})" if rest else first
