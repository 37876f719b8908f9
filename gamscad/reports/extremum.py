"""Where a curve is lowest or highest, with an interval from curves drawn from its posterior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.inference.intervals import SIMULATED_CURVES
from gamscad.reports.estimate import Estimate
from gamscad.splines.grid import Grid

KINDS = {"min": 1, "max": -1}


@dataclass(frozen=True)
class Extremum:
    estimate: Estimate
    smooth: int
    kind: str

    @property
    def _grid(self) -> Grid:
        return self.estimate.state.fits[self.smooth].space.margins[0]

    @cached_property
    def _points(self) -> Floats:
        state = self.estimate.state
        fit = state.fits[self.smooth]
        (x,) = state.spec.smooths[self.smooth].default_points(fit)
        return np.union1d(x, self._grid.candidates[fit.knots])

    def _heights(self, coefficients: Floats, x: Floats) -> Floats:
        """Upside down, for a maximum."""
        curves = coefficients[self.estimate.state.layout.block(self.smooth)]
        return KINDS[self.kind] * self._grid.evaluate(curves, x)

    @cached_property
    def place(self) -> float:
        """The middle of the stretch, if the curve is level there."""
        x = self._points
        for _ in range(3):  # each pass looks closely between the neighbours of the best point
            first, last = _lowest(self._heights(self.estimate.coefficients, x))
            if last > first + 1:
                return float(x[(first + last) // 2])
            best, low, high = x[first], x[max(first - 1, 0)], x[min(last + 1, len(x) - 1)]
            x = np.union1d(np.linspace(low, high, 21), best)
        return float(best)

    def table(self, alpha: float) -> pd.DataFrame:
        state, x = self.estimate.state, self._points
        with_root, rng = (
            self._heights(self.estimate.with_root, x),
            np.random.default_rng(state.settings.random_state),
        )
        draws = rng.standard_normal((with_root.shape[1] - 1, SIMULATED_CURVES))
        if np.isfinite(state.df):
            draws /= np.sqrt(rng.chisquare(state.df, SIMULATED_CURVES) / state.df)
        first, last = _lowest(with_root[:, :1] + with_root[:, 1:] @ draws)
        is_inside = self._grid.periodic | ((first > 0) & (last < len(x) - 1))
        # The true place may lie anywhere short of the next point.
        lows, highs = (
            self._grid.nearest_turn(x[i.clip(0, len(x) - 1)], self.place)
            for i in (first - 1, last + 1)
        )
        limits = [self.place, np.quantile(lows, alpha / 2), np.quantile(highs, 1 - alpha / 2)]
        for found in state.fits[self.smooth].breaks.values():  # drawn curves keep their corners
            low, high = found.interval(alpha)
            limits += [low, high] * bool(abs(found.place - self.place) <= 1e-5 * self._grid.span)
        shown = (
            state.spec.smooths[self.smooth]
            .clocks[0]
            .from_numbers(
                np.array([self.place, min(limits), max(limits)])
                + state.fits[self.smooth].space.turns(np.array([self.place]))
            )
        )
        return pd.DataFrame(
            {
                "x": shown[:1],
                "ci_lower": shown[1:2],
                "ci_upper": shown[2:],
                "probability": is_inside.mean(),
            }
        )


def _lowest(heights: Floats) -> tuple[Any, Any]:
    """The first and the last position of the least value in each column, but for rounding."""
    is_least = heights <= heights.min(axis=0) + 1e-12 * np.abs(heights).max(axis=0)
    return is_least.argmax(axis=0), len(heights) - 1 - is_least[::-1].argmax(axis=0)
