"""Unordered levels. Each but the first has a linear predictor: its log odds against the first.

The response is the level's position, counted from 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.errors import DataError, listing
from gamscad.families.base import LEAVE_OUT
from gamscad.families.joint import LOG, LOGIT, JointFamily, Likelihood, LinearPredictor
from gamscad.families.labels import require_two_levels, require_whole_numbers
from gamscad.families.links import EDGE, Link
from gamscad.formula.values import Value
from gamscad.limits import MOST_UNORDERED_LEVELS


@dataclass(frozen=True)
class Multinomial(JointFamily):
    levels: Sequence[Level] = field(default=(), compare=False)

    name, rsquared_label = "multinomial", "Pseudo R-squared"
    is_categorical = has_levels = checks_shares = True
    has_observed_errors = False  # they are the expected ones
    cannot: ClassVar = {
        **JointFamily.cannot,
        "dispersion=": LEAVE_OUT,
        "prediction intervals": "Its levels have no order. predict() has their probabilities.",
        "GAMRegressor": "It has no mean. Use GAMClassifier(family='multinomial').",
    }

    @property
    def predictors(self) -> list[LinearPredictor]:
        return [
            LinearPredictor(
                level,
                f"log(P[{{}} = {level}] / P[{{}} = {self.levels[0]}])",
                LOG,
                prefix=f"{level}_",
                ratio="odds ratio",
                can_separate=True,
            )
            for level in self.levels[1:]
        ]

    def write(self) -> dict[str, Any]:
        return super().write() | {"levels": list(self.levels)}

    @classmethod
    def read(cls, field: Field) -> Self:
        return replace(super().read(field), levels=field["levels"].levels(2, MOST_UNORDERED_LEVELS))

    # The response.

    def level_order(self, response: Value) -> list[Level]:
        if response.is_categorical:
            return response.declared_order()
        require_whole_numbers(response, "multinomial", "labels")
        return []

    def labels(self, response: str, seen: list[Level], declared: list[Level]) -> list[Level]:
        require_two_levels(response, seen, MOST_UNORDERED_LEVELS)
        if empty := [level for level in declared if level not in seen]:
            raise DataError(
                f"No row used has {response} = {listing(empty)}, so that level's odds cannot be "
                "estimated. Drop it from the categories, as .cat.remove_unused_categories() does."
            )
        return seen

    @property
    def label_counts(self) -> tuple[int, ...]:
        return (len(self.levels),)

    def for_levels(self, labels: list[Level], counts: Floats) -> Self:
        return replace(self, levels=tuple(labels))

    def allows_response(self, y: Floats) -> Any:
        return y >= 0

    def outcomes(self, y: Floats) -> tuple[Any, list[str]]:
        return y.astype(np.intp), [f"= {level!r}" for level in self.levels]

    # The likelihood.

    def likelihood(self, y: Floats, eta: Floats, precisions: Floats) -> Likelihood:
        logs, observed = _log_probabilities(eta), self._indicators(y)
        chances = np.exp(logs) + EDGE
        chances = chances[:, 1:] / chances.sum(axis=1, keepdims=True)
        information = chances[:, :, None] * (np.eye(eta.shape[1]) - chances[:, None])
        return Likelihood(logs[observed], (observed - np.exp(logs))[:, 1:], information)

    def _indicators(self, y: Floats) -> Any:
        return y[:, None] == np.arange(len(self.levels))

    def moments(self, y: Floats, mean: Floats, precisions: Floats) -> list[Floats]:
        return list(self._indicators(y).T)

    def started(self, averages: Floats, response: str) -> tuple[Self, Floats]:
        return self, np.log(averages[1:] / averages[0])

    # Predictions and residuals.

    @property
    def response_link(self) -> Link:
        return LOGIT

    def predictions(self, eta: Floats) -> Floats:
        return np.exp(_log_probabilities(eta))

    def linked_predictions(self, eta: Floats) -> Floats:
        logs = _log_probabilities(eta)
        chances, is_likeliest = np.exp(logs), logs == logs.max(axis=1, keepdims=True)
        # One minus a chance near 1 would be rounding error, so the others are summed.
        others = np.where(chances > 0.9, np.sum(chances * ~is_likeliest, 1)[:, None], 1 - chances)
        return logs - np.log(others.clip(1e-300))

    def predictions_in_sql(self, etas: list[str], level: int) -> str:
        own, *others = np.roll(["0", *etas], -level)
        return f"1 / (1 + {' + '.join(f'EXP({other} - {own})' for other in others)})"

    def residuals(self, y: Floats, eta: Floats) -> Floats:
        """One minus the probability of the observed level."""
        return -np.expm1(_log_probabilities(eta)[self._indicators(y)])

    def pearson_residuals(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        left = self.residuals(y, eta)
        return np.sqrt(weights * left / (1 - left).clip(EDGE))

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return np.sqrt(self.deviances(y, mean, weights).clip(0))

    def as_plotted(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Whether the likeliest level is the observed one, and its probability."""
        chances = self.predictions(eta)
        return (y == chances.argmax(axis=1)).astype(float), chances.max(axis=1)

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats:
        chances, observed = self.predictions(mean), self._indicators(y)
        upper = chances.cumsum(axis=1)[observed]
        return np.array([upper - chances[observed], upper])

    def rsquared(self, deviance: float, null_deviance: float, rows: float) -> float:
        return 1 - deviance / null_deviance

    def summary_lines(self) -> dict[str, str | None]:
        return {"Link:": "Baseline logit", "Scale:": None, "Deviance explained:": None}

    def summary_notes(self, labels: list[Level] | None) -> list[str]:
        return [f"Each level's effects are on the log of its odds against {self.levels[0]!r}."]


def _log_probabilities(eta: Floats) -> Floats:
    logs = np.column_stack([0 * eta[:, 0], eta])
    logs -= logs.max(axis=1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))
