"""The LMS model of Cole and Green (1992), for skewed measurements above 0.

With the median M, the coefficient of variation S and the Box-Cox power L, this is standard normal::

    z = ((y / M)^L - 1) / (L S)
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.errors import DataError
from gamscad.families.base import Family, NewObservations
from gamscad.families.continuous import Gaussian
from gamscad.families.joint import (
    IDENTITY,
    LOG,
    JointFamily,
    Likelihood,
    LinearPredictor,
    lower_half,
    stacked,
)
from gamscad.families.location_scale import LEAST_SQUARE

MOST_SKEW = 0.7  # of L S. Past it, Cole and Green's series for the information is no variance


class BoxCoxColeGreen(JointFamily):
    name, range_in_words, target, share_below = "bccg", "above 0", "the median", 0.5
    has_observed_errors = False  # as in Cole and Green's paper, and in VGAM
    cannot: ClassVar = JointFamily.cannot

    @property
    def predictors(self) -> list[LinearPredictor]:
        shape: dict[str, Any] = {"in_mean": False}
        return [
            LinearPredictor("median", "median({})", IDENTITY, can_be_overdispersed=True),
            LinearPredictor(
                "dispersion",
                "log(S)",
                LOG,
                "dispersion",
                can_be_overdispersed=True,
                power=2,
                **shape,
            ),
            LinearPredictor("skewness", "L", IDENTITY, "skewness", **shape),
        ]

    def allows_response(self, y: Floats) -> Any:
        return y > 0

    def pilot(self, first: Family) -> Family:
        return Gaussian.default()

    def likelihood(self, y: Floats, eta: Floats, precisions: Floats) -> Likelihood:
        from scipy.special import exprel

        (median, spread, power), rows = _parameters(eta), len(y)
        logs = np.log(y / median)
        x = power * logs
        z, floor = logs * exprel(x) / spread, self.least_square / spread**2
        slope = np.where(np.abs(x) < 1e-4, 0.5 + x / 3, (np.exp(x) - exprel(x)) / x)  # of exprel
        skew = (power * spread).clip(-MOST_SKEW, MOST_SKEW)
        return Likelihood(
            x - np.log(2 * np.pi * y**2) / 2 - eta[:, 1] - (z**2 + floor) / 2,
            stacked(
                rows,
                (z / spread + power * (z**2 - 1)) / median,
                z**2 + floor - 1,
                logs - z * logs**2 * slope / spread,
            ),
            lower_half(
                rows,
                [(1 + 2 * skew**2) / (median * spread) ** 2],
                [2 * skew / (median * spread), 2],
                [-1 / (2 * median), skew * spread, 7 / 4 * spread**2],
            ),
        )

    def moments(self, y: Floats, mean: Floats, precisions: Floats) -> list[Floats]:
        return [np.log(y), np.log(y / mean) ** 2]

    def started(self, averages: Floats, response: str) -> tuple[Self, Floats]:
        """From a log-normal distribution."""
        log_median, variance = averages
        if variance < 1e-24:
            raise DataError(f"The response {response} has no spread, so it has no centiles.")
        family = replace(self, least_square=LEAST_SQUARE * variance)
        return family, np.array([np.exp(log_median), np.log(variance) / 2, 0])

    def predictions_in_sql(self, etas: list[str], level: int) -> str:
        return etas[0]

    def variance(self, mean: Floats) -> Floats:
        """To first order in S."""
        median, spread, _ = _parameters(mean)
        return (median * spread) ** 2

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return np.sqrt(weights) * self.z_scores(y, mean, weights)

    def calibration(self, y: Floats, predictions: Floats) -> tuple[Floats, bool]:
        return (y <= predictions).astype(float), True

    is_continuous = True

    def z_scores(self, y: Floats, mean: Floats, scales: Floats) -> Floats:
        from scipy.special import boxcox

        median, spread, power = _parameters(mean)
        return boxcox(y / np.where(median > 0, median, np.nan), power) / spread

    def centiles(self, levels: Floats, mean: Floats, scales: Floats) -> Floats:
        """Where no y has so extreme a z, the centile is 0 or infinite."""
        from scipy.special import inv_boxcox, ndtri

        median, spread, power = _parameters(mean)
        scaled = spread * ndtri(levels)
        beyond = np.where(power > 0, 0, np.inf)
        ratios = np.where(power * scaled <= -1, beyond, inv_boxcox(scaled, power))
        return np.where(median > 0, median, np.nan) * ratios

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        return self.centiles(levels, new.mean, new.scale)

    def summary_lines(self) -> dict[str, str | None]:
        return super().summary_lines() | {"Family:": "BCCG (LMS)"}

    def summary_notes(self, labels: list[Level] | None) -> list[str]:
        return [
            "S is about the coefficient of variation. L is the Box-Cox power that makes the "
            "response normal: 1 if it is symmetric, and less the longer its upper tail is."
        ]


def _parameters(eta: Floats) -> tuple[Floats, Floats, Floats]:
    return eta[:, 0], LOG.mean(eta[:, 1]), eta[:, 2]
