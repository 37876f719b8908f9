"""What a saved formula may contain. The check reads the syntax tree and evaluates nothing."""

from __future__ import annotations

import ast
from collections.abc import Collection

from gamscad.errors import StorageError
from gamscad.formula import names
from gamscad.formula.expressions import Expression
from gamscad.formula.parser import Parsed

NUMPY = frozenset(
    "abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh array cbrt ceil clip "
    "cos cosh deg2rad e exp exp2 expm1 floor hypot isin isnan log log10 log1p log2 "
    "logical_and logical_not logical_or maximum minimum mod nan_to_num pi power rad2deg "
    "reciprocal round sign sin sinh sqrt square tan tanh trunc where".split()
)
FORMULAIC = frozenset(
    "C Diff Helmert I Poly Sum Surv Treatment abs bs cbind cc center cr cs exp exp10 exp2 "
    "factor float int interaction log log10 log2 poly scale standardize str strata".split()
)
CONTRASTS = frozenset("SAS custom diff helmert poly sum treatment".split())
OF_A_COLUMN = frozenset(
    "abs astype between clip day day_name day_of_week day_of_year dayofweek dayofyear days dt "
    "fillna hour isin isna isnull minute month month_name notna notnull quarter round "
    "total_seconds weekday year".split()
)
_MODULES = {"np": NUMPY, "contr": CONTRASTS}
_SYNTAX = (
    *(ast.Name, ast.Constant, ast.Attribute, ast.Call, ast.keyword, ast.List, ast.Tuple, ast.Dict),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load),
)
_OF_CONSTANTS = (ast.List, ast.Tuple, ast.BoolOp)  # of a column, these would read all its rows
_NOT_BY_ROW = (ast.MatMult, ast.Not, ast.In, ast.NotIn, ast.Is, ast.IsNot)


def check_formula(formula: Parsed, known: Collection[str]) -> None:
    """``known`` names the constants in the file and the functions that the user hands over."""
    for expression in (formula.response, *formula.predictors):
        _check(expression.tree, expression, known)
    # Options are never evaluated again, but a file that hides a trick in one is not ours.
    for option in (o for call in formula.smooths for o in call.options.values()):
        if "__" in option.code:
            raise _refusal(option.tree, option)


def _check(node: ast.AST, expression: Expression, known: Collection[str]) -> bool:
    """Refuse what is not allowed, and say whether the node uses a column."""
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in _MODULES:
        if node.attr not in _MODULES[ast.unparse(node.value)]:
            raise _refusal(node, expression)
        return False
    if not isinstance(node, _SYNTAX):
        raise _refusal(node, expression)
    uses = {child: _check(child, expression, known) for child in ast.iter_child_nodes(node)}
    has_column = any(uses.values())
    match node:
        case ast.Name(name):
            has_column = names.is_column(name)
            allowed = has_column or name in FORMULAIC or (name in known and "__" not in name)
        case ast.Attribute(_, name):
            allowed = has_column and name in OF_A_COLUMN
        case ast.keyword(name):
            allowed = name is not None and not name.startswith("_")
        case ast.Call(ast.Name("float" | "int" | "str")):
            allowed = not has_column
        case ast.Call(ast.Attribute(_, "isin") as function, arguments, keywords):
            allowed = not any(uses[n] for n in [*arguments[not uses[function] :], *keywords])
        case ast.Call(function):
            allowed = isinstance(function, ast.Name | ast.Attribute)
        case ast.Compare(_, [_, _, *_]):
            allowed = False
        case ast.Dict(keys):
            allowed = None not in keys
        case _:
            by_row = not any(isinstance(child, _NOT_BY_ROW) for child in uses)
            allowed = by_row and not (has_column and isinstance(node, _OF_CONSTANTS))
    if not allowed:
        raise _refusal(node, expression)
    return has_column


def _refusal(node: ast.AST, expression: Expression) -> StorageError:
    return StorageError(
        f"{names.as_written(ast.unparse(node))} in {expression.label} is not allowed in a saved "
        "formula. Compute that column before the fit, or wrap the step in a function of your own "
        "and pass it to both gam() and load() in context=."
    )
