"""One look at a fit's residuals: where they are patterned, and whether outliers explain that."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.design_rows import DesignRows, Layout, Rows

CLIP = 2.5  # standard deviations
OUTLIERS_MATTER_BELOW = 500  # rows; beyond that one row's pull on a cell fades as 1 / n


@dataclass(frozen=True)
class Residuals:
    plain: Floats  # cross-products of the basis with the standardised residuals
    clipped: Floats  # the same with outliers pulled in
    outliers: float  # if the tails are heavy, the sum of their squares


def examine(fit: PirlsResult) -> Residuals:
    state, sigma = fit.state, np.sqrt(fit.noise)
    problem, n = state.problem, state.problem.nobs
    summarise = partial(_summarise, problem.layout, state.family, state.coefficients, sigma)
    clipped, (squares, fourths, outliers) = np.split(
        state.given_effects(state.source).source.total(summarise), [-3]
    )
    cross = problem.cross
    plain = (cross.rhs - cross.gram @ (state.coefficients - state.origin)) / sigma
    # A rare yes among many noes is no outlier, and neither is rounding error in an exact fit.
    heavy = problem.scale is None and fit.noise > problem.resolution
    heavy = heavy and n * fourths > squares**2 * (3 + 2 * np.sqrt(24 / n))
    return Residuals(plain, clipped, heavy * min(1, OUTLIERS_MATTER_BELOW / n) * outliers)


def _summarise(
    layout: Layout, family: Family, coefficients: Floats, sigma: float, chunks: Iterable[Rows]
) -> Floats:
    totals = np.zeros(layout.size + 3)
    for rows in chunks:
        basis = DesignRows.of(layout, rows.inputs)
        eta = basis.times(coefficients) + rows.inputs.offset
        mean = family.link.mean(eta)
        residuals = family.deviance_residuals(rows.y, mean, rows.weights) / sigma
        if family.is_robust and (working := family.working_rows(rows.y, eta, rows.weights)):
            residuals = working.residuals * np.sqrt(rows.weights) / sigma
        root_weights = family.link.slope(eta) * np.sqrt(rows.weights / family.variance(mean))
        clipped = residuals.clip(-CLIP, CLIP) * root_weights * rows.frequencies
        squares = residuals**2
        totals[:-3] += basis.transposed_times(clipped)
        totals[-3:] += np.array([squares, squares**2, squares * (squares > 9)]) @ rows.frequencies
    return totals
