"""Pooled effects with their bands, over thin lines for the imputed tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad.plotting import canvas

GROUPS = ("predictor", "by", "level")


class PooledPanel(NamedTuple):
    pooled: pd.DataFrame
    each: Sequence[pd.DataFrame]
    x_label: str
    y_label: str


def draw(panels: Sequence[PooledPanel], is_ratio: bool, ax: Any) -> Figure:
    with canvas.panels(len(panels), ax) as (figure, axes):
        for one, panel in zip(axes, panels, strict=True):
            _panel(one, panel)
            if is_ratio:
                canvas.ratio_axis(one)
    return figure


def _panel(ax: Axes, panel: PooledPanel) -> None:
    table, lines = panel.pooled, []
    names = table[[name for name in GROUPS if name in table]].astype(str).to_numpy()
    codes, labels = pd.factorize(np.array([", ".join(row) for row in names]))
    x = table["x"].infer_objects()
    is_factor = x.dtype.kind not in "fmM" or len(x) <= 2 * len(labels)
    for code, colour in enumerate(canvas.colours(len(labels))):
        own = table[rows := codes == code]
        if is_factor:
            places = np.arange(len(own)) + 0.4 * ((code + 0.5) / len(labels) - 0.5)
            ax.vlines(places, own["ci_lower"], own["ci_upper"], color=colour)
            lines += ax.plot(places, own["effect"], "o", color=colour)
            continue
        for one in panel.each:
            ax.plot(
                canvas.positions(own["x"]),
                one["effect"][rows],
                color=colour,
                linewidth=0.4,
                alpha=0.5,
            )
        lines.append(canvas.band(ax, own, colour))
    if len(labels) > 1:
        canvas.legend(ax, lines, list(labels))
    canvas.label_covariate(ax, x, panel.x_label, panel.y_label)
    if is_factor:
        canvas.level_axis(ax, x[codes == 0], panel.x_label)
