"""Axes and styling that the plots share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gamscad._typing import Floats
from gamscad.data.clock import DAY
from gamscad.errors import InputError

CURVE, KNOT, POINTS = "#1f5fa8", "#d1495b", "#7d8590"
LEVELS = (CURVE, "#e08a1e", "#2a9d6f", "#8e5bb5", "#8c564b", "#17a2b8", "#d45fa0", "#6b7a1f")
RISING, FALLING = "#2a9d6f", "#e08a1e"
GUIDE: dict[str, Any] = {"color": POINTS, "linewidth": 0.8, "linestyle": "--"}
PANEL = (4.6, 3.4)  # inches
MOST_RUG_MARKS = 400


@contextmanager
def panels(count: int, ax: Any) -> Iterator[tuple[Figure, list[Axes]]]:
    """The user's axes, or a new figure with this many, which is closed if drawing fails."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) < count or not all(isinstance(one, Axes) for one in axes):
            raise InputError(f"ax= must hold {count} matplotlib Axes, one for each panel.")
        yield axes[0].figure.figure, axes[:count]
        return

    import matplotlib.pyplot as plt

    columns = 2 if count == 4 else min(count, 3) if count < 10 else 4
    rows, zoom = ceil(count / columns), 1.3 if count == 1 else 1 if count < 10 else 0.75
    size = (zoom * PANEL[0] * columns, zoom * PANEL[1] * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    try:
        yield figure, axes
    except BaseException:
        plt.close(figure)
        raise


def label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def legend(
    ax: Axes, handles: list[Any], labels: list[str], title: str = "", beside: bool = False
) -> None:
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "handlelength": 1}
    # Placeholders first: matplotlib hides a label that starts with an underscore.
    box = ax.legend(
        handles,
        ["-"] * len(handles),
        title=title,
        frameon=False,
        fontsize="small",
        **place if beside else {"ncols": ceil(len(handles) / 8)},
    )
    box.get_title().set_parse_math(False)
    for text, wording in zip(box.get_texts(), labels, strict=True):
        text.set(text=wording, parse_math=False)


def rug(ax: Axes, x: Floats, colour: str) -> None:
    """As one broken path, which matplotlib makes many times sooner than a path for each mark."""
    marks = np.unique(x)
    marks = marks[:: len(marks) // MOST_RUG_MARKS + 1]
    path = np.column_stack([np.repeat(marks, 3), np.tile([0, 0.025, np.nan], len(marks))])
    style: dict[str, Any] = {"color": colour, "linewidth": 0.5, "alpha": 0.6}
    ax.add_collection(LineCollection([path], transform=ax.get_xaxis_transform(), **style), False)


def scatter(ax: Axes, x: Any, y: Any, colour: str = POINTS) -> None:
    """Smaller and fainter as the points grow in number."""
    crowd = np.sqrt(max(len(x), 100) / 100)
    ax.scatter(
        x,
        y,
        s=max(14 / crowd**0.6, 3),
        color=colour,
        alpha=max(0.55 / crowd**0.5, 0.15),
        linewidths=0,
        rasterized=len(x) > 1000,
        zorder=0.5,
    )


def concise_dates(ax: Axes, zone: Any) -> None:
    locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))


def positions(x: pd.Series) -> Any:
    x = x.infer_objects()
    if x.dtype.kind == "M":
        return dates.date2num((x if x.dt.tz is None else x.dt.tz_convert(None)).to_numpy())
    return (x / DAY if x.dtype.kind == "m" else x).to_numpy(dtype=float)


class _SpacedTicks(ticker.AutoLocator):
    """matplotlib leaves room for labels of five characters, so longer ones get fewer ticks."""

    def __call__(self) -> Any:
        self.set_params(nbins="auto")
        ticks = super().__call__()
        if (longest := max(len(f"{tick:g}") for tick in ticks)) <= 5:
            return ticks
        self.set_params(nbins=max((len(ticks) - 2) * 5 // longest, 3))
        return super().__call__()


def label_covariate(ax: Axes, x: pd.Series, x_label: str, y_label: str) -> None:
    if x.dtype.kind == "M":
        ax.xaxis_date(x.dt.tz)
        concise_dates(ax, x.dt.tz)
    elif type(ax.xaxis.get_major_locator()) is ticker.AutoLocator:
        ax.xaxis.set_major_locator(_SpacedTicks())
    label(ax, f"{x_label} (days)" if x.dtype.kind == "m" else x_label, y_label)


def band(ax: Axes, table: pd.DataFrame, colour: str, jumps: Any = ()) -> Line2D:
    """The line is broken after each of the ``jumps``."""
    x = positions(table["x"])
    ax.fill_between(x, table["ci_lower"], table["ci_upper"], color=colour, alpha=0.22, linewidth=0)
    gaps = np.searchsorted(x, np.asarray(jumps) + 1e-7 * np.ptp(x))
    broken = [np.insert(np.asarray(values), gaps, np.nan) for values in (x, table["effect"])]
    return ax.plot(*broken, color=colour, linewidth=1.6)[0]


def colours(count: int) -> list[str]:
    if count <= len(LEVELS):
        return list(LEVELS[:count])
    return [to_hex(colour) for colour in colormaps["turbo"](np.linspace(0.03, 0.97, count))]


def level_axis(ax: Axes, levels: pd.Series, name: str) -> None:
    ticks = levels.reset_index(drop=True)[:: len(levels) // 36 + 1].map(str)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    slant |= {"rotation": 90, "va": "center", "fontsize": "x-small"} if len(ticks) > 15 else {}
    crowded = len(ticks) * ticks.str.len().max() > 40
    ax.set_xticks(ticks.index, ticks, parse_math=False, **slant if crowded else {})
    ax.set_xlim(-0.6, len(levels) - 0.4)
    ax.set_xlabel(name, parse_math=False)


class _RatioTicks(ticker.Locator):
    """Round numbers, whether the axis spans a few percent or many powers of ten."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        if high / low < 3:
            return ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        multiples = (
            (1, 1.5, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5) if high / low < 500 else (1,)
        )
        return ticker.LogLocator(subs=multiples, numticks=9).tick_values(low, high)


def ratio_axis(ax: Axes, which: str = "y") -> None:
    ax.set(**{f"{which}scale": "log"})
    axis = ax.yaxis if which == "y" else ax.xaxis
    axis.set_major_locator(_RatioTicks())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
