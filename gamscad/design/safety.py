"""What a saved formula may contain. The check reads the syntax tree and evaluates nothing."""

from __future__ import annotations

import ast
from collections.abc import Collection

from gamscad.design import names
from gamscad.design.expressions import Expression
from gamscad.design.formula import Parsed
from gamscad.errors import StorageError

NUMPY = frozenset(
    "abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh array cbrt ceil clip cos "
    "cosh deg2rad e exp exp2 expm1 floor hypot isin log log10 log1p log2 logical_and logical_not "
    "logical_or maximum minimum mod pi power rad2deg reciprocal round sign sin sinh sqrt square "
    "tan tanh trunc where".split()
)
FORMULAIC = frozenset(
    "C Diff Helmert I Poly Sum Treatment abs bs cc center cr cs exp exp10 exp2 float int log "
    "log10 log2 poly scale standardize str".split()
)
CONTRASTS = frozenset("SAS custom diff helmert poly sum treatment".split())
OF_A_COLUMN = frozenset(
    "abs astype between clip day day_name day_of_week day_of_year dayofweek dayofyear days dt hour "
    "isin minute month month_name quarter round total_seconds weekday year".split()
)
_SYNTAX = (
    ast.BinOp,
    ast.UnaryOp,
    ast.BoolOp,
    ast.Compare,
    ast.Constant,
    ast.List,
    ast.Tuple,
    ast.Dict,
    ast.Call,
    ast.keyword,
    ast.operator,
    ast.unaryop,
    ast.boolop,
    ast.cmpop,
    ast.Load,
)


def check_formula(formula: Parsed, known: Collection[str]) -> None:
    """``known`` names the constants in the file and the functions that the user hands over."""
    for expression in (formula.response, *formula.predictors):
        _check(expression.tree, expression, known)
    # Options are never evaluated again, but a file that hides a trick in one is not ours.
    for option in (o for call in formula.smooths for o in call.options.values()):
        if "__" in option.code:
            raise _refusal(option.tree, option)


def _check(node: ast.AST, expression: Expression, known: Collection[str]) -> None:
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name):
        allowed = (
            names.is_column(node.id)
            or node.id in FORMULAIC
            or (node.id in known and "__" not in node.id)
        )
    elif isinstance(node, ast.Attribute):
        module = {"np": NUMPY, "contr": CONTRASTS}.get(ast.unparse(node.value))
        if module is not None:
            allowed, children = node.attr in module, []
        else:
            allowed = node.attr in OF_A_COLUMN and _has_column(node.value)
    elif isinstance(node, ast.keyword):
        allowed = node.arg is not None and not node.arg.startswith("_")
    else:
        allowed = isinstance(node, _SYNTAX) and not _could_be_huge(node)
    if not allowed:
        raise _refusal(node, expression)
    for child in children:
        _check(child, expression, known)


def _has_column(node: ast.AST) -> bool:
    return bool(names.columns_in(ast.unparse(node)))


def _could_be_huge(node: ast.AST) -> bool:
    """Constants such as ``9**9**9`` or ``[0] * 10**12`` would hang the process."""
    if not isinstance(node, ast.BinOp) or _has_column(node):
        return False
    if isinstance(node.op, ast.Pow | ast.LShift):
        exponent = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
        small = (
            isinstance(exponent, ast.Constant)
            and isinstance(exponent.value, int | float)
            and exponent.value <= 64
        )
        return not small or isinstance(node.left, ast.BinOp)
    parts = list(ast.walk(node))
    return any(
        isinstance(p, ast.List | ast.Tuple) or isinstance(getattr(p, "value", None), str | bytes)
        for p in parts
    )


def _refusal(node: ast.AST, expression: Expression) -> StorageError:
    return StorageError(
        f"{names.as_written(ast.unparse(node))} in {expression.label} is not allowed in a saved "
        "formula. Compute that column before the fit, or wrap the step in a function of your own "
        "and pass it to both gam() and load() in context=."
    )
