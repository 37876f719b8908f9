"""Survival curves, as steps with their bands."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gamscad.plotting import canvas


def draw(table: pd.DataFrame, times: int, time_label: str, ax: Any) -> Figure:
    """``table`` has so many ``times`` for each row."""
    parts = [table[start : start + times] for start in range(0, len(table), times)]
    with canvas.panels(1, ax) as (figure, (one,)):
        lines = []
        for part, colour in zip(parts, canvas.colours(len(parts)), strict=True):
            x, limits = canvas.positions(part["time"]), (part["ci_lower"], part["ci_upper"])
            one.fill_between(x, *limits, step="post", color=colour, alpha=0.15, linewidth=0)
            lines += one.step(x, part["survival"], where="post", color=colour)
        if len(parts) > 1:
            canvas.legend(one, lines, [str(part["row"].iloc[0]) for part in parts])
        one.set(ylim=(0, 1.02), xlim=(0, None))
        canvas.label(one, time_label, "survival")
    return figure
