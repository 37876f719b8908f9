"""The paper's weights take a generalised inverse of X'X, which matters for many candidates."""

from __future__ import annotations

from functools import cache

import numpy as np

SINGULAR = 1e-14  # eigenvalues of X'X below this share of the largest count as zero
LARGEST_GAIN = 35.0  # as at 432 quadratic knots; with far more, noise reaches SCAD's flat part too


@cache
def generalised_inverse_gain(count: int, degree: int) -> float:
    """The factor by which a generalised inverse raises the weights of this many knots.

    It is 1 up to about 150 quadratic knots. Beyond that, exact weights shrink so fast that no
    coefficient reaches the flat part of SCAD, and the fit blurs jumps as a lasso does. The factor
    is taken on evenly spaced knots, so that it does not depend on the units or the tails of x.
    """
    if not count or not degree:
        return 1.0
    x = (np.arange(4 * (count + 1))[:, None] + 0.5) / (4 * (count + 1))
    knots = np.arange(1, count + 1) / (count + 1)
    design = np.hstack([x ** np.arange(degree + 1), np.maximum(x - knots, 0) ** degree])
    _, lengths, axes = np.linalg.svd(design, full_matrices=False)
    variances = (axes[:, degree + 1 :] / lengths[:, None]) ** 2
    kept = lengths**2 > SINGULAR * lengths[0] ** 2
    gain = np.sqrt(np.median(variances.sum(axis=0) / variances[kept].sum(axis=0)))
    return min(float(gain), LARGEST_GAIN)
