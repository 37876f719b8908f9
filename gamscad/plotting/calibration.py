"""Observed against predicted."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gamscad.plotting import canvas


def draw(table: pd.DataFrame, name: str, quantile: float | None, ax: Any) -> Figure:
    levels = dict(list(table.groupby("level", sort=False))) if "level" in table else {"": table}
    with canvas.panels(1, ax) as (figure, (one,)):
        handles = []
        for part, colour in zip(levels.values(), canvas.colours(len(levels)), strict=True):
            reach = np.abs(
                part[["ci_lower", "ci_upper"]].to_numpy().T - part["observed"].to_numpy()
            )
            style: dict[str, Any] = {"fmt": "o", "color": colour, "markersize": 4, "elinewidth": 1}
            handles.append(one.errorbar(part["predicted"], part["observed"], reach, **style))
        if quantile is None:
            one.axline((table["predicted"].mean(),) * 2, slope=1, **canvas.GUIDE)
        else:
            one.axhline(quantile, **canvas.GUIDE)
        if len(levels) > 1:
            canvas.legend(one, handles, list(map(str, levels)))
        observed = f"observed {name}" if quantile is None else "share at or below the prediction"
        canvas.label(one, f"predicted {name}", observed)
    return figure
