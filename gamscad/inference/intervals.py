"""Critical values for bands."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real

import numpy as np

from gamscad._typing import Floats
from gamscad.errors import InputError
from gamscad.splines.breaks import rung

SIMULATED_CURVES = 4000
ERROR_BANDWIDTH = 3.0  # cells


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


def jump_allowance(sides: Floats, alpha: float) -> Floats:
    """What to add to the lower and the upper limits, where a jump might lie on the other side.

    ``sides`` is as `SmoothFit.other_sides` gives it.
    """
    changes = np.where(sides[:, 1] <= rung(alpha), sides[:, 0], 0)
    return np.array([changes.clip(max=0).sum(axis=0), changes.clip(min=0).sum(axis=0)])


def smooth_errors(
    nodes: Floats, errors: Floats, period: float | None
) -> Callable[[Floats], Floats]:
    """A local linear fit to the logs of standard errors. ``nodes`` count cells."""
    from scipy.interpolate import make_interp_spline

    at = np.linspace(0, nodes[-1] + nodes[0], len(nodes) + 2)
    apart = nodes - at[:, None]
    apart = apart - period * np.round(apart / period) if period else apart
    weights = np.exp(-0.5 * (apart / ERROR_BANDWIDTH) ** 2)
    first, second = ((weights * apart**power).sum(axis=1, keepdims=True) for power in (1, 2))
    weights *= second - first * apart
    curve = make_interp_spline(at, weights @ np.log(errors) / weights.sum(axis=1))
    return lambda x: np.exp(curve(x))
