"""The kinds of smooth, by their names in a formula and in a file."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from gamscad.elsewhere import SMOOTH_OPTIONS
from gamscad.errors import FormulaError, suggestion
from gamscad.formula.from_r import check_basis
from gamscad.formula.parser import Parsed, SmoothCall, parse
from gamscad.terms.base import SmoothTerm
from gamscad.terms.lags import LagTerm
from gamscad.terms.spline import SplineTerm
from gamscad.terms.surface import SurfaceTerm
from gamscad.terms.time_varying import TimeVaryingTerm

_KINDS: list[type[SmoothTerm]] = [SplineTerm, SurfaceTerm, TimeVaryingTerm, LagTerm]
SMOOTHS = {kind.kind: kind for kind in _KINDS}
FUNCTIONS = frozenset(function for kind in _KINDS for function in kind.functions)


def parse_formula(text: str, columns: Sequence[str], not_in_dot: Collection[str] = ()) -> Parsed:
    formula = parse(text, columns, FUNCTIONS, not_in_dot)
    for call in formula.smooths:
        known = [*kind_of_call(call).option_names, "by", "bs"]
        for name in call.options:
            if name not in known:
                meaning = SMOOTH_OPTIONS.get(name)
                hint = f"It {meaning}" if meaning else suggestion(name, known)
                raise FormulaError(f"{call.label} has the unknown option {name!r}. {hint}")
        if basis := call.options.get("bs"):
            check_basis(
                call.label, getattr(basis.tree, "value", basis.label), "period" in call.options
            )
    return replace(formula, smooths=[kind_of_call(c).resolved(c, formula) for c in formula.smooths])


def kind_of_call(call: SmoothCall) -> type[SmoothTerm]:
    for kind in _KINDS:
        if call.function in kind.functions and len(call.covariates) == kind.dimension:
            return kind
    raise FormulaError(
        f"{call.label} has {len(call.covariates)} covariates. s() takes one or two, te() and ti() "
        "two, and tv() and dl() one; options go by name, as in s(x, k=20). For three, add up "
        "surfaces of pairs."
    )
