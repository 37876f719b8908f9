"""``dl(x, lags=, time=)``: a distributed lag, whose curve is the effect summed over the lags."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.errors import DataError, FormulaError, InputError
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import Parsed, SmoothCall
from gamscad.limits import MOST_LAGS, MOST_MARGIN_KNOTS
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.grid import Grid
from gamscad.splines.lag_surface import LagSpace, lag_margin
from gamscad.splines.space import Space
from gamscad.splines.surface import Margin
from gamscad.terms.arguments import Arguments
from gamscad.terms.base import (
    Budget,
    CovariateSummary,
    Json,
    Named,
    SmoothFit,
    SmoothOptions,
    SmoothTerm,
    Summand,
    ValueOf,
    read_grid,
    write_grid,
)
from gamscad.terms.spline import POINTS, TAIL
from gamscad.terms.surface import UNPENALISED_KNOTS

KNOTS, LAG_KNOTS = 20, 4  # the most, by default
EXAMPLE = "dl(x, lags=21, time=date)"


@dataclass(frozen=True)
class LagOptions(SmoothOptions):
    lags: int = 1
    k: Sequence[int | None] = (None, None)  # along the covariate, and along the lag


class LagTerm(SmoothTerm):
    kind, functions, dimension = "distributed_lag", ("dl",), 1
    option_names, has_knots = ("lags", "time", "k"), False
    options: LagOptions

    @classmethod
    def resolved(cls, call: SmoothCall, formula: Parsed) -> SmoothCall:
        """``time=`` and ``by=`` say where the history comes from, and are no inputs."""
        options = dict(call.options)
        if (time := options.pop("time", None)) is None or "lags" not in options:
            raise FormulaError(f"dl() needs lags= and time=, as in {EXAMPLE}.")
        series = _column("time", time), _column("by", call.by) if call.by else None
        return replace(call, by=None, options=options, series=series)

    @classmethod
    def read_options(cls, call: SmoothCall, clocks: Sequence[Clock], scope: Scope) -> LagOptions:
        given = Arguments(call, scope)
        if clocks and clocks[0].kind != "numbers":
            raise DataError(f"{call.label} needs numbers, not {clocks[0].kind}.")
        cure = f"a whole number from 1 to the limit of {MOST_LAGS}"
        lags = given.check(
            "lags", given.values.get("lags", 0), Integral, lambda n: 1 <= n <= MOST_LAGS, cure
        )
        counts = [given.count("k", k, MOST_MARGIN_KNOTS) for k in given.pair("k")]
        return LagOptions(periods=[None], lags=int(lags), k=counts)

    @property
    def lines(self) -> list[frozenset[Expression]]:
        return []

    @property
    def main_effects(self) -> list[Expression]:
        return []

    @property
    def width(self) -> int:
        return 250 + self.options.lags

    def inputs(self, value_of: ValueOf) -> tuple[list[Floats], Floats]:
        (latest,), by = super().inputs(value_of)
        if (at_lag := value_of(self.covariates[0]).at_lag) is None:
            return [latest], by
        return [latest, *(at_lag(lag + 1).numbers() for lag in range(self.options.lags))], by

    def summarise(self, value_of: ValueOf, frequencies: Floats) -> CovariateSummary:
        """Its range has the earlier values too, though their own rows may not be used."""
        x = self.inputs(value_of)[0] if len(frequencies) else [frequencies]
        ends = np.array([np.min(x), np.max(x)] if len(frequencies) else [])
        sketch = QuantileSketch.of(x[0], frequencies) + QuantileSketch.of(
            ends, np.full(len(ends), 1e-9)
        )
        return CovariateSummary([sketch], np.array([ends.min(initial=np.inf)]), sketch.rows)

    def space(self, summary: CovariateSummary, budget: Budget) -> Space:
        (sketch,), (k, lag_k), lags = summary.sketches, self.options.k, self.options.lags
        if len(sketch.values) < 2:
            raise self._refuse_constant(self.covariates[0])
        lag_k = int(np.clip(lags - 3, 0, LAG_KNOTS)) if lag_k is None else lag_k
        return LagSpace(
            _margin(sketch, k, budget),
            lag_margin(lags, lag_k),
            (True, False),
            lags=lags,
            centiles=sketch.quantiles([TAIL, 0.25, 0.5, 0.75, 1 - TAIL]),
        )

    def default_points(self, fit: SmoothFit) -> list[Floats]:
        edges = fit.space.margins[0].edges
        return [np.linspace(edges[0], edges[-1], POINTS)]

    def summands(self, fit: SmoothFit, coefficients: Floats) -> Iterator[Summand]:
        raise self.needs_other_rows("equation()")

    def needs_other_rows(self, call: str) -> InputError:
        return InputError(
            f"{call} does not go with {self.label}, which depends on the rows before each one. "
            "Use predict(), or lag_effect() for the effect at each lag."
        )

    def _write_space(self, space: LagSpace) -> Json:
        return {
            "grid": write_grid(space.first.grid),
            "lags": space.lags,
            "lag_knots": space.second.grid.cells - 1,
            "centiles": space.centiles,
        }

    def _read_space(self, saved: Field) -> Space:
        grid, lags = read_grid(saved["grid"], self.clocks[0]), saved["lags"].integer(1, MOST_LAGS)
        saved["grid"].require(grid.cells <= MOST_MARGIN_KNOTS + 1 and not grid.periodic, "coarser")
        margin = lag_margin(lags, saved["lag_knots"].integer(0, MOST_MARGIN_KNOTS))
        centiles = np.sort(saved["centiles"].array(5)).clip(*grid.edges[[0, -1]])
        return LagSpace(Margin(grid), margin, lags=lags, centiles=centiles)

    @classmethod
    def read(cls, saved: Field, named: Named) -> tuple[Self, SmoothFit]:
        term, fit = super().read(saved, named)
        return replace(term, options=LagOptions(lags=saved["lags"].integer(1, MOST_LAGS))), fit


def _margin(sketch: QuantileSketch, k: int | None, budget: Budget) -> Margin:
    """Its knots lie halfway between quantiles and even steps, as extreme values matter most."""
    default = UNPENALISED_KNOTS if budget.paper else min(int(np.sqrt(sketch.rows) / 2), KNOTS)
    count = min(default if k is None else k, len(sketch.values) - 2)
    values = sketch.values
    shares = (np.cumsum(sketch.counts) - sketch.counts[0]) / (sketch.rows - sketch.counts[0])
    measure = shares + (values - values[0]) / np.ptp(values)
    return Margin(Grid(np.interp(np.linspace(0, measure[-1], count + 2), measure, values)), sketch)


def _column(option: str, given: Expression) -> str:
    """Its name may be in quotes. One that the data lack is refused when they are read."""
    if isinstance(given.tree, ast.Constant) and isinstance(given.tree.value, str):
        return given.tree.value
    if not isinstance(given.tree, ast.Name):
        raise FormulaError(f"{option}= in dl() must be the name of a column, as in {EXAMPLE}.")
    return given.label
