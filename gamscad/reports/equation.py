"""The fitted model in truncated powers, written as Python."""

from __future__ import annotations

from gamscad.reports.state import FitState
from gamscad.terms.base import indicator


def write_equation(state: FitState, digits: int | None) -> str:
    spec, params = state.spec, state.coefficients[state.layout.parametric][1:]
    summands = [s for term in spec.parametric for s in term.summands(params[term.positions])]
    if state.survival:  # its constant is no term, and makes the average row's ratio 1
        summands.append((state.coefficients[0] - state.shift @ params, []))
    for term, fit, coefficients in state.smooths():
        by = []
        if term.by is not None:
            by = [indicator(term.by, term.levels[term.level]) if term.levels else term.by.operand()]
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
    return f"{state.predictor_name} = {' '.join(right)}"
