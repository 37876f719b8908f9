"""The scale at each row, and the squared residuals that a dispersion model is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamscad._typing import Floats
from gamscad.data.sample import Sample
from gamscad.reports.prediction import Predictor
from gamscad.reports.state import FitState
from gamscad.splines.design_rows import DesignRows, Inputs
from gamscad.splines.spread import Spread

LEAST_SQUARE = 1e-6  # of the scale, as a Gamma response must be above 0


@dataclass(frozen=True)
class Scales:
    """Beyond the training range, the scale stays as it is at the end."""

    scale: float
    mean: Predictor
    spread: Spread | None
    dispersion: Predictor | None

    @classmethod
    def of(cls, state: FitState, random: bool = True, unseen: str = "raise") -> Scales:
        mean, dispersion = Predictor.of(state).with_random(False).with_unseen(unseen), None
        if state.dispersion:
            dispersion = Predictor.of(state.dispersion).with_random(random).with_unseen(unseen)
        spread = state.noise.spread if state.statistics.scale_is_estimated else None
        return cls(state.statistics.scale, mean, spread, dispersion)

    def __call__(self, data: Any) -> Floats:
        if self.dispersion:
            return self.dispersion.family.link.mean(self.dispersion.held_level(data))
        if self.spread:
            return self.scale * self.mean.held_level(data, self._variances)
        return np.array(self.scale)

    def _variances(self, design: DesignRows, _: Inputs) -> Floats:
        assert self.spread is not None
        return self.spread.variances(design)


@dataclass(frozen=True)
class SquaredResiduals:
    """Adds them to a sample as the column ``name``, rescaled to have the scale as mean."""

    name: str
    mean: Predictor
    scales: Scales
    factor: float

    @classmethod
    def of(cls, state: FitState, name: str) -> SquaredResiduals:
        statistics = state.statistics
        factor = statistics.nobs * statistics.scale / (statistics.pearson_chi2 or 1)
        factor = 1.0 if state.is_by_maximum_likelihood else factor
        return cls(name, Predictor.of(state), Scales.of(state), factor)

    def __call__(self, sample: Sample) -> Sample:
        columns, family = sample.columns, self.mean.family
        if not len(columns):
            return sample.with_response(self.name, np.empty(0))
        y, mean = (
            self.mean.spec.response(sample, family),
            family.link.mean(self.mean.linear(columns)),
        )
        squares, weights = family.dispersion_response(y, mean, sample.weights, self.scales(columns))
        squares = np.maximum(self.factor * squares, LEAST_SQUARE * self.scales.scale)
        return replace(sample.with_response(self.name, squares), weights=weights)
