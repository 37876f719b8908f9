"""Survival curves, as steps with their bands."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad.plotting import canvas


def draw(table: pd.DataFrame, times: int, time_label: str, ax: Any) -> Figure:
    """``table`` has so many ``times`` for each row."""
    with canvas.panels(1, ax) as (figure, (one,)):
        _steps(one, _by_row(table, times), "survival", "row")
        one.set_ylim(0, 1.02)
        canvas.label(one, time_label, "survival")
    return figure


def incidences(table: pd.DataFrame, times: int, time_label: str, ax: Any) -> Figure:
    causes = [part for _, part in table.groupby("cause", sort=False)]
    is_one_row = len(causes[0]) == times
    panels = [causes] if is_one_row else [_by_row(part, times) for part in causes]
    with canvas.panels(len(panels), ax) as (figure, axes):
        for one, parts in zip(axes, panels, strict=True):
            _steps(one, parts, "incidence", "cause" if is_one_row else "row")
            one.set_ylim(0, None)
            canvas.label(one, time_label, "cumulative incidence")
            if not is_one_row:
                one.set_title(f"cause: {parts[0]['cause'].iloc[0]}", loc="left", parse_math=False)
    return figure


def _by_row(table: pd.DataFrame, times: int) -> list[pd.DataFrame]:
    return [table[start : start + times] for start in range(0, len(table), times)]


def _steps(ax: Axes, parts: list[pd.DataFrame], value: str, name: str) -> None:
    lines = []
    for part, colour in zip(parts, canvas.colours(len(parts)), strict=True):
        x, limits = canvas.positions(part["time"]), (part["ci_lower"], part["ci_upper"])
        ax.fill_between(x, *limits, step="post", color=colour, alpha=0.15, linewidth=0)
        lines += ax.step(x, part[value], where="post", color=colour)
    if len(parts) > 1:
        labels = [str(part[name].iloc[0]) for part in parts]
        canvas.legend(ax, lines, labels, "cause" * (name == "cause"))
    ax.set_xlim(0, None)
