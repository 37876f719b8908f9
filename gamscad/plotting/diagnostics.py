"""The residual plots."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad._typing import Floats
from gamscad.plotting import canvas
from gamscad.plotting.residuals import Cloud

MOST_ROWS = 5000
LINE: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": "--"}


def draw(
    table: pd.DataFrame,
    proportions: bool,
    lags: pd.DataFrame | None,
    last: Callable[[Axes], None] | None,
    ax: Any,
) -> Figure:
    """``last`` draws the fourth panel, in place of the observed against the fitted values."""
    count = 4 + (lags is not None and (ax is None or np.size(ax) > 4))
    with canvas.panels(count, ax) as (figure, axes):
        if proportions:
            _for_proportions(table, *axes[:4])
        else:
            _for_amounts(table, *axes[:3])
            (last or partial(_agreement, table))(axes[3])
        if count > 4:
            _autocorrelation(axes[4], lags)
    return figure


def _residuals(table: pd.DataFrame) -> tuple[Floats, str]:
    if "quantile_residual" in table:
        return table["quantile_residual"].to_numpy(), "quantile residual"
    return table["residual"].to_numpy(), "standardised residual"


def _normal(ax: Axes, residual: Floats, name: str) -> None:
    from scipy.special import ndtri

    ranks = np.unique(np.linspace(0, len(residual) - 1, MOST_ROWS).round().astype(int))
    canvas.scatter(ax, ndtri((ranks + 0.5) / len(residual)), np.sort(residual)[ranks])
    ax.axline((0, 0), slope=1, **LINE)
    ax.set(title="Normal Q-Q", xlabel="normal quantile", ylabel=name)


def _for_amounts(table: pd.DataFrame, spread: Axes, normal: Axes, location: Axes) -> None:
    fitted, (residual, name) = table["fitted"].to_numpy(), _residuals(table)
    _with_trend(spread, fitted, residual)
    spread.axhline(0, **LINE)
    spread.set(title="Residuals against fitted", xlabel="fitted", ylabel=name)
    _normal(normal, residual, name)
    _with_trend(location, fitted, np.sqrt(np.abs(residual)))
    location.set(title="Scale-location", xlabel="fitted", ylabel=f"√|{name}|")


def _agreement(table: pd.DataFrame, agreement: Axes) -> None:
    fitted = table["fitted"].to_numpy()
    _with_trend(agreement, fitted, table["observed"].to_numpy())
    agreement.lines[-1].set_visible("quantile_residual" in table)
    agreement.axline((fitted.mean(), fitted.mean()), slope=1, **LINE)
    agreement.set(title="Observed against fitted", xlabel="fitted", ylabel="observed")


def _for_proportions(
    table: pd.DataFrame, calibration: Axes, binned: Axes, normal: Axes, apart: Axes
) -> None:
    fitted, observed, trials = table[["fitted", "observed", "trials"]].to_numpy().T
    cloud = Cloud(fitted, observed, trials, canvas.CURVE)
    for ax, most in ((calibration, 10), (binned, min(int(np.sqrt(trials.sum())), 40))):
        bins = cloud.binned(max(most, 1), 1)
        reach = 1.96 * np.sqrt(bins.x * (1 - bins.x) / bins.weights)
        centre = bins.x * (ax is calibration)
        ax.fill_between(
            bins.x, centre - reach, centre + reach, color=canvas.POINTS, alpha=0.2, linewidth=0
        )
        ax.plot(bins.x, bins.y - bins.x + centre, "o", color=canvas.CURVE, markersize=4)
        ax.axline((bins.x[0], centre[0]), slope=float(ax is calibration), **LINE)
    calibration.set(title="Calibration", xlabel="fitted probability", ylabel="observed share")
    binned.set(title="Binned residuals", xlabel="fitted probability", ylabel="observed less fitted")
    _normal(normal, *_residuals(table))
    edges = np.histogram_bin_edges(fitted.round(9), 25)
    for share, name, colour in (
        (1 - observed, "did not happen", canvas.POINTS),
        (observed, "happened", canvas.KNOT),
    ):
        weights = share * trials / max(share @ trials, 1e-300)
        apart.hist(
            fitted.clip(*edges[[0, -1]]),
            edges.tolist(),
            weights=weights,
            alpha=0.5,
            color=colour,
            label=name,
        )
    apart.legend(frameon=False, fontsize="small")
    apart.set(title="Fitted probability by outcome", xlabel="fitted probability", ylabel="share")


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
    ax.vlines(table["lag"], 0, shown, color=canvas.CURVE, linewidth=2, label="whitened")
    if "whitened" in table:
        ax.legend(frameon=False, fontsize="small")
    ax.set(title="Autocorrelation", xlabel="lag", ylabel="correlation")
