"""One term's effect with its band, as a table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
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
from gamscad.reports.prediction import Predictor, check_alpha
from gamscad.reports.state import FitState
from gamscad.splines.grid import Grid
from gamscad.terms.parametric import ParametricTerm

POINTS = 200


def default_points(grid: Grid) -> Floats:
    """Evenly spaced, and closely enough to show the finest cells' detail."""
    count = np.clip(2 * grid.span / np.quantile(np.diff(grid.breaks), 0.2), POINTS, 10 * POINTS)
    return np.linspace(grid.breaks[0], grid.breaks[-1], int(count))


@dataclass(frozen=True)
class Effects:
    """Tables of ``rows @ coefficients``, with the covariance root ``rows @ root``."""

    state: FitState
    predictor: Predictor
    root: Floats
    alpha: float
    simultaneous: bool

    def __post_init__(self) -> None:
        check_alpha(self.alpha)

    @cached_property
    def _both(self) -> Floats:
        return np.column_stack([self.predictor.coefficients, self.root])

    def _table(self, x: Any, at_x: Floats, everywhere: Floats) -> pd.DataFrame:
        """``at_x`` has the effect in its first column and the errors' root in the others."""
        effect, se, df = at_x[:, 0], np.linalg.norm(at_x[:, 1:], axis=1), self.state.df
        critical = intervals.pointwise_critical(self.alpha, df)
        if self.simultaneous:
            seed = self.state.settings.random_state
            critical = intervals.simultaneous_critical(everywhere[:, 1:], self.alpha, df, seed)
        bounds = {"ci_lower": effect - critical * se, "ci_upper": effect + critical * se}
        return pd.DataFrame({"x": x, "effect": effect, "se": se, **bounds})

    def _points(self, smooths: list[int], at: Any, default: Floats) -> Floats:
        if at is None:
            return default
        x = self.state.design.smooths[smooths[0]].clock.read(at, "at=")
        if not np.isfinite(x).all():
            raise InputError("at= has missing or infinite values. Leave them out.")
        grids = [space.margins[0] for space in self.state.layout.spaces]
        self.predictor.report(
            [g.beyond(x).sum() * (i in smooths) for i, g in enumerate(grids)], "linear"
        )
        return x

    def _curve(self, smooth: int, x: Floats, deriv: int = 0) -> Floats:
        layout = self.state.layout
        return layout.spaces[smooth].margins[0].evaluate(self._both[layout.block(smooth)], x, deriv)

    def smooth(self, smooth: int, at: Any, deriv: int) -> pd.DataFrame:
        everywhere = default_points(self.state.layout.spaces[smooth].margins[0])
        x = self._points([smooth], at, everywhere)
        shown = self.state.design.smooths[smooth].clock.from_numbers(x)
        return self._table(
            shown, self._curve(smooth, x, deriv), self._curve(smooth, everywhere, deriv)
        )

    def difference(
        self, smooths: list[int], levels: tuple[Any, Any], at: Any, means: bool
    ) -> pd.DataFrame:
        term = self.state.design.smooths[smooths[0]]
        if term.levels is None or len(smooths) < 2:
            raise InputError(f"{term.label} is not a smooth by a factor, as s(x, by=group) is.")
        for level in levels:
            if plain_level(level) not in term.levels:
                raise InputError(
                    f"{term.group} has no level {level!r}. "
                    f"{suggestion(level, map(str, term.levels))}"
                )
        codes = [term.levels.index(plain_level(level)) for level in levels]
        first, second = (smooths[code] for code in codes)
        ends = np.array(
            [self.state.layout.spaces[i].margins[0].breaks[[0, -1]] for i in (first, second)]
        )
        if at is None and ends[:, 0].max() > ends[:, 1].min():
            raise InputError(
                f"The levels {levels} share no range of {term.x.label}. Give at= to extrapolate."
            )
        shared = np.linspace(ends[:, 0].max(), ends[:, 1].min(), POINTS)
        x = self._points([first, second], at, shared)
        gap = self._gap_in_means(smooths[0], levels) if means else 0.0
        at_x, everywhere = (
            self._curve(first, p) - self._curve(second, p) + gap for p in (x, shared)
        )
        return self._table(term.clock.from_numbers(x), at_x, everywhere)

    def _gap_in_means(self, smooth: int, levels: tuple[Any, Any]) -> Floats:
        by = self.state.design.smooths[smooth].by
        for term in self.state.design.parametric:
            if by and [coding.expression.columns for coding in term.factors] == [by.columns]:
                first, second = self._at_values(term, pd.Series(levels))
                return first - second
        raise InputError("The levels' means are not a term of their own. Use means=False.")

    def _parametric(self, term: ParametricTerm, rows: Floats) -> Floats:
        return rows @ self._both[self.state.layout.parametric][1:][term.positions]

    def _at_values(self, term: ParametricTerm, values: pd.Series) -> Floats:
        """The term where its one factor has these values."""
        rows = term.matrix(lambda factor: Value(factor, {"": values}, values.index), len(values))
        return self._parametric(term, rows)

    def parametric(self, term: ParametricTerm, at: Any) -> pd.DataFrame:
        coding = term.only_factor(self.state.design.ranges)
        if coding.levels is not None:
            levels = pd.Series(coding.levels, dtype=object)
            x = (
                levels
                if at is None
                else pd.Series(list(at) if types.is_list_like(at) else [at], dtype=object)
            )
            return self._table(x, self._at_values(term, x), self._at_values(term, levels))
        name = coding.expression.columns[0]
        is_flag = self.state.design.types[name].kind == "booleans"
        grid = np.linspace(*self.state.design.ranges[name], 2 if is_flag else POINTS)
        x = pd.Series(
            grid if at is None else Clock().read(at, "at="), dtype=bool if is_flag else float
        )
        at_x, everywhere = (
            self._centred(term, name, points) for points in (x, pd.Series(grid, dtype=x.dtype))
        )
        return self._table(x, at_x, everywhere)

    def _centred(self, term: ParametricTerm, name: str, x: pd.Series) -> Floats:
        rows = term.matrix(self.state.design.evaluator(Columns({name: x}, x.index)), len(x))
        return self._parametric(term, rows - self.state.layout.shift[term.positions])
