"""Times that differ by rounding error alone, as an exit age less an entry age does."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gamscad._typing import Floats

DOUBLE, SINGLE = (float(np.finfo(kind).eps) for kind in (np.float64, np.float32))
CHANCE = 1e-4  # that times which all differ are as clearly bunched as rounded ones must be


def tolerance(times: Floats) -> float:
    """Two of these times are the same if they are no further apart than this.

    It is that of ``timefix`` in R's survival, except for times in single precision, and for those
    so small that R's would tie them all.
    """
    values = np.sort(times, axis=None)
    values = values[np.diff(values, prepend=-np.inf) > 0]
    size = float(np.abs(values).mean())
    return max(np.sqrt(DOUBLE) * max(size, min(1000 * size, 1)), single_precision_error(values))


def single_precision_error(values: Floats) -> float:
    """Of distinct values in order; 0 unless they were computed in single precision.

    A difference has the rounding error of the larger numbers behind it, which are unknown. That
    error shows as a set of tiny gaps, far smaller than all the others.
    """
    with np.errstate(over="ignore"):
        if np.any(values.astype(np.float32) != values) or not np.any(values * 64 % 1):
            return 0.0
    gaps = np.sort(np.diff(values))
    ratios = np.log(gaps[1:] / gaps[:-1])
    # Among scattered values, the k-th gap is r times smaller than the next with a chance of r**-k.
    is_clear = (ratios > np.log(10)) & (ratios * np.arange(1, len(gaps)) > -np.log(CHANCE))
    bunched = gaps[:-1][is_clear & (gaps[:-1] < np.sqrt(SINGLE) * np.abs(values).mean())]
    return float(max(SINGLE * np.abs(values).max(), 2 * bunched.max(initial=0)))


def tied(times: Floats, within: float) -> Floats:
    """With the least of each run of times that lie ``within`` this much of the next."""
    values = np.sort(times, axis=None)
    firsts = values[np.diff(values, prepend=-np.inf) > within]
    gaps = np.diff(values)
    moved = pd.Index(times.ravel()).isin(values[1:][(gaps > 0) & (gaps <= within)])
    result = times.flatten()
    result[moved] = firsts[np.searchsorted(firsts, result[moved], side="right") - 1]
    return result.reshape(times.shape)
