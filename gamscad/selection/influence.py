"""How many rows a knot rests on.

With u_i the rows' scores for a knot, taken at the fit without it, the generalised score statistic
(Σ u)² / Σ u² (Boos, 1992) is at most the number of rows that carry it, however far out they lie.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from itertools import compress

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.families.base import Family
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, PirlsState
from gamscad.solvers.problem import TermGram
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.space import SplineSpace, SplineSpec

HANDFUL, HANDFUL_SHARE = 4, 0.04  # rows, and at most this share of them


def handful(rows: float) -> float:
    return min(HANDFUL, HANDFUL_SHARE * rows)


def rows_lacking(
    state: PirlsState,
    equations: NormalEquations,
    term: int,
    spec: SplineSpec,
    least_gain: float = 0,
) -> Floats:
    """For the smooth's knots and then its breaks: how far each is from resting on enough rows.

    A knot that lowers the sum of squares by less than ``least_gain`` is not looked at.
    """
    own, (solution, root) = state.problem.grams[term], equations.solve()
    root, solution = equations.expand(root), equations.expand(solution)
    curves = np.column_stack([solution, root])[own.block]
    sizes = np.vstack([own.space.jumps(spec, curves), own.space.break_sizes(spec, curves)])
    steps = sizes[:, 0] / np.sum(sizes[:, 1:] ** 2, axis=1).clip(1e-300)
    lacking, tested = np.zeros(len(sizes)), steps * sizes[:, 0] >= least_gain
    if tested.any():
        # What the fit loses without each knot, once all other coefficients have made up for it.
        losses = root @ sizes[tested, 1:].T * steps[tested]
        summarise = partial(
            _scores, state.problem.layout, state.family, state.origin + solution, losses
        )
        scores, squares = state.given_effects(state.source).source.total(summarise)
        enough = handful(state.problem.nobs) * (1 + 1 / HANDFUL)
        lacking[tested] = enough - scores**2 / squares.clip(1e-300)
    return lacking.clip(0)


def without_knots_on_few_rows(fit: PirlsResult, least_gain: float) -> list[SplineSpec]:
    """Less the knots that may fit a handful of rows alone. A spec that has none is the same one."""
    problem, specs = fit.state.problem, list(fit.specs)
    equations = cache(partial(NormalEquations.of_specs, problem, fit.specs))
    for term, (own, spec) in enumerate(zip(problem.grams, fit.specs, strict=True)):
        space = own.space
        if not isinstance(space, SplineSpace) or space.n_knots is not None or space.lam == 0:
            continue
        kept = ~_crowded(own, space, spec, handful(problem.nobs))
        if spec.abruptness:
            kept &= rows_lacking(fit.state, equations(), term, spec, least_gain) == 0
        if not kept.all():
            breaks = tuple(compress(spec.breaks, kept[len(spec.knots) :]))
            specs[term] = replace(spec, knots=spec.knots[kept[: len(spec.knots)]], breaks=breaks)
    return specs


def _crowded(own: TermGram, space: SplineSpace, spec: SplineSpec, few: float) -> Bools:
    """The knots and breaks with so few rows between them and another, or an end."""
    knots = np.append(spec.knots, [space.position(found) for found in spec.breaks]).astype(np.intp)
    below, periodic = np.append(0, np.cumsum(own.row_counts)), space.grid.periodic
    places = below[knots + (not periodic)]
    apart = np.abs(places[:, None] - np.append(places, [] if periodic else below[[0, -1]]))
    apart = np.minimum(apart, below[-1] - apart) if periodic else apart
    return np.sum(apart < few + 1.5, axis=1) > 1


def _scores(
    layout: Layout, family: Family, coefficients: Floats, losses: Floats, chunks: Iterable[Rows]
) -> Floats:
    sums = np.zeros((2, losses.shape[1]))
    for rows in chunks:
        design = DesignRows.of(layout, rows.inputs)
        eta = design.times(coefficients) + rows.inputs.offset
        for total, loss in zip(sums.T, np.ascontiguousarray(losses.T), strict=True):
            change = design.times(loss)
            if working := family.working_rows(rows.y, eta - change, rows.weights):
                scores = change * working.weights * working.residuals
                total += rows.frequencies @ scores, rows.frequencies @ scores**2
    return sums
