"""One term's effect with its band, as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.data.columns import plain_level
from gamscad.data.tables import Columns
from gamscad.errors import InputError, suggestion
from gamscad.formula.values import Value
from gamscad.inference import intervals
from gamscad.reports import random
from gamscad.reports.estimate import Estimate
from gamscad.reports.state import FitState
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.spline import POINTS


@dataclass(frozen=True)
class Effects:
    """Each effect is formed as a matrix: its value in the first column, its errors' root after."""

    estimate: Estimate
    alpha: float = 0.05
    simultaneous: bool = False

    def __post_init__(self) -> None:
        intervals.check_alpha(self.alpha)

    @property
    def state(self) -> FitState:
        return self.estimate.state

    def partial(self, term: str, at: Any = None, deriv: int = 0) -> pd.DataFrame:
        if deriv not in (0, 1, 2):
            raise InputError(f"deriv={deriv!r} must be 0, 1 or 2.")
        if not deriv and (group := self.state.find_random(term)):
            return random.effect_table(self.state, group, at, self.alpha)
        found = self.state.find_smooths(term) if deriv else self.state.find(term)
        if isinstance(found, ParametricTerm):
            return self._parametric(found, at)
        return by_level(self.state, found, [self._smooth(i, at, int(deriv)) for i in found])

    def difference(self, name: str, levels: tuple[Any, Any], at: Any, means: bool) -> pd.DataFrame:
        smooths = self.state.find_smooths(name)
        term = self.state.spec.smooths[smooths[0]]
        if term.levels is None or len(smooths) < 2:
            raise InputError(f"{term.label} is not a smooth by a factor, as s(x, by=group) is.")
        for level in levels:
            if plain_level(level) not in term.levels:
                raise InputError(
                    f"{term.group} has no level {level!r}. "
                    f"{suggestion(level, map(str, term.levels))}"
                )
        first, second = (smooths[term.levels.index(plain_level(level))] for level in levels)
        ends = np.array(
            [self.state.fits[i].space.margins[0].breaks[[0, -1]] for i in (first, second)]
        )
        if at is None and ends[:, 0].max() > ends[:, 1].min():
            raise InputError(
                f"The levels {levels} share no range of {term.covariates[0].label}. "
                "Give at= to extrapolate."
            )
        shared = [np.linspace(ends[:, 0].max(), ends[:, 1].min(), POINTS)]
        x = shared if at is None else self._points([first, second], at)
        gap = self._gap_in_means(smooths[0], levels) if means else 0.0
        at_x, everywhere = (self.curve(first, p) - self.curve(second, p) + gap for p in (x, shared))
        sides = np.concatenate([self._sides(first, x), self._sides(second, x) * [[-1], [1]]])
        return self._table(term.coordinates(x), at_x, everywhere, sides)

    def _table(
        self,
        coordinates: dict[str, Any],
        at_x: Floats,
        everywhere: Floats,
        sides: Floats | None = None,
    ) -> pd.DataFrame:
        effect, se, df = at_x[:, 0], np.linalg.norm(at_x[:, 1:], axis=1), self.state.df
        critical = intervals.pointwise_critical(self.alpha, df)
        if self.simultaneous:
            seed = self.state.settings.random_state
            critical = intervals.simultaneous_critical(everywhere[:, 1:], self.alpha, df, seed)
        lower, upper = effect + np.outer([-1, 1], critical * se)
        if sides is not None and len(sides):
            # A simultaneous band shares alpha between its jumps and the rest of the curve.
            down, up = intervals.jump_allowance(
                sides, self.alpha / (2 * len(sides) if self.simultaneous else 1)
            )
            lower, upper = lower + down, upper + up
        return pd.DataFrame(
            {**coordinates, "effect": effect, "se": se, "ci_lower": lower, "ci_upper": upper}
        )

    def _sides(self, smooth: int, x: Sequence[Floats], deriv: int = 0) -> Floats:
        coefficients = self.estimate.coefficients[self.state.layout.block(smooth)]
        return self.state.fits[smooth].other_sides(coefficients, x[0], deriv)

    def _points(self, smooths: list[int], at: Any) -> list[Floats]:
        x, outside = (
            self.state.spec.smooths[smooths[0]].points(at),
            np.zeros(len(self.state.fits), int),
        )
        outside[smooths] = [self.state.fits[i].space.beyond(x).sum() for i in smooths]
        self.estimate.predictor.report(outside, "linear")
        return x

    def curve(self, smooth: int, x: Sequence[Floats], deriv: int = 0) -> Floats:
        space, curves = (
            self.state.fits[smooth].space,
            self.estimate.with_root[self.state.layout.block(smooth)],
        )
        return (
            space.margins[0].evaluate(curves, x[0], deriv) if deriv else space.evaluate(curves, x)
        )

    def _smooth(self, smooth: int, at: Any, deriv: int) -> pd.DataFrame:
        term = self.state.spec.smooths[smooth]
        whole = term.default_points(self.state.fits[smooth])
        x = whole if at is None else self._points([smooth], at)
        at_x = self.curve(smooth, x, deriv)
        everywhere = (
            self.curve(smooth, whole, deriv) if self.simultaneous and at is not None else at_x
        )
        if deriv and self.state.settings.smooth_derivative_errors:
            se = self._smoothed_errors(smooth, x[0], deriv)
            at_x = np.column_stack([at_x[:, 0], se])
        return self._table(term.coordinates(x), at_x, everywhere, self._sides(smooth, x, deriv))

    def _smoothed_errors(self, smooth: int, x: Floats, deriv: int) -> Floats:
        """Some plausible curves have kinks, so a derivative's errors step from cell to cell."""
        fit = self.state.fits[smooth]
        grid, breaks = fit.space.margins[0], fit.coarse_breaks
        cells = np.arange(len(breaks))
        nodes = (np.arange(2 * cells[-1]) + 0.5) / 2
        errors = np.linalg.norm(
            self.curve(smooth, [np.interp(nodes, cells, breaks)], deriv)[:, 1:], axis=1
        )
        if not errors.all():
            return np.linalg.norm(self.curve(smooth, [x], deriv)[:, 1:], axis=1)
        smoothed = intervals.smooth_errors(nodes, errors, cells[-1] if grid.periodic else None)
        flat = (deriv > 1) & grid.beyond(x)
        return smoothed(np.interp(grid.wrap(x), breaks, cells)) * ~flat

    def baseline(self, smooth: int) -> Floats:
        """The mean of the other terms, with a `by=` factor at this smooth's level."""
        term, constant = self.state.spec.smooths[smooth], self.estimate.with_root[0]
        if term.by is not None and term.levels is None:
            return 0 * constant  # a varying coefficient is not a level of the response
        if (means := self._means_term(smooth)) and term.levels:
            own = self._at_levels(means, pd.Series([term.levels[term.level]], dtype=object))
            return constant + own[0] - self._times(means, self.state.shift[means.positions])
        return constant

    def _means_term(self, smooth: int) -> ParametricTerm | None:
        by, terms = self.state.spec.smooths[smooth].by, self.state.spec.parametric
        columns = [[coding.expression.columns for coding in term.factors] for term in terms]
        return terms[columns.index([by.columns])] if by and [by.columns] in columns else None

    def _gap_in_means(self, smooth: int, levels: tuple[Any, Any]) -> Floats:
        if (term := self._means_term(smooth)) is None:
            raise InputError("The levels' means are not a term of their own. Use means=False.")
        first, second = self._at_levels(term, pd.Series(levels))
        return first - second

    def _times(self, term: ParametricTerm, rows: Floats) -> Floats:
        return rows @ self.estimate.with_root[self.state.layout.parametric][1:][term.positions]

    def _at_levels(self, term: ParametricTerm, values: pd.Series) -> Floats:
        rows = term.matrix(lambda factor: Value(factor, {"": values}, values.index), len(values))
        return self._times(term, rows)

    def _centred(self, term: ParametricTerm, name: str, x: pd.Series) -> Floats:
        rows = term.matrix(self.state.spec.evaluator(Columns({name: x}, x.index)), len(x))
        return self._times(term, rows - self.state.shift[term.positions])

    def _parametric(self, term: ParametricTerm, at: Any) -> pd.DataFrame:
        spec = self.state.spec
        coding = term.only_factor(spec.ranges)
        if coding.levels is not None:
            x = levels = pd.Series(coding.levels, dtype=object)
            if at is not None:
                x = pd.Series(list(at) if types.is_list_like(at) else [at], dtype=object)
            return self._table({"x": x}, self._at_levels(term, x), self._at_levels(term, levels))
        name = coding.expression.columns[0]
        dtype = bool if spec.types[name].kind == "booleans" else float
        whole = pd.Series(
            np.linspace(*spec.ranges[name], 2 if dtype is bool else POINTS), dtype=dtype
        )
        x = whole if at is None else pd.Series(Clock().read(at, "at="), dtype=dtype)
        return self._table({"x": x}, self._centred(term, name, x), self._centred(term, name, whole))


def by_level(state: FitState, smooths: list[int], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, with a column for the level if there are several."""
    levels = state.spec.smooths[smooths[0]].levels
    if levels is None or len(tables) == 1:
        return tables[0]
    column = "by" if any("level" in table for table in tables) else "level"
    named = [table.assign(**{column: level}) for table, level in zip(tables, levels, strict=True)]
    return pd.concat(named, ignore_index=True)


def knot_probabilities(state: FitState, term: str) -> pd.DataFrame:
    smooths, tables = state.find_smooths(term), []
    for i in smooths:
        x = state.spec.smooths[i].coordinates([state.fits[i].space.margins[0].candidates])
        there, nearby = state.uncertainty.knot_frequencies[i].T
        tables.append(pd.DataFrame(x | {"probability": there, "nearby": nearby}))
    return by_level(state, smooths, tables)
