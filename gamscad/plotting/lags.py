"""A distributed lag: its surface, and its effect along the lags."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gamscad.plotting import canvas
from gamscad.plotting.panel import Layers, Panel, Rows
from gamscad.plotting.surface import filled_contours
from gamscad.reports.lags import find_lags, lag_effect

if TYPE_CHECKING:
    from matplotlib.figure import Figure
from matplotlib import ticker

from gamscad.reports.effects import Effects

POINTS = 60


def draw(effects: Effects, term: str, at: Any, ax: Any) -> Figure:
    smooth = find_lags(effects.state, term)[0]
    layers = Layers(0, False, False, False, None, False, False, False)
    with canvas.panels(1, ax) as (figure, (one,)):
        panel = Panel(effects, layers, Rows(effects), one)
        if at is None:
            surface(panel, smooth)
        else:
            _along_lags(_with_reference(panel, smooth), smooth, at)
    return figure


def _with_reference(panel: Panel, smooth: int) -> Panel:
    """One lag's effect has a meaning only against some value. The default is the median."""
    effects, centiles = panel.effects, panel.effects.state.fits[smooth].space.centiles
    assert centiles is not None
    reference = float(f"{centiles[2]:.3g}") if effects.reference is None else effects.reference
    scale = "link" if effects.scale == "response" else effects.scale
    return replace(
        panel, effects=replace(effects, reference=reference, scale=scale, simultaneous=False)
    )


def surface(panel: Panel, smooth: int) -> None:
    panel = _with_reference(panel, smooth)
    state = panel.effects.state
    term, edges = state.spec.smooths[smooth], state.fits[smooth].space.margins[0].edges
    table = lag_effect(panel.effects, term.label, np.linspace(edges[0], edges[-1], POINTS))
    x, lag, heights = (
        table[name].to_numpy().reshape(POINTS, -1) for name in ("x", "lag", "effect")
    )
    filled_contours(panel, x, lag, heights, term.label)
    canvas.label(panel.ax, term.covariates[0].label, "lag")
    panel.ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))


def _along_lags(panel: Panel, smooth: int, at: Any) -> None:
    term, ax = panel.effects.state.spec.smooths[smooth], panel.ax
    parts = dict(list(lag_effect(panel.effects, term.label, at).groupby("x", sort=False)))
    tables = [table.assign(x=table["lag"]) for table in parts.values()]
    lines = list(map(canvas.band, [ax] * len(tables), tables, canvas.colours(len(tables))))
    canvas.legend(ax, lines, [f"{x:g}" for x in parts], term.covariates[0].label)
    canvas.label(ax, "lag", "")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    panel.finish(tables, [], term.label)
