"""The residual plots."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad.plotting import canvas

MOST_ROWS = 5000


def draw(table: pd.DataFrame, lags: pd.DataFrame | None, ax: Any) -> Figure:
    count = 4 + (lags is not None and (ax is None or np.size(ax) > 4))
    with canvas.panels(count, ax) as (figure, (spread, normal, location, agreement, *more)):
        if more:
            _autocorrelation(more[0], lags)
        fitted, residual = table["fitted"].to_numpy(), table["residual"].to_numpy()
        guide: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": "--"}

        _with_trend(spread, fitted, residual)
        spread.axhline(0, **guide)
        spread.set(
            title="Residuals against fitted", xlabel="fitted", ylabel="standardised residual"
        )

        canvas.scatter(normal, table["normal_quantile"], residual)
        normal.axline((0, 0), slope=1, **guide)
        normal.set(title="Normal Q-Q", xlabel="normal quantile", ylabel="standardised residual")

        _with_trend(location, fitted, np.sqrt(np.abs(residual)))
        location.set(title="Scale-location", xlabel="fitted", ylabel="√|standardised residual|")

        canvas.scatter(agreement, fitted, table["observed"])
        agreement.axline((fitted.mean(), fitted.mean()), slope=1, **guide)
        agreement.set(title="Observed against fitted", xlabel="fitted", ylabel="observed")
    return figure


def _with_trend(ax: Axes, x: Any, y: Any) -> None:
    """The points, and their means in bins of equal count."""
    canvas.scatter(ax, x, y)
    bins = np.array_split(np.argsort(x), np.clip(len(x) // 30, 1, 12))
    ax.plot([x[rows].mean() for rows in bins], [y[rows].mean() for rows in bins], color=canvas.KNOT)


def _autocorrelation(ax: Axes, table: pd.DataFrame) -> None:
    ax.axhspan(-table["limit"][0], table["limit"][0], color=canvas.POINTS, alpha=0.2, linewidth=0)
    ax.axhline(0, color="black", linewidth=0.8)
    if "whitened" in table:
        ax.plot(table["lag"], table["residual"], ".", color=canvas.POINTS, label="residuals")
    shown = table.get("whitened", table["residual"])
    ax.vlines(table["lag"], 0, shown, color=canvas.CURVE, linewidth=2, label="after AR(1)")
    if "whitened" in table:
        ax.legend(frameon=False, fontsize="small")
    ax.set(title="Autocorrelation", xlabel="lag", ylabel="correlation")
