"""A mean and the log of its scale φ, as two linear predictors of one likelihood.

A row with the weight w has the precision p = w / φ.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.families.base import Family, Parameter
from gamscad.families.continuous import Gamma, Gaussian
from gamscad.families.joint import (
    IDENTITY,
    LOG,
    JointFamily,
    Likelihood,
    LinearPredictor,
    lower_half,
    stacked,
)

# Each row's squared residual counts as this share of the typical scale more than it is. Otherwise
# the likelihood would have no maximum where a few rows are fitted exactly.
LEAST_SQUARE = 1e-9
SCALE_OF_SQUARES = 2.0  # as a Gamma response


@dataclass(frozen=True)
class LocationScale(JointFamily):
    """The fit is reported as two ordinary ones: of ``of_mean``, and a Gamma one of the scale."""

    of_mean: Family = field(default_factory=Gaussian.default)

    weights_count_rows = False
    cannot: ClassVar = {}

    @classmethod
    def of(cls, family: Family) -> LocationScale:
        is_free = family.is_tuned  # as the degrees of freedom of t are
        return cls(IDENTITY, family.parameter, estimate_parameter=is_free, of_mean=family)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.of_mean.name

    @property
    def own_parameter(self) -> Parameter | None:  # type: ignore[override]
        return self.of_mean.own_parameter

    @property
    def range_in_words(self) -> str:
        return self.of_mean.range_in_words

    def allows_response(self, y: Floats) -> Bools:
        return self.of_mean.allows_response(y)

    @property
    def predictors(self) -> list[LinearPredictor]:
        return [
            LinearPredictor("mean", "{}", self.of_mean.link),
            LinearPredictor(
                "dispersion",
                "",
                LOG,
                "dispersion",
                in_mean=False,
                can_be_overdispersed=True,
                power=1,
            ),
        ]

    def pilot(self, first: Family) -> Family:
        return Gaussian.default() if first.is_robust else first

    @property
    def _unit(self) -> Family:
        """At a scale of 1."""
        return self.of_mean.with_scale(1.0, self.parameter)

    def likelihood(self, y: Floats, eta: Floats, precisions: Floats) -> Likelihood:
        precisions, rows = precisions / LOG.mean(eta[:, 1]), len(y)
        log_density, scores, (of_mean, shared, of_scale) = self._unit.by_scale(
            y, eta[:, 0], precisions
        )
        floor = precisions * self.least_square / 2
        return Likelihood(
            log_density - floor,
            stacked(rows, scores[0], scores[1] + floor),
            lower_half(rows, [of_mean], [shared, of_scale]),
        )

    def moments(self, y: Floats, mean: Floats, precisions: Floats) -> list[Floats]:
        squares = precisions * (y - mean) ** 2 / self._unit.variance(mean)
        return [precisions * y, precisions, squares, precisions * y**2 / self._unit.variance(mean)]

    def started(self, averages: Floats, response: str) -> tuple[Self, Floats]:
        total, weight, scale, size = averages
        scale = max(scale, 1e-20 * size, 1e-100)  # the response may be fitted exactly
        levels = np.array([self.of_mean.starting_level(total / weight), np.log(scale)])
        return replace(self, least_square=LEAST_SQUARE * scale / weight), levels

    def alone(self, number: int, response: str) -> Family:
        return Gamma.default() if number else self._unit

    def given_others(
        self, number: int, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        mean, scales = self.of_mean.link.mean(eta[:, 0]), LOG.mean(eta[:, 1])
        if not number:
            return y, weights / scales
        squares, weights = self._unit.dispersion_response(y, mean, weights, scales)
        return squares + LEAST_SQUARE * scales, weights / SCALE_OF_SQUARES
