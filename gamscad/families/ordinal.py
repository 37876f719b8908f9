"""Cumulative logits (McCullagh, 1980): P(y ≤ k) = F(θ_k - η), with F the logistic function.

The response is the level's position, counted from 0, and the "mean" is η itself. With a and b the
cut points above and below a row, less its η::

    log P(y) = log F(a) + log F(-b) + log(1 - exp(b - a))

That is concave. During the fit one cut point is held, as η has a constant, and the others are
profiled out.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from gamscad._cached import cached_property
from gamscad._fields import Field
from gamscad._typing import Bools, Floats, Ints
from gamscad.data.columns import Level
from gamscad.families.base import (
    LEAVE_OUT,
    NO_INFLUENCE,
    Derivatives,
    Family,
    NewObservations,
    RowTotal,
)
from gamscad.families.labels import declared_order, ordered_levels
from gamscad.families.links import Link
from gamscad.families.nuisance import Nuisance
from gamscad.formula.values import Value
from gamscad.limits import MOST_RESPONSE_LEVELS, MOST_STEPS

LAST_GAIN = 1e-7  # in log-likelihood; Newton's method then needs only the step that promises it


@dataclass(frozen=True)
class Ordinal(Family):
    cutpoints: Floats = field(default_factory=lambda: np.zeros(1), compare=False)
    held: int = 0  # the position of the cut point that is not estimated
    _information: Floats | None = field(default=None, compare=False)  # of the others

    name, peer_name, default_link = "ordinal", "", "Identity"
    has_unit_scale = is_categorical = has_levels = True
    has_intercept = has_lqa_covariance = False
    ratio_name, rsquared_label = "odds ratio", "Pseudo R-squared"
    cannot: ClassVar = {
        "dispersion=": LEAVE_OUT,
        "scale=": "Its probabilities fix its variance. Leave it out.",
        "criterion='cv'": "The folds would share their cut points. Leave out criterion=.",
        "correlation=": "It has no AR1 errors. For rows that are alike within a series, use "
        "clusters=.",
        "random effects together with clusters= or a sandwich": "Keep one of them.",
        "average_effect()": "It has no mean. Use partial_effect(scale='response').",
        "standardize()": "It has no mean. Use partial_effect(scale='response').",
        "contrast(scale='response')": "It has no mean. Use scale='ratio' for odds ratios, or "
        "partial_effect(scale='response', reference=) for differences in each level's probability.",
        "draws()": "It has no mean. get_prediction() has an interval for each level's probability.",
        "get_influence()": NO_INFLUENCE,
        "GAMRegressor": "It has no mean. Use GAMClassifier(family='ordinal').",
    }

    def write(self) -> dict[str, Any]:
        return super().write() | {"cutpoints": self.cutpoints}

    @classmethod
    def read(cls, field: Field) -> Self:
        field["link"].choice([cls.default_link])
        cutpoints = field["cutpoints"].array(None, largest=1e15)
        is_rising = 0 < len(cutpoints) < MOST_RESPONSE_LEVELS and np.all(np.diff(cutpoints) > 0)
        field["cutpoints"].require(is_rising, "rising")
        return replace(super().read(field), cutpoints=cutpoints)

    def to_public(self) -> Any:
        return self.name

    def level_order(self, response: Value) -> list[Level]:
        return declared_order(response)

    def labels(self, response: str, seen: list[Level], declared: list[Level]) -> list[Level]:
        return ordered_levels(response, seen, declared)

    @property
    def label_counts(self) -> tuple[int, ...]:
        return (len(self.cutpoints) + 1,)

    def with_cutpoints(self, cutpoints: Floats) -> Self:
        return replace(self, cutpoints=cutpoints)

    def for_levels(self, labels: list[Level], counts: Floats) -> Self:
        """With the cut points that give each level its share of the rows at η = 0."""
        below, above = np.cumsum(counts)[:-1], np.cumsum(counts[::-1])[-2::-1]
        cutpoints = np.log(below / above)
        return replace(self, cutpoints=cutpoints, held=int(np.abs(cutpoints).argmin()))

    @property
    def free(self) -> Ints:
        return np.delete(np.arange(len(self.cutpoints)), self.held)

    # Predictions, residuals and the summary.

    def predictions(self, eta: Floats) -> Floats:
        levels = np.arange(len(self.cutpoints) + 1)
        return np.exp(Intervals(self.cutpoints, levels, eta[:, None]).log_probability)

    @property
    def response_link(self) -> Link:
        return Link("Logit")

    def residuals(self, y: Floats, eta: Floats) -> Floats:
        """The chance of a lower level less that of a higher one (Li and Shepherd, 2012)."""
        return Intervals(self.cutpoints, y, eta).score

    def working_residuals(self, y: Floats, eta: Floats) -> Floats:
        return self.residuals(y, eta) / self.variance(eta)

    def working_weights(self, y: Floats, eta: Floats) -> Floats:
        return self.variance(eta)

    def as_plotted(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """With the levels as their ranks, from 1."""
        return y + 1, self.predictions(eta) @ np.arange(len(self.cutpoints) + 1) + 1

    def predictor_name(self, response: str) -> str:
        return f"logit(P[{response} > level]) + cutpoint"

    def summary_lines(self) -> dict[str, str | None]:
        return {"Link:": "Cumulative logit", "Scale:": None, "Deviance explained:": None}

    def summary_notes(self, labels: list[Level] | None) -> list[str]:
        return [
            "A positive effect means higher levels. Its exponential is the ratio of the odds of "
            "lying above any one cut point."
        ]

    # The likelihood.

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives:
        rows = Intervals(self.cutpoints, y, eta)
        deviance = -2 * float(np.sum(counts * weights * rows.log_probability))
        return Derivatives(weights * rows.score, weights * sum(rows.densities), deviance)

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        return weights * Intervals(self.cutpoints, y, mean).log_probability

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        rows = Intervals(self.cutpoints, y, mean)
        return np.copysign(np.sqrt(-2 * weights * rows.log_probability), rows.score)

    def variance(self, mean: Floats) -> Floats:
        """Of the score, which is the chance of a lower level less that of a higher one."""
        return ((1 - np.sum(self.predictions(mean) ** 3, axis=1)) / 3).clip(1e-15)

    def squared_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return weights * Intervals(self.cutpoints, y, mean).score ** 2 / self.variance(mean)

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats:
        below, above = Intervals(self.cutpoints, y, mean).tails
        return np.array([below, 1 - above])

    # The cut points.

    def profiled(self, total: RowTotal) -> Self:
        """By Newton's method, from the present ones."""
        if not self.nuisance:
            return self
        cutpoints, step = self.cutpoints, np.zeros(len(self.cutpoints))
        sums = total(partial(_by_cutpoint, cutpoints))
        for _ in range(MOST_STEPS):
            score, information = self._of_the_free(sums)
            step[self.free] = np.linalg.solve(information, score)
            # No gap between two cut points may lose more than nine tenths of its width.
            step /= max(np.max(-np.diff(step) / np.diff(cutpoints)) / 0.9, 1)
            while score @ step[self.free] > LAST_GAIN:
                trial = total(partial(_by_cutpoint, cutpoints + step))
                if trial[0].sum() >= sums[0].sum():
                    break
                step /= 2
            else:
                return replace(self, cutpoints=cutpoints + step, _information=information)
            cutpoints, sums = cutpoints + step, trial
        return replace(self, cutpoints=cutpoints, _information=information)

    def _of_the_free(self, sums: Floats) -> tuple[Floats, Floats]:
        """Their score and information, from what `_by_cutpoint` gives."""
        _, lower, upper, of_lower, of_upper, of_gap = sums
        information = np.diag(of_upper[:-1] + of_lower[1:] + of_gap[:-1] + of_gap[1:] + 1e-12)
        information -= np.diag(of_gap[1:-1], 1) + np.diag(of_gap[1:-1], -1)
        return (upper[:-1] + lower[1:])[self.free], information[np.ix_(self.free, self.free)]

    @property
    def nuisance(self) -> FreeCutpoints | None:
        return FreeCutpoints(self) if len(self.cutpoints) > 1 else None

    # The range of the response.

    @property
    def edges(self) -> tuple[float, ...]:
        return 0, len(self.cutpoints)

    @property
    def can_separate(self) -> bool:
        return True

    def allows_mean(self, mean: Floats) -> Bools:
        return np.isfinite(mean)

    def can_be_overdispersed(self, only_zeros_and_ones: bool) -> bool:
        return False

    def starting_level(self, mean: float) -> float:
        return 0.0

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        """Positions among the response's levels."""
        return np.searchsorted(self.cutpoints, new.mean + np.log(levels / (1 - levels))).astype(
            float
        )


