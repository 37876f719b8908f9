"""Beta regression (Ferrari and Cribari-Neto, 2004), for proportions that are not counts.

A row with the weight w has the shapes μ w φ and (1 - μ) w φ. The scale is 1 / φ, so derivatives
"at a scale of 1" are those of the log-likelihood over φ.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Bools, Floats
from gamscad.families import public
from gamscad.families.base import (
    OWN_SCALE,
    ByScale,
    Derivatives,
    Family,
    NewObservations,
    Parameter,
    trigamma,
)
from gamscad.families.nuisance import Nuisance

PRECISION = Parameter("precision", "Precision", 1.0, 1e-6, most=1e8)
SATURATING_STEPS = 2  # of Newton's method, which leave an error under 1e-7 in a row's deviance


class Beta(Family):
    name, peer_name, default_link = "beta", "", "Logit"
    own_parameter, has_lqa_covariance = PRECISION, False
    has_precision = has_observed_errors = has_scale_likelihood = is_continuous = True
    range_in_words = (
        "strictly between 0 and 1. Divide percentages by 100. If there are exact 0s or 1s, "
        "use family='quasibinomial', which takes them"
    )
    parameter: float

    @property
    def cannot(self) -> Mapping[str, str]:  # type: ignore[override]
        fixed = "That models the precision, so Beta() cannot fix it as well. Use family='beta'."
        return {"scale=": OWN_SCALE} | ({} if self.estimate_parameter else {"dispersion=": fixed})

    @property
    def title(self) -> str:
        return super().title if self.estimate_parameter else "a fixed precision"

    @classmethod
    def default(cls) -> Self:
        return replace(super().default(), estimate_parameter=True)

    @classmethod
    def read(cls, field: Field) -> Self:
        field["link"].choice([cls.default_link])
        field["parameter"].number(PRECISION.least, PRECISION.most)
        return super().read(field)

    def to_public(self) -> public.Beta:
        return public.Beta(self.parameter)

    def _estimated(self, precision: float) -> Self:
        within = float(np.clip(precision, PRECISION.least, PRECISION.most))
        return self.with_parameter(within) if self.estimate_parameter else self

    def starting_from(self, mean: float, variance: float, weight: float) -> Self:
        return self._estimated(max(mean * (1 - mean) / max(variance, 1e-16) - 1, 0.1) / weight)

    @property
    def own_scale(self) -> float:
        return 1 / self.parameter

    def at_scale(self, scale: float) -> Self:
        return self._estimated(1 / scale)

    def allows_mean(self, mean: Floats) -> Bools:
        return (mean > 0) & (mean < 1)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean) * self.parameter / (1 + self.parameter)

    def squared_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return (weights + self.own_scale) * (y - mean) ** 2 / (mean * (1 - mean))

    def with_scale(self, scale: float, parameter: float | None) -> Self:
        return self._estimated(1 / scale)

    def by_scale(self, y: Floats, eta: Floats, precisions: Floats) -> ByScale:
        mean = self.link.mean(eta)
        (a, b), (score, information) = (
            self._shapes(mean, precisions),
            self._by_predictor(y, mean, precisions),
        )
        first, second, both = (x**2 * trigamma(x) for x in (a, b, a + b))
        return ByScale(
            self.log_likelihood(y, mean, precisions, 1.0),
            (score, (a + b) * (_divergence(y, mean) - _expected_divergence(a, b))),
            (
                information,
                mean * second - (1 - mean) * first,
                np.maximum(first + second - both, 0.5),
            ),
        )

    def dispersion_response(
        self, y: Floats, mean: Floats, weights: Floats, scales: Floats
    ) -> tuple[Floats, Floats]:
        """At these scales, the Gamma model then has the score of the beta likelihood."""
        a, b = self._shapes(mean, weights * self.own_scale / scales)
        expected = _expected_divergence(a, b)
        return scales * _divergence(y, mean) / expected, 2 * (a + b) * expected

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        from scipy import special

        a, b = self._shapes(mean, weights)
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        best = self._saturated(y, weights)
        at_best, here = (self.log_likelihood(y, m, weights, 1.0) for m in (best, mean))
        return np.sign(best - mean) * np.sqrt(2 * self.own_scale * (at_best - here).clip(0))

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives:
        mean = self.link.mean(eta)
        deviance = float(np.sum(counts * self.deviance_residuals(y, mean, weights) ** 2))
        return Derivatives(*self._by_predictor(y, mean, weights), deviance)

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        mean = self.link.mean(eta)
        score, information = self._by_predictor(y, mean, weights)
        return 1 - score * (1 - 2 * mean) / information

    @property
    def nuisance(self) -> LogPrecision | None:
        return LogPrecision(self) if self.estimate_parameter else None

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats:
        from scipy import special

        shapes = self._shapes(mean, weights * self.own_scale / scales)
        return np.tile(special.betainc(*shapes, y), (2, 1))

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        from scipy import special

        of_the_mean = new.variance - new.scale * self.variance(new.mean) / new.weights
        share = 1 / (1 + new.weights / new.scale) + of_the_mean / (new.mean * (1 - new.mean))
        total = 1 / np.minimum(share, 1 - 1e-6) - 1
        return special.betaincinv(new.mean * total, (1 - new.mean) * total, levels)

    def distribution(self, mean: Floats, scales: Floats) -> Any:
        from scipy import stats

        return stats.beta(mean / scales, (1 - mean) / scales)

    def _shapes(self, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        total = weights * self.parameter
        return mean * total, (1 - mean) * total

    def _by_predictor(self, y: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The score and the expected information."""
        from scipy import special

        (a, b), slope = self._shapes(mean, weights), weights * mean * (1 - mean)
        residual = special.logit(y) - special.digamma(a) + special.digamma(b)
        return slope * residual, self.parameter * slope**2 * (trigamma(a) + trigamma(b))

    def _saturated(self, y: Floats, weights: Floats) -> Floats:
        """The mean at which each row's likelihood is greatest. It lies between y and 1/2."""
        from scipy import special

        # The start follows from the digamma function: about -1 / a near 0, else log(a - 1/2).
        total, nearer = weights * self.parameter, np.minimum(y, 1 - y)
        depth = np.maximum(-special.logit(nearer) - np.log1p(total), 2)
        mean = nearer + (1 - 2 * nearer) / (2 + total * depth)
        for _ in range(SATURATING_STEPS):
            score, information = self._by_predictor(nearer, mean, weights)
            mean = special.expit(special.logit(mean) + score / information)
        return np.where(y > 0.5, 1 - mean, mean)


