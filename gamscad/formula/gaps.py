"""The columns whose missing values a formula deals with itself, as ``x.fillna(0)`` does."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gamscad._typing import Bools
from gamscad.data.tables import Columns
from gamscad.formula.expressions import Expression, Scope

FILLING = frozenset({"fillna", "nan_to_num", "combine_first"})
TESTING = frozenset({"isna", "isnull", "notna", "notnull", "isnan"})


@dataclass(frozen=True)
class Gaps:
    columns: frozenset[str] = frozenset()  # in which a row may lack a value
    needed: tuple[tuple[Expression, Scope], ...] = ()  # the fills from columns, which may lack one

    @classmethod
    def of(
        cls, expressions: Iterable[tuple[Expression, Scope]], others: Iterable[str] = ()
    ) -> Gaps:
        """A column must be complete if it is among ``others``, or if any use of it needs that."""
        handled, required, needed = set[str](), set(others), []
        for expression, scope in expressions:
            own = set[str]()
            for call in _calls(expression.tree):
                whole = Expression(ast.unparse(call))
                own.update(whole.columns)
                if len(whole.columns) > 1:
                    needed.append((whole, scope))
            handled |= own
            required |= set(expression.columns) - own
        return cls(frozenset(handled - required), tuple(needed))

    def allowed_in(self, columns: Columns) -> Columns:
        """With the rows taken as complete whose gaps the formula fills."""
        if not self.columns:
            return columns
        columns = replace(columns, may_lack=self.columns)
        lacks: Bools = np.zeros(len(columns), bool)
        for call, scope in self.needed if len(columns) else ():
            lacks |= np.asarray(pd.isna(call.evaluate(columns.values, scope)))
        return replace(columns, unfilled=lacks) if lacks.any() else columns


def _calls(node: ast.AST) -> Iterator[ast.Call]:
    """The outermost that fill or look for gaps."""
    if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in FILLING | TESTING:
        yield node
    else:
        for child in ast.iter_child_nodes(node):
            yield from _calls(child)
