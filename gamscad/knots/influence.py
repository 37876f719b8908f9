"""How many rows a knot rests on.

With u_i the rows' scores for a knot, taken at the fit without it, the generalised score statistic
(Σ u)² / Σ u² (Boos, 1992) is at most the number of rows that carry it, however far out they lie.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np

from gamscad._typing import Bools, Floats, Ints
from gamscad.families.base import Family
from gamscad.rows.passes import row_sums
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.solvers.problem import TermGram
from gamscad.solvers.scad_problem import identifiable
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.space import SplineSpace, SplineSpec

HANDFUL, HANDFUL_SHARE = 4, 0.04  # rows, and at most this share of them
EXTRA_KNOTS = 10


def handful(rows: float) -> float:
    return min(HANDFUL, HANDFUL_SHARE * rows)


def _enough(rows: float) -> float:
    return handful(rows) * (1 + 1 / HANDFUL)


def rows_lacking(
    state: PirlsState,
    equations: NormalEquations,
    term: int,
    spec: SplineSpec,
    least_gain: float = 0,
    among: Any = True,
) -> Floats:
    """For the smooth's knots and then its breaks: how far each is from resting on enough rows.

    A knot that lowers the sum of squares by less than ``least_gain`` is not looked at, nor one
    that is not ``among`` those wanted.
    """
    space, columns = state.problem.layout.spaces[term], equations.blocks[term].columns
    jumps = np.vstack([space.jumps(spec, columns), space.break_sizes(spec, columns)])
    covariances, variances = equations.covariances(term, jumps)
    sizes = equations.rhs @ covariances
    steps = sizes / variances.clip(1e-300)
    lacking, tested = np.zeros(len(sizes)), among & (steps * sizes >= least_gain)
    if tested.any():
        # What the fit loses without each knot, once all other coefficients have made up for it.
        losses = equations.expand(covariances[:, tested] * steps[tested])
        solution = equations.expand(equations.solved(equations.rhs[:, None])[:, 0])
        summarise = partial(
            _scores, state.problem.layout, state.family, state.origin + solution, losses
        )
        scores, *squares = state.given_effects(state.source).source.total(summarise)
        # Many rows above a low quantile say little, if few were expected below it.
        lacking[tested] = _enough(state.problem.nobs) - scores**2 / np.max(squares, axis=0).clip(
            1e-300
        )
    return lacking.clip(0)


def without_knots_on_few_rows(fit: PirlsResult, least_gain: float) -> list[SplineSpec]:
    """Less the knots that may fit a handful of rows alone. A spec that has none is the same one."""
    problem, specs = fit.state.problem, list(fit.specs)
    equations = cache(partial(NormalEquations.of_specs, problem, fit.specs))
    for term, (term_gram, spec) in enumerate(zip(problem.grams, fit.specs, strict=True)):
        if not (space := term_gram.space.spline) or space.n_knots is not None or space.lam == 0:
            continue
        kept = ~_crowded(term_gram, space, spec, handful(problem.nobs))
        if spec.gain_over_ridge:
            kept &= rows_lacking(fit.state, equations(), term, spec, least_gain) == 0
        if not kept.all():
            breaks = tuple(compress(spec.breaks, kept[len(spec.knots) :]))
            specs[term] = replace(spec, knots=spec.knots[kept[: len(spec.knots)]], breaks=breaks)
    return specs


def with_even_knots(fit: PirlsResult, thinned: list[SplineSpec]) -> list[SplineSpec]:
    """The knots that were dropped may have carried a gentle curve too. These take that over."""
    problem, specs = fit.state.problem, list(thinned)
    for term, (term_gram, spec) in enumerate(zip(problem.grams, thinned, strict=True)):
        if spec is not fit.specs[term] and term_gram.space.spline:
            extra = _at_quantiles(
                term_gram, term_gram.space.spline, min(EXTRA_KNOTS, int(problem.nobs) // 10)
            )
            specs[term] = replace(spec, knots=np.union1d(spec.knots, extra))
    return identifiable(problem, specs).specs


def _at_quantiles(term_gram: TermGram, space: SplineSpace, count: int) -> Ints:
    below = term_gram.rows_below
    wanted = below[-1] * np.arange(1, count + 1) / (count + 1)
    apart = np.abs(below[space.sites + (not space.grid.periodic)] - wanted[:, None])
    return space.sites[apart.argmin(axis=1)] if len(space.sites) else space.sites


def without_knots_on_a_few_tail_rows(fit: PirlsResult, tick: Callable[[], object]) -> PirlsResult:
    """A quantile in a tail follows one row beyond it, unless many others pull on the same knots.

    So knots that are close for that tail stay only if more than a handful of rows gain by them.
    """
    state, specs, level = fit.state, list(fit.specs), fit.state.family.parameter
    assert level is not None
    few = handful(state.problem.nobs) / (2 * min(level, 1 - level))
    for term, (term_gram, spec) in enumerate(zip(state.problem.grams, fit.specs, strict=True)):
        if (space := term_gram.space.spline) and space.lam != 0:
            crowded = _crowded(term_gram, space, spec, few)[: len(spec.knots)]
            specs[term] = replace(spec, knots=spec.knots[~crowded]) if crowded.any() else spec
    if all(new is old for new, old in zip(specs, fit.specs, strict=True)):
        return fit
    thinned = pirls(state, specs, tick, roughly=False)
    change = thinned.state.coefficients - state.coefficients
    losses = partial(_losses, state.problem.layout, state.family, change)
    total, squares = row_sums(state.fitted(), losses, 2)
    return fit if total > np.sqrt(_enough(state.problem.nobs) * squares) else thinned


def _losses(
    layout: Layout, family: Family, change: Floats, rows: Rows, eta: Floats
) -> list[Floats]:
    """The rise in each row's deviance, and its square."""
    other = eta + DesignRows.of(layout, rows.inputs).times(change)
    before, after = (
        family.deviance_residuals(rows.y, predictor, rows.weights) for predictor in (eta, other)
    )
    return [after**2 - before**2, (after**2 - before**2) ** 2]


def _crowded(term_gram: TermGram, space: SplineSpace, spec: SplineSpec, few: float) -> Bools:
    """The knots and breaks with so few rows between them and another, or an end."""
    knots = np.append(spec.knots, [space.position(found) for found in spec.breaks]).astype(np.intp)
    below, periodic = term_gram.rows_below, space.grid.periodic
    places = below[knots + (not periodic)]
    apart = np.abs(places[:, None] - np.append(places, [] if periodic else below[[0, -1]]))
    apart = np.minimum(apart, below[-1] - apart) if periodic else apart
    return np.sum(apart < few + 1.5, axis=1) > 1


def _scores(
    layout: Layout, family: Family, coefficients: Floats, losses: Floats, chunks: Iterable[Rows]
) -> Floats:
    sums = np.zeros((3, losses.shape[1]))
    for rows in chunks:
        design = DesignRows.of(layout, rows.inputs)
        eta = design.times(coefficients) + rows.inputs.offset
        for total, loss in zip(sums.T, np.ascontiguousarray(losses.T), strict=True):
            change = design.times(loss)
            if working := family.working_rows(rows.y, eta - change, rows.weights):
                scores = change * working.weights * working.residuals
                expected = (family.squared_score or 0) * working.weights * change**2
                total += np.array([scores, scores**2, expected]) @ rows.frequencies
    return sums
