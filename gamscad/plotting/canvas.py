"""Axes and styling that the plots share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad.errors import InputError

CURVE, KNOT, POINTS = "#1f5fa8", "#d1495b", "#7d8590"
LEVELS = (CURVE, "#e08a1e", "#2a9d6f", "#8e5bb5", "#8c564b", "#17a2b8", "#d45fa0", "#6b7a1f")
GUIDE: dict[str, Any] = {"color": POINTS, "linewidth": 0.8, "linestyle": "--"}
PANEL = (4.6, 3.4)  # inches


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

    columns = 2 if count == 4 else min(count, 3)
    rows, zoom = ceil(count / columns), 1.3 if count == 1 else 1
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


def legend(ax: Axes, handles: list[Any], labels: list[str], title: str = "") -> None:
    # Placeholders first: matplotlib hides a label that starts with an underscore.
    box = ax.legend(
        handles,
        ["-"] * len(handles),
        title=title,
        frameon=False,
        fontsize="small",
        ncols=ceil(len(handles) / 8),
    )
    box.get_title().set_parse_math(False)
    for text, wording in zip(box.get_texts(), labels, strict=True):
        text.set(text=wording, parse_math=False)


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
    )


def concise_dates(ax: Axes, zone: Any) -> None:
    locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
