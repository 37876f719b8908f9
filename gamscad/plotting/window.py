"""The part of a covariate's range that a panel shows, so that a long thin tail flattens nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.plotting import canvas
from gamscad.reports.state import FitState
from gamscad.splines.spline_space import as_spline

FEWEST_ROWS = 100  # among fewer, the five rows of a tail are too large a share to hide
MARGIN = 0.1  # of the bulk's width, shown of a tail that is cut


@dataclass(frozen=True)
class Window:
    shown: Floats  # its ends
    whole: Floats
    clock: Clock

    @classmethod
    def of(cls, state: FitState, smooths: Sequence[int]) -> Window | None:
        """None if all is shown. A tail is cut if it is longer than the bulk and its breaks."""
        bulk, ends = list[float](), list[float]()
        for fit in (state.fits[smooth] for smooth in smooths):
            space = as_spline(fit.space)
            if space is None or space.centiles is None or space.grid.periodic:
                return None
            bulk += [*space.centiles, *(found.place for found in fit.breaks.values())]
            ends += [*space.grid.edges[[0, -1]]]
        inner, whole = np.array([[min(bulk), max(bulk)], [min(ends), max(ends)]])
        width = np.ptp(inner)
        is_cut = np.abs(whole - inner) > width
        if not (width and is_cut.any()) or state.statistics.nobs < FEWEST_ROWS * len(smooths):
            return None
        shown = np.where(is_cut, inner + MARGIN * width * np.array([-1, 1]), whole)
        return cls(shown, whole, state.spec.smooths[smooths[0]].clocks[0])

    def points(self, state: FitState, smooth: int) -> pd.Index:
        """A curve's usual points within it, and enough others."""
        (usual,) = state.spec.smooths[smooth].default_points(state.fits[smooth])
        low, high = self.shown.clip(usual[0], usual[-1])
        x = np.union1d(usual[(low < usual) & (usual < high)], np.linspace(low, high, 200))
        return self.clock.from_numbers(x)

    @property
    def positions(self) -> Floats:
        return canvas.positions(pd.Series(self.clock.from_numbers(self.shown)))

    def apply(self, ax: Axes) -> None:
        """Set the limits, and say in the label how far the data go."""
        low, high = self.positions
        ax.set_xlim(low - 0.03 * (high - low), high + 0.03 * (high - low))
        first, last = self.clock.format(self.whole, 10 * np.ptp(self.shown))
        is_cut = self.shown != self.whole
        extent = f"from {first} to {last}" if is_cut.all() else f"to {last if is_cut[1] else first}"
        ax.xaxis.label.set_text(f"{ax.get_xlabel()} (a thin tail runs {extent})")
