"""Partial-effect plots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gamscad.data.clock import DAY
from gamscad.errors import InputError
from gamscad.plotting import canvas, random
from gamscad.reports import tables
from gamscad.reports.effects import Effects, knot_probabilities
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random import RandomTerm

MOST_POINTS = 3000
MOST_RUG_MARKS = 400


@dataclass(frozen=True)
class Layers:
    deriv: int
    residuals: bool
    rug: bool
    knot_probabilities: bool


def draw(effects: Effects, terms: str | Sequence[str] | None, layers: Layers, ax: Any) -> Figure:
    state, spec = effects.state, effects.state.spec
    knots = None if effects.estimate.averaged else tables.knots(state)
    if terms is None:
        drawable = [
            t.label for t in spec.parametric if t.has_one_input(spec.ranges) and not layers.deriv
        ]
        terms = [*dict.fromkeys(term.group for term in spec.smooths), *drawable]
        terms += [term.label for term in spec.random if not layers.deriv]
    found = [
        state.find_random(term) or state.find(term)
        for term in ([terms] if isinstance(terms, str) else terms)
    ]
    if not found:
        raise InputError("The model has no smooth, factor or term of one column to plot.")
    with canvas.panels(len(found), ax) as (figure, axes):
        for one, term in zip(axes, found, strict=True):
            panel = _Panel(effects, layers, one)
            if isinstance(term, RandomTerm):
                random.draw(one, effects.partial(term.label), term.name)
            elif isinstance(term, ParametricTerm):
                panel.parametric(term)
            else:
                panel.smooths(term, knots)
    return figure


def draw_difference(table: pd.DataFrame, x_label: str, y_label: str, ax: Any) -> Figure:
    with canvas.panels(1, ax) as (figure, (one,)):
        _band(one, table, canvas.CURVE)
        one.axhline(0, color=canvas.POINTS, linewidth=0.8, linestyle="--")
        _label_covariate(one, table["x"], x_label, y_label)
    return figure


def _positions(x: pd.Series) -> Any:
    x = x.infer_objects()
    if x.dtype.kind == "M":
        return dates.date2num((x if x.dt.tz is None else x.dt.tz_convert(None)).to_numpy())
    return (x / DAY if x.dtype.kind == "m" else x).to_numpy(dtype=float)


def _label_covariate(ax: Axes, x: pd.Series, x_label: str, y_label: str) -> None:
    if x.dtype.kind == "M":
        ax.xaxis_date(x.dt.tz)
        canvas.concise_dates(ax, x.dt.tz)
    canvas.label(ax, f"{x_label} (days)" if x.dtype.kind == "m" else x_label, y_label)


def _band(ax: Axes, table: pd.DataFrame, colour: str, jumps: Any = ()) -> Line2D:
    """The line is broken after each of the ``jumps``."""
    x = _positions(table["x"])
    ax.fill_between(x, table["ci_lower"], table["ci_upper"], color=colour, alpha=0.22, linewidth=0)
    gaps = np.searchsorted(x, np.asarray(jumps) + 1e-7 * np.ptp(x))
    broken = [np.insert(np.asarray(values), gaps, np.nan) for values in (x, table["effect"])]
    return ax.plot(*broken, color=colour, linewidth=1.6)[0]


@dataclass(frozen=True)
class _Panel:
    effects: Effects
    layers: Layers
    ax: Axes

    def _effect(self, label: str, at: Any = None) -> pd.DataFrame:
        return self.effects.partial(label, at, self.layers.deriv)

    def _rows(self, label: str) -> pd.DataFrame:
        rows = self.effects.estimate.training("partial_residuals()", MOST_POINTS)
        return rows.partial_residuals(self.effects.state.find(label))

    def _curve(
        self, label: str, points_colour: str, colour: str, jumps: Any = ()
    ) -> tuple[pd.DataFrame, Line2D]:
        if self.layers.residuals or self.layers.rug:
            rows = self._rows(label)
            x = _positions(rows["x"])
            if self.layers.residuals:
                self._residuals(x, rows["partial_residual"].to_numpy(), points_colour)
            if self.layers.rug:
                marks = np.unique(x)[:: len(np.unique(x)) // MOST_RUG_MARKS + 1]
                self.ax.vlines(
                    marks,
                    0,
                    0.025,
                    transform=self.ax.get_xaxis_transform(),
                    color=points_colour,
                    linewidth=0.5,
                    alpha=0.6,
                )
        table = self._effect(label)
        return table, _band(self.ax, table, colour, jumps)

    def _residuals(self, x: Any, y: Any, colour: str) -> None:
        """Working residuals have no bound, so the wildest are left out to spare the curve."""
        if len(y):
            low, high = np.quantile(y, [0.05, 0.95])
            shown = np.abs(y - (low + high) / 2) <= 2.5 * (high - low)
            canvas.scatter(self.ax, x[shown], y[shown], colour)

    def smooths(self, smooths: list[int], knots: pd.DataFrame | None) -> None:
        terms, lines = [self.effects.state.spec.smooths[i] for i in smooths], []
        overlaid = len(terms) > 1
        strip = self._strip() if self.layers.knot_probabilities else None
        for number, term in enumerate(terms):
            colour = canvas.LEVELS[number % len(canvas.LEVELS)]
            breaks = self.effects.state.fits[smooths[number]].breaks.values()
            jumps = [found.place for found in breaks if found.degree <= self.layers.deriv]
            jumps = _positions(pd.Series(term.clocks[0].from_numbers(np.array(jumps))))
            table, line = self._curve(
                term.label, colour if overlaid else canvas.POINTS, colour, jumps
            )
            lines.append(line)
            accent = colour if overlaid else canvas.KNOT
            if knots is not None and len(places := knots.loc[knots["term"] == term.label, "knot"]):
                heights = self._effect(term.label, places)["effect"]
                self.ax.plot(
                    _positions(places),
                    heights,
                    "D",
                    color=accent,
                    markersize=5 if len(places) < 20 else 3,
                    markeredgecolor="white",
                    markeredgewidth=0.5,
                    label="knots",
                )
            if knots is not None:
                self._intervals(smooths[number], accent)
            if strip is not None:
                chances = knot_probabilities(self.effects.state, term.label)
                strip.fill_between(
                    _positions(chances["x"]),
                    chances["nearby"],
                    step="mid",
                    color=accent,
                    alpha=0.45,
                    linewidth=0,
                )
        first = terms[0]
        if overlaid and first.by and first.levels:
            canvas.legend(self.ax, lines, [str(level) for level in first.levels], first.by.label)
        name = ("", "slope of ", "curvature of ")[self.layers.deriv] + (
            first.group if overlaid else first.label
        )
        _label_covariate(self.ax, table["x"], first.covariates[0].label, name)
        if self.layers.deriv:
            self.ax.axhline(0, color=canvas.POINTS, linewidth=0.8, linestyle="--")
        if strip is not None:
            strip.set_xlabel(self.ax.get_xlabel(), parse_math=False)
            self.ax.set_xlabel("")

    def _intervals(self, smooth: int, colour: str) -> None:
        """A shaded stretch for the place of each break, in two parts if it passes a cycle's end."""
        state = self.effects.state
        fit, clock = state.fits[smooth], state.spec.smooths[smooth].clocks[0]
        grid = fit.space.margins[0]
        for found in fit.breaks.values():
            for turn in (-1, 0, 1) if grid.periodic else (0,):
                ends = (np.array(found.interval(self.effects.alpha)) + turn * grid.span).clip(
                    *grid.breaks[[0, -1]]
                )
                if ends[0] < ends[1] or not turn:
                    low, high = _positions(pd.Series(clock.from_numbers(ends)))
                    self.ax.axvspan(low, high, color=colour, alpha=0.16, linewidth=0.6, zorder=0)

    def _strip(self) -> Axes:
        strip = self.ax.inset_axes((0, -0.26, 1, 0.2), sharex=self.ax)
        strip.set(ylim=(0, 1), yticks=(0, 1), ylabel="P(knot)")
        strip.spines[["top", "right"]].set_visible(False)
        self.ax.tick_params(labelbottom=False)
        return strip

    def parametric(self, term: ParametricTerm) -> None:
        factor = term.only_factor(self.effects.state.spec.ranges)
        column = factor.expression.columns[0]
        if factor.levels is None and self.effects.state.spec.types[column].kind != "booleans":
            self._curve(term.label, canvas.POINTS, canvas.CURVE)
            canvas.label(self.ax, column, f"effect of {term.label}")
            return
        table = self._effect(term.label)
        if self.layers.residuals:
            rows = self._rows(term.label)
            jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))
            self._residuals(
                pd.Index(table["x"]).get_indexer(rows["x"]) + jitter,
                rows["partial_residual"].to_numpy(),
                canvas.POINTS,
            )
        reach = table["ci_upper"] - table["effect"]
        self.ax.errorbar(
            table.index, table["effect"], reach, fmt="o", color=canvas.CURVE, capsize=4
        )
        ticks = table["x"][:: len(table) // 25 + 1].map(str)
        slant: dict[str, Any] = (
            {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
            if len(ticks) * ticks.str.len().max() > 40
            else {}
        )
        self.ax.set_xticks(ticks.index, ticks, parse_math=False, **slant)
        self.ax.set_xlim(-0.6, len(table) - 0.4)
        canvas.label(self.ax, term.label, f"effect of {term.label}")
