"""Link functions: statsmodels', by name, with the linear predictor kept in a finite range."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.errors import InputError, listing

PROBABILITY_LINKS = ("Logit", "Probit", "CLogLog", "LogLog", "Cauchy")
LINKS = (*PROBABILITY_LINKS, *"Identity Log LogC Sqrt InversePower InverseSquared Power".split())
RATIOS = {"Logit": "odds ratio", "CLogLog": "hazard ratio"}  # what an exponential is of
EDGE = 1e-12  # how near a probability may come to 0 or 1


@dataclass(frozen=True)
class Link:
    name: str
    power: float | None = None  # of the link "Power"

    @classmethod
    def of(cls, peer: Any) -> Link:
        """By exact class, as Probit is a subclass of Logit, and Identity of Power."""
        given = type(peer).__name__
        name = {name.lower(): name for name in LINKS}.get(given.lower().replace("_", ""))
        if name is None or not type(peer).__module__.startswith("statsmodels"):
            raise InputError(f"The link {given} is not supported. Use one of {listing(LINKS, 20)}.")
        return cls(name, float(peer.power) if name == "Power" else None)

    @cached_property
    def peer(self) -> Any:
        from statsmodels.genmod.families import links

        return getattr(links, self.name)(*([] if self.power is None else [self.power]))

    @property
    def is_identity(self) -> bool:
        return self.name == "Identity"

    @property
    def reaches_zero_at_infinity(self) -> bool:
        return self.name in (*PROBABILITY_LINKS, "Log")

    def predictor(self, mean: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.name == "Log":
                return np.log(mean)  # statsmodels would clip a tiny mean
            return mean if self.is_identity else self.peer(mean)

    @cached_property
    def _limits(self) -> Floats:
        if self.name in PROBABILITY_LINKS:
            return self.predictor(np.array([EDGE, 1 - EDGE]))
        return np.array([-1, 1]) * (200 if self.name == "Log" else np.inf)

    def within_limits(self, eta: Floats) -> Floats:
        """The same array, if nothing is beyond them."""
        low, high = self._limits
        return (
            eta if low <= eta.min(initial=0) and eta.max(initial=0) <= high else eta.clip(low, high)
        )

    def mean(self, eta: Floats) -> Floats:
        if self.is_identity:
            return eta
        with np.errstate(all="ignore"):
            return self.peer.inverse(np.clip(eta, *self._limits))

    def slope(self, eta: Floats) -> Floats:
        """The derivative of the mean by the linear predictor."""
        if self.is_identity:
            return np.ones_like(eta)
        with np.errstate(all="ignore"):
            return self.peer.inverse_deriv(np.clip(eta, *self._limits))

    def log_slope_derivative(self, mean: Floats) -> Floats:
        """g''(μ) / g'(μ), for the link g."""
        if self.name == "Log":
            return -1 / mean  # statsmodels would clip a tiny mean
        if self.is_identity:
            return np.zeros_like(mean)
        with np.errstate(all="ignore"):
            return self.peer.deriv2(mean) / self.peer.deriv(mean)
