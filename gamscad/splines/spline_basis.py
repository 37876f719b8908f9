"""Splines of some degrees on one grid, as columns of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.splines import bases
from gamscad.splines.breaks import Break
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.space import Space
from gamscad.splines.spec import SplineSpec


@dataclass(frozen=True)
class SplineBasis(Space):
    """What does not depend on the search for knots."""

    grid: Grid
    degrees: tuple[int, ...]
    flat: str | None = None  # "left" or "right", if that piece of a broken line is level
    is_natural: bool = False  # whether a cubic spline has no curvature at its ends

    runs = 1
    block_size = ORDER

    @property
    def margins(self) -> Sequence[Grid]:
        return (self.grid,)

    @property
    def size(self) -> int:
        return self.grid.size

    def fill(
        self, x: Sequence[Floats], by: Floats, column: int, first: Ints, values: Floats
    ) -> None:
        self.grid.fill(x[0], by, column, first[0], values[0])

    @property
    def constant(self) -> Floats:
        return self.grid.constant

    def samples(self, curves: Floats) -> Floats:
        return curves[::ORDER]

    @property
    def candidate_count(self) -> int:
        return len(self.grid.candidates)

    @property
    def knots_sum_to_zero(self) -> bool:
        return self.grid.periodic

    def reduced(self, spec: SplineSpec) -> SplineSpec:
        if self.grid.periodic and len(spec.knots) == 1:  # on a circle the knots sum to zero
            return replace(spec, knots=spec.knots[:0])
        if (
            self.flat
            and spec.degree == 1
            and not (len(spec.knots) or spec.breaks or spec.modes is not None)
        ):
            return SplineSpec(0)
        return spec

    def lone_knots(self, degree: int, edges: Ints) -> Floats:
        if self.flat == "right" and degree:
            return bases.powers(self.grid, degree, self.grid.unit_edges[edges], -1)
        return bases.lone_knots(self.grid, degree, edges)

    @cached_property
    def _recent_columns(self) -> dict[tuple[int, bool], tuple[bytes, Floats]]:
        return {}

    def _b_splines(self, degree: int, knots: Ints) -> Floats:
        """A fit asks for the same ones at every step, so the last of each degree are kept."""
        recent, key = self._recent_columns, (degree, not len(knots))
        found = recent.get(key)
        if found is None or found[0] != knots.tobytes():
            found = recent[key] = knots.tobytes(), bases.b_splines(self.grid, degree, knots)
        return found[1]

    def columns(self, spec: SplineSpec) -> Floats:
        grid = self.grid
        same = [self.position(found) for found in spec.breaks if found.degree == spec.degree]
        knots = np.union1d(spec.knots, same).astype(np.intp) if same else spec.knots
        columns = [self._b_splines(spec.degree, knots)]
        if self.flat and spec.degree == 1 and len(knots):  # the two outer ones share a coefficient
            outer, inner = (0, 1) if self.flat == "left" else (-1, -2)
            merged = columns[0].copy()
            merged[:, inner] += merged[:, outer]
            columns = [np.delete(merged, outer, axis=1)]
        if self.is_natural and spec.degree == 3:
            starts, ends = grid.edge_derivatives(columns[0], 2)
            bends = np.array([starts[0], ends[-1]])
            columns = [
                columns[0] @ null_space(bends / np.linalg.norm(bends, axis=1, keepdims=True))
            ]
        for found in (found for found in spec.breaks if found.degree != spec.degree):
            columns.append(
                bases.lone_knots(grid, found.degree, np.searchsorted(grid.edges, [found.place]))
            )
        return np.hstack(columns)

    def position(self, found: Break) -> int:
        return int(np.searchsorted(self.grid.candidates, found.place))

    def jumps(self, spec: SplineSpec, curves: Floats) -> Floats:
        return bases.jumps(self.grid, spec.degree, spec.knots, curves)

    def describe(self, spec: SplineSpec) -> tuple[int, str]:
        """A line or a zero keeps the degree that the user named, or else the lowest allowed."""
        if spec.breaks:
            return spec.degree, "nonlinear"
        degree = max(spec.degree, self.degrees[0])
        if len(spec.knots) or (spec.degree > 1 and not self.grid.periodic):
            return degree, "nonlinear"
        constant = spec.degree == 0 or self.grid.periodic
        return degree, "zero" if spec.degree < 0 or (constant and self.centred) else "linear"
