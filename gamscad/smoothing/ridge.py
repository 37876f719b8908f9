"""Ridge fits on all candidates, with prior variances set by marginal likelihood.

With β_j ~ N(0, σ² τ v_j), and s_i the singular values of X diag(√v), τ minimises::

    Σ_i z_i² / (σ² (1 + τ s_i²)) + log(1 + τ s_i²)

(Ruppert, Wand and Carroll, 2003, chapter 4).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.solvers.linalg import svd

# From the drop in the penalised sum of squares to the change in -2 log likelihood.
Misfit = Callable[[Floats], Floats]

STRENGTHS = np.exp(np.arange(-3, 46, 0.25))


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
