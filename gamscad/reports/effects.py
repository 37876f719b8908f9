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
        at_x, everywhere = (
            self._curve(first, p) - self._curve(second, p) + gap for p in (x, shared)
        )
        return self._table(term.coordinates(x), at_x, everywhere)

    def _table(self, coordinates: dict[str, Any], at_x: Floats, everywhere: Floats) -> pd.DataFrame:
        effect, se, df = at_x[:, 0], np.linalg.norm(at_x[:, 1:], axis=1), self.state.df
        critical = intervals.pointwise_critical(self.alpha, df)
        if self.simultaneous:
            seed = self.state.settings.random_state
            critical = intervals.simultaneous_critical(everywhere[:, 1:], self.alpha, df, seed)
        bounds = {"ci_lower": effect - critical * se, "ci_upper": effect + critical * se}
        return pd.DataFrame({**coordinates, "effect": effect, "se": se, **bounds})

    def _points(self, smooths: list[int], at: Any) -> list[Floats]:
        x, outside = (
            self.state.spec.smooths[smooths[0]].points(at),
            np.zeros(len(self.state.fits), int),
        )
        outside[smooths] = [self.state.fits[i].space.beyond(x).sum() for i in smooths]
        self.estimate.predictor.report(outside, "linear")
        return x

    def _curve(self, smooth: int, x: Sequence[Floats], deriv: int = 0) -> Floats:
        space, curves = (
            self.state.fits[smooth].space,
            self.estimate.with_root[self.state.layout.block(smooth)],
        )
        return (
            space.margins[0].evaluate(curves, x[0], deriv) if deriv else space.evaluate(curves, x)
        )

    def _smooth(self, smooth: int, at: Any, deriv: int) -> pd.DataFrame:
        term = self.state.spec.smooths[smooth]
        whole = term.default_points(self.state.fits[smooth].space)
        x = whole if at is None else self._points([smooth], at)
        at_x = self._curve(smooth, x, deriv)
        needs_whole = self.simultaneous and at is not None
        return self._table(
            term.coordinates(x), at_x, self._curve(smooth, whole, deriv) if needs_whole else at_x
        )

    def _gap_in_means(self, smooth: int, levels: tuple[Any, Any]) -> Floats:
        by = self.state.spec.smooths[smooth].by
        for term in self.state.spec.parametric:
            if by and [coding.expression.columns for coding in term.factors] == [by.columns]:
                first, second = self._at_levels(term, pd.Series(levels))
                return first - second
        raise InputError("The levels' means are not a term of their own. Use means=False.")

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
    named = [table.assign(level=level) for table, level in zip(tables, levels, strict=True)]
    return pd.concat(named, ignore_index=True)


def knot_probabilities(state: FitState, term: str) -> pd.DataFrame:
    smooths, tables = state.find_smooths(term), []
    for i in smooths:
        x = state.spec.smooths[i].coordinates([state.fits[i].space.margins[0].candidates])
        there, nearby = state.uncertainty.knot_frequencies[i].T
        tables.append(pd.DataFrame(x | {"probability": there, "nearby": nearby}))
    return by_level(state, smooths, tables)
