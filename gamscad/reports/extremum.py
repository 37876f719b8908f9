"""Where a curve is lowest or highest, with an interval from curves drawn from its posterior."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.errors import FewRowsWarning, warn
from gamscad.inference.intervals import SIMULATED_CURVES
from gamscad.reports.estimate import Estimate
from gamscad.splines.grid import Grid
from gamscad.terms.spline import POINTS

KINDS = {"min": 1, "max": -1}
THIN = 0.1  # a tail that takes more of the range, with a hundredth of the rows


@dataclass(frozen=True)
class Extremum:
    estimate: Estimate
    smooth: int
    kind: str
    between: tuple[float, float] = (-np.inf, np.inf)

    @property
    def _grid(self) -> Grid:
        return self.estimate.state.fits[self.smooth].space.margins[0]

    @cached_property
    def _points(self) -> Floats:
        state = self.estimate.state
        fit = state.fits[self.smooth]
        (x,) = state.spec.smooths[self.smooth].default_points(fit)
        x = np.union1d(x, self._grid.candidates[fit.knots])
        if np.isinf(self.between).all():
            return x
        low, high = np.clip(self.between, x[0], x[-1])
        return np.union1d(x[(low < x) & (x < high)], np.linspace(low, high, POINTS))

    def _heights(self, x: Floats) -> Floats:
        """With a root of their errors; upside down, for a maximum."""
        curves = self.estimate.with_root[self.estimate.state.layout.block(self.smooth)]
        curves = self.estimate.state.fits[self.smooth].space.in_cells(curves)
        line = np.outer(x - self._grid.edges[0], self.estimate.line_beside(self.smooth))
        return KINDS[self.kind] * (self._grid.evaluate(curves, x) + line)

    @cached_property
    def place(self) -> float:
        """The middle of the stretch, if the curve is level there."""
        x = self._points
        for _ in range(3):  # each pass looks closely between the neighbours of the best point
            first, last = _lowest(self._heights(x)[:, 0])
            if last > first + 1:
                return float(x[(first + last) // 2])
            best, low, high = x[first], x[max(first - 1, 0)], x[min(last + 1, len(x) - 1)]
            x = np.union1d(np.linspace(low, high, 21), best)
        return float(best)

    def _limits(self, alpha: float) -> tuple[Floats, float]:
        """The place and its limits; and the probability that it is at neither end."""
        state, x = self.estimate.state, self._points
        with_root, rng = (
            self._heights(x),
            np.random.default_rng(state.settings.random_state),
        )
        draws = rng.standard_normal((with_root.shape[1] - 1, SIMULATED_CURVES))
        if np.isfinite(state.df):
            draws /= np.sqrt(rng.chisquare(state.df, SIMULATED_CURVES) / state.df)
        first, last = _lowest(with_root[:, :1] + with_root[:, 1:] @ draws)
        is_cycle = self._grid.periodic and np.isinf(self.between).all()
        is_inside = is_cycle | ((first > 0) & (last < len(x) - 1))
        # The true place may lie anywhere short of the next point.
        lows, highs = (
            self._grid.nearest_turn(ends, self.place) if is_cycle else ends
            for ends in (x[i.clip(0, len(x) - 1)] for i in (first - 1, last + 1))
        )
        limits = [self.place, np.quantile(lows, alpha / 2), np.quantile(highs, 1 - alpha / 2)]
        for found in state.fits[self.smooth].breaks.values():  # drawn curves keep their corners
            low, high = found.interval(alpha)
            limits += [low, high] * bool(abs(found.place - self.place) <= 1e-5 * self._grid.span)
        return np.clip([self.place, min(limits), max(limits)], *self.between), is_inside.mean()

    def table(self, alpha: float) -> pd.DataFrame:
        state, (places, probability) = self.estimate.state, self._limits(alpha)
        if np.isinf(self.between).all() and (bulk := self._without_thin_tails(places, alpha)):
            self._warn(f"Say where to look, as in extremum(..., between={bulk.shown}).")
        turns = state.fits[self.smooth].space.turns(places[:1])
        shown = state.spec.smooths[self.smooth].clocks[0].from_numbers(places + turns)
        columns = {"x": shown[:1], "ci_lower": shown[1:2], "ci_upper": shown[2:]}
        return pd.DataFrame(columns | {"probability": probability})

    def as_reference(self, warns: bool) -> float:
        if warns and (bulk := self._without_thin_tails(np.array([self.place]), 0.05)):
            self._warn(f"Give a value instead, such as reference={bulk._written(bulk.place)}.")
        return self.place

    def _without_thin_tails(self, places: Floats, alpha: float) -> Extremum | None:
        """The search among the other rows, if it has a turn where these places are in such a tail.

        Where a curve rises or falls all the way, its end is the answer with or without the tail.
        """
        centiles, grid = self.estimate.state.fits[self.smooth].space.centiles, self._grid
        if centiles is None or grid.periodic or centiles[0] == centiles[-1]:
            return None
        ends = centiles[[0, -1]]
        is_thin = np.abs(grid.edges[[0, -1]] - ends) > THIN * grid.span
        reaches = is_thin & [places.min() < ends[0], places.max() > ends[1]]
        if not reaches.any():
            return None
        bulk = replace(self, between=(ends[0], ends[1]))
        found = bulk._limits(alpha)[0][: len(places)]
        stops_short = [found.min() > ends[0], found.max() < ends[1]]
        return bulk if np.any(reaches & stops_short) else None

    @property
    def shown(self) -> str:
        return f"({', '.join(map(self._written, self.between))})"

    def _written(self, x: float) -> str:
        """As Python."""
        clock = self.estimate.state.spec.smooths[self.smooth].clocks[0]
        (text,) = clock.format(np.array([x]), float(np.ptp(self.between)))
        return text if clock.kind == "numbers" else repr(str(clock.from_numbers(np.array([x]))[0]))

    def _warn(self, cure: str) -> None:
        term = self.estimate.state.spec.smooths[self.smooth]
        warn(
            f"A thin tail of {term.covariates[0].label} decides where the {self.kind}imum of "
            f"{term.label} may lie, and the few rows there say little about the curve. {cure}",
            FewRowsWarning,
        )


def _lowest(heights: Floats) -> tuple[Any, Any]:
    """The first and the last position of the least value in each column, but for rounding."""
    is_least = heights <= heights.min(axis=0) + 1e-12 * np.abs(heights).max(axis=0)
    return is_least.argmax(axis=0), len(heights) - 1 - is_least[::-1].argmax(axis=0)
