"""The smoothers of a surface: ridges on the products of its margins' modes.

A product with roughness (r₁, r₂) has prior precision Σ_k λ_k D_k(r₁, r₂). The λ maximise the
marginal likelihood, by the updates of Wood and Fasiolo (2017).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad._typing import Floats
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.members import Member
from gamscad.solvers.linalg import whitener
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.splines.spec import RidgeBasis

LIMIT = 1e12  # on a precision, beside the data's
OVERSHOOT = 1.5  # each update's step is lengthened, so that fewer are needed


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


def tensor_ridges(curved: PartialProblem, likelihood: Likelihood) -> Iterator[Member]:
    for basis in curved.term_gram.space.ridge_bases:
        yield from _members(basis, curved, likelihood)


def _members(basis: RidgeBasis, curved: PartialProblem, likelihood: Likelihood) -> Iterator[Member]:
    curves = curved.term_gram.centre(basis.columns)
    design = curved.design(curves)
    gram, rhs, noise = design.T @ design, curved.z @ design, likelihood.first_noise
    ridges = _Ridges(gram / noise, rhs / noise)
    for parts in basis.penalties:
        precisions = ridges.tuned(parts)
        root = ridges.fit(precisions)[0]
        recipes, gain = root / np.sqrt(noise), float(np.sum((rhs @ root) ** 2)) / noise
        log_evidence = likelihood.log_ratio(curved.rss, gain)
        log_evidence += np.log(root.diagonal() ** 2 * precisions).sum() / 2
        # As in Akaike's criterion, each strength that was tuned has gained about 1 by chance.
        yield Member(log_evidence - parts.any(axis=1).sum(), design @ recipes, curves @ recipes)
