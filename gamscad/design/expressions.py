"""The Python expressions in a formula, and the names they may use."""

from __future__ import annotations

import ast
import builtins
import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from gamscad.design import names
from gamscad.design.columns import text_advice
from gamscad.errors import DataError, FormulaError, suggestion


@dataclass(frozen=True)
class Marked:
    """What ``C()`` returns here: the request alone, so that the levels stay in our hands."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


FUNCTIONS: dict[str, Any] = {**TRANSFORMS, "C": Marked}


@dataclass(frozen=True)
class _Module:
    """Stands in for a module, which cannot be pickled."""

    name: str


@dataclass
class Scope:
    """The user's own functions and constants, and what stateful transforms have learnt."""

    context: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)

    def adopt(self, name: str, value: Any) -> None:
        self.context[name] = _Module(value.__name__) if isinstance(value, ModuleType) else value

    def namespace(self) -> dict[str, Any]:
        return FUNCTIONS | {
            name: import_module(value.name) if isinstance(value, _Module) else value
            for name, value in self.context.items()
        }


@dataclass(frozen=True)
class Expression:
    code: str  # with aliases for columns

    @cached_property
    def columns(self) -> list[str]:
        return names.columns_in(self.code)

    @property
    def is_column(self) -> bool:
        return names.is_column(self.code)

    @cached_property
    def label(self) -> str:
        return self.columns[0] if self.is_column else names.as_written(self.code)

    @property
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

    def evaluate(self, columns: Mapping[str, pd.Series], scope: Scope) -> Any:
        if self.is_column:
            return columns[self.columns[0]]
        # Copies, because `np.log(x, x)` or a user's function could write to the user's data.
        own = {names.alias(name): columns[name].copy() for name in self.columns}
        try:
            with np.errstate(all="ignore"):
                return stateful_eval(self.code, scope.namespace() | own, None, scope.state, None)
        except Exception as error:
            advice = [text_advice(name, columns[name]) for name in self.columns]
            cause = names.as_written(f"{type(error).__name__}: {error}")
            message = f"{self.label} cannot be computed ({cause}). {' '.join(filter(None, advice))}"
            raise DataError(message.strip()) from None


def resolve_names(
    expression: Expression,
    columns: Collection[str],
    given: Mapping[str, Any],
    caller: Mapping[str, Any],
    scope: Scope,
) -> None:
    """Put the functions and constants that an expression needs into the scope."""
    for name, called in expression.free_names().items():
        # A caller's `C = 10` or `from math import log` must not hide the formula's functions.
        if name in given:
            scope.adopt(name, given[name])
        elif name in caller and (name not in FUNCTIONS or inspect.isfunction(caller[name])):
            if caller[name] is not TRANSFORMS.get(name):
                scope.adopt(name, caller[name])
        elif name not in FUNCTIONS and not hasattr(builtins, name):
            if not called:
                raise names.missing_column(name, columns)
            raise FormulaError(
                f"{expression.label} calls {name!r}, which is not known. "
                f"{suggestion(name, ['s', 'offset', *FUNCTIONS, *given])} "
                "A function of your own can be passed in context=."
            )
