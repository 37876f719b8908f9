"""The smoothers of a surface: ridges on the products of its margins' modes.

A product with roughness (r₁, r₂) has prior precision Σ_k λ_k D_k(r₁, r₂). The λ maximise the
marginal likelihood, by the updates of Wood and Fasiolo (2017).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad._typing import Floats
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.ridge import OVERSHOOT
from gamscad.solvers.linalg import whitener
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.splines.space import RidgeBasis

LIMIT = 1e12  # on a precision, beside the data's


class _Ridges:
    def __init__(self, gram: Floats, rhs: Floats) -> None:
        """Both are in units of the noise."""
        self.gram, self.rhs, self.unit = gram, rhs, max(gram.diagonal().mean(), 1e-300)

    def fit(self, precisions: Floats) -> tuple[Floats, Floats, Floats]:
        """A root of the covariance, and each coefficient's square and edf."""
        root = whitener(self.gram + np.diag(precisions)).T
        return (
            root,
            (root @ (self.rhs @ root)) ** 2,
            (1 - precisions * np.sum(root**2, axis=1)).clip(1e-12),
        )

    def tuned(self, parts: Floats) -> Floats:
        parts = parts[parts.any(axis=1)]
        strengths = np.full(len(parts), self.unit / 100)
        for _ in range(MOST_STEPS):
            precisions = strengths @ parts
            _, squares, edf = self.fit(precisions)
            shares = strengths * (parts @ (edf / precisions))
            ratios = (shares / (strengths * (parts @ squares)).clip(1e-300)).clip(1e-3, 1e3)
            strengths = (strengths * ratios**OVERSHOOT).clip(self.unit / LIMIT, self.unit * LIMIT)
            change = np.abs(np.log(ratios)) @ shares
            if change < 0.2:
                break
        return strengths @ parts


def tensor_ridges(
    curved: PartialProblem, basis: RidgeBasis, noise: float
) -> Iterator[tuple[Floats, Floats]]:
    """The root and the curves of each smoother."""
    curves = curved.term_gram.centre(basis.columns)
    design = curved.design(curves)
    ridges = _Ridges(design.T @ design / noise, curved.z @ design / noise)
    for parts in basis.penalties:
        root = ridges.fit(ridges.tuned(parts))[0] / np.sqrt(noise)
        yield design @ root, curves @ root
