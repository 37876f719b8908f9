"""Families for measurements."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.families.base import (
    ByScale,
    Family,
    FittedRows,
    NewObservations,
    Parameter,
    gamma_quantiles,
    trigamma,
)

POWER_RANGE = (1.05, 1.95)  # nearer to 1 or 2, the Tweedie density cannot be computed


class Gaussian(Family):
    name, peer_name, default_link, rsquared_label = "gaussian", "Gaussian", "Identity", "R-squared"
    has_scale_likelihood = is_continuous = True

    @property
    def least_squares(self) -> bool:
        return self.link.is_identity

    def allows_mean(self, mean: Floats) -> Bools:
        return np.isfinite(mean)

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return (y - mean) * np.sqrt(weights)

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        return (np.log(weights / (2 * np.pi * scale)) - weights * (y - mean) ** 2 / scale) / 2

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        mean = self.link.mean(eta)
        return 1 + (y - mean) * self.link.log_slope_derivative(mean)

    def likelihood_scale(self, scale: float, mean_deviance: float) -> float:
        """The maximum-likelihood variance, as OLS has it."""
        return max(mean_deviance, 1e-300)

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        from scipy import special

        standard = special.stdtrit(new.df, levels) if np.isfinite(new.df) else special.ndtri(levels)
        return new.mean + standard * np.sqrt(new.variance)

    def distribution(self, mean: Floats, scales: Floats) -> Any:
        from scipy import stats

        return stats.norm(mean, np.sqrt(scales))


class Gamma(Family):
    name, peer_name = "gamma", "Gamma"
    has_scale_likelihood = is_continuous = True

    def by_scale(self, y: Floats, eta: Floats, precisions: Floats) -> ByScale:
        """The precision is the shape."""
        from scipy import special

        mean, slope = self.link.mean(eta), self.link.slope(eta)
        # Past this shape, Stirling's series is more exact than the differences are.
        is_large, ratios, shape = precisions > 1e4, y / mean, np.minimum(precisions, 1e4)
        deviances, small = 2 * precisions * (ratios - 1 - np.log(ratios)), 1 / (12 * precisions)
        exact = shape * np.log(shape) - shape - special.gammaln(shape)
        constant = np.where(is_large, np.log(precisions / (2 * np.pi)) / 2 - small, exact)
        usual = np.where(is_large, 0.5 + small, shape * (np.log(shape) - special.digamma(shape)))
        return ByScale(
            constant - deviances / 2 - np.log(y),
            (precisions * (ratios - 1) * slope / mean, deviances / 2 - usual),
            (precisions * (slope / mean) ** 2, 0.0, shape**2 * trigamma(shape) - shape),
        )

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        return gamma_quantiles(levels, new)

    def distribution(self, mean: Floats, scales: Floats) -> Any:
        from scipy import stats

        return stats.gamma(1 / scales, scale=mean * scales)


class InverseGaussian(Gamma):
    name, peer_name = "inverse_gaussian", "InverseGaussian"
    by_scale = Family.by_scale

    def distribution(self, mean: Floats, scales: Floats) -> Any:
        from scipy import stats

        return stats.invgauss(mean * scales, scale=1 / scales)


class Tweedie(Family):
    name, peer_name = "tweedie", "Tweedie"
    own_parameter = Parameter("var_power", "Variance power", 1.5, 1)
    parameter: float

    @property
    def edges(self) -> tuple[float, ...]:
        return (0,) if self.parameter < 2 else ()

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        if self.parameter <= 2:
            return super().log_likelihood(y, mean, weights, scale)
        # statsmodels has no density here. The saddlepoint approximation is exact at power 3.
        squares = self.deviance_residuals(y, mean, weights) ** 2 / scale
        return -(np.log(2 * np.pi * scale * self.variance(y) / weights) + squares) / 2

    def tuned(self, rows: FittedRows) -> Self:
        """The power that maximises the likelihood, with the scale profiled out."""
        from scipy import optimize

        def profile(power: float) -> float:
            family = self.with_parameter(power)
            scale = rows.pearson_scale(family)

            def misfit(log_ratio: float) -> float:
                value = -rows.log_likelihood(family, scale * np.exp(log_ratio))
                return value if np.isfinite(value) else 1e100

            return optimize.minimize_scalar(misfit, bounds=(-3, 2), options={"xatol": 0.01}).fun

        best = optimize.minimize_scalar(profile, bounds=POWER_RANGE, options={"xatol": 0.005})
        return self.with_parameter(float(best.x))

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        bounds = gamma_quantiles(levels, new)
        if (gap := 2 - self.parameter) > 0:
            chance_of_zero = np.exp(-new.weights * new.mean**gap / (new.scale * gap))
            bounds[levels < chance_of_zero] = 0
        return bounds
