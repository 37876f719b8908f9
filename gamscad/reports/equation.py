"""The fitted model in truncated powers, written as Python."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from itertools import product
from math import factorial

import numpy as np

from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.formula import names
from gamscad.formula.expressions import Expression
from gamscad.reports.state import FitState
from gamscad.splines import bases
from gamscad.terms.parametric import Coding, ParametricTerm
from gamscad.terms.spline import SmoothTerm

Summand = tuple[float, list[str]]


def knot_coefficients(state: FitState, smooth: int) -> Floats:
    """In the data's units."""
    grid, curve = state.layout.spaces[smooth].margins[0], state.curves[smooth]
    column = state.coefficients[state.layout.block(smooth), None]
    return bases.jumps(grid, curve.degree, curve.knots, column)[:, 0] / grid.span**curve.degree


def write_equation(state: FitState, digits: int | None) -> str:
    design, params = state.design, state.coefficients[state.layout.parametric][1:]
    summands = [s for term in design.parametric for s in _parametric(term, params[term.positions])]
    summands += [s for smooth in range(len(design.smooths)) for s in _smooth(state, smooth)]
    constant = sum(value for value, factors in summands if not factors)

    def number(value: float) -> str:
        return repr(float(value)) if digits is None else f"{value:.{digits}g}"

    right = [number(constant)]
    for value, factors in summands:
        if factors and value:
            right.append(
                f"{'-' if value < 0 else '+'} {' * '.join([number(abs(value)), *factors])}"
            )
    right += [f"+ {_operand(offset)}" for offset in design.formula.offsets]
    left = design.formula.response.label
    if not state.family.link.is_identity:
        left = f"{state.family.link.name.lower()}(E[{left}])"
    return f"{left} = {' '.join(right)}"


def _operand(expression: Expression, unwrap: tuple[str, ...] = ("I",)) -> str:
    tree = expression.tree
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) in unwrap and tree.args:
        tree = tree.args[0]
    text = names.as_written(ast.unparse(tree))
    return text if isinstance(tree, ast.Name | ast.Call) else f"({text})"


def _indicator(expression: Expression, level: Level) -> str:
    return f"({_operand(expression, ('I', 'C'))} == {level!r})"


def _base_columns(coding: Coding) -> list[str]:
    if coding.levels is not None:
        return [_indicator(coding.expression, level) for level in coding.levels]
    return [_operand(coding.expression) + (f"[{name}]" if name else "") for name in coding.fields]


def _parametric(term: ParametricTerm, params: Floats) -> Iterator[Summand]:
    for block in term.blocks:
        matrix = np.full((1, 1), term.scale)
        for coding in block:
            matrix = np.kron(coding.matrix, matrix)
        own, params = params[: matrix.shape[1]], params[matrix.shape[1] :]
        combinations = product(*map(_base_columns, reversed(block)))
        for value, factors in zip(matrix @ own, combinations, strict=True):
            yield value, list(reversed(factors))


def _less(x: str, origin: float) -> str:
    return f"{x} {'+' if origin < 0 else '-'} {abs(float(origin))!r}"


def _covariate(term: SmoothTerm) -> str:
    x = _operand(term.x)
    if term.clock.kind == "numbers":
        return x
    epoch = f"pd.Timestamp(0{', tz=' + repr('UTC') if term.clock.zone else ''})"
    elapsed = x if term.clock.kind == "durations" else f"({x} - {epoch})"
    return f"({elapsed} / pd.Timedelta(days=1))"


def _smooth(state: FitState, smooth: int) -> Iterator[Summand]:
    term, curve = state.design.smooths[smooth], state.curves[smooth]
    grid, coefficients = (
        state.layout.spaces[smooth].margins[0],
        state.coefficients[state.layout.block(smooth)],
    )
    by = []
    if term.by is not None:
        by = [
            _operand(term.by)
            if term.levels is None
            else _indicator(term.by, term.levels[term.level])
        ]
    x, start = _covariate(term), grid.breaks[0]
    if grid.periodic:
        x = f"({_less(x, start)}) % {grid.span!r}"

    def raised(base: str, power: int) -> str:
        return base if power == 1 else f"{base}**{power}"

    for power in range(min(curve.degree, 3 if curve.shape == "nonlinear" else 1) + 1):
        value = grid.evaluate(coefficients, grid.breaks[:1], power)[0] / factorial(power)
        yield (
            value,
            by + [raised(f"({x if grid.periodic else _less(x, start)})", power)] * (power > 0),
        )
    for knot, value in zip(
        grid.candidates[curve.knots], knot_coefficients(state, smooth), strict=True
    ):
        if knot > start:  # a knot where a circle's ends meet is in the polynomial already
            beyond = _less(x, knot - start * grid.periodic)
            yield (
                value,
                [
                    *by,
                    raised(f"np.maximum({beyond}, 0)", curve.degree)
                    if curve.degree
                    else f"({beyond} > 0)",
                ],
            )
