"""Tests of no effect and of linearity, which do not use the tested smooth's selected knots.

A smooth is tested along fixed directions, ordered from the smoothest to the roughest. The nested
F tests of the first 1, 2, 4, ... of them are joined by Cauchy combination (Liu and Xie, 2020).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from gamscad._typing import Floats
from gamscad.selection.dictionary import Dictionary
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines.space import SplineSpec

ROUGHNESS_STEPS = (1, 2, 4, 8, 16)  # how many curved directions each nested test has


def p_values(
    partial: PartialProblem,
    problem: WorkingProblem,
    other_df: float,
    scale: float | None,
    inflation: float = 1.0,
) -> tuple[float, float]:
    """For no effect, and for a linear effect. Without a ``scale``, these are F tests."""
    own = partial.own
    line = own.orthonormal(own.basis(SplineSpec(1)))  # even for a step function; none on a circle
    curved = partial.beyond(line)
    straight, straight_df = partial.rss - curved.rss, line.shape[1]
    rows_left = problem.nobs - other_df - straight_df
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
            return float(special.fdtrc(count, df, gain / inflation / count / noise))
        return float(special.chdtrc(count, gain / inflation / scale))

    any_effect = [tail(straight + gains[size - 1], straight_df + size) for size in sizes]
    if straight_df:
        any_effect.insert(0, tail(straight, straight_df))
    return combine(any_effect), combine([tail(gains[size - 1], size) for size in sizes])


def _curved_components(partial: PartialProblem) -> Floats:
    """The response along orthonormal directions of rising roughness."""
    dictionary = Dictionary(partial, partial.own.space.without_breaks.expansion(2))
    if not dictionary.design.size:
        return np.empty(0)
    directions, lengths, loadings = np.linalg.svd(dictionary.design, full_matrices=False)
    alone = np.linalg.norm(partial.own.pseudo_rows(dictionary.curves @ loadings.T), axis=0)
    real = (lengths > 1e-4 * alone) & (lengths > 1e-10 * np.sqrt(partial.own.weight))
    return dictionary.z @ directions[:, real]


def combine(tails: Sequence[float]) -> float:
    if len(tails) < 2:
        return tails[0] if tails else np.nan
    weights = 1 / np.arange(2, len(tails) + 2)  # smooth departures are the likelier ones
    statistic = weights @ (1 / np.tan(np.pi * np.clip(tails, 1e-300, 0.99))) / weights.sum()
    return float(np.arctan2(1, statistic) / np.pi)