@dataclass(frozen=True)
class FreeCutpoints(Nuisance):
    family: Ordinal

    def shared(self, y: Floats, eta: Floats, weights: Floats, counts: Any) -> Any:
        densities = Intervals(self.family.cutpoints, y, eta).densities
        return self._on_cutpoints(y, densities, -weights * counts)

    def scores(self, y: Floats, eta: Floats, weights: Floats) -> Any:
        scores = Intervals(self.family.cutpoints, y, eta).cutpoint_scores
        return self._on_cutpoints(y, scores, weights)

    def information(self, y: Floats, eta: Floats, weights: Floats, counts: Floats) -> Floats:
        sums = _by_cutpoint(self.family.cutpoints, y, eta, weights * counts)
        return self.family._of_the_free(sums)[1]

    def absorbed(self, shared: Floats) -> Floats:
        assert self.family._information is not None
        return np.linalg.solve(np.linalg.cholesky(self.family._information), shared).astype(float)

    def bordered(self, shared: Floats) -> Floats:
        assert self.family._information is not None
        return np.column_stack([shared, self.family._information])

    def _on_cutpoints(self, y: Floats, pair: tuple[Floats, Floats], weights: Floats) -> Any:
        """A sparse array with each row's two values at the cut points below and above it."""
        from scipy import sparse

        places = y.astype(np.intp)[:, None] + np.arange(2)
        values = np.column_stack(pair) * weights[:, None]
        shape = len(self.family.cutpoints) + 2, len(y)
        whole = sparse.csc_array((values.ravel(), places.ravel(), 2 * np.arange(len(y) + 1)), shape)
        return whole.tocsr()[self.family.free + 1]


