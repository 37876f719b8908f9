"""A distributed lag's effect at each lag, and the events that are due to a term."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.sample import Sample
from gamscad.errors import InputError, RowsUnavailableError
from gamscad.inference.intervals import pointwise_critical
from gamscad.reports.effects import Effects, read_between
from gamscad.reports.prediction import Predictor
from gamscad.reports.state import FitState
from gamscad.splines.design_rows import DesignRows
from gamscad.splines.lag_surface import LagSpace


def find_lags(state: FitState, term: str) -> tuple[int, LagSpace]:
    smooth = state.find_smooths(term)[0]
    if not isinstance(space := state.fits[smooth].space, LagSpace):
        raise InputError(
            f"{state.spec.smooths[smooth].group} has no lags. Use partial_effect() for its effect."
        )
    return smooth, space


def lag_effect(effects: Effects, term: str, at: Any) -> pd.DataFrame:
    """``effects`` has the reference."""
    state, (smooth, space) = effects.state, find_lags(effects.state, term)
    if effects.scale == "response":
        raise InputError("One lag's effect has no scale='response'. Use 'link' or 'ratio'.")
    (x,) = state.spec.smooths[smooth].points(at)
    effects.report_beyond([smooth], [x])
    points = np.append(x, _reference(effects, smooth))
    by_lag = space.at_each_lag(effects.estimate.with_root[state.layout.block(smooth)])
    heights = np.stack([space.first.grid.evaluate(curves, points) for curves in by_lag], axis=1)
    rows = (heights[:-1] - heights[-1]).reshape(-1, heights.shape[-1])
    places = {"x": x.repeat(len(by_lag)), "lag": np.tile(np.arange(len(by_lag)), len(x))}
    return pd.DataFrame(places | effects.bands.columns(rows, rows))


def _reference(effects: Effects, smooth: int) -> float:
    if effects.reference is None:
        raise InputError("reference= must be a value of the covariate, or 'min' or 'max'.")
    return effects.reference_point(smooth)[0].item()


def attributable(effects: Effects, term: str, between: Any) -> pd.DataFrame:
    """Each row's events are shared out by its own history (Gasparrini and Leone, 2014)."""
    state, estimate = effects.state, effects.estimate
    smooths = state.find_curves(term)
    family = state.family
    is_single = not (state.others or family.has_levels or family.is_partial)
    if not (is_single and family.link.name in ("Log", "Logit", "CLogLog")):
        raise InputError(
            "attributable() needs counts or 0s and 1s, and one linear predictor with a log, logit "
            "or cloglog link. For other models, compare two values with standardize()."
        )
    if state.spec.smooths[smooths[0]].is_coefficient:
        raise InputError(f"{term} is a coefficient, and attributable() needs a curve.")
    if estimate.partitions is None:
        raise RowsUnavailableError(
            "attributable() needs the training rows, and this model was loaded from a file. "
            "Fit it again."
        )
    moves = [_Move(i, _reference(effects, i), *read_between(state, i, between)) for i in smooths]
    predictor = replace(estimate.predictor, warns=False)
    sums = estimate.partitions.total(partial(_sums, predictor, moves))
    (events, left), gradient = sums[:2], sums[2:]
    # The log of the share that would be left is nearly normal.
    se = np.linalg.norm(gradient @ estimate.with_root[:, 1:]) / left
    reach = pointwise_critical(effects.alpha, state.df) * se
    shares = 1 - left / events * np.exp([0, reach, -reach])
    names = [
        f"{what}{end}" for what in ("number", "share") for end in ("", "_ci_lower", "_ci_upper")
    ]
    label = pd.Index([state.spec.smooths[smooths[0]].group], name="term")
    return pd.DataFrame([[*(events * shares), *shares]], label, names)


@dataclass(frozen=True)
class _Move:
    """One smooth's values from ``low`` to ``high`` become the reference."""

    smooth: int
    reference: float
    low: float
    high: float

    def __call__(self, x: Floats) -> Floats:
        return np.where((self.low <= x) & (x <= self.high), self.reference, x)


def _sums(predictor: Predictor, moves: list[_Move], sample: Sample) -> Floats:
    """The events; those that would be left; and the gradient of that in the coefficients."""
    sums, link = np.zeros(2 + predictor.layout.size), predictor.family.link
    for rows in predictor.spec.rows(sample, predictor.family):
        x = list(rows.inputs.x)
        for move in moves:
            x[move.smooth] = list(map(move, x[move.smooth]))
        designs = [
            DesignRows.of(predictor.layout, replace(rows.inputs, x=v)) for v in (rows.inputs.x, x)
        ]
        etas = [predictor.linear_of(design, rows.inputs) for design in designs]
        events, (mean, moved) = rows.y * rows.weights * rows.frequencies, map(link.mean, etas)
        left = events * moved / mean
        sums[:2] += events.sum(), left.sum()
        sums[2:] += designs[1].transposed_times(left * link.slope(etas[1]) / moved)
        sums[2:] -= designs[0].transposed_times(left * link.slope(etas[0]) / mean)
    return sums
