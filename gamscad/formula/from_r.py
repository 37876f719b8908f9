"""What an R user types: the functions that work here too, and the cure for what does not."""

from __future__ import annotations

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from gamscad.data.columns import plain_level
from gamscad.errors import FormulaError
from gamscad.formula import names

SAME_SMOOTH = ("cr", "tp", "ps", "ad", "cs", "ts", "bs")  # values of bs=
CYCLIC = ("cc", "cp")
CURES = {
    "TRUE": "Write True.",
    "FALSE": "Write False.",
    "c": "Write a list, as in [1, 2, 3].",
    "ifelse": "Write np.where(condition, yes, no).",
    "ns": "Write s(x), or cr(x, df=4, constraints='center') for a fixed natural spline.",
    "rcs": "Write s(x), or cr(x, df=4, constraints='center') for a fixed natural spline.",
    "pspline": "Write s(x).",
    "cluster": "It gives clustered errors there. Leave it out, and use gam(..., clusters='g').",
    "frailty": "It is a random effect. Write (1 | g).",
    "tt": "It is an effect that changes with time. Write tv(x).",
    "pmax": "Write np.maximum(a, b).",
    "pmin": "Write np.minimum(a, b).",
    "relevel": "Write C(g, Treatment('reference level')).",
    "ordered": "Write C(g, contr.poly).",
    "lo": "Write s(x).",
    "t2": "Write te(x, z).",
    **{name: f"Write np.{name}(...)." for name in ("sqrt", "sin", "cos", "log1p", "floor")},
}
_FACTOR = r"(?:\w+\(\w+\)|\w+)"
_REWRITTEN = re.compile(
    rf"{names.STRING}|(?P<as_factor>\bas\.factor\()|\bby\s*=\s*(?P<by>{_FACTOR}(?:\s*:\s*{_FACTOR})+)"
    r"|(?P<refused>%in%(?=\s*c\()|\$|\bas\.numeric\()"
)
_REFUSED = {
    "%in%": "For membership, write x.isin([...]).",
    "$": "Name the column alone, without its table.",
    "as.numeric(": "Write x.astype(float).",
}


def translate(code: str) -> str:
    """Turn the R that is not valid Python into calls."""

    def rewrite(token: re.Match[str]) -> str:
        if token["refused"]:
            raise FormulaError(f"R's {token[0].rstrip('(')} cannot be used. {_REFUSED[token[0]]}")
        if token["by"]:
            return f"by=interaction({token['by'].replace(':', ', ')})"
        return "factor(" if token["as_factor"] else token[0]

    return _REWRITTEN.sub(rewrite, code)


def refuse_caret_powers(tree: ast.AST) -> None:
    """In Python, ^ is the exclusive or, which whole numbers would undergo in silence."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            leaves = (leaf for side in (node.left, node.right) for leaf in ast.walk(side))
            compares = any(isinstance(leaf, ast.Compare) for leaf in ast.walk(node))
            if not compares and any(isinstance(leaf, ast.Constant) for leaf in leaves):
                text = names.as_written(ast.unparse(node))
                raise FormulaError(
                    f"In {text}, ^ is not a power. Write {text.replace(' ^ ', '**')}."
                )


def check_basis(label: str, basis: Any, has_period: bool) -> None:
    if basis in CYCLIC and not has_period:
        raise FormulaError(
            f"bs={basis!r} in {label} needs the length of the cycle. Give period=, as in "
            "s(month, period=12)."
        )
    if basis == "sz":
        raise FormulaError(f"For bs={basis!r} in {label}, write s(x) + s(x, by=g).")
    if basis not in (*SAME_SMOOTH, *CYCLIC):
        raise FormulaError(f"bs={basis!r} in {label} is not known. Leave it out, or write bs='re'.")


def cbind(wins: Any, losses: Any) -> Any:
    """The share of wins. The number of trials goes into the weights."""
    return wins / (wins + losses)


def surv(*columns: Any, **named: Any) -> Any:
    """A stand-in with a value for each row. A Cox model reads the arguments themselves."""
    return np.zeros(len([*columns, *named.values()][0]))


def interaction(*factors: Any) -> pd.Series:
    """A label such as ``a:b`` for each combination."""
    labels = []
    for factor in factors:
        codes, levels = pd.factorize(pd.Series(getattr(factor, "data", factor)))
        labels.append(
            pd.Series(np.array([str(plain_level(level)) for level in levels], object)[codes])
        )
    return labels[0].str.cat(labels[1:], sep=":").astype(object)
