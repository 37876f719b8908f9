"""The probabilities of a response's levels, with their uncertainty."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.inference import intervals
from gamscad.reports.estimate import Estimate
from gamscad.reports.ordinal import level_logit, level_sides
from gamscad.results.prediction import PredictionResults


@dataclass(frozen=True, repr=False)
class LevelPredictionResults(PredictionResults, ABC):
    """What `GAMResults.get_prediction` gives for a response with levels: their probabilities."""

    _levels: list[Level]

    @property
    @abstractmethod
    def _logits(self) -> Floats:
        """The logit of the probability, and its standard error: each by row and level."""

    @abstractmethod
    def _sides_of(self, level: int) -> Floats: ...

    @property
    def predicted_mean(self) -> pd.DataFrame:
        """A column for each level, with its probability."""
        return pd.DataFrame(special.expit(self._logits[0]), self._linear.index, self._levels)

    @property
    def se_mean(self) -> pd.DataFrame:
        """The standard errors of those probabilities."""
        logits, errors = self._logits
        return self.predicted_mean * special.expit(-logits) * errors

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper bounds of the probabilities, indexed by row and level.

        Parameters
        ----------
        obs : bool
            Give, for each row, the levels between which a new observation lies.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.
        """
        intervals.check_alpha(alpha)
        if obs:
            return self.quantiles([alpha / 2, 1 - alpha / 2]).set_axis([0, 1], axis=1)
        (logits, errors), levels = self._logits, range(len(self._levels))
        reach = intervals.pointwise_critical(alpha, self._df) * errors
        sides = map(self._sides_of, levels)
        allowance = np.stack([intervals.jump_allowance(one, alpha) for one in sides], axis=2)
        bounds = special.expit(logits + np.array([-reach, reach]) + allowance)
        rows = self._linear.index.to_flat_index()
        index = pd.MultiIndex.from_product([rows, self._levels], names=["row", "level"])
        return pd.DataFrame(bounds.reshape(2, -1).T, index)

    def quantiles(self, levels: Any) -> pd.DataFrame:
        """For each row, the response's level at these quantiles.

        Parameters
        ----------
        levels : float or list of float
            Between 0 and 1. 0.5 gives the median level.
        """
        codes = super().quantiles(levels).mask(self._linear["eta"].isna(), -1, axis=0).astype(int)
        return codes.apply(pd.Categorical.from_codes, categories=self._levels, ordered=True)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each probability as ``mean``, with its error and interval, indexed by row and level.

        Parameters
        ----------
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.
        """
        table = self.conf_int(alpha=alpha).set_axis(["mean_ci_lower", "mean_ci_upper"], axis=1)
        table.insert(0, "mean", self.predicted_mean.to_numpy().ravel())
        table.insert(1, "mean_se", self.se_mean.to_numpy().ravel())
        return table


@dataclass(frozen=True, repr=False)
class JointPredictionResults(LevelPredictionResults):
    """Where the levels have linear predictors of their own."""

    _linked: Floats
    _sides_by_level: Floats

    @property
    def _logits(self) -> Floats:
        return self._linked

    def _sides_of(self, level: int) -> Floats:
        return self._sides_by_level[level]


@dataclass(frozen=True, repr=False)
class OrdinalPredictionResults(LevelPredictionResults):
    # Values and then roots of their errors, in a few shared columns.
    _effects: Floats
    _cutpoints: Floats

    @classmethod
    def of(
        cls, plain: PredictionResults, estimate: Estimate, along: Callable[[Floats], Floats]
    ) -> OrdinalPredictionResults:
        """``along`` gives the linear predictor's errors along axes of the root."""
        cutpoints, (eta, se) = estimate.cutpoints, plain._linear[["eta", "se"]].to_numpy().T
        axes, triangle = np.linalg.qr(cutpoints[:, 1:].T)
        shared = along(axes[: estimate.with_root.shape[1] - 1])
        rest = np.sqrt((se**2 - np.sum(shared**2, axis=1)).clip(0))
        return cls(
            **vars(plain),
            _levels=estimate.state.spec.response_labels or [],
            _effects=np.column_stack([eta, shared, rest]),
            _cutpoints=np.column_stack([cutpoints[:, 0], triangle.T, np.zeros(len(cutpoints))]),
        )

    @cached_property
    def _logits(self) -> Floats:
        logits = (level_logit(self._effects, self._cutpoints, i) for i in range(len(self._levels)))
        return np.stack([[v[:, 0], np.linalg.norm(v[:, 1:], axis=1)] for v in logits], axis=2)

    def _sides_of(self, level: int) -> Floats:
        return level_sides(self._sides, self._effects[:, 0], self._cutpoints, level)
