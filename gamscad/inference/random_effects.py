"""The errors of predicted random effects, and intervals for their variances.

The error of b is its error given the other terms, less H times the error of those terms, where
H = Λ A⁻¹ Λ'Z'WB (Henderson, 1975).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.correlation.structure import Pattern
from gamscad.fitting.reml import RestrictedLikelihood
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


def random_uncertainty(
    fit: PirlsResult, patterns: Sequence[Pattern], root: Floats, scale: float
) -> RandomUncertainty:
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
    return RandomUncertainty(
        sparse.csr_array(conditional), kept, axes, _sd_limits(fit, patterns, scale)
    )


def _sd_limits(fit: PirlsResult, patterns: Sequence[Pattern], scale: float) -> Floats:
    """Wald intervals for log(v + c), where c is the sampling variance of one level's effect.

    On that scale the REML criterion is near a parabola, even where the variance v is 0.
    """
    problem = fit.state.problem
    criterion = RestrictedLikelihood(
        fit.state,
        problem.blocks_of(fit.specs),
    )
    roots, levels = criterion.covariance.roots, criterion.covariance.levels
    floors, variances, units, sizes = [], [], [], []
    for root, gram, pattern in zip(roots, criterion.level_grams(), patterns, strict=True):
        owner = pattern.components
        squares = np.bincount(owner, np.sum(root**2, axis=1))
        # A variance of 0 has no direction, and takes that of its first effect.
        firsts = np.diff(owner, prepend=-1) > 0
        lengths = np.sqrt(squares)[owner, None]
        units.append(
            np.where(lengths > 0, root / np.where(lengths > 0, lengths, 1), np.diag(firsts))
        )
        floors += list(scale / gram.diagonal()[firsts])
        variances += list(scale * squares)
        sizes.append(len(squares))

    def value(logs: Floats) -> float:
        noise = np.exp(logs[-1])
        sds = np.split(np.sqrt((np.exp(logs[:-1]) - floors) / noise), np.cumsum(sizes)[:-1])
        triples = zip(units, sds, patterns, strict=True)
        rss, determinants = criterion.parts([u * sd[p.components, None] for u, sd, p in triples])
        return rss / noise + criterion.df_resid * logs[-1] + determinants

    logs = np.log(np.append(np.add(variances, floors), scale))
    centre = np.maximum(logs, np.append(np.log(floors) + 2.1 * STEP, -np.inf))
    free = len(logs) - (not fit.state.family.has_free_scale)
    curvature = _hessian(value, centre, free)
    # The errors of a balanced design, which none can beat.
    counts = [(n - 1) * np.bincount(p.components) for n, p in zip(levels, patterns, strict=True)]
    errors = np.sqrt(2 / np.concatenate([*counts, [criterion.df_resid]]))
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
