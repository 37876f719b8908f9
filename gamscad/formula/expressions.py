"""The Python expressions in a formula, and the names they may use."""

from __future__ import annotations

import ast
import builtins
import inspect
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from gamscad._cached import cached_property
from gamscad.data.columns import text_advice
from gamscad.data.dtypes import ColumnType
from gamscad.data.headers import missing_column
from gamscad.errors import DataError, FormulaError, LimitError, suggestion
from gamscad.formula import from_r, names, operations
from gamscad.formula.context import freeze, thaw
from gamscad.formula.transforms import LEARNING, Transform


@dataclass(frozen=True)
class Marked:
    """What ``C()`` returns here: the request alone, so that the levels stay in our hands."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


def strata(*factors: Any) -> Marked:
    """As a factor in an interaction."""
    return Marked(factors[0] if len(factors) == 1 else from_r.interaction(*factors))


def exp10(x: Any) -> Any:
    return np.power(10.0, x)


def is_stateful(function: Any) -> bool:
    """Whether it is one of our transforms, or one made with formulaic's `stateful_transform`."""
    return isinstance(function, Transform) or getattr(function, "__is_stateful_transform__", False)


FROM_R = {
    "factor": Marked,
    "cbind": from_r.cbind,
    "interaction": from_r.interaction,
    "Surv": from_r.surv,
    "strata": strata,
}
FUNCTIONS: dict[str, Any] = {**TRANSFORMS, **LEARNING, "C": Marked, "exp10": exp10, **FROM_R}


@dataclass
class Scope:
    """What an expression needs beside its rows."""

    context: dict[str, Any] = field(default_factory=dict)  # the user's functions and constants
    state: dict[str, Any] = field(default_factory=dict)  # by the code of the transform's call
    types: dict[str, ColumnType] = field(default_factory=dict)  # of the columns, at the fit
    from_file: bool = False

    def adopt(self, name: str, value: Any) -> None:
        if name not in self.context:
            self.context[name] = freeze(value)

    def own_names(self) -> dict[str, Any]:
        return {name: thaw(value) for name, value in self.context.items()}


@dataclass(frozen=True)
class Expression:
    code: str  # with aliases for columns

    @cached_property
    def columns(self) -> list[str]:
        return names.columns_in(self.code)

    @property
    def is_column(self) -> bool:
        return names.is_column(self.code)

    @property
    def is_interaction(self) -> bool:
        return isinstance(self.tree, ast.Call) and ast.unparse(self.tree.func) == "interaction"

    @cached_property
    def label(self) -> str:
        if isinstance(self.tree, ast.Call) and self.is_interaction:
            return ":".join(Expression(ast.unparse(factor)).label for factor in self.tree.args)
        return self.columns[0] if self.is_column else names.as_written(self.code)

    @property
    def name(self) -> str:
        """In a file."""
        return names.as_written(self.code)

    def operand(self, unwrap: tuple[str, ...] = ("I",)) -> str:
        """As Python that can stand in a product, without these functions around it."""
        tree = self.tree
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) in unwrap and tree.args:
            tree = tree.args[0]
        text = names.as_written(ast.unparse(tree))
        return text if isinstance(tree, ast.Name | ast.Call) else f"({text})"

    @cached_property
    def tree(self) -> ast.expr:
        return ast.parse(self.code, mode="eval").body

    def free_names(self) -> dict[str, bool]:
        """The names that are not columns, and whether each is called."""
        nodes = list(ast.walk(self.tree))
        called = {
            n.func.id for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)
        }
        variables = [node for node in nodes if isinstance(node, ast.Name)]
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {node.id for node in variables if isinstance(node.ctx, ast.Store)}
        free = [v.id for v in variables if v.id not in bound and not names.is_column(v.id)]
        return {name: name in called for name in free}

    def evaluate(self, columns: Mapping[str, pd.Series], scope: Scope, learn: bool = False) -> Any:
        """Transforms use what is in the scope. Only with ``learn`` may they add to it."""
        if self.is_column:
            return columns[self.columns[0]]
        counts_in_units = "astype(" in self.code or "poly(" in self.code  # of a time's dtype
        # These are copies, as `np.log(x, x)` or a user's function could write to the fit's rows.
        local_names = {
            names.alias(name): (scope.types.get(name) or ColumnType.of(columns[name])).restore(
                name,
                columns[name],
                truncate=counts_in_units,
            )
            for name in self.columns
        }
        steps = {"__call": partial(_call, scope, learn), "__operate": partial(_operate, scope)}
        try:
            with np.errstate(all="ignore"):
                return eval(
                    _compiled(self.code), FUNCTIONS | scope.own_names() | local_names | steps
                )
        except _Summarised:
            raise depends_on_other_rows(self) from None
        except LimitError as error:
            raise LimitError(f"{self.label} is not allowed: {error}.") from None
        except Exception as error:
            advice = [text_advice(name, columns[name]) for name in self.columns]
            cause = names.as_written(f"{type(error).__name__}: {error}")
            message = f"{self.label} cannot be computed ({cause}). {' '.join(filter(None, advice))}"
            raise DataError(message.strip()) from error


