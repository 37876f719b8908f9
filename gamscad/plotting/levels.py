"""A panel with the probability of each of a response's levels, along one term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from gamscad._typing import Floats
from gamscad.plotting import canvas
from gamscad.plotting.panel import Panel
from gamscad.plotting.window import Window
from gamscad.splines.candidates import thin_evenly
from gamscad.terms.parametric import ParametricTerm

MOST_NAMED = 12  # levels in the legend


def smooth(panel: Panel, number: int) -> None:
    panel, state, ax = _of_probabilities(panel), panel.effects.state, panel.ax
    term, fit = state.spec.smooths[number], state.fits[number]

    def positions(places: Any) -> Floats:
        return canvas.positions(pd.Series(term.clocks[0].from_numbers(np.array(places, float))))

    window = None if panel.layers.tails else Window.of(panel.effects.state, [number])
    table = panel.effects.partial(term.label, window and window.points(panel.effects.state, number))
    jumps = positions([found.place for found in fit.breaks.values() if not found.degree])
    _each_level(panel, table, lambda part, colour, _: canvas.band(ax, part, colour, jumps))
    panel.cloud(number, canvas.POINTS)
    is_ordered = len(state.family.cutpoints)  # otherwise each level has knots of its own
    if is_ordered and not panel.effects.estimate.averaged:
        knots = panel.in_cycle(number, positions(fit.space.margins[0].candidates[fit.knots]))
        style: dict[str, Any] = {"color": canvas.KNOT, "markersize": 4, "clip_on": False}
        ax.plot(knots, 0 * knots, "D", transform=ax.get_xaxis_transform(), label="knots", **style)
        panel.shade_breaks(number, canvas.KNOT)
    canvas.label_covariate(ax, table["x"], term.covariates[0].label, ax.get_ylabel())
    if term.by and term.levels:
        title = f"{term.by.label} = {term.levels[term.level]}"
        ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    if window:
        window.apply(panel.ax)


def parametric(panel: Panel, term: ParametricTerm) -> None:
    panel, spec, ax = _of_probabilities(panel), panel.effects.state.spec, panel.ax
    factor = term.only_factor(spec.ranges)
    column = factor.expression.columns[0]
    if factor.levels is None and column not in spec.two_valued:
        table = panel.effects.partial(term.label)
        _each_level(panel, table, lambda part, colour, _: canvas.band(ax, part, colour))
        panel.cloud(term, canvas.POINTS)
        ax.set_xlabel(column, parse_math=False)
        return
    _each_level(panel, panel.effects.partial(term.label, factor.levels or [0, 1]), panel.points)
    canvas.level_axis(
        ax, pd.Series(factor.levels or [0, 1]), term.label if factor.levels else column
    )


def _of_probabilities(panel: Panel) -> Panel:
    effects, layers = (
        replace(panel.effects, scale="response"),
        replace(panel.layers, residuals=False),
    )
    return replace(panel, effects=effects, layers=layers)


def _each_level(
    panel: Panel, table: pd.DataFrame, draw: Callable[[pd.DataFrame, str, float], Any]
) -> None:
    """``draw`` takes a level's rows, its colour, and how far to move its points sideways."""
    parts, ax = dict(list(table.groupby("level", sort=False))), panel.ax
    colours = canvas.colours(len(parts))
    if len(panel.effects.state.family.cutpoints):
        colours = list(map(to_hex, colormaps["viridis"](np.linspace(0, 0.9, len(parts)))))
    handles = list(map(draw, parts.values(), colours, np.linspace(-0.25, 0.25, len(parts))))
    named = thin_evenly(np.arange(len(parts)), MOST_NAMED)
    response, labels = panel.effects.state.spec.formula.response, list(map(str, parts))
    title = response.columns[0] if len(response.columns) == 1 else response.label
    canvas.legend(ax, [handles[i] for i in named], [labels[i] for i in named], title, beside=True)
    if (reference := panel.effects.reference) is None:
        ax.set_ylim(0, min(1.05 * table["ci_upper"].max(), 1))
    else:
        ax.axhline(0, **canvas.GUIDE)
    ax.set_ylabel(
        "probability" + f" against {reference}" * (reference is not None), parse_math=False
    )
