"""The SCAD penalty of Fan and Li (2001), whose slope is min(λ, (aλ - |β|)₊ / (a - 1))."""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats


def penalty(size: Floats, lam: Floats, a: float) -> Floats:
    """The lasso up to λ, easing off until it is flat beyond aλ."""
    size = np.minimum(size, a * lam)
    return lam * size - np.maximum(size - lam, 0) ** 2 / (2 * (a - 1))


def slope(size: Floats, lam: Floats, a: float) -> Floats:
    return np.minimum(lam, np.maximum(a * lam - size, 0) / (a - 1))
