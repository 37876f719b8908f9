"""Centile charts, worm plots and rootograms."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad.plotting import canvas

MOST_POINTS = 5000
LABEL_HEIGHT = 0.035  # as a share of the axis


def centiles(
    x: pd.Series, table: pd.DataFrame, rows: pd.DataFrame | None, labels: list[str], ax: Any
) -> Figure:
    """``rows`` has x and y. ``labels`` are those of the two axes, and the title."""
    with canvas.panels(1, ax) as (figure, (one,)):
        if rows is not None:
            canvas.scatter(one, canvas.positions(rows["x"]), rows["y"])
        along = canvas.positions(x)
        for level, curve in table.items():
            width = 1.8 if level == 0.5 else 1
            one.plot(along, curve.where(np.isfinite(curve)), color=canvas.CURVE, linewidth=width)
        _label_curves(one, along, table)
        canvas.label_covariate(one, x, *labels[:2])
        one.set_title(labels[2], loc="left", fontsize="medium", parse_math=False)
    return figure


def _label_curves(ax: Axes, x: Any, table: pd.DataFrame) -> None:
    """At the wider end. The outer curves come first, and no label covers another."""
    side = -1 if np.ptp(table.iloc[0]) > 1.5 * np.ptp(table.iloc[-1]) else 1
    end, ends = (x[0], table.iloc[0]) if side < 0 else (x[-1], table.iloc[-1])
    ax.set_xlim(**{"left" if side < 0 else "right": end + side * 0.08 * np.ptp(x)})
    style: dict[str, Any] = {"va": "center", "ha": "right" if side < 0 else "left"}
    style |= {"size": "x-small", "color": canvas.CURVE, "textcoords": "offset points"}
    room = LABEL_HEIGHT * np.ptp(ax.get_ylim())
    taken: list[float] = []
    for level in sorted(ends.index, key=lambda level: -round(abs(level - 0.5), 9) or -1):
        if all(abs(ends[level] - other) > room for other in taken):
            taken.append(ends[level])
            ax.annotate(f"{100 * level:g}%", (end, ends[level]), (3 * side, 0), **style)


def worm(ax: Axes, table: pd.DataFrame, title: str = "Worm plot") -> None:
    shown = table.iloc[np.unique(np.linspace(0, len(table) - 1, MOST_POINTS).round().astype(int))]
    x, limit = shown["normal_quantile"], shown["limit"]
    ax.fill_between(x, -limit, limit, color=canvas.POINTS, alpha=0.2, linewidth=0)
    ax.axhline(0, **canvas.GUIDE)
    canvas.scatter(ax, x, shown["deviation"], canvas.CURVE)
    ax.set(xlabel="normal quantile", ylabel="deviation")
    ax.set_title(title, parse_math=False)


def worms(table: pd.DataFrame, column: str | None, ax: Any) -> Figure:
    parts = [part for _, part in table.groupby("start")] if column else [table]
    with canvas.panels(len(parts), ax) as (figure, axes):
        reach = 1.05 * table[["deviation", "limit"]].abs().to_numpy().max()
        for one, part in zip(axes, parts, strict=True):
            ends = (_short(part[name].iloc[0]) for name in ("start", "end"))
            worm(one, part, f"{column} from {' to '.join(ends)}" if column else "Worm plot")
            one.set_ylim(-reach, reach)
    return figure


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")


def rootogram(ax: Axes, table: pd.DataFrame) -> None:
    """Each bar hangs from the expected curve, so it ends at zero where the fit is right."""
    expected, observed = np.sqrt(table[["expected", "observed"]].clip(0).to_numpy().T)
    x, widths = (table["start"] + table["end"]) / 2, table["end"] - table["start"] + 1
    style: dict[str, Any] = {"color": canvas.POINTS, "alpha": 0.5, "label": "observed"}
    ax.bar(x, observed, 0.85 * widths, expected - observed, **style)
    ax.plot(x, expected, ".-", color=canvas.KNOT, label="expected")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False, fontsize="small")
    ax.set(title="Rootogram", xlabel="count", ylabel="√rows")
