"""Response distributions: statsmodels' families behind guards, and a quick Gaussian."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gamscad._typing import Floats

# Each family's class in statsmodels, and our default link.
FAMILIES = {
    "gaussian": ("Gaussian", "Identity"),
    "binomial": ("Binomial", "Logit"),
    "poisson": ("Poisson", "Log"),
    "gamma": ("Gamma", "Log"),
    "negative_binomial": ("NegativeBinomial", "Log"),
    "tweedie": ("Tweedie", "Log"),
    "inverse_gaussian": ("InverseGaussian", "Log"),
}
PROBABILITY_LINKS = ("Logit", "Probit", "CLogLog", "LogLog", "Cauchy")
LINKS = (
    *PROBABILITY_LINKS,
    "Identity",
    "Log",
    "LogC",
    "Sqrt",
    "InversePower",
    "InverseSquared",
    "Power",
)
EDGE = 1e-12  # how near a mean may come to 0 or 1


@dataclass(frozen=True)
class Family:
    """A distribution and a link, by name, so that it can be saved and sent to workers."""

    name: str = "gaussian"
    link: str = "Identity"
    link_power: float | None = None
    parameter: float | None = None  # the negative binomial's alpha, or Tweedie's variance power
    estimate_parameter: bool = False
    quasi: bool = False  # the scale is not 1, though the distribution says so

    @property
    def least_squares(self) -> bool:
        return self.name == "gaussian" and self.link == "Identity"

    @property
    def has_unit_scale(self) -> bool:
        return self.name in ("binomial", "poisson", "negative_binomial")

    @property
    def has_free_scale(self) -> bool:
        return self.quasi or not self.has_unit_scale

    @property
    def can_separate(self) -> bool:
        """Whether the likelihood can keep rising as the linear predictor runs off to infinity."""
        has_zeros = self.has_unit_scale or self.name == "tweedie"
        return has_zeros and self.link in (*PROBABILITY_LINKS, "Log")

    @cached_property
    def _peer(self) -> Any:
        from statsmodels.genmod import families

        arguments = () if self.link_power is None else (self.link_power,)
        link = getattr(families.links, self.link)(*arguments)
        keyword = {"negative_binomial": "alpha", "tweedie": "var_power"}.get(self.name)
        extra = {keyword: self.parameter} if keyword else {}
        return getattr(families, FAMILIES[self.name][0])(link, check_link=False, **extra)

    def to_statsmodels(self) -> Any:
        return deepcopy(self._peer)

    def with_parameter(self, parameter: float) -> Family:
        return replace(self, parameter=parameter)

    def predictor(self, mean: Floats) -> Floats:
        if self.link == "Log":
            return np.log(mean)  # statsmodels would clip a tiny mean
        return mean if self.link == "Identity" else self._peer.link(mean)

    def starting_level(self, mean: float) -> float:
        """The linear predictor for a constant mean, pulled off the edge of the range."""
        if self.name != "gaussian" and mean == 0:
            mean = 1e-3
        if self.name == "binomial" and mean == 1:
            mean = 1 - 1e-3
        with np.errstate(all="ignore"):
            return (
                float(self.predictor(np.array([mean]))[0])
                if mean > 0 or self.link != "Log"
                else np.nan
            )

    def predictor_near(self, y: Floats, weights: Floats, fallback: float) -> Floats:
        """The linear predictor for means close to the response, but inside the range."""
        if self.name == "binomial":
            trials = 1 if self.quasi else weights
            return self.predictor((trials * y + 0.5) / (trials + 1))
        near = y + 0.1 * (not self.has_free_scale)
        return np.where(near > 0, self.predictor(np.where(near > 0, near, 1.0)), fallback)

    def _bounded(self, eta: Floats) -> Floats:
        if self.link in PROBABILITY_LINKS:
            return np.clip(eta, *self.predictor(np.array([EDGE, 1 - EDGE])))
        return np.clip(eta, -200, 200) if self.link == "Log" else eta

    def mean(self, eta: Floats) -> Floats:
        if self.link == "Identity":
            return eta
        with np.errstate(all="ignore"):
            return self._peer.link.inverse(self._bounded(eta))

    def mean_slope(self, eta: Floats) -> Floats:
        if self.link == "Identity":
            return np.ones_like(eta)
        with np.errstate(all="ignore"):
            return self._peer.link.inverse_deriv(self._bounded(eta))

    def allows(self, mean: Floats) -> bool:
        inside = np.isfinite(mean) & ((mean > 0) | (self.name == "gaussian"))
        return bool(np.all(inside & (mean < 1) if self.name == "binomial" else inside))

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean) if self.name == "gaussian" else self._peer.variance(mean)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        if self.name == "gaussian":
            return (y - mean) * np.sqrt(weights)
        with np.errstate(divide="ignore", invalid="ignore"):  # Tweedie at power 1 takes log(0)
            return self._peer.resid_dev(y, mean, var_weights=weights)

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        peer = self._peer
        if self.name == "tweedie" and peer.var_power > 2:  # the saddlepoint density; exact at 3
            squares = self.deviance_residuals(y, mean, weights) ** 2 / scale
            return -(np.log(2 * np.pi * scale * self.variance(y) / weights) + squares) / 2
        if self.name == "binomial":  # weights are trials, which statsmodels keeps on the instance
            peer = self.to_statsmodels()
            peer.n, weights = weights, np.ones_like(weights)
        with np.errstate(all="ignore"):
            return peer.loglike_obs(y, mean, var_weights=weights, scale=scale)
