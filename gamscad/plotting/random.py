"""A panel for one group's random effects, and the thin lines of its random curves."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gamscad.plotting import canvas
from gamscad.reports.effects import Effects
from gamscad.reports.random import effects_of
from gamscad.reports.training import TrainingRows
from gamscad.splines.candidates import thin_evenly
from gamscad.terms.random import RandomTerm
from gamscad.terms.random_curve import POINTS, RandomCurve

MOST_LABELS, MOST_LEVELS, MOST_LINES = 25, 300, 150


def draw(ax: Axes, table: pd.DataFrame, group: str, ratios: bool) -> None:
    """One effect by level, in order and with intervals; or the first two against each other."""
    first, *others = (part for _, part in table.groupby("term", sort=False))
    names = [f"{part['term'].iloc[0]}, by {group}" for part in (first, *others)]
    for axis in "xy"[: ratios * (1 + bool(others))]:
        canvas.ratio_axis(ax, axis)
    if others:
        canvas.scatter(ax, first["effect"], others[0]["effect"], canvas.CURVE)
        ax.axvline(float(ratios), **canvas.GUIDE)
        ax.axhline(float(ratios), **canvas.GUIDE)
        canvas.label(ax, names[0], names[1])
        return
    ranks = np.unique(np.linspace(0, len(first) - 1, MOST_LEVELS).round().astype(int))
    shown = first.sort_values("effect", kind="stable").iloc[ranks]
    few = len(shown) <= MOST_LABELS
    ax.hlines(
        ranks + 1,
        shown["ci_lower"],
        shown["ci_upper"],
        color=canvas.CURVE,
        alpha=0.7 if few else 0.3,
        linewidth=1,
    )
    ax.plot(shown["effect"], ranks + 1, "o", color=canvas.CURVE, markersize=4 if few else 1.5)
    ax.axvline(float(ratios), **canvas.GUIDE)
    if few:
        ax.set_yticks(ranks + 1, shown["x"].map(str), parse_math=False, fontsize="small")
    canvas.label(ax, names[0], group if few else f"{group}, by rank")


def thin_curves(
    ax: Axes,
    effects: Effects,
    rows: TrainingRows | None,
    group: RandomTerm,
    curve: RandomCurve,
    colour: str,
    around: int | None = None,
) -> pd.DataFrame:
    """Each level's curve, plus the smooth it lies ``around``. Gives the heights that were drawn.

    Where the rows are at hand, a curve spans only its own level's.
    """
    state, smooth = effects.state, None if around is None else effects.state.spec.smooths[around]
    spans = pd.DataFrame([curve.grid.edges[[0, -1]]] * len(group.levels))
    if rows is not None:
        value_of = state.spec.evaluator(rows.sample.columns)
        used = smooth.inputs(value_of)[1] != 0 if smooth else slice(None)
        levels = group.inputs(value_of, len(rows.sample.columns))[0]
        spans = (
            pd.Series(curve.grid.wrap(curve.x(value_of))[used])
            .groupby(levels[used])
            .agg(["min", "max"])
        )
    elif smooth and smooth.by:  # nothing says which of the smooth's curves a level belongs to
        spans = spans[:0]
    spans, heights = spans.iloc[thin_evenly(np.arange(len(spans)), MOST_LINES)], [np.empty(0)]
    shift, of_levels = 0 if around is None else effects.shift(around), effects_of(state, group)
    for level, low, high in spans.itertuples():
        x = np.linspace(low, high, POINTS)
        eta = group.along(curve, x) @ of_levels[level] + shift
        eta += 0 if around is None else effects.curve(around, [x])[:, 0]
        heights.append(effects.bands.transform(eta))
        places = canvas.positions(pd.Series(curve.clock.from_numbers(x)))
        alpha = np.clip(2.5 / np.sqrt(len(spans)), 0.2, 0.6)
        ax.plot(places, heights[-1], color=colour, linewidth=0.6, alpha=alpha, zorder=0.8)
    return pd.DataFrame(dict.fromkeys(["effect", "ci_lower", "ci_upper"], np.concatenate(heights)))