class Intervals:
    """Some rows' levels, as intervals of a logistic variable whose mean is η."""

    def __init__(self, cutpoints: Floats, y: Any, eta: Floats) -> None:
        padded, level = np.concatenate([[-np.inf], cutpoints, [np.inf]]), np.asarray(y, np.intp)
        self._below, self._above = padded[level] - eta, padded[level + 1] - eta
        self._gaps, self._level = np.diff(padded).clip(1e-100, 700), level

    @cached_property
    def tails(self) -> tuple[Floats, Floats]:
        """The chances of a lower level and of a higher one."""
        from scipy.special import expit

        return expit(self._below), expit(-self._above)

    @property
    def log_probability(self) -> Floats:
        from scipy.special import log_expit

        of_gap = np.log(-np.expm1(-self._gaps))[self._level]
        return log_expit(self._above) + log_expit(-self._below) + of_gap

    @property
    def score(self) -> Floats:
        return self.tails[0] - self.tails[1]

    @property
    def densities(self) -> tuple[Floats, Floats]:
        """At the lower and the upper end. Their sum is the observed information of η."""
        below, above = self.tails
        return below * (1 - below), above * (1 - above)

    @cached_property
    def gap_score(self) -> Floats:
        return 1 / np.expm1(self._gaps)[self._level]

    @property
    def cutpoint_scores(self) -> tuple[Floats, Floats]:
        """Of the lower and the upper one."""
        return -self.tails[0] - self.gap_score, self.tails[1] + self.gap_score


def _by_cutpoint(cutpoints: Floats, y: Floats, eta: Floats, counts: Floats) -> Floats:
    """Summed by level: the log-likelihood, the scores of the cut points below and above, their
    information, and that of the gap between them.
    """
    rows, level = Intervals(cutpoints, y, eta), y.astype(np.intp)
    of_gap = rows.gap_score * (1 + rows.gap_score)
    columns = [rows.log_probability, *rows.cutpoint_scores, *rows.densities, of_gap]
    return np.array([np.bincount(level, counts * v, len(cutpoints) + 1) for v in columns])
