"""The errors of predicted random effects, and intervals for their variances.

The error of b is its error given the other terms, less H times the error of those terms, where
H = Λ A⁻¹ Λ'Z'WB (Henderson, 1975).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.noise.reml import RestrictedLikelihood
from gamscad.solvers.pirls import PirlsResult

MOST_LOADINGS, FEWEST_AXES = 200_000, 4  # so that a file grows no faster than the levels
ENTRIES_AN_EFFECT = 20
STEP = 0.02  # of the numerical second derivatives


@dataclass(frozen=True)
class RandomUncertainty:
    """With ε standard normal, the error of the other terms is ``posterior.root @ ε``, and that of b
    is ``-loadings @ axes @ ε`` plus one with the covariance ``conditional``.
    """

    conditional: Sparse
    loadings: Floats
    axes: Floats
    sd_limits: Floats  # of 95% intervals, for each effect of each group and last the residual


def random_uncertainty(fit: PirlsResult, root: Floats, scale: float) -> RandomUncertainty:
    from scipy import sparse

    errors = fit.state.errors
    assert errors is not None
    elimination, count = errors.elimination, len(errors.sums.random_rhs)
    loadings = errors.taken_up(root)
    axes = np.linalg.eigh(loadings.T @ loadings)[1].T[::-1][
        : max(MOST_LOADINGS // count, FEWEST_AXES)
    ]
    kept = loadings @ axes.T
    rest = np.maximum(np.sum(loadings**2, axis=1) - np.sum(kept**2, axis=1), 0)
    conditional = scale * elimination.covariance(ENTRIES_AN_EFFECT * count) + sparse.diags(rest)
    return RandomUncertainty(sparse.csr_array(conditional), kept, axes, _sd_limits(fit, scale))


def _sd_limits(fit: PirlsResult, scale: float) -> Floats:
    """Wald intervals for log(v + c), where c is the sampling variance of one level's effect.

    On that scale the REML criterion is near a parabola, even where the variance v is 0.
    """
    problem = fit.state.problem
    criterion = RestrictedLikelihood(
        fit.state,
        problem.blocks_of(fit.specs),
    )
    roots, levels = criterion.covariance.roots, criterion.covariance.levels
    floors = scale / np.concatenate([gram.diagonal() for gram in criterion.level_grams()])
    lengths = [np.linalg.norm(root, axis=1, keepdims=True) for root in roots]
    units = [
        np.where(length > 0, root / np.where(length > 0, length, 1), np.eye(len(root)))
        for root, length in zip(roots, lengths, strict=True)
    ]
    variances, cuts = scale * np.vstack(lengths).ravel() ** 2, np.cumsum(list(map(len, roots)))[:-1]

    def value(logs: Floats) -> float:
        noise = np.exp(logs[-1])
        sds = np.split(np.sqrt((np.exp(logs[:-1]) - floors) / noise), cuts)
        rss, determinants = criterion.parts(
            [unit * sd[:, None] for unit, sd in zip(units, sds, strict=True)]
        )
        return rss / noise + criterion.df_resid * logs[-1] + determinants

    logs = np.log(np.append(variances + floors, scale))
    centre = np.maximum(logs, np.append(np.log(floors) + 2.1 * STEP, -np.inf))
    free = len(logs) - (not fit.state.family.has_free_scale)
    curvature = _hessian(value, centre, free)
    # The errors of a balanced design, which none can beat.
    errors = np.sqrt(
        2 / np.append(np.repeat(levels, list(map(len, roots))) - 1, criterion.df_resid)
    )
    if np.linalg.eigvalsh(curvature)[0] > 0:
        errors[:free] = np.sqrt(2 * np.linalg.inv(curvature).diagonal()).clip(errors[:free], 5)
    errors[free:] = 0
    limits = np.exp(logs[:, None] + 1.96 * np.outer(errors, [-1, 1]) + errors[:, None] ** 2 / 2)
    return np.sqrt(np.maximum(limits - np.append(floors, 0)[:, None], 0))


def _hessian(function: Callable[[Floats], float], point: Floats, count: int) -> Floats:
    steps, result = STEP * np.eye(len(point)), np.empty((count, count))
    for i, j in zip(*np.tril_indices(count), strict=True):
        corners = (
            a * b * function(point + a * steps[i] + b * steps[j]) for a in (-1, 1) for b in (-1, 1)
        )
        result[i, j] = result[j, i] = sum(corners) / (2 * STEP) ** 2
    return result
