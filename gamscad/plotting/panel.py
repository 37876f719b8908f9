"""One panel of a partial-effect plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.plotting import canvas, random, residuals
from gamscad.plotting.residuals import Cloud
from gamscad.plotting.window import Window
from gamscad.reports.breaks import probable_breaks
from gamscad.reports.changes import stretches
from gamscad.reports.effects import Effects, knot_probabilities
from gamscad.reports.joint import JointEffect
from gamscad.reports.training import TrainingRows
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random import RandomTerm
from gamscad.terms.random_curve import RandomCurve

MOST_ROWS = 50_000


@dataclass(frozen=True)
class Layers:
    deriv: int
    residuals: bool
    rug: bool
    knot_probabilities: bool
    slices: Any
    probabilities: bool  # of an ordinal model's levels, wherever a term can show them
    changes: bool
    tails: bool


class Rows:
    """The training rows, read once for all panels and only if one needs them."""

    def __init__(self, effects: Effects) -> None:
        self._effects = effects

    @cached_property
    def training(self) -> TrainingRows:
        return self._effects.estimate.training("partial_residuals()", MOST_ROWS).by_position()

    @property
    def at_hand(self) -> TrainingRows | None:
        return self.training if self._effects.estimate.has_rows else None


@dataclass(frozen=True)
class Panel:
    effects: Effects
    layers: Layers
    rows: Rows
    ax: Axes

    def cloud(
        self, found: int | ParametricTerm, colour: str, levels: pd.Series | None = None
    ) -> list[Cloud]:
        """Also draws the rug, unless x is one of the ``levels``."""
        if not (self.layers.residuals or self.layers.rug):
            return []
        rows = self.rows.training.partial_residuals(
            found if isinstance(found, ParametricTerm) else [found]
        )
        rows = rows[rows["x"].notna()]  # as where a term fills the gaps of its column
        if levels is not None:
            x = pd.Index(levels, dtype=object).get_indexer(rows["x"].astype(object)).astype(float)
        else:
            x = self.in_cycle(found, canvas.positions(rows["x"]))
            if self.layers.rug:
                canvas.rug(self.ax, x, colour)
        # A difference of two means has no residuals.
        if not self.layers.residuals or (
            self.effects.scale == "response" and self.effects.reference is not None
        ):
            return []
        y = rows["partial_residual"].to_numpy() + self.effects.shift(found)
        if self.effects.scale == "response" and len(y) <= residuals.FEW_POINTS:
            y = y + self.rows.training.beyond_first_order[rows.index]
        return [Cloud(x, y, self.rows.training.working_weights[rows.index], colour)]

    def in_cycle(self, found: int | ParametricTerm, x: Floats) -> Floats:
        return (
            x
            if isinstance(found, ParametricTerm)
            else x + self.effects.state.fits[found].space.turns(x)
        )

    def finish(
        self, tables: Sequence[pd.DataFrame], clouds: list[Cloud], name: str, jitter: float = 0.0
    ) -> None:
        """The vertical axis, and the residuals within it."""
        effects, ax, family = self.effects, self.ax, self.effects.state.family
        if effects.scale == "ratio":
            canvas.ratio_axis(ax)
        if effects.scale == "ratio" or effects.reference is not None or self.layers.deriv:
            ax.axhline(float(effects.scale == "ratio"), **canvas.GUIDE)
        # A band that flares at an end may leave the panel.
        flare = 0.0 if jitter else 0.1
        low = min(min(t["effect"].min(), t["ci_lower"].quantile(flare)) for t in tables)
        high = max(max(t["effect"].max(), t["ci_upper"].quantile(1 - flare)) for t in tables)
        is_short = sum(len(cloud.x) for cloud in clouds) <= residuals.FEW_POINTS
        singles = is_short or family.link.is_identity or effects.scale != "response"
        if singles and clouds and family.edges:  # at an edge, a residual only repeats the fit
            singles = np.isin(self.rows.training.y, family.edges).mean() < 0.2
        residuals.draw(ax, clouds, (low, high), effects.bands.transform, bool(singles), jitter)
        ax.set_ylabel(self.y_label(name), parse_math=False)

    def y_label(self, name: str) -> str:
        effects, state = self.effects, self.effects.state
        reference = {"min": "its minimum", "max": "its maximum"}.get(
            str(effects.reference), effects.reference
        )
        reference = f"{reference:.10g}" if isinstance(reference, float) else reference
        against = "" if reference is None else f" against {reference}"
        if effects.scale == "ratio":
            of_coefficients = {t.group for t in state.spec.smooths if t.is_coefficient}
            return effects.bands.ratio_name + f" of {name}" * (name in of_coefficients) + against
        if effects.scale == "link":
            return ("", "slope of ", "curvature of ")[self.layers.deriv] + name + against
        name = state.spec.formula.response.label
        if state.family.takes_labels:
            labels = state.spec.response_labels
            name = (
                f"probability of {labels[1]}"
                if labels and labels[1] not in (1, "1")
                else "probability"
            )
        elif state.spec.formula.offsets:
            name = f"rate of {name}"
        return name + against

    def smooths(self, smooths: list[int], beside: Sequence[int] = ()) -> None:
        """The curves ``beside`` are drawn faintly, for comparison."""
        state, ax, deriv = self.effects.state, self.ax, self.layers.deriv
        terms, lines, tables, clouds = [state.spec.smooths[i] for i in smooths], [], [], []
        thin: list[pd.DataFrame] = []
        window = None if self.layers.tails or beside else Window.of(state, smooths)
        overlaid, strip = len(terms) > 1, self._strip() if self.layers.knot_probabilities else None
        for smooth, term, colour in zip(smooths, terms, canvas.colours(len(terms)), strict=True):
            breaks = state.fits[smooth].breaks.values()
            jumps = np.array([found.place for found in breaks if found.degree <= deriv])
            jumps = canvas.positions(pd.Series(term.clocks[0].from_numbers(jumps)))
            at = window.points(state, smooth) if window else None
            tables.append(self.effects.partial(term.label, at, deriv))
            if self.layers.changes:
                self._shade_changes(smooth, tables[-1], not overlaid)
            lines.append(
                canvas.band(
                    ax, tables[-1], colour, jumps[jumps > canvas.positions(tables[-1]["x"])[0]]
                )
            )
            thin += self._thin_curves(smooth, colour if overlaid else canvas.POINTS)
            clouds += self.cloud(smooth, colour if overlaid else canvas.POINTS)
            accent = colour if overlaid else canvas.KNOT
            if not self.effects.estimate.averaged:
                self._knots(smooth, accent, len(lines) if overlaid else 0)
            if strip is not None and term.has_knots:
                chances = knot_probabilities(state, term.label)
                strip.fill_between(
                    canvas.positions(chances["x"]),
                    chances["nearby"],
                    step="mid",
                    color=accent,
                    alpha=0.45,
                    linewidth=0,
                )
        first, x = terms[0], canvas.positions(tables[0]["x"])
        for other in beside:
            tables.append(self._plain.partial(state.spec.smooths[other].label, None, deriv))
            ax.plot(
                canvas.positions(tables[-1]["x"]),
                tables[-1]["effect"],
                color="0.85",
                linewidth=0.8,
                zorder=0,
            )
        if overlaid and first.by and first.levels:
            canvas.legend(
                ax, lines, [str(first.levels[term.level]) for term in terms], first.by.label
            )
        canvas.label_covariate(ax, tables[0]["x"], first.covariates[0].label, "")
        if window:
            window.apply(ax)
            clouds = [cloud.between(*window.positions) for cloud in clouds]
        name = first.group if overlaid or beside else first.label
        with_mean = (
            self.effects.has_level_means(smooths[0])
            and not deriv
            and self.effects.reference is None
        )
        # Residuals from the levels' own curves would only hide those.
        self.finish(
            tables + thin, [] if thin else clouds, name + " with level mean" * bool(with_mean)
        )
        if state.fits[smooths[0]].space.cycle_start:
            ax.set_xlim(x[0] - 0.03 * np.ptp(x), x[-1] + 0.03 * np.ptp(x))
            ax.set_xticks(np.arange(1, x[-1] + 1, np.ceil(x[-1] / 14)))
        if beside and first.by and first.levels:
            ax.set_gid(f"facets{min(*smooths, *beside)}")  # which share their limits
            ax.yaxis.label.set_text(self.y_label(first.group))
            ax.set_title(
                f"{first.by.label} = {first.levels[first.level]}",
                loc="left",
                fontsize="medium",
                parse_math=False,
            )
        if strip is not None:
            strip.set_xlabel(ax.get_xlabel(), parse_math=False)
            ax.set_xlabel("")

    def _thin_curves(self, smooth: int, colour: str) -> list[pd.DataFrame]:
        spec, is_plain = (
            self.effects.state.spec,
            not self.layers.deriv and self.effects.reference is None,
        )
        drawn = [
            random.thin_curves(self.ax, self.effects, self.rows.at_hand, *pair, colour, smooth)
            for pair in spec.curves_around(spec.smooths[smooth]) * is_plain
        ]
        return [heights for heights in drawn if len(heights)]

    def random_curves(self, group: RandomTerm, curve: RandomCurve) -> None:
        """As departures from the population."""
        scale = "ratio" if self.effects.scale == "ratio" else "link"
        panel = replace(self, effects=replace(self.effects, scale=scale, reference=None))
        heights = random.thin_curves(
            self.ax, panel.effects, self.rows.at_hand, group, curve, canvas.CURVE
        )
        self.ax.axhline(float(scale == "ratio"), **canvas.GUIDE)
        x = pd.Series(curve.clock.from_numbers(curve.default_points))
        canvas.label_covariate(self.ax, x, curve.covariate.label, "")
        panel.finish([heights], [], group.label_of(curve))

    @property
    def _plain(self) -> Effects:
        """For heights alone. A reference point may lie beyond another level's range."""
        return replace(self.effects, simultaneous=False, warns=False)

    def _knots(self, smooth: int, colour: str, line: int) -> None:
        state = self.effects.state
        fit, term = state.fits[smooth], state.spec.smooths[smooth]
        grid, clock = fit.space.margins[0], term.clocks[0]
        if len(fit.knots):
            places = pd.Series(clock.from_numbers(grid.candidates[fit.knots]))
            self.ax.plot(
                self.in_cycle(smooth, canvas.positions(places)),
                self._plain.partial(term.label, places, self.layers.deriv)["effect"],
                "D",
                color=colour,
                markersize=5 if len(places) < 20 else 3,
                markeredgecolor="white",
                markeredgewidth=0.5,
                label="knots",
            )
        self.shade_breaks(smooth, colour, line)

    def _shade_changes(self, smooth: int, table: pd.DataFrame, with_legend: bool) -> None:
        found, handles = stretches(self.effects.estimate, smooth, self.effects.alpha), {}
        for start, end, direction in found.itertuples(index=False):
            if (part := table[table["x"].between(start, end)]).empty:  # it lies in a cut tail
                continue
            (handles[direction],) = self.ax.plot(
                canvas.positions(part["x"]),
                part["effect"],
                color=canvas.RISING if direction == "rising" else canvas.FALLING,
                linewidth=7,
                alpha=0.55,
                solid_capstyle="butt",
                label=direction,
            )
        if handles and with_legend:
            canvas.legend(self.ax, list(handles.values()), list(handles))

    def shade_breaks(self, smooth: int, colour: str, line: int = 0) -> None:
        """A stretch for the place of each probable break, split at a cycle's end.

        Among several curves, each has a thin ``line`` of its own near the axis, counted from 1.
        """
        state = self.effects.state
        grid, clock = state.fits[smooth].space.margins[0], state.spec.smooths[smooth].clocks[0]
        for found in probable_breaks(state, smooth).values():
            for turn in (-1, 0, 1) if grid.periodic else (0,):
                ends = np.array(found.interval(self.effects.alpha)) + turn * grid.span
                ends = ends.clip(*grid.edges[[0, -1]])
                if ends[0] < ends[1] or not turn:
                    low, high = canvas.positions(pd.Series(clock.from_numbers(ends)))
                    bottom, top = (0.02 + 0.02 * line, 0.03 + 0.02 * line) if line else (0, 1)
                    style: dict[str, Any] = {"color": colour, "alpha": 0.7 if line else 0.16}
                    self.ax.axvspan(low, high, bottom, top, linewidth=0.6, zorder=0, **style)

    def _strip(self) -> Axes:
        strip = self.ax.inset_axes((0, -0.26, 1, 0.2), sharex=self.ax)
        strip.set(ylim=(0, 1), yticks=(0, 1), ylabel="P(knot)")
        strip.spines[["top", "right"]].set_visible(False)
        self.ax.tick_params(labelbottom=False)
        return strip

    def parametric(self, term: ParametricTerm) -> None:
        spec, name = self.effects.state.spec, f"effect of {term.label}"
        factor = term.only_factor(spec.ranges)
        column = factor.expression.columns[0]
        if factor.levels is None and column not in spec.two_valued:
            table = self.effects.partial(term.label)
            canvas.band(self.ax, table, canvas.CURVE)
            canvas.label(self.ax, column, "")
            self.finish([table], self.cloud(term, canvas.POINTS), name)
            return
        table = self.effects.partial(term.label, None if factor.levels else [0, 1])
        self.points(table, canvas.CURVE)
        whole = table["x"].dtype == float and not factor.levels
        canvas.level_axis(
            self.ax,
            table["x"].astype(int) if whole else table["x"],
            term.label if factor.levels else column,
        )
        self.finish([table], self.cloud(term, canvas.POINTS, table["x"]), name, 0.2)

    def points(self, table: pd.DataFrame, colour: str, dodge: float = 0.0) -> Any:
        reach = np.abs(table[["ci_lower", "ci_upper"]].to_numpy().T - table["effect"].to_numpy())
        return self.ax.errorbar(
            np.arange(len(table)) + dodge,
            table["effect"],
            reach,
            fmt="o",
            color=colour,
            capsize=4,
            zorder=3,
        )

    def joint(self, joint: JointEffect) -> None:
        whole, ax, handles = self.effects.partial(joint.term.label), self.ax, []
        parts = dict(list(whole.groupby("level", sort=False)))
        dodges = np.linspace(-0.5, 0.5, len(parts)) * min(0.12 * len(parts), 0.6)
        for table, colour, dodge in zip(
            parts.values(), canvas.colours(len(parts)), dodges, strict=True
        ):
            handles.append(
                canvas.band(ax, table, colour)
                if joint.axis.extent
                else self.points(table, colour, dodge)
            )
        canvas.legend(ax, handles, list(parts), ", ".join(v.name for v in joint.lines))
        ax.set_xlabel(joint.axis.name, parse_math=False)
        if not joint.axis.extent:
            canvas.level_axis(ax, table["x"], joint.axis.name)
        if joint.held:
            held = ", ".join(f"{name} = {value}" for name, value in joint.held.items())
            ax.set_title(f"at {held}", loc="left", fontsize="small", parse_math=False)
        name = f"effect of {' and '.join(v.name for v in (joint.axis, *joint.lines))}"
        self.finish(list(parts.values()), [], name, 0.2 * (not joint.axis.extent))