@dataclass(frozen=True)
class LogPrecision(Nuisance):
    family: Beta

    is_profiled = False

    def shared(self, y: Floats, eta: Floats, weights: Floats, counts: Any) -> Any:
        mean = self.family.link.mean(eta)
        first, second, _ = _curvatures(*self.family._shapes(mean, weights))
        score = self.family.parameter * self.family._by_predictor(y, mean, weights)[0]
        return self._as_row(counts * ((1 - mean) * first - mean * second - score))

    def scores(self, y: Floats, eta: Floats, weights: Floats) -> Any:
        return self._as_row(self._scores(y, self.family.link.mean(eta), weights))

    def information(self, y: Floats, eta: Floats, weights: Floats, counts: Floats) -> Floats:
        mean = self.family.link.mean(eta)
        first, second, both = _curvatures(*self.family._shapes(mean, weights))
        by_row = first + second - both - self._scores(y, mean, weights)
        return np.array([[self.family.own_scale * (counts @ by_row)]])

    def _scores(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        a, b = self.family._shapes(mean, weights)
        return (a + b) * (_expected_divergence(a, b) - _divergence(y, mean))

    def _as_row(self, values: Floats) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.family.own_scale * values[None])


def _curvatures(a: Floats, b: Floats) -> list[Floats]:
    from scipy import special

    return [x**2 * special.polygamma(1, x) for x in (a, b, a + b)]


def _divergence(y: Floats, mean: Floats) -> Floats:
    """Kullback and Leibler's, of y from the mean. It is all that a row says of the precision."""
    return mean * np.log(mean / y) + (1 - mean) * (np.log1p(-mean) - np.log1p(-y))


def _expected_divergence(a: Floats, b: Floats) -> Floats:
    from scipy import special

    first, second, both = (x * (np.log(x) - special.digamma(x)) for x in (a, b, a + b))
    return (first + second - both) / (a + b)
