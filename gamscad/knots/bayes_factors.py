"""What one more column, or a ridge, would add to a null model of one smooth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.smoothing.dictionary import Dictionary
from gamscad.solvers.normal_equations import PartialProblem

# Zellner's (1986) g, which is about the square of a break's t statistic. Those of 4 to 64 are
# equally likely, and each doubling beyond is half as likely, so that no break is too sharp.
SIZES = 4.0 ** np.arange(2, 26)
SIZE_PRIOR = np.minimum(64 / np.sqrt(SIZES), 1) / 6


@dataclass(frozen=True)
class Null:
    """``shrunk`` is the root of any ridge in it. The ``noise`` has ``df`` degrees of freedom.
    It is that of a fit which explains the sum of squares ``explained`` beyond the null.
    """

    partial: PartialProblem
    shrunk: Floats
    noise: float
    df: float
    explained: float = 0.0

    def products(self, curves: Floats) -> tuple[Floats, Floats]:
        """Of these curves with the response and with each other, by generalised least squares."""
        design = self.partial.design(curves)
        taken = self.shrunk.T @ design
        matches = self.partial.z @ design - (self.partial.z @ self.shrunk) @ taken
        gram = design.T @ design - taken.T @ taken
        # What the null holds already is left as rounding error, which must explain nothing.
        lengths = np.sum(self.partial.term_gram.pseudo_rows(curves) ** 2, axis=0)
        return matches, gram + np.diag(1e-14 * lengths + 1e-300)

    def squares(self, curves: Floats) -> Floats:
        """What each would explain alone."""
        matches, gram = self.products(curves)
        return matches**2 / np.abs(gram.diagonal())

    def log_ratio(self, squares: Floats) -> Floats:
        """Of the likelihood to the null's, for explaining these sums of squares."""
        shares = squares / (self.df * self.noise + self.explained)
        return -(self.df + 1) / 2 * np.log1p(-np.minimum(shares, 1 - 1e-15))

    def log_bayes_factor(self, squares: Floats, prior: Floats) -> float:
        """For one column, drawn from several with these prior probabilities."""
        if not prior.any():
            return -np.inf
        by_size = self.log_ratio(np.outer(SIZES / (1 + SIZES), squares))
        by_size -= np.log1p(SIZES)[:, None] / 2
        return float(special.logsumexp(by_size, b=np.outer(SIZE_PRIOR, prior)))

    def log_bayes_factor_of_ridge(self, curves: Dictionary) -> float:
        """At its best strength, in place of any ridge that the null has."""
        taken, log_determinant = self._ridge
        scores = curves.spectrum.scores(lambda gain: -2 * self.log_ratio(gain - taken))
        return float(log_determinant - scores.min()) / 2

    @cached_property
    def _ridge(self) -> tuple[float, float]:
        kept = np.linalg.eigvalsh(self.shrunk.T @ self.shrunk).clip(0, 1 - 1e-15)
        return float(np.sum((self.partial.z @ self.shrunk) ** 2)), -float(np.log1p(-kept).sum())
