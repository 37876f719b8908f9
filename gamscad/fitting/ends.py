"""Steady ends: the slope with which a curve leaves its data is shrunk where few rows set it.

If a row at the end has leverage h, about 1 / h rows determine the curve there. As they come down to
two, the slope is held to that of the chord across the outer third of the range, and as they come
down to one, it goes to zero. A line, a convex or concave curve, and a slope that is nearly free
of error keep their tangent.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gamscad._typing import Floats
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.grid import Grid
from gamscad.splines.shapes import SHAPES
from gamscad.splines.space import Space
from gamscad.splines.spline_space import as_spline

EXACT_SLOPE = 100.0  # standard errors; a random walk that the curve follows has far fewer


def with_steady_ends(fit: PirlsResult) -> list[Space]:
    problem, spaces = fit.state.problem, list(fit.state.problem.layout.spaces)
    equations = NormalEquations.of_specs(problem, fit.specs)
    root = equations.expand(equations.solve()[1])
    for term, (term_gram, spec) in enumerate(zip(problem.grams, fit.specs, strict=True)):
        if not (space := as_spline(term_gram.space)) or space.grid.periodic or space.lam == 0:
            continue
        bends_one_way = any(SHAPES[shape][0] == 2 for shape in space.shapes)
        if space.describe(spec)[1] == "nonlinear" and not bends_one_way:
            weights = term_gram.cell_weights[[0, -1]]
            at_ends = space.grid.evaluate(root[term_gram.block], space.grid.edges[[0, -1]])
            leverages = (
                np.sum(at_ends**2, axis=1) * weights / term_gram.row_counts[[0, -1]].clip(1e-9)
            )
            curve, ends = fit.state.coefficients[term_gram.block], space.grid.edges[[0, -1]]
            errors = np.sum(space.grid.evaluate(root[term_gram.block], ends, 1) ** 2, axis=1)
            tangents = space.grid.evaluate(curve, ends, 1)
            doubt = EXACT_SLOPE**2 * fit.noise * errors / np.maximum(tangents**2, 1e-300)
            left, right = _shares(space.grid, curve, leverages.clip(0, 1) * doubt.clip(0, 1))
            spaces[term] = replace(space, grid=replace(space.grid, end_slopes=(left, right)))
    return spaces


def _shares(grid: Grid, curve: Floats, leverages: Floats) -> list[float]:
    """Of the tangents' slopes."""
    ends, inwards = grid.edges[[0, -1]], np.array([1, -1]) * grid.span / 3
    chords = (grid.evaluate(curve, ends + inwards) - grid.evaluate(curve, ends)) / inwards
    tangents = grid.evaluate(curve, ends, 1)
    held = np.divide(chords, tangents, out=np.ones(2), where=tangents != 0).clip(0, 1)
    trust = (1 - (2 * leverages) ** 2).clip(0)
    return ((trust + (1 - trust) * held) * (1 - leverages**2)).clip(0, 1).tolist()
