"""Tests of each smooth, and concurvity. Neither uses the tested smooth's selected knots.

A smooth is tested along fixed directions, ordered from the smoothest to the roughest. The other
smooths get more freedom than they were fitted with, and no penalty, so that what they missed is
not credited to a correlated neighbour.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from gamscad._typing import Floats
from gamscad.selection.dictionary import Dictionary
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import PenalisedBlock, TermGram
from gamscad.splines.space import SplineSpec

ROUGHNESS_STEPS = (1, 2, 4, 8, 16)  # how many curved directions each nested test has
SPARE_KNOTS = 6


def generous_equations(fit: PirlsResult) -> NormalEquations:
    problem = fit.state.problem
    columns_to_spare = (problem.nobs - fit.edf.sum()) / 4 / max(len(fit.specs), 1)
    spare = int(min(SPARE_KNOTS, columns_to_spare - 2))
    parts = []
    for own, spec in zip(problem.grams, fit.specs, strict=True):
        selected = [spec] if len(spec.knots) < problem.nobs / 2 / len(fit.specs) else []
        specs = [own.space.straight, *selected]
        if spare >= 0 and own.space.lam != 0:
            specs.append(own.space.sketch(spare))
        parts.append(PenalisedBlock.free(own.orthonormal(np.hstack([own.basis(s) for s in specs]))))
    return NormalEquations(problem, parts)


def p_values(equations: NormalEquations, term: int, scale: float | None) -> tuple[float, float]:
    """For no effect, and for a linear effect. Without a ``scale``, these are F tests."""
    partial, problem = equations.partial_problem(term), equations.problem
    own = partial.own
    line = _line(own)
    curved = partial.beyond(line)
    straight, straight_df = partial.rss - curved.rss, line.shape[1]
    rows_left = problem.nobs - np.sum(equations.owner != term) - straight_df
    gains = np.cumsum(
        _curved_components(curved)[: max(min(ROUGHNESS_STEPS[-1], int(rows_left / 3)), 0)] ** 2
    )
    sizes = sorted({min(size, len(gains)) for size in ROUGHNESS_STEPS} - {0})
    df = rows_left - len(gains)
    if df < 1:
        return np.nan, np.nan
    noise = max((curved.rss - gains.max(initial=0)) / df, problem.resolution)

    def tail(gain: float, count: int) -> float:
        if scale is None:
            return float(special.fdtrc(count, df, gain / count / noise))
        return float(special.chdtrc(count, gain / scale))

    any_effect = [tail(straight + gains[size - 1], straight_df + size) for size in sizes]
    if straight_df:
        any_effect.insert(0, tail(straight, straight_df))
    return _combine(any_effect), _combine([tail(gains[size - 1], size) for size in sizes])


def _line(own: TermGram) -> Floats:
    """A true line even where the smooth is a step function; nothing on a circle."""
    return own.orthonormal(own.basis(SplineSpec(1)))


def _curved_components(partial: PartialProblem) -> Floats:
    """The response along orthonormal directions of rising roughness."""
    dictionary = Dictionary.of_degree(partial, 2)
    if not dictionary.design.size:
        return np.empty(0)
    directions, lengths, loadings = np.linalg.svd(dictionary.design, full_matrices=False)
    alone = np.linalg.norm(partial.own.pseudo_rows(dictionary.curves @ loadings.T), axis=0)
    real = (lengths > 1e-4 * alone) & (lengths > 1e-10 * np.sqrt(partial.own.weight))
    return dictionary.z @ directions[:, real]


def _combine(tails: Sequence[float]) -> float:
    """The Cauchy combination of Liu and Xie (2020), which holds its level under dependence."""
    if len(tails) < 2:
        return tails[0] if tails else np.nan
    weights = 1 / np.arange(2, len(tails) + 2)  # smooth departures are the likelier ones
    statistic = weights @ (1 / np.tan(np.pi * np.clip(tails, 1e-300, 0.99))) / weights.sum()
    return float(np.arctan2(1, statistic) / np.pi)


def concurvity(equations: NormalEquations, term: int, curve: Floats) -> tuple[float, float]:
    """The share that the other terms can reproduce: of the fitted curve, and at worst."""
    partial = equations.partial_problem(term)
    fitted = partial.own.orthonormal(curve[:, None])

    def largest_share(unit_curves: Floats) -> float:
        if not unit_curves.size:
            return np.nan
        return max(1 - np.linalg.svd(partial.design(unit_curves), compute_uv=False)[-1] ** 2, 0.0)

    return largest_share(fitted), largest_share(equations.blocks[term].columns)
