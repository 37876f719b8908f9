"""Tests of each smooth, and concurvity. Neither uses the tested smooth's selected knots.

The other smooths get more freedom than they were fitted with, and no penalty, so that what they
missed is not credited to a correlated neighbour.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from gamscad._typing import Floats
from gamscad.inference import linearity
from gamscad.inference.covariance import ChosenCovariance
from gamscad.sandwich.scores import ScoreVariance
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.spline_space import as_spline

EXTRA_KNOTS = 6


def generous_equations(fit: PirlsResult) -> NormalEquations:
    problem = fit.state.problem
    room = (problem.nobs - fit.edf.sum()) / 4 / max(len(fit.specs), 1)
    extra = int(min(EXTRA_KNOTS, room - 2))
    parts = []
    for term_gram, spec in zip(problem.grams, fit.specs, strict=True):
        if (
            term_gram.space.is_departure
        ):  # unpenalised, the levels' curves would hold the common one
            parts.append(term_gram.penalised(spec))
            continue
        columns = (
            len(spec.knots)
            if as_spline(term_gram.space)
            else term_gram.space.size * (term_gram.space.lam != 0)
        )
        selected = [spec] if columns < problem.nobs / 2 / len(fit.specs) else []
        specs = [term_gram.space.straight, *selected]
        if extra >= 0 and term_gram.space.lam != 0:
            specs.append(term_gram.space.sketch(extra))
        parts.append(
            PenalisedBlock.free(
                term_gram.orthonormal(np.hstack([term_gram.basis(s) for s in specs]))
            )
        )
    return NormalEquations(problem, parts)


def p_values(
    equations: NormalEquations,
    term: int,
    scale: float,
    is_known: bool,
    covariance: ChosenCovariance,
) -> tuple[float, float]:
    partial, other_df = equations.partial_problem(term), int(np.sum(equations.owner != term))
    problem, scores = equations.problem, covariance.scores
    if scores is None or covariance.of_the_paper:
        inflation = 1.0 if scores is None else _design_effect(equations, term, scores, scale)
        return linearity.p_values(
            partial, problem, other_df, scale if is_known else None, inflation
        )
    if (tests := linearity.NestedTests.of(partial, problem, other_df)) is None:
        return np.nan, np.nan
    variance = scores.along(equations.orthonormal_beyond_others(term, tests.curves))
    df = min(covariance.df, tests.df)
    return tests.p_values(lambda gain, used: rao_scott_tail(gain, variance[used, used], df))


def _design_effect(
    equations: NormalEquations, term: int, scores: ScoreVariance, scale: float
) -> float:
    """One for all of a smooth's tests, along its smoothest curves (Rao and Scott, 1981)."""
    term_gram = equations.problem.grams[term]
    if not (curves := term_gram.orthonormal(term_gram.basis(term_gram.space.sketch(1)))).size:
        return 1.0
    variance = scores.along(equations.orthonormal_beyond_others(term, curves))
    return max(np.trace(variance) / len(variance) / scale, 1e-3)


def rao_scott_tail(gain: float, variance: Floats, df: float) -> float:
    """Of the sum of squares of scores with this variance (Rao and Scott, 1984).

    It is taken for the multiple of a χ² that has its mean and its variance.
    """
    weights = np.linalg.eigvalsh(variance).clip(1e-200)
    count = 1 / np.sum((weights / weights.sum()) ** 2)
    return float(special.fdtrc(count, df, max(gain, 0) / weights.sum()))


def concurvity(equations: NormalEquations, term: int, curve: Floats) -> tuple[float, float]:
    """The share that the other terms can reproduce: of the fitted curve, and at worst."""
    partial = equations.partial_problem(term)
    fitted = partial.term_gram.orthonormal(curve[:, None])

    def largest_share(unit_curves: Floats) -> float:
        if not unit_curves.size:
            return np.nan
        return max(1 - np.linalg.svd(partial.design(unit_curves), compute_uv=False)[-1] ** 2, 0.0)

    return largest_share(fitted), largest_share(
        partial.term_gram.orthonormal(equations.blocks[term].columns)
    )
