"""Partial residuals behind an effect, without letting them set the panel's range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from gamscad._typing import Floats
from gamscad.plotting import canvas

MOST_POINTS = 3000
FEW_POINTS = 120  # which are all drawn, as bins of them would show too little
MOST_STRETCH = 2.5  # of the panel's range by residuals, over that of the effects and their bands
MOST_BINS, LEAST_IN_A_BIN = 25, 8


@dataclass(frozen=True)
class Cloud:
    x: Floats
    y: Floats  # on the scale of the linear predictor
    weights: Floats
    colour: str

    def between(self, low: float, high: float) -> Cloud:
        inside = (low <= self.x) & (self.x <= high)
        return Cloud(self.x[inside], self.y[inside], self.weights[inside], self.colour)

    def binned(self, most: int, least: int = LEAST_IN_A_BIN) -> Cloud:
        """Weighted means in bins of about equal weight. Tied values of x share a bin."""
        values, position = np.unique(self.x, return_inverse=True)
        bins, count = position, int(np.clip(len(self.x) // least, 1, most))
        if len(values) > count:
            totals = np.bincount(position, self.weights)
            bins = ((np.cumsum(totals) - totals / 2) / totals.sum() * count).astype(int)[position]
        weights = np.bincount(bins, self.weights).astype(float)
        x, y = (np.bincount(bins, self.weights * v)[weights > 0] for v in (self.x, self.y))
        return Cloud(
            x / weights[weights > 0], y / weights[weights > 0], weights[weights > 0], self.colour
        )


def draw(
    ax: Axes,
    clouds: Sequence[Cloud],
    extent: tuple[float, float],
    transform: Callable[[Floats], Floats],
    singles: bool,
    jitter: float = 0.0,
) -> None:
    """``extent`` is what the panel must show, on the axis's own scale. This sets its limits."""
    forward, back = (
        ax.yaxis.get_transform().transform,
        ax.yaxis.get_transform().inverted().transform,
    )
    low, high = forward(np.array(extent))
    clouds = [cloud for cloud in clouds if len(cloud.x)]

    def heights(clouds: Sequence[Cloud]) -> Floats:
        return np.nan_to_num(forward(transform(np.concatenate([cloud.y for cloud in clouds]))))

    if clouds:
        bulk = np.quantile(heights(clouds), [0.05, 0.95])
        few = sum(len(cloud.x) for cloud in clouds) <= FEW_POINTS
        singles &= bool(few or np.ptp([*bulk, low, high]) < 0.8 * MOST_STRETCH * (high - low))
        if not singles:  # a level's mean residual would only repeat its effect
            most = max(MOST_BINS // len(clouds), 10)
            clouds = [] if jitter else [cloud.binned(most) for cloud in clouds]
    if clouds:
        wanted = np.array(
            [max(low - heights(clouds).min(), 0), max(heights(clouds).max() - high, 0)]
        )
        room = np.inf if few and singles else (MOST_STRETCH - 1) * (high - low)
        below, above = np.minimum(wanted, np.maximum(room / 2, room - wanted[::-1]))
        low, high = low - below, high + above
    if high > low:
        ax.set_ylim(*back(np.array([low, high]) + 0.06 * (high - low) * np.array([-1, 1])))
    rng = np.random.default_rng(0)
    for cloud in clouds:
        rows = np.sort(rng.permutation(len(cloud.x))[: MOST_POINTS // len(clouds)])
        x, y = cloud.x[rows], transform(cloud.y[rows])
        x = x + rng.uniform(-jitter, jitter, len(x))
        bottom, top = ax.get_ylim() if high > low else (-np.inf, np.inf)
        inside = (bottom <= y) & (y <= top)
        if singles:
            canvas.scatter(ax, x[inside], y[inside], cloud.colour)
        else:
            ax.scatter(
                x[inside],
                y[inside],
                14,
                "none",
                edgecolors=cloud.colour,
                linewidths=0.9,
                label="binned residuals",
            )
        for beyond, edge, marker in ((y < bottom, 0.012, "v"), (y > top, 0.988, "^")):
            if beyond.any():
                ax.scatter(
                    x[beyond],
                    np.full(beyond.sum(), edge),
                    12,
                    cloud.colour,
                    marker=marker,
                    alpha=0.6,
                    linewidths=0,
                    transform=ax.get_xaxis_transform(),
                    label="beyond the panel",
                )
    if clouds and not singles:
        ax.set_title(
            "○ binned residuals", loc="right", fontsize="x-small", color=canvas.POINTS, pad=2
        )
