"""The slopes that papers print: of straight pieces, around a threshold, and over a stretch of x."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.errors import InputError, choose
from gamscad.inference.intervals import pointwise_critical, two_sided_tail
from gamscad.reports.bands import logarithm
from gamscad.reports.breaks import BreakTables
from gamscad.reports.effects import Effects, by_level
from gamscad.splines.spline_space import as_spline


@dataclass(frozen=True)
class SlopeTables:
    """Slopes are held as effects are: a value, and then a root of its errors."""

    effects: Effects
    per: float = 1

    def __post_init__(self) -> None:
        choose("scale", self.effects.scale, ("link", "ratio"))
        if (
            isinstance(self.per, bool)
            or not isinstance(self.per, Real)
            or not 0 < self.per < np.inf
        ):
            raise InputError(
                f"per={self.per!r} must be a positive number of units (days, for dates)."
            )

    def _of_each(self, term: str, table: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        smooths = self.effects.state.find_splines(term)
        tables = list(map(table, smooths))
        joined = by_level(self.effects.state, smooths, tables)
        is_labelled = not isinstance(tables[0].index, pd.RangeIndex)
        return joined.set_axis(pd.concat(tables).index) if is_labelled else joined

    def segments(self, term: str) -> pd.DataFrame:
        return self._of_each(term, self._segments)

    def threshold(self, term: str) -> pd.DataFrame:
        return self._of_each(term, self._threshold)

    def average_change(self, term: str, start: Any, end: Any) -> pd.DataFrame:
        return self._of_each(term, lambda smooth: self._average_change(smooth, start, end))

    def _pieces(self, smooth: int) -> tuple[Floats, Floats, Floats]:
        """Their edges, their slopes for ``per`` units, and their mean heights."""
        fit = self.effects.state.fits[smooth]
        (grid,), spline = fit.space.margins, as_spline(fit.space)
        knots = np.unique(grid.candidates[fit.knots])
        edges = np.union1d(grid.edges[[0, -1]], knots)
        if grid.periodic and len(knots):
            edges = np.append(knots, knots[0] + grid.span)
        # From the middle half of a piece, which stays on it if its ends are a little out.
        first, last = (
            self.effects.curve(smooth, [edges[:-1] + s * np.diff(edges)]) for s in (0.25, 0.75)
        )
        slopes = self.per * (last - first) / (np.diff(edges)[:, None] / 2)
        if spline and spline.flat:
            slopes[0 if spline.flat == "left" else -1] = 0
        slopes += self.per * self.effects.estimate.line_beside(smooth)
        return edges, slopes, (first + last) / 2

    def _segments(self, smooth: int) -> pd.DataFrame:
        state = self.effects.state
        term, fit = state.spec.smooths[smooth], state.fits[smooth]
        if fit.degree > 1 and fit.shape == "nonlinear":
            raise InputError(
                f"{term.label} was fitted as a curve of degree {fit.degree}, so it has no straight "
                "pieces. Fit it with degree=1 or degree=0, or use average_change()."
            )
        edges, values, heights = self._pieces(smooth)
        name, changes = "slope", values
        if not fit.degree:
            if self.per != 1 or self.effects.scale != "link":
                raise InputError(
                    f"{term.label} was fitted as steps, which have no slope for per= or scale=. "
                    "For their ratios, use partial_effect(scale='ratio', reference=)."
                )
            name, values = "level", heights + self.effects.baseline(smooth)
            before = values[-1:] if fit.space.margins[0].periodic else np.nan
            changes = np.diff(values, axis=0, prepend=before)
        shown = term.clocks[0].from_numbers(edges)
        table = self._columns(values).drop(columns="pvalue").rename(columns={"estimate": name})
        return pd.DataFrame(
            {"start": shown[:-1], "end": shown[1:], **table, **self._percent(changes)}
        )

    def _threshold(self, smooth: int) -> pd.DataFrame:
        state = self.effects.state
        label, fit = state.spec.smooths[smooth].label, state.fits[smooth]
        if fit.degree != 1 or fit.knot_degrees.tolist() != [1]:
            raise InputError(
                f"threshold() needs a line with one kink, and {label} has degree {fit.degree} and "
                f"{len(fit.knots)} knots. Fit it with degree=1, n_knots=1."
            )
        if (line := state.one_lines.get(smooth)) is None:
            raise InputError(
                f"threshold() needs the fit of one line in place of {label}, which gamscad did "
                "not save before 0.3.0. Fit the model again, or use breakpoints() and segments()."
            )
        kink = BreakTables(self.effects).of_one(smooth).iloc[0]
        change = self._columns(self.per * kink[["change", "change_se"]].to_numpy(float)[None])
        rows = [
            self._columns(self.per * np.array([[line.slope, line.se]]), line.df),
            pd.DataFrame(
                [
                    {
                        "estimate": kink["knot"],
                        **kink[["ci_lower", "ci_upper"]],
                        "pvalue": line.pvalue,
                    }
                ]
            ),
            self._columns(self._pieces(smooth)[1]),
            change.assign(pvalue=kink["pvalue"]),  # which allows for the search
        ]
        labels = ["one line", "threshold", "below", "above", "difference"]
        return pd.concat(rows).drop(columns="se").set_axis(labels)

    def _average_change(self, smooth: int, start: Any, end: Any) -> pd.DataFrame:
        state = self.effects.state
        clock, ends = (
            state.spec.smooths[smooth].clocks[0],
            state.fits[smooth].space.margins[0].edges,
        )
        x = np.array([ends[0], ends[-1]])
        for side, (name, given) in enumerate({"start=": start, "end=": end}.items()):
            if given is not None:
                values = clock.read([given], name)
                if not np.isfinite(values).all():
                    raise InputError(
                        f"{name} is missing or infinite. Give one value, or leave it out."
                    )
                x[side] = values.item()
        if not x[0] < x[1]:
            raise InputError(
                "start= must come before end=, which are by default the ends of the data."
            )
        self.effects.report_beyond([smooth], [x])
        slope = np.diff(self.effects.curve(smooth, [x]), axis=0) / np.ptp(x)
        slope += self.effects.estimate.line_beside(smooth)
        return (
            self._columns(slope)
            .rename(columns={"estimate": "slope"})
            .assign(**self._percent(slope))
        )

    def _limits(self, with_root: Floats, df: float | None = None) -> Floats:
        """The values, their errors, and their lower and upper limits."""
        value, se = with_root[:, 0], np.linalg.norm(with_root[:, 1:], axis=1)
        reach = pointwise_critical(self.effects.alpha, df or self.effects.state.df) * se
        return np.array([value, se, value - reach, value + reach])

    def _columns(self, with_root: Floats, df: float | None = None) -> pd.DataFrame:
        (value, se, lower, upper), bands = self._limits(with_root, df), self.effects.bands
        t = np.divide(value, se, out=np.full(len(se), np.nan), where=se > 0)
        return pd.DataFrame(
            {
                "estimate": bands.transform(value),
                "se": np.abs(bands.linearised(np.column_stack([value, se]))[:, 1]),
                "ci_lower": bands.transform(lower),
                "ci_upper": bands.transform(upper),
                "pvalue": two_sided_tail(t, df or self.effects.state.df),
            }
        )

    def _percent(self, changes: Floats) -> dict[str, Floats]:
        if not (base := logarithm(self.effects.state)):
            return {}
        with np.errstate(over="ignore"):
            value, _, lower, upper = 100 * np.expm1(base * self._limits(changes))
        return {"percent_change": value, "percent_ci_lower": lower, "percent_ci_upper": upper}
