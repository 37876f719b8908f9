"""Critical values for bands, and intervals for a new observation."""

from __future__ import annotations

import numpy as np
from scipy import special

from gamscad._typing import Floats
from gamscad.families.base import Family

SIMULATED_CURVES = 4000


def pointwise_critical(alpha: float, df: float) -> float:
    return float(
        special.stdtrit(df, 1 - alpha / 2) if np.isfinite(df) else special.ndtri(1 - alpha / 2)
    )


def two_sided_tail(statistic: Floats, df: float) -> Floats:
    return 2 * (
        special.stdtr(df, -np.abs(statistic))
        if np.isfinite(df)
        else special.ndtr(-np.abs(statistic))
    )


def simultaneous_critical(root: Floats, alpha: float, df: float, seed: int) -> float:
    """The quantile of the largest standardised error along a curve, from its covariance root."""
    lengths = np.linalg.norm(root, axis=1, keepdims=True)
    rng = np.random.default_rng(seed)
    errors = (
        root
        / np.where(lengths > 0, lengths, 1)
        @ rng.standard_normal((root.shape[1], SIMULATED_CURVES))
    )
    largest = np.abs(errors).max(axis=0)
    if np.isfinite(df):
        largest /= np.sqrt(rng.chisquare(df, SIMULATED_CURVES) / df)
    return max(float(np.quantile(largest, 1 - alpha)), pointwise_critical(alpha, df))


def observation_interval(
    family: Family,
    mean: Floats,
    mean_se: Floats,
    scale: float,
    weights: Floats,
    alpha: float,
    df: float,
) -> Floats:
    """Quantiles of a distribution with the family's variance plus that of the estimated mean."""
    variance = scale * family.variance(mean) / weights + mean_se**2
    if family.name == "gaussian":
        return mean + np.outer([-1, 1], pointwise_critical(alpha, df) * np.sqrt(variance))

    from scipy import stats

    tails = np.array([[alpha / 2], [1 - alpha / 2]])
    if family.name == "binomial":
        trials = np.maximum(np.round(weights), 1)
        inflation = variance * trials / (mean * (1 - mean))
        correlation = np.clip((inflation - 1) / np.maximum(trials - 1, 1), 1e-6, 1 - 1e-6)
        total = 1 / correlation - 1
        return stats.betabinom.ppf(tails, trials, mean * total, (1 - mean) * total) / trials
    if family.name == "poisson" and family.quasi:  # y has no natural unit, but scale / weight
        grain = scale / weights
        counts = grain * stats.poisson.ppf(tails, mean / grain)
        smooth = stats.gamma.ppf(tails, mean**2 / variance, scale=variance / mean)
        return np.array([np.minimum(counts, smooth)[0], np.maximum(counts, smooth)[1]])
    if family.has_unit_scale:
        exposure = weights if family.name == "poisson" else 1.0  # a rate is a count over its weight
        success = np.minimum(mean / (variance * exposure), 1 - 1e-9)
        return (
            stats.nbinom.ppf(tails, mean * exposure * success / (1 - success), success) / exposure
        )
    bounds = stats.gamma.ppf(tails, mean**2 / variance, scale=variance / mean)
    if family.name == "tweedie" and (gap := 2 - (family.parameter or 0)) > 0:
        chance_of_zero = np.exp(-weights * mean**gap / (scale * gap))
        bounds[tails < chance_of_zero] = 0
    return bounds
