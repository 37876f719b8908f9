"""Tests of no effect and of linearity, which do not use the tested smooth's selected knots.

A smooth is tested along fixed directions, ordered from the smoothest to the roughest. The nested
F tests of the first 1, 2, 4, ... of them are joined by Cauchy combination (Liu and Xie, 2020).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gamscad._typing import Floats
from gamscad.smoothing.dictionary import Dictionary
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines.spec import SplineSpec

ROUGHNESS_STEPS = (1, 2, 4, 8, 16)  # how many curved directions each nested test has


@dataclass(frozen=True)
class NestedTests:
    curves: Floats  # the line, and then ever rougher ones
    straight_df: int
    straight: float  # the sum of squares that the line explains
    gains: Floats  # and that the first 1, 2, 3, ... of the others add to it
    df: float  # of the residuals
    noise: float

    @classmethod
    def of(
        cls, partial: PartialProblem, problem: WorkingProblem, other_df: float
    ) -> NestedTests | None:
        """None if the rows are too few."""
        term_gram = partial.term_gram
        line = term_gram.orthonormal(
            term_gram.basis(SplineSpec(1))
        )  # even for a step function; none on a circle
        curved = partial.beyond(line)
        rows_left = problem.nobs - other_df - line.shape[1]
        curves, components = _curved_components(curved)
        count = int(min(ROUGHNESS_STEPS[-1], rows_left / 3, problem.most_directions))
        gains = np.cumsum(components[: max(count, 0)] ** 2)
        if (df := rows_left - len(gains)) < 1:
            return None
        noise = max((curved.rss - gains.max(initial=0)) / df, problem.resolution)
        curves = np.hstack([line, curves[:, : len(gains)]])
        return cls(curves, line.shape[1], partial.rss - curved.rss, gains, df, noise)

    def p_values(self, tail: Callable[[float, slice], float]) -> tuple[float, float]:
        """For no effect, and for a linear effect. ``tail`` is of what some curves explain."""
        line = self.straight_df
        sizes = sorted({min(size, len(self.gains)) for size in ROUGHNESS_STEPS} - {0})
        gains = [(self.gains[size - 1], line + size) for size in sizes]
        any_effect = [tail(self.straight + gain, slice(0, stop)) for gain, stop in gains]
        if line:
            any_effect.insert(0, tail(self.straight, slice(0, line)))
        return combine(any_effect), combine([tail(gain, slice(line, stop)) for gain, stop in gains])


def p_values(
    partial: PartialProblem,
    problem: WorkingProblem,
    other_df: float,
    scale: float | None,
    inflation: float = 1.0,
) -> tuple[float, float]:
    """Where the noise is even. Without a ``scale``, these are F tests."""
    if (tests := NestedTests.of(partial, problem, other_df)) is None:
        return np.nan, np.nan

    def tail(gain: float, used: slice) -> float:
        count = used.stop - used.start
        if scale is None:
            return float(special.fdtrc(count, tests.df, gain / inflation / count / tests.noise))
        return float(special.chdtrc(count, gain / inflation / scale))

    return tests.p_values(tail)


def _curved_components(partial: PartialProblem) -> tuple[Floats, Floats]:
    """Orthonormal curves of rising roughness, and the response along them."""
    dictionary = Dictionary(partial, partial.term_gram.space.without_breaks.expansion(2))
    if not dictionary.design.size:
        return dictionary.curves[:, :0], np.empty(0)
    directions, lengths, loadings = np.linalg.svd(dictionary.design, full_matrices=False)
    curves = dictionary.curves @ loadings.T
    alone = np.linalg.norm(partial.term_gram.pseudo_rows(curves), axis=0)
    real = (lengths > 1e-4 * alone) & (lengths > 1e-10 * np.sqrt(partial.term_gram.weight))
    return curves[:, real] / lengths[real], dictionary.z @ directions[:, real]


def combine(tails: Sequence[float]) -> float:
    if len(tails) < 2:
        return tails[0] if tails else np.nan
    weights = 1 / np.arange(2, len(tails) + 2)  # smooth departures are the likelier ones
    statistic = weights @ (1 / np.tan(np.pi * np.clip(tails, 1e-300, 0.99))) / weights.sum()
    return float(np.arctan2(1, statistic) / np.pi)
