"""The fitted model in truncated powers, written as Python."""

from __future__ import annotations

from gamscad.data.columns import OTHER
from gamscad.formula import names
from gamscad.reports.state import FitState
from gamscad.terms.base import indicator, minus
from gamscad.terms.spec import ModelSpec


def write_equation(state: FitState, digits: int | None) -> str:
    spec, params = state.spec, state.coefficients[state.layout.parametric][1:]
    summands = [s for term in spec.parametric for s in term.summands(params[term.positions])]
    if state.family.is_partial:  # its constant is no term, and makes the average row's ratio 1
        summands.append((state.coefficients[0] - state.shift @ params, []))
    for term, fit, coefficients in state.smooths():
        by = []
        if term.by is not None:
            given = term.by.operand()
            given = f"({minus(given, term.by_origin)})" if term.by_origin else given
            by = [indicator(term.by, term.levels[term.level]) if term.levels else given]
        summands += [(value, by + factors) for value, factors in term.summands(fit, coefficients)]

    def number(value: float) -> str:
        return repr(float(value)) if digits is None else f"{value:.{digits}g}"

    right = [number(sum(value for value, factors in summands if not factors))]
    for value, factors in summands:
        if factors and value:
            right.append(
                f"{'-' if value < 0 else '+'} {' * '.join([number(abs(value)), *factors])}"
            )
    right += [f"+ {offset.operand()}" for offset in spec.formula.offsets]
    return f"{state.predictor_name} = {_of_raw_columns(' '.join(right), spec)}"


def _of_raw_columns(text: str, spec: ModelSpec) -> str:
    """With the filling of gaps and the pooling of levels written out."""
    preparation = spec.preparation

    def raw(name: str) -> str:
        if name in preparation.indicators:
            return f"{names.quoted(preparation.indicators[name])}.isna()"
        code, fill = names.quoted(name), preparation.fills.get(name)
        code += ".astype(object)" * (spec.types[name].categories is not None)
        if fill and fill.indicator:
            code += f".fillna({'pd.' * (fill.clock.kind != 'numbers')}{fill.typical!r})"
        if name in preparation.pools:
            code += f".replace({preparation.pools[name].rare!r}, {OTHER!r})"
        return code

    if not (preparation.indicators or preparation.pools):
        return text
    return names.substituted(names.with_aliases(text, spec.types), raw)
