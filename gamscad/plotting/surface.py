"""A surface, as a contour map or as slices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, ticker

from gamscad._typing import Bools, Floats
from gamscad.plotting import canvas
from gamscad.plotting.panel import Panel
from gamscad.splines.space import Space

# With each covariate's range as 1: how far from any row a map may be blank, and the radius of the
# empty circle that it must then lie in. So the gaps among scattered rows are not blank.
TOO_FAR, EMPTY_CIRCLE = 0.1, 0.3
MOST_MARKS = 1500


def _is_blank(space: Space, x: Sequence[Floats]) -> Bools:
    from scipy.spatial import KDTree

    spans = [grid.span for grid in space.margins]
    shares = np.linspace(0, 1, 60)
    axes = (grid.edges[0] + grid.span * shares for grid in space.margins)
    everywhere = [values.ravel() for values in np.meshgrid(*axes)]
    centres = np.transpose(everywhere)[space.distance_from_rows(everywhere) > EMPTY_CIRCLE]
    wrapped = np.transpose([grid.wrap(v) for grid, v in zip(space.margins, x, strict=True)])
    to_a_centre = KDTree(centres / spans).query(wrapped / spans)[0]
    return (to_a_centre < EMPTY_CIRCLE) & (space.distance_from_rows(x) > TOO_FAR)


def contour(panel: Panel, smooth: int) -> None:
    effects, ax = panel.effects, panel.ax
    term, fit = effects.state.spec.smooths[smooth], effects.state.fits[smooth]
    table = effects.partial(term.label)
    shape = (table["x"].nunique(), -1)
    x, z = (canvas.positions(table[name]).reshape(shape) for name in ("x", "x2"))
    far = _is_blank(fit.space, term.default_points(fit))
    heights = np.ma.array(table["effect"], mask=far).reshape(shape)
    filled_contours(panel, x, z, heights, term.label)
    if panel.layers.rug:
        rows = panel.rows.training.partial_residuals([smooth])
        rows = rows.iloc[:: len(rows) // MOST_MARKS + 1]
        ax.scatter(
            canvas.positions(rows["x"]),
            canvas.positions(rows["x2"]),
            3,
            "black",
            alpha=0.4,
            linewidths=0,
        )
    canvas.label_covariate(ax, table["x"], *(covariate.label for covariate in term.covariates))
    if table["x2"].dtype.kind == "M":
        ax.yaxis_date(table["x2"].dt.tz)


def filled_contours(panel: Panel, x: Floats, z: Floats, heights: Floats, name: str) -> None:
    effects, ax = panel.effects, panel.ax
    low, high = float(heights.min()), float(heights.max())
    high = max(high, low + 1e-9 * max(abs(low), 1))
    style: dict[str, Any] = {
        "levels": ticker.MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low, high),
        "cmap": "viridis",
    }
    if effects.scale == "ratio":
        reach = max(high, 1 / low)
        logs = ticker.MaxNLocator(12).tick_values(np.log2(low), np.log2(high))
        style = {
            "levels": np.exp2(logs),
            "cmap": "RdBu_r",
            "norm": colors.LogNorm(1 / reach, reach),
        }
    elif effects.scale == "link":
        style |= {"cmap": "RdBu_r", "norm": colors.CenteredNorm(halfrange=max(-low, high))}
    filled = ax.contourf(x, z, heights, **style)
    ax.contour(x, z, heights, style["levels"], colors="0.3", linewidths=0.3, linestyles="solid")
    bar = ax.figure.colorbar(filled, cax=ax.inset_axes((1.03, 0, 0.04, 1)), format="%.3g")
    bar.set_label(panel.y_label(name), parse_math=False)
    bar.minorticks_off()


def slices(panel: Panel, smooth: int, at: Any) -> None:
    """Curves in the first covariate at these values of the second, as far as there are rows."""
    effects, ax, lines, tables = panel.effects, panel.ax, [], []
    term, space = effects.state.spec.smooths[smooth], effects.state.fits[smooth].space
    first, second = space.margins
    values = term.clocks[1].read(at, "slices=")
    along = np.linspace(first.edges[0], first.edges[-1], 100)
    for value, colour in zip(values, canvas.colours(len(values)), strict=True):
        x = [along, np.full(len(along), value)]
        table, far = (
            effects.partial(term.label, term.coordinates(x)),
            _is_blank(space, x),
        )
        table.loc[far & ~far.all(), ["effect", "ci_lower", "ci_upper"]] = np.nan
        lines.append(canvas.band(ax, table, colour))
        tables.append(table)
    labels = term.clocks[1].format(values, second.span)
    canvas.legend(ax, lines, labels, term.covariates[1].label)
    canvas.label_covariate(ax, pd.concat(tables)["x"], term.covariates[0].label, "")
    panel.finish(tables, [], term.label)
