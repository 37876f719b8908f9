"""``s(x, g, bs="fs")``: the columns that give each level of a group its own random curve.

They are a constant, a line, and the smoothest bends that the covariate's values allow (Demmler and
Reinsch, 1975). The bends are orthonormal on the data.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.errors import DataError
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import RandomCall
from gamscad.limits import MOST_CURVE_COLUMNS
from gamscad.splines import candidates
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.grid import Grid
from gamscad.splines.surface import Margin
from gamscad.terms.arguments import Arguments
from gamscad.terms.base import Json, Named, Use, ValueOf, read_grid, write_grid

COLUMNS = 10  # by default, as in mgcv
POINTS = 60  # along each curve, in a table


@dataclass(frozen=True)
class RandomCurve:
    covariate: Expression
    clock: Clock
    grid: Grid
    curves: Floats  # a column on that grid for each effect
    lines: list[str]  # the names of the effects before the bends
    roughness: Floats  # of each bend

    @classmethod
    def learn(
        cls,
        call: RandomCall,
        scope: Scope,
        clock: Clock,
        sketch: QuantileSketch,
        held: Collection[str],
    ) -> RandomCurve:
        """It leaves out an intercept or a slope that the group ``held`` already."""
        (x,), given = call.curve.covariates, Arguments(call.curve, scope)
        cure = f"a whole number from 3 to {MOST_CURVE_COLUMNS}"
        k = given.get("k", Integral, lambda k: 3 <= k <= MOST_CURVE_COLUMNS, cure) or COLUMNS
        period, k = given.period(given.values.get("period"), clock), min(k, len(sketch.values))
        if k < 3:
            raise DataError(
                f"{x.label} has too few values for a random curve. Write (1 + {x.label} | "
                f"{call.group[0].label}) instead."
            )
        low, high = (0.0, period) if period else sketch.values[[0, -1]]
        if period:
            sketch = QuantileSketch.of(
                np.round(sketch.values / period % 1, 9) % 1 * period, sketch.counts
            )
        knots = candidates.spread_out(sketch, 2 * k, 1)
        knots = np.union1d(knots[(knots > low) & (knots < high)], [low, high])
        margin = Margin(
            Grid(
                np.linspace(low, high, k + 1) if period and len(knots) <= k else knots, bool(period)
            ),
            sketch,
        )
        modes, roughness = margin.modes
        curves, lines = margin.b_splines @ modes[:, :k], ["Intercept", x.label][: 2 - bool(period)]
        if not period:  # so that the slope is for one unit of x
            curves[:, 1] /= margin.grid.evaluate(curves[:, 1], knots[:1], 1)
        unwanted = [column for column, name in enumerate(lines) if name in held]
        return cls(
            x,
            clock,
            margin.grid,
            np.delete(curves, unwanted, axis=1),
            [name for name in lines if name not in held],
            roughness[len(lines) : k],
        )

    @property
    def names(self) -> list[str]:
        bends = range(1, len(self.roughness) + 1)
        return [*self.lines, *(f"bend {number} in {self.covariate.label}" for number in bends)]

    @property
    def uses(self) -> list[Use]:
        return [Use(self.covariate, kind=self.clock.kind)]

    @property
    def default_points(self) -> Floats:
        return np.linspace(self.grid.edges[0], self.grid.edges[-1], POINTS)

    def x(self, value_of: ValueOf) -> Floats:
        return value_of(self.covariate).numbers(self.clock)

    def matrix(self, value_of: ValueOf, rows: int) -> Floats:
        return self.grid.evaluate(self.curves, self.x(value_of))

    def write(self) -> Json:
        return {
            "expression": self.covariate.name,
            **self.clock.write(),
            "grid": write_grid(self.grid),
            "curves": self.curves,
            "lines": self.lines,
            "roughness": self.roughness,
        }

    @classmethod
    def read(cls, saved: Field, named: Named) -> RandomCurve:
        clock, roughness = Clock.restore(saved), saved["roughness"].array(None)
        saved["roughness"].require(
            0 < len(roughness) < MOST_CURVE_COLUMNS, "shorter, and not empty"
        )
        grid, lines = (
            read_grid(saved["grid"], clock),
            [f.text() for f in saved["lines"].items(0, 2)],
        )
        curves = saved["curves"].array(grid.size, len(lines) + len(roughness), largest=1e60)
        return cls(named[saved["expression"].choice(named)], clock, grid, curves, lines, roughness)
