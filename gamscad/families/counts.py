"""Families for counts and yes/no outcomes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.families.base import Family, NewObservations, Parameter, gamma_quantiles


class Binomial(Family):
    """The response is a proportion, and its weight is the number of trials."""

    name, peer_name, default_link = "binomial", "Binomial", "Logit"
    has_unit_scale = takes_labels = checks_shares = True
    edges = (0, 1)
    range_in_words = "0/1, two labels, or proportions with trials as weights="

    def allows_mean(self, mean: Floats) -> Bools:
        return (mean > 0) & (mean < 1)

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        peer = self.to_public()
        peer.n = weights  # statsmodels keeps the trials on the instance
        with np.errstate(all="ignore"):
            return peer.loglike_obs(y, mean)

    def mean_near(self, y: Floats, weights: Floats) -> Floats:
        trials = 1 if self.quasi else weights
        return (trials * y + 0.5) / (trials + 1)

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats | None:
        from scipy import stats

        if not self.quasi or np.all(weights == 1):  # whose distribution function is much quicker
            return _steps(y * weights, stats.binom(np.maximum(np.round(weights), 1), mean))
        return _steps(
            y * weights, _beta_binomial(mean, weights, scales * self.variance(mean) / weights)
        )

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        trials = np.maximum(np.round(new.weights), 1)
        return _beta_binomial(new.mean, trials, new.variance).ppf(levels) / trials


class Poisson(Family):
    """A rate is a count over its weight."""

    name, peer_name, overdispersed_family = "poisson", "Poisson", "negative_binomial"
    has_unit_scale = True
    edges = (0,)

    def unit_of_count(self, weights: Floats) -> Any:
        return None if self.quasi else 1 / weights

    def chance_of_zero(self, mean: Floats, weights: Floats) -> Floats | None:
        return None if self.quasi else np.exp(-mean * weights)

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats | None:
        return _steps(y * weights, _negative_binomial(mean, scales * mean / weights, weights))

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        if not self.quasi:
            return _negative_binomial(new.mean, new.variance, new.weights).ppf(levels) / new.weights
        from scipy import stats

        # y may be in any units, so one event counts as scale / weight. The wider bound is taken.
        event = new.scale / new.weights
        both = [event * stats.poisson.ppf(levels, new.mean / event), gamma_quantiles(levels, new)]
        return np.where(levels < 0.5, np.minimum(*both), np.maximum(*both))


class NegativeBinomial(Family):
    name, peer_name = "negative_binomial", "NegativeBinomial"
    own_parameter = Parameter("alpha", "Alpha", 1.0, 1e-300)
    has_unit_scale = True
    edges = (0,)

    @classmethod
    def default(cls) -> Self:
        return replace(super().default(), estimate_parameter=True)

    def can_be_overdispersed(self, only_zeros_and_ones: bool) -> bool:
        return False  # alpha takes it up

    def unit_of_count(self, weights: Floats) -> Any:
        return None if self.quasi else 1.0

    def chance_of_zero(self, mean: Floats, weights: Floats) -> Floats | None:
        if self.quasi or not self.parameter:
            return None
        return np.exp(-weights * np.log1p(self.parameter * mean) / self.parameter)

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats | None:
        return _steps(y, _negative_binomial(mean, scales * self.variance(mean) / weights, 1.0))

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        return _negative_binomial(new.mean, new.variance, 1.0).ppf(levels)


def _steps(counts: Floats, distribution: Any) -> Floats | None:
    whole = np.round(counts)
    return distribution.cdf([whole - 1, whole]) if np.allclose(counts, whole) else None


def _beta_binomial(mean: Floats, weights: Floats, variance: Floats) -> Any:
    """Of the successes, where their share has that mean and variance."""
    from scipy import stats

    trials = np.maximum(np.round(weights), 1)
    inflation = variance * trials / (mean * (1 - mean))
    total = 1 / np.clip((inflation - 1) / np.maximum(trials - 1, 1), 1e-6, 1 - 1e-6) - 1
    return stats.betabinom(trials, mean * total, (1 - mean) * total)


def _negative_binomial(mean: Floats, variance: Floats, exposure: Floats | float) -> Any:
    """Of a count, where its rate has that mean and variance."""
    from scipy import stats

    success = np.minimum(mean / (variance * exposure), 1 - 1e-9)
    return stats.nbinom(mean * exposure * success / (1 - success), success)
