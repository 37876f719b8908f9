"""Critical values for bands."""

from __future__ import annotations

from numbers import Real

import numpy as np

from gamscad._typing import Floats
from gamscad.errors import InputError

SIMULATED_CURVES = 4000


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95% intervals.")


def pointwise_critical(alpha: float, df: float) -> float:
    from scipy import special

    return float(
        special.stdtrit(df, 1 - alpha / 2) if np.isfinite(df) else special.ndtri(1 - alpha / 2)
    )


def two_sided_tail(statistic: Floats, df: float) -> Floats:
    from scipy import special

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
