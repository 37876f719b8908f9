"""Bars of the terms' importance, and a waterfall of one prediction."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad.plotting import canvas

ROW_HEIGHT = 0.3  # inches


def _name_rows(ax: Axes, labels: list[str], is_ours: bool) -> None:
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    if is_ours:
        ax.figure.figure.set_size_inches(6.4, 1 + ROW_HEIGHT * len(labels))


def draw(sds: pd.Series, ax: Any) -> Figure:
    with canvas.panels(1, ax) as (figure, (one,)):
        one.barh(range(len(sds)), sds, color=canvas.CURVE)
        one.set_xlabel("standard deviation of the effect")
        _name_rows(one, list(sds.index), ax is None)
    return figure


def waterfall(baseline: float, parts: pd.Series, top: int, name: str, ax: Any) -> Figure:
    parts = parts[parts != 0].sort_values(key=np.abs, ascending=False, kind="stable")
    if len(parts) > top + 1:
        rest = pd.Series({f"{len(parts) - top} other terms": parts.iloc[top:].sum()})
        parts = pd.concat([parts.iloc[:top], rest])
    levels, rows = baseline + np.append(0, parts.cumsum()), np.arange(1, len(parts) + 1)
    with canvas.panels(1, ax) as (figure, (one,)):
        colours = [canvas.RISING if part > 0 else canvas.FALLING for part in parts]
        one.use_sticky_edges = False
        one.barh(rows, parts, 0.7, levels[:-1], color=colours)
        one.vlines(
            levels, np.arange(len(levels)), np.arange(len(levels)) + 1, canvas.POINTS, lw=0.8
        )
        one.plot(levels[[0, -1]], [0, len(levels)], "o", color="black", markersize=5)
        texts = [f"{levels[0]:.4g}", *(f"{part:+.3g}" for part in parts), f"{levels[-1]:.4g}"]
        ends = [levels[0], *np.maximum(levels[1:], levels[:-1]), levels[-1]]
        for row, (text, end) in enumerate(zip(texts, ends, strict=True)):
            one.annotate(text, (end, row), (5, 0), textcoords="offset points", va="center", size=9)
        one.margins(x=0.15)
        one.set_xlabel(name, parse_math=False)
        _name_rows(one, ["baseline", *parts.index, "prediction"], ax is None)
    return figure
