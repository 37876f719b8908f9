"""The likelihood of one smooth's partial problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad.solvers.problem import WorkingProblem


@dataclass(frozen=True)
class Likelihood:
    """Any unknown σ² is integrated out. The rows count as so many times fewer as ``tempering``
    says, which is the smooth's design effect times γ / 2.
    """

    problem: WorkingProblem
    df_resid: float  # the rows less the unpenalised columns
    tempering: float
    rss: float  # penalised, of the fit so far
    most_edf: float = np.inf  # that the prior allows the bends

    @property
    def first_noise(self) -> float:
        return self.noise(self.rss)

    def deviance(self, rss: Any) -> Any:
        """-2 log likelihood at this penalised sum of squares, less that of the fit so far.

        What a worse fit loses lies along the smooth, so it is scaled down before σ² is estimated.
        """
        if self.tempering == 1:
            return self.problem.deviance(rss, self.df_resid) - self._now
        worse = self.rss + np.maximum(rss - self.rss, 0) / self.tempering
        gain = self._now - self.problem.deviance(np.minimum(rss, self.rss), self.df_resid)
        return self.problem.deviance(worse, self.df_resid) - self._now - gain / self.tempering

    @cached_property
    def _now(self) -> float:
        return float(self.problem.deviance(self.rss, self.df_resid))

    def log_ratio(self, rss: Any, gain: Any) -> Any:
        """Of the likelihoods after and before the sum of squares falls by ``gain``."""
        return (self.deviance(rss) - self.deviance(rss - gain)) / 2

    def discounted(self, log_ratio: Any, times: Any) -> Any:
        """A gain in log likelihood, if the noise behind it is so many times the better fit's."""
        if self.problem.scale is not None:
            return np.minimum(log_ratio, log_ratio / times)
        half = self.df_resid / self.tempering / 2
        share = np.expm1(np.clip(log_ratio / half, 0, 100))  # of the remaining sum of squares
        return np.minimum(log_ratio, half * np.log1p(share / times))

    def variance(self, rss: float) -> float:
        return self.problem.noise(rss, self.problem.nobs - self.df_resid)

    def noise(self, rss: float) -> float:
        """The variance that the smooth is judged against."""
        return self.tempering * self.variance(rss)
