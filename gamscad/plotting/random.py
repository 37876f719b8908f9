"""A panel for one group's random effects."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gamscad.plotting import canvas

MOST_LABELS, MOST_LEVELS = 25, 300


def draw(ax: Axes, table: pd.DataFrame, group: str, ratios: bool) -> None:
    """One effect by level, in order and with intervals; or the first two against each other."""
    first, *others = (part for _, part in table.groupby("term", sort=False))
    names = [f"{part['term'].iloc[0]}, by {group}" for part in (first, *others)]
    for axis in "xy"[: ratios * (1 + bool(others))]:
        canvas.ratio_axis(ax, axis)
    if others:
        canvas.scatter(ax, first["effect"], others[0]["effect"], canvas.CURVE)
        ax.axvline(float(ratios), **canvas.GUIDE)
        ax.axhline(float(ratios), **canvas.GUIDE)
        canvas.label(ax, names[0], names[1])
        return
    ranks = np.unique(np.linspace(0, len(first) - 1, MOST_LEVELS).round().astype(int))
    shown = first.sort_values("effect", kind="stable").iloc[ranks]
    few = len(shown) <= MOST_LABELS
    ax.hlines(
        ranks + 1,
        shown["ci_lower"],
        shown["ci_upper"],
        color=canvas.CURVE,
        alpha=0.7 if few else 0.3,
        linewidth=1,
    )
    ax.plot(shown["effect"], ranks + 1, "o", color=canvas.CURVE, markersize=4 if few else 1.5)
    ax.axvline(float(ratios), **canvas.GUIDE)
    if few:
        ax.set_yticks(ranks + 1, shown["x"].map(str), parse_math=False, fontsize="small")
    canvas.label(ax, names[0], group if few else f"{group}, by rank")
