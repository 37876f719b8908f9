"""Whiten autoregressive errors, which are given by their partial autocorrelations.

Each row has its best prediction from the p rows before it taken off (Prais and Winsten, 1954). At
order 1 that is exact for any gaps: rows a gap d apart have the correlation ρ^d. At a higher order
it is exact but for the few rows after a gap. A series starts after an infinite gap.
"""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats

Partials = tuple[float, ...]
LONGEST_LAG = 200_000  # beyond which even a random walk's correlation is taken as zero


def coefficients_of(partials: Partials) -> Floats:
    """Of the rows before, the nearest first, by the recursion of Durbin and Levinson."""
    coefficients = np.empty(0)
    for partial in partials:
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def autocorrelations(partials: Partials, count: int) -> Floats:
    """At the lags from 0 to ``count``, or to the order if that is more."""
    from scipy import signal

    first = [1.0]
    for order in range(1, len(partials) + 1):
        first.append(float(coefficients_of(partials[:order]) @ first[::-1]))
    recursion = np.append(1, -coefficients_of(partials))
    start = signal.lfiltic([1], recursion, first[::-1])
    later = signal.lfilter([1], recursion, np.zeros(max(count - len(partials), 1)), zi=start)[0]
    return np.append(first, later)


def whole_steps(gaps: Floats) -> Floats:
    return np.maximum(np.round(gaps), 1)


def whitening(partials: Partials, gaps: Floats) -> Floats:
    """What multiplies each row, and then each of the rows before it."""
    if len(partials) == 1:
        carried = abs(partials[0]) ** gaps
        if partials[0] < 0:  # a negative correlation has a meaning only at whole gaps
            carried *= (-1.0) ** np.round(np.where(np.isfinite(gaps), gaps, 0))
        return np.array([np.ones(len(gaps)), -carried]) / np.sqrt(np.maximum(1 - carried**2, 1e-10))
    steps, least = whole_steps(gaps), np.prod(1 - np.square(partials))
    factors = np.tile(np.append(1, -coefficients_of(partials)) / np.sqrt(least), (len(gaps), 1))
    lags = np.cumsum([np.roll(steps, back) for back in range(len(partials))], axis=0)
    if (is_uneven := lags[-1] > len(partials)).any():
        patterns, places = np.unique(lags[:, is_uneven].T, axis=0, return_inverse=True)
        factors[is_uneven] = _after_gaps(partials, patterns, least)[np.ravel(places)]
    return factors.T


def _after_gaps(partials: Partials, lags: Floats, least: float) -> Floats:
    """For rows that lie so far from each of the rows before them."""
    is_seen = lags <= LONGEST_LAG
    steps = np.where(is_seen, lags, 0).astype(np.intp)
    correlations = autocorrelations(partials, steps.max())
    among = correlations[np.abs(steps[:, :, None] - steps[:, None])]
    among = np.where(is_seen[:, :, None] & is_seen[:, None], among, np.eye(len(partials)))
    with_row = correlations[steps] * is_seen
    weights = np.linalg.solve(among, with_row[:, :, None])[:, :, 0]
    variances = np.maximum(1 - np.sum(weights * with_row, axis=1), least)
    return np.column_stack([np.ones(len(lags)), -weights]) / np.sqrt(variances)[:, None]


def filtered(values: Floats, factors: Floats) -> Floats:
    """Along the last axis, which has the rows in order."""
    total = factors[0] * values
    for back, row in enumerate(factors[1:], 1):
        total += row * np.roll(values, back, axis=-1)
    return total


def whiten(values: Floats, partials: Partials, gaps: Floats) -> Floats:
    return filtered(values, whitening(partials, gaps))
