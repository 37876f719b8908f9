"""``te(x, z)``, ``s(x, z)`` and ``ti(x, z)``: a surface, and its pure interaction."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
import pandas as pd

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.errors import FormulaError, InputError
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import SmoothCall
from gamscad.limits import MOST_MARGIN_KNOTS
from gamscad.splines import bases, candidates
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.space import Space
from gamscad.splines.surface import Margin, SurfaceSpace
from gamscad.terms.arguments import Arguments
from gamscad.terms.base import (
    Budget,
    CovariateSummary,
    Json,
    SmoothFit,
    SmoothOptions,
    SmoothTerm,
    Summand,
    clipped,
    minus,
    overhangs,
    read_grid,
    write_grid,
)

KNOTS = (4, 12)  # the fewest and the most in a margin, by default
UNPENALISED_KNOTS = 1
POINTS = 50  # along each margin of an effect table


@dataclass(frozen=True)
class SurfaceOptions(SmoothOptions):
    k: Sequence[int | None] = (None, None)
    is_pure: bool = False  # without either covariate's own curve


class SurfaceTerm(SmoothTerm):
    kind, functions, dimension = "surface", ("te", "ti", "s"), 2
    option_names, has_knots = ("k", "period", "lam"), False
    options: SurfaceOptions

    @classmethod
    def read_options(
        cls, call: SmoothCall, clocks: Sequence[Clock], scope: Scope
    ) -> SurfaceOptions:
        given = Arguments(call, scope)
        if call.covariates[0] == call.covariates[1]:
            raise FormulaError(f"{call.label} needs two different covariates. For one, write s(x).")

        counts = [given.count("k", k, MOST_MARGIN_KNOTS) for k in given.pair("k")]
        periods = [
            given.period(period, clock)
            for period, clock in zip(given.pair("period"), clocks, strict=True)
        ]
        if given.lam():
            raise FormulaError(
                f"{call.label} has no knots for a λ to select. Use lam=0, or leave it out."
            )
        return SurfaceOptions(
            lam=given.lam(), periods=periods, k=counts, is_pure=call.function == "ti"
        )

    @property
    def main_effects(self) -> list[Expression]:
        return [] if self.options.is_pure else [x for x in self.covariates if x not in self.leaves]

    @property
    def lines(self) -> list[frozenset[Expression]]:
        periods = dict(zip(self.covariates, self.options.periods, strict=True))
        return [frozenset([x]) for x in self.main_effects if not periods[x]]

    def space(self, summary: CovariateSummary, budget: Budget) -> Space:
        margins = []
        for x, sketch, lowest, period, k in zip(
            self.covariates,
            summary.sketches,
            summary.lowest,
            self.options.periods,
            self.options.k,
            strict=True,
        ):
            if len(sketch.values) < 2 and self.levels is None:
                raise self._refuse_constant(x)
            default = (
                UNPENALISED_KNOTS
                if budget.paper
                else int(np.clip(np.sqrt(sketch.rows) / 2.5, *KNOTS))
            )
            count = default if k is None else k
            low, high = (0.0, period) if period else sketch.values[[0, -1]]
            high = high if high > low else low + max(1.0, abs(low))
            knots = candidates.spread_out(sketch, count, 1)
            knots = knots[(knots > low) & (knots < high)]
            if period and len(knots) < 2:  # or the only periodic cubic would be the constant
                knots = period * np.array([1, 2]) / 3
            origin = np.floor(lowest / period) * period if period else 0.0
            grid = Grid(origin + np.concatenate([[low], knots, [high]]), bool(period))
            margins.append(
                Margin(grid, candidates.QuantileSketch(origin + sketch.values, sketch.counts))
            )
        first, second = (x in self.main_effects for x in self.covariates)
        return SurfaceSpace(margins[0], margins[1], (first, second))

    def default_points(self, fit: SmoothFit) -> list[Floats]:
        axes = [np.linspace(grid.edges[0], grid.edges[-1], POINTS) for grid in fit.space.margins]
        return [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]

    def points(self, at: Any) -> list[Floats]:
        """A table of its covariates, a pair of arrays, or rows of two values."""
        labels = [x.label for x in self.covariates]
        try:
            if isinstance(at, Mapping | pd.DataFrame):
                given = [at[name] for name in (labels if set(labels) <= set(at) else ["x", "x2"])]
            else:
                given = (
                    list(at)
                    if isinstance(at, tuple) or len(at) == 2 != np.ndim(at) or np.shape(at)[-1] != 2
                    else list(zip(*at, strict=True))
                )
            x = list(
                np.broadcast_arrays(
                    *(c.read(v, "at=") for c, v in zip(self.clocks, given, strict=True))
                )
            )
        except (KeyError, TypeError, ValueError, IndexError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"at= for {self.label} must be a table of {labels}, or a pair of arrays "
                "of one length."
            ) from None
        if not np.isfinite(x).all():
            raise InputError("at= has missing or infinite values. Leave them out.")
        return x

    def summands(self, fit: SmoothFit, coefficients: Floats) -> Iterator[Summand]:
        (down, rows), (across, columns) = (
            _in_truncated_powers(
                Margin(grid), clock.as_python(x.operand()), fit.shape == "nonlinear"
            )
            for grid, clock, x in zip(fit.space.margins, self.clocks, self.covariates, strict=True)
        )
        table = down @ coefficients.reshape(down.shape[1], -1) @ across.T
        for (i, j), value in np.ndenumerate(table):
            if fit.shape == "nonlinear" or i + j < 2:
                yield value, rows[i] + columns[j]

    def _write_space(self, space: SurfaceSpace) -> Json:
        return {"grids": list(map(write_grid, space.margins)), "occupied": space.occupied}

    def _read_space(self, saved: Field) -> Space:
        first, second = (
            Margin(read_grid(field, clock))
            for field, clock in zip(saved["grids"].items(2, 2), self.clocks, strict=True)
        )
        occupied = saved["occupied"].array(None, None, largest=1)
        saved["grids"].require(
            max(first.grid.cells, second.grid.cells) <= MOST_MARGIN_KNOTS + 1, "coarser"
        )
        saved["occupied"].require(
            occupied.size < 10_000 and occupied.any(), "a small table with a 1"
        )
        return SurfaceSpace(first, second, occupied=occupied)


def _in_truncated_powers(margin: Margin, x: str, bends: bool) -> tuple[Floats, list[list[str]]]:
    """Each B-spline's coefficient of each power, and those powers as Python factors."""
    grid, curves = Grid(margin.grid.edges), margin.b_splines
    ends = [[overhang] for overhang in overhangs(x, grid) if bends and not margin.grid.periodic]
    slopes = grid.evaluate(curves, grid.edges[[0, -1]], 1)[: len(ends)]
    x = f"({minus(clipped(x, grid) if ends else x, grid.edges[0])})"
    x = f"({x} % {grid.span!r})" if margin.grid.periodic else x
    whole = [
        grid.evaluate(curves, grid.edges[:1], power)[0] / factorial(power) for power in range(ORDER)
    ]
    jumps = bases.jumps(grid, ORDER - 1, np.arange(grid.cells - 1), curves) / grid.span**3
    hinges = [[f"np.maximum({minus(x, knot - grid.edges[0])}, 0)**3"] for knot in grid.candidates]
    return np.vstack([*whole, jumps, slopes]), [[], [x], [f"{x}**2"], [f"{x}**3"], *hinges, *ends]
