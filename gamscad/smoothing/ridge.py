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
from gamscad.solvers.linalg import invert_lower, svd, with_rows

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
    """The linear smoother ``root @ root.T``."""

    root: Floats
    recipes: Floats  # the coefficients that make each column of the root
    variances: Floats  # of each column's coefficient, in units of the noise variance
    standardised: Floats  # each coefficient over the root of its variance
    column_edf: Floats

    @property
    def edf(self) -> float:
        return float(self.column_edf.sum())

    def gain(self, z: Floats) -> float:
        """The fall in the residual sum of squares."""
        fit = self.root @ (z @ self.root)
        return float(fit @ (2 * z - fit))


def even_profile(columns: int, whole: int) -> Floats:
    """One variance for all knots. A whole power may bend the curve as much as all of them."""
    return np.where(np.arange(columns) < whole, float(columns), 1.0)


class Spectrum:
    """The ridges whose prior variances are multiples of ``profile``."""

    def __init__(self, design: Floats, z: Floats, profile: Floats) -> None:
        self._directions, lengths, self._loadings = svd(design * np.sqrt(profile))
        self._profile, self._along = profile, z @ self._directions
        self._factors = STRENGTHS / max(lengths[0] ** 2, 1e-200)
        self._signals = signals = self._factors[:, None] * lengths**2
        self._gains = (signals / (1 + signals)) @ self._along**2
        self._log_determinants = np.log1p(signals).sum(axis=1)

    def scores(self, misfit: Misfit) -> Floats:
        """-2 log marginal likelihood, for each strength."""
        return misfit(self._gains) + self._log_determinants

    def best(self, misfit: Misfit) -> Ridge:
        """The one that the data favour. The columns of its root are orthogonal."""
        return self._ridge(int(self.scores(misfit).argmin()))

    def with_edf(self, edf: float) -> Ridge:
        """The first with so many degrees of freedom, or with nearly all that the rows allow."""
        edfs = np.sum(self._signals / (1 + self._signals), axis=1)
        return self._ridge(int(np.searchsorted(edfs, min(edf, 0.9 * edfs[-1]))))

    def _ridge(self, best: int) -> Ridge:
        signal, variances = self._signals[best], self._profile * self._factors[best]
        kept = signal / (1 + signal)
        return Ridge(
            root=self._directions * np.sqrt(kept),
            recipes=np.sqrt(variances)[:, None] * self._loadings.T / np.sqrt(1 + signal),
            variances=variances,
            standardised=(np.sqrt(signal) / (1 + signal) * self._along) @ self._loadings,
            column_edf=kept @ self._loadings**2,
        )


def ridge_at(design: Floats, z: Floats, variances: Floats) -> Ridge:
    """With these variances as they are, which needs no singular values."""
    sds = np.sqrt(variances)
    scaled = design * sds
    inverse = invert_lower(with_rows(np.eye(len(sds)), scaled)).T
    root = scaled @ inverse
    column_edf = np.maximum(1 - np.einsum("ij,ij->i", inverse, inverse), 0)
    return Ridge(root, sds[:, None] * inverse, variances, inverse @ (z @ root), column_edf)


def localise(
    design: Floats, z: Floats, fit: Ridge, first_knot: int, noise: float, rescale: bool = False
) -> Ridge:
    """Let the variances follow the curve: up where it bends, down where it is straight.

    At the marginal likelihood's optimum, standardised coefficients have squares that sum to
    their edf. Each round enforces that within a window of a few degrees of freedom, and a last
    one for the whole curve. With ``rescale``, each round seeks the best common factor instead.
    """
    for _ in range(ROUNDS):
        sums = np.column_stack([fit.standardised**2 / noise, fit.column_edf])
        edf = fit.column_edf[first_knot:]
        place = (np.cumsum(edf) - edf / 2) * (0.5**0.5 / WINDOW)
        sums[first_knot:] = np.exp(-np.square(place[:, None] - place)) @ sums[first_knot:]
        squares, edf = sums.T + POOLED_EDF
        variances = fit.variances * (squares / edf) ** OVERSHOOT
        if rescale:
            fit = Spectrum(design, z, variances).best(against_noise(noise))
        else:
            fit = ridge_at(design, z, variances)
    if rescale:
        return fit
    ratio = (fit.standardised @ fit.standardised / noise + POOLED_EDF) / (fit.edf + POOLED_EDF)
    return ridge_at(design, z, fit.variances * ratio**2)
