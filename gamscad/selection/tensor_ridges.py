"""The smoothers of a surface: ridges on the products of its margins' modes.

A product with roughness (r₁, r₂) has prior precision Σ_k λ_k D_k(r₁, r₂). The λ maximise the
marginal likelihood, by the updates of Wood and Fasiolo (2017). The ridges differ in the power of
the roughness, and in whether each covariate's own curve has its own λ.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.solvers.linalg import whitener
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.splines.surface import SurfaceSpace

POWERS = (1.0, 1.75)  # of the roughness: the second derivative's, and about the third's or fourth's
MOST_UPDATES = 12
LOCAL_ROUNDS, LOCAL_WINDOW, POOLED_EDF = 3, 0.8, 0.1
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
        for _ in range(MOST_UPDATES):
            precisions = strengths @ parts
            _, squares, edf = self.fit(precisions)
            ratios = (parts @ (edf / precisions)) / (parts @ squares).clip(1e-300)
            shares = strengths * (parts @ (edf / precisions))
            new = np.clip(ratios, strengths / 1e3, strengths * 1e3)
            new = (strengths * (new / strengths) ** 1.3).clip(self.unit / LIMIT, self.unit * LIMIT)
            change, strengths = np.abs(np.log(new / strengths)) @ shares, new
            if change < 0.2:
                break
        return strengths @ parts

    def localised(self, precisions: Floats, orders: Ints) -> Floats:
        """Let the variances follow the surface's spectrum, as the local ridge follows a curve."""
        apart = np.sum((orders[:, :, None] - orders[:, None]) ** 2, axis=0)
        window = np.exp(-0.5 * apart / LOCAL_WINDOW**2)
        for _ in range(LOCAL_ROUNDS):
            _, squares, edf = self.fit(precisions)
            precisions = (
                precisions
                * (window @ edf + POOLED_EDF)
                / (window @ (precisions * squares) + POOLED_EDF)
            )
        return precisions


def tensor_ridges(
    curved: PartialProblem, space: SurfaceSpace, noise: float
) -> Iterator[tuple[str, Floats, Floats]]:
    """The kind, the root and the curves of each smoother."""
    start = space.unpenalised
    curves, orders, roughness = (
        curved.own.centre(space.products[:, start:]),
        space.orders[:, start:],
        space.roughness[:, start:],
    )
    design = curved.design(curves)
    gram = design.T @ design
    ridges, flat = _Ridges(gram / noise, curved.z @ design / noise), roughness.sum(axis=0) == 0
    within = orders.min(axis=0) > 0
    for power in POWERS:
        plain = ridges.tuned(np.vstack([roughness**power, flat]))
        found = [("even", plain), ("local", ridges.localised(plain, orders))]
        if any(space.main_effects):
            parts = [
                *roughness**power * ~within,
                *roughness**power * within,
                flat & within,
                flat & ~within,
            ]
            found.append(("even", ridges.tuned(np.array(parts, dtype=float))))
        for kind, precisions in found:
            own = curves @ (root := ridges.fit(precisions)[0] / np.sqrt(noise))
            yield kind, design @ root, own