def depends_on_other_rows(expression: Expression) -> DataError:
    return DataError(
        f"A row's value of {expression.label} depends on more than that row, so it cannot be "
        "repeated on new data. Use center() or scale(), or put the result in the data as a column "
        "of its own."
    )


class _Summarised(Exception):
    """A call turned a column into one value, as ``x.median()`` does."""


class _Steps(ast.NodeTransformer):
    """Send each call through `_call`, and each operator through `_operate`."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        code = ast.Constant(ast.unparse(node))
        self.generic_visit(node)
        return ast.Call(
            ast.Name("__call", ast.Load()), [code, node.func, *node.args], node.keywords
        )

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return self._operate(node, node.op, node.left, node.right)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if len(node.ops) > 1:
            return node
        return self._operate(node, node.ops[0], node.left, node.comparators[0])

    def _operate(self, node: ast.AST, operator: ast.AST, *operands: ast.expr) -> ast.AST:
        if type(operator) not in operations.OPERATORS:
            return node
        name = ast.Constant(type(operator).__name__)
        return ast.Call(ast.Name("__operate", ast.Load()), [name, *operands], [])


@lru_cache(maxsize=2048)
def _compiled(code: str) -> CodeType:
    tree = _Steps().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _operate(scope: Scope, name: str, left: Any, right: Any) -> Any:
    operation = operations.OPERATORS[getattr(ast, name)]
    if scope.from_file:
        operations.check_operator(operation, left, right)
    return operations.operate(operation, left, right)


def _call(
    scope: Scope, learn: bool, code: str, function: Callable[..., Any], /, *args: Any, **kwargs: Any
) -> Any:
    if function not in (Marked, FUNCTIONS["I"]):
        args = tuple(map(operations.as_argument, args))
    if isinstance(function, Transform):
        data, arguments = function.bind(*args, **kwargs)
        if learn and code not in scope.state:
            scope.state[code] = function.learn(data, arguments)
        return function.apply(data, arguments, scope.state.get(code, {}))
    if is_stateful(function):
        state = scope.state.setdefault(code, {}) if learn else deepcopy(scope.state.get(code, {}))
        known = set(state)
        result = function(*args, **kwargs, _state=state)
        if not learn and set(state) != known:
            raise LimitError("it would learn from new rows")
        return result
    if scope.from_file:
        operations.check_call(function, args, kwargs)
    result = function(*args, **kwargs)
    is_one_value = pd.api.types.is_scalar(result) and result is not None
    if is_one_value and function not in (len, np.size, np.ndim):
        operands = (getattr(function, "__self__", None), *args)
        if names.columns_in(code) and any(isinstance(v, pd.Series | np.ndarray) for v in operands):
            raise _Summarised
    return result


def resolve_names(
    expression: Expression,
    columns: Collection[str],
    given: Mapping[str, Any],
    caller: Mapping[str, Any],
    scope: Scope,
) -> None:
    """Put the functions and constants that an expression needs into the scope."""
    from_r.refuse_caret_powers(expression.tree)
    for name, called in expression.free_names().items():
        # A caller's `C = 10` or `from math import log` must not hide the formula's functions.
        if name in given:
            scope.adopt(name, given[name])
        elif name in FROM_R and name in caller and callable(caller[name]) == called:
            scope.adopt(name, caller[name])
        elif name in caller and (name not in FUNCTIONS or inspect.isfunction(caller[name])):
            if caller[name] is not TRANSFORMS.get(name):
                scope.adopt(name, caller[name])
        elif name not in FUNCTIONS and not hasattr(builtins, name):
            if name in from_r.CURES and (called or name.isupper()):
                raise FormulaError(f"{name} in {expression.label} is R's. {from_r.CURES[name]}")
            if not called:
                raise missing_column(name, columns)
            raise FormulaError(
                f"{expression.label} calls {name!r}, which is not known. "
                f"{suggestion(name, ['s', 'offset', *FUNCTIONS, *given])} "
                "A function of your own can be passed in context=."
            )
