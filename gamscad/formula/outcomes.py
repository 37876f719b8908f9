"""The response ``Surv()``."""

from __future__ import annotations

import ast

from gamscad.errors import FormulaError
from gamscad.formula.expressions import Expression
from gamscad.formula.parser import Parsed


def is_survival(formula: Parsed) -> bool:
    call = formula.response.tree
    return isinstance(call, ast.Call) and ast.unparse(call.func) == "Surv"


def arguments(response: Expression) -> list[Expression]:
    """In order, whether they are given so or by R's names."""
    call = response.tree
    assert isinstance(call, ast.Call)
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    given = [*call.args, *(named.pop(name) for name in ("time", "time2", "event") if name in named)]
    arguments = [Expression(ast.unparse(argument)) for argument in given]
    if named or len(given) not in (2, 3) or not all(argument.columns for argument in arguments):
        raise FormulaError(
            f"{response.label} must be Surv(time, event) or Surv(start, stop, event), of columns "
            "in the data."
        )
    return arguments
