"""Ridge fits on all candidates, with prior variances set by marginal likelihood.

With β_j ~ N(0, σ² τ v_j), and s_i the singular values of X diag(√v), τ minimises::

    Σ_i z_i² / (σ² (1 + τ s_i²)) + log(1 + τ s_i²)

(Ruppert, Wand and Carroll, 2003, chapter 4). The local ridge updates v as MacKay (1992) does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats

# From the drop in the penalised sum of squares to the change in -2 log likelihood.
Misfit = Callable[[Floats], Floats]

STRENGTHS = np.exp(np.arange(-3, 46, 0.25))
WINDOW = 1.5  # the standard deviation of the local window, in degrees of freedom
ROUNDS = 3
OVERSHOOT = 1.5  # each round's step, lengthened so that three rounds are enough
POOLED_EDF = 0.1  # added to every window, so that one with no edf keeps its variance


def against_noise(noise: float) -> Misfit:
    return lambda gain: -gain / noise


@dataclass(frozen=True)
class Ridge:
    """A fit that keeps the share ``kept`` of the response along each of ``directions``."""

    directions: Floats
    kept: Floats
    recipes: Floats  # for each direction, the coefficients that make it with length √kept
    variances: Floats  # of each column's coefficient, in units of the noise variance
    standardised: Floats  # each coefficient over the root of its variance
    column_edf: Floats


def even_profile(columns: int, whole: int) -> Floats:
    """One variance for all knots. A whole power may bend the curve as much as all of them."""
    return np.where(np.arange(columns) < whole, float(columns), 1.0)


def fit_ridge(design: Floats, z: Floats, profile: Floats, misfit: Misfit) -> Ridge:
    """Scale the prior variances ``profile`` by the factor that the data favour."""
    directions, lengths, loadings = np.linalg.svd(design * np.sqrt(profile), full_matrices=False)
    along = z @ directions
    factors = STRENGTHS / max(lengths[0] ** 2, 1e-200)
    signal = factors[:, None] * lengths**2
    scores = misfit((signal / (1 + signal)) @ along**2) + np.log1p(signal).sum(axis=1)
    best = scores.argmin()
    kept = signal[best] / (1 + signal[best])
    return Ridge(
        directions=directions,
        kept=kept,
        recipes=np.sqrt(profile * factors[best])[:, None] * loadings.T / np.sqrt(1 + signal[best]),
        variances=profile * factors[best],
        standardised=(np.sqrt(signal[best]) / (1 + signal[best]) * along) @ loadings,
        column_edf=kept @ loadings**2,
    )


def localise(design: Floats, z: Floats, fit: Ridge, first_knot: int, noise: float) -> Ridge:
    """Let the variances follow the curve: up where it bends, down where it is straight.

    At the marginal likelihood's optimum, standardised coefficients have squares that sum to
    their edf. Each round enforces that within a window of a few degrees of freedom.
    """
    for _ in range(ROUNDS):
        edf, squares = fit.column_edf, fit.standardised**2 / noise
        place = np.cumsum(edf[first_knot:]) - edf[first_knot:] / 2
        window = np.eye(len(edf))
        window[first_knot:, first_knot:] = np.exp(-0.5 * ((place[:, None] - place) / WINDOW) ** 2)
        ratio = (window @ squares + POOLED_EDF) / (window @ edf + POOLED_EDF)
        fit = fit_ridge(design, z, fit.variances * ratio**OVERSHOOT, against_noise(noise))
    return fit
