"""The criterion and the surviving knots along the λ path."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gamscad.plotting import canvas


def draw(path: pd.DataFrame, criterion: str, ax: Any) -> Figure:
    shared = isinstance(ax, Axes)
    with canvas.panels(2, [ax, ax.twinx()] if shared else ax) as (figure, (left, right)):
        groups, lines = path.groupby("term", sort=False), []
        for number, (_, steps) in enumerate(groups):
            colour = canvas.LEVELS[number % len(canvas.LEVELS)]
            best = steps[steps["chosen"]].sort_values("criterion")["lam"].iloc[0]
            steps = steps.sort_values("criterion").drop_duplicates("lam").sort_values("lam")
            lines += left.plot(
                steps["lam"], steps["criterion"].replace(np.inf, np.nan), ".-", color=colour
            )
            right.plot(
                steps["lam"],
                steps["knots"],
                ":" if shared else ".-",
                color=colour,
                drawstyle="steps-mid",
            )
            for one in (left, right):
                one.axvline(
                    best,
                    color=canvas.KNOT if len(groups) == 1 else colour,
                    linestyle="--",
                    linewidth=1,
                )
        for one, name in ((left, criterion), (right, "knots")):
            one.set_xscale("log" if (path["lam"] > 0).all() else "linear")
            canvas.label(one, "λ", name)
        finite = path["criterion"][np.isfinite(path["criterion"])]
        if finite.max() > 5 * finite.min() > 0:
            left.set_yscale("log")
        right.yaxis.set_major_locator(MaxNLocator(integer=True))
        if len(groups) > 1:
            canvas.legend(left, lines, list(path["term"].unique()))
    return figure
