"""The members of a smooth's posterior: ridges with an even or a local prior variance.

With β_j ~ N(0, σ² τ v_j), s_i the singular values of X diag(√v) and z_i the response along them,
the marginal likelihood is that of the sum of squares less Σ z_i² τ s_i² / (1 + τ s_i²), times
Π (1 + τ s_i²)^(-1/2) (Ruppert, Wand and Carroll, 2003, chapter 4).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.smoothing import priors
from gamscad.smoothing.likelihood import Likelihood
from gamscad.solvers.linalg import column_lengths, invert_lower, solve_positive, svd, with_rows
from gamscad.solvers.normal_equations import PartialProblem

LOCAL_STEPS = 25
NEGLIGIBLE = 1e-3  # a posterior probability, or a degree of freedom


def log_sum(logs: Floats) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


@dataclass(frozen=True)
class Member:
    """A Gaussian posterior, with the covariance σ² ``curves @ curves.T``.

    ``root`` has those curves in the partial problem, so the fit there is ``root @ root.T @ z``.
    """

    log_evidence: float  # against the straight line
    root: Floats
    curves: Floats

    def fit(self, z: Floats) -> Floats:
        return self.root @ (z @ self.root)

    def mean(self, z: Floats) -> Floats:
        return self.curves @ (z @ self.root)


class EvenRidges:
    """Those of some curves whose coefficients have one prior variance, at every strength."""

    def __init__(self, curved: PartialProblem, bends: priors.Bends, likelihood: Likelihood) -> None:
        self.curved, self.bends, self.likelihood, curves = curved, bends, likelihood, bends.curves
        frame, lengths, axes = svd(curved.design(curves))
        # What the other terms can make, as an indicator can make a step, is left as rounding error.
        modes = curves @ axes.T
        alone = column_lengths(curved.term_gram.pseudo_rows(modes))
        seen = lengths > np.maximum(1e-4 * alone, 1e-12 * np.sqrt(curved.term_gram.weight))
        self.frame, self.lengths, self.axes = frame[:, seen], lengths[seen], axes[seen]
        self.modes, self.along = modes[:, seen], curved.z @ self.frame

        self.strengths = priors.STRENGTHS / (self.lengths[0] ** 2 if seen.any() else 1)
        signals = self.strengths[:, None] * self.lengths**2
        self.kept = signals / (1 + signals)
        self.gains, self.edf = self.kept @ self.along**2, self.kept.sum(axis=1)
        shares = priors.prior_of_strengths(self.edf, likelihood.most_edf)
        self.attainable, self.log_priors = float(shares.sum()), np.log(shares / shares.sum())
        self.logs = self.log_priors - np.log1p(signals).sum(axis=1) / 2
        self.logs += likelihood.log_ratio(curved.rss, self.gains)
        self.best, self.log_evidence = int(self.logs.argmax()), log_sum(self.logs)

    @cached_property
    def _weights(self) -> Floats:
        return np.exp(self.logs - self.log_evidence)

    @cached_property
    def member(self) -> Member:
        """Averaged over the strengths."""
        roots = np.sqrt(self._weights @ self.kept)
        return Member(self.log_evidence, self.frame * roots, self.modes * (roots / self.lengths))

    @property
    def spread(self) -> Floats:
        """A root of the covariance between the means at the several strengths."""
        weights, means = self._weights, self.kept * (self.along / self.lengths)
        used = weights > NEGLIGIBLE / 10
        return self.modes @ ((means - weights @ means)[used].T * np.sqrt(weights[used]))

    def local(self) -> Member:
        """With log v at its posterior mode, by Fisher scoring; the evidence is Laplace's."""
        design, rss = self.lengths[:, None] * self.axes, self.curved.rss
        variation, identity = self.bends.local_variation, np.eye(design.shape[1])
        point = best_point = np.zeros(variation.shape[1])
        best = -np.inf
        for _ in range(LOCAL_STEPS):
            sds = np.sqrt(self.strengths[self.best] * np.exp(variation @ point))
            inverse = invert_lower(with_rows(identity, design * sds)).T
            explained = self.along @ (design * sds @ inverse)
            value = self.likelihood.log_ratio(rss, explained @ explained) - point @ point / 2
            value += np.log(np.abs(inverse.diagonal())).sum()
            if value < best:
                point = (point + best_point) / 2
                continue
            learnt = identity - inverse @ inverse.T
            information = variation.T @ learnt**2 @ variation / 2 + np.eye(len(point))
            rise, best, best_point, recipes = value - best, value, point, sds[:, None] * inverse
            if rise < 0.05:
                break
            squares = (inverse @ explained) ** 2 / self.likelihood.noise(
                rss - explained @ explained
            )
            step = solve_positive(
                information, variation.T @ (squares - learnt.diagonal()) / 2 - point
            )
            point = point + step / max(1, np.abs(variation @ step).max() / 4)
        best -= np.linalg.slogdet(information)[1] / 2
        # The same approximation is made for the even ridge, so that both have one prior for τ.
        kept = self.kept[self.best]
        even = self.logs[self.best] - self.log_priors[self.best]
        even -= np.log1p(priors.LOCAL_SD**2 * kept @ kept / 2) / 2
        root, curves = design @ recipes, self.modes @ (self.axes @ recipes)
        return Member(self.log_evidence + float(best - even), self.frame @ root, curves)
