"""A spline basis during a fit: its candidates, and the breaks that have been placed so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.splines import bases
from gamscad.splines.breaks import Break
from gamscad.splines.candidates import QuantileSketch, thin_evenly
from gamscad.splines.grid import RESOLUTION, Grid
from gamscad.splines.knot_options import KnotOptions
from gamscad.splines.space import Space
from gamscad.splines.spec import Expansion, SplineSpec
from gamscad.splines.spline_basis import SplineBasis

FEWEST_ROWS = 3  # in a piece between free knots, so that it has a residual beside its line
ROWS_FOR_A_CLAIM = 5  # the same, for breaks that the user did not ask for


@dataclass(frozen=True, kw_only=True)
class SplineSpace(SplineBasis):
    asked: KnotOptions = field(default_factory=KnotOptions)
    data: QuantileSketch | None = None  # of the covariate, if knots may leave the grid
    # Edges of the grid that resolve the places of free knots, and are not offered to SCAD.
    extras: Floats = field(default_factory=lambda: np.empty(0))
    base: SplineSpec | None = None  # the polynomial and the free knots, once they are placed
    only_free_knots: bool = False

    @property
    def offered(self) -> int:
        count = len((self.asked.given_grid or self.grid).candidates)
        # The edges around a break may have no value between them.
        return min(count, len(self.data.values) - 1) if self.data and self.base else count

    @cached_property
    def sites(self) -> Ints:
        """The candidates that SCAD may select from."""
        if not len(self.extras):
            return np.arange(self.candidate_count)
        return np.flatnonzero(~np.isin(self.grid.candidates, self.extras))

    @cached_property
    def straight(self) -> SplineSpec:
        return self.base or SplineSpec(
            int(not (self.grid.periodic or self.degrees == (0,) or self.is_departure or self.flat))
        )

    @property
    def full(self) -> SplineSpec:
        return SplineSpec(self.degrees[-1], self.sites)

    def sketch(self, knots: int) -> SplineSpec:
        return SplineSpec(0 if self.degrees == (0,) else 2, thin_evenly(self.sites, knots))

    def expansion(self, degree: int) -> Expansion:
        knots = bases.truncated_powers(self.grid, degree, self.sites)
        if self.flat and degree == 1:
            knots = self.lone_knots(degree, self.sites + 1)
        if self.grid.periodic:  # so that the point where the ends meet is a knot like any other
            knots -= knots.mean(axis=1, keepdims=True)
        whole = bases.polynomials(
            self.grid,
            range(
                1 if self.is_departure and not self.flat else max(self.straight.degree, 1) + 1,
                degree + 1,
            ),
        )
        return Expansion(degree, whole, knots, self.sites)

    @cached_property
    def pool(self) -> QuantileSketch | None:
        """The values at which a cell may be split."""
        if self.asked.given_grid is None:
            return self.data
        places = self.asked.given_grid.candidates
        is_whole = len(self.sites) >= len(places) or np.isin(places, self.grid.edges).all()
        return None if is_whole else QuantileSketch(places, np.full(len(places), 1e9))

    @cached_property
    def on_its_candidates(self) -> SplineSpace:
        if self.base is None:
            return self
        edges = np.union1d(self.grid.edges[[0, -1]], self.grid.candidates[self.sites])
        grid = Grid(edges, self.grid.periodic)
        return replace(
            self, grid=grid, extras=np.empty(0), base=None, only_free_knots=False, log_prior=0.0
        )

    def on_finer(self, grid: Grid) -> SplineSpace:
        """Breaks in a curve stay. Other free knots may have stood for detail that was lacking."""
        if self.base is None or self.only_free_knots:
            return replace(self.on_its_candidates, grid=grid)
        return replace(self, grid=Grid(np.union1d(grid.edges, self.grid.edges), grid.periodic))

    @property
    def is_piecewise_linear(self) -> bool:
        """Because the user asked for that."""
        return self.degrees[-1] <= 1 and not self.asked.may_jump

    @property
    def spans(self) -> tuple[int, int]:
        """The fewest rows between two free knots, and beyond the outer ones."""
        rows = self.data.rows if self.data and self.may_lose_breaks else 0
        fewest = int(np.clip(rows / 10, FEWEST_ROWS, ROWS_FOR_A_CLAIM))
        return self.asked.minspan or fewest, self.asked.endspan or fewest

    @property
    def may_lose_breaks(self) -> bool:
        return self.n_knots is None and not self.is_piecewise_linear

    @property
    def has_free_knots(self) -> bool:
        movable = self.data is not None or self.n_knots is not None
        return movable and not self.is_departure and self.candidate_count > self.grid.periodic

    @property
    def without_breaks(self) -> Space:
        return replace(self, base=None, only_free_knots=False, log_prior=0.0)

    @property
    def is_free_knot_spline(self) -> bool:
        return self.only_free_knots

    def with_extras(self, extras: Floats) -> SplineSpace:
        """In place of the present ones, but for the free knots, which the present fit may need."""
        grid, gap = self.grid, RESOLUTION * self.grid.span / 2
        places = [found.place for found in self.straight.breaks]
        fixed = np.union1d(grid.edges[[0, -1]], np.append(grid.candidates[self.sites], places))
        extras = np.unique(grid.wrap(extras))
        extras = extras[np.diff(extras, prepend=-np.inf) > gap]
        extras = extras[np.abs(extras[:, None] - fixed).min(axis=1) > gap]
        edges = np.union1d(fixed, extras)
        return replace(self, grid=Grid(edges, grid.periodic), extras=np.union1d(extras, places))

    def with_breaks(self, breaks: Sequence[Break], degree: int | None) -> SplineSpace:
        """As a spline of that degree with just these knots or, for None, in a smooth curve."""
        around = [found.neighbourhood for found in breaks if self.data is not None]
        space = self.with_extras(np.concatenate([np.empty(0), *around]))
        candidates, grid = space.grid.candidates, space.grid
        placed = [
            b.moved_to(candidates[np.abs(candidates - grid.wrap(np.array(b.place))).argmin()])
            for b in breaks
        ]
        # On a circle, only a spline of higher degree lets a jump or a kink stand alone.
        base = SplineSpec(
            (1 + grid.periodic) if degree is None else degree,
            breaks=tuple(sorted(placed, key=lambda b: b.place)),
        )
        extras = np.union1d(space.extras, [found.place for found in placed])
        return replace(space, extras=extras, base=base, only_free_knots=degree is not None)

    @property
    def usable_degrees(self) -> list[int]:
        has_knots = len(self.sites) > self.grid.periodic
        return [
            d
            for d in self.degrees
            if has_knots or (d > (not self.is_departure) and not self.grid.periodic)
        ]


def as_spline(space: Space) -> SplineSpace | None:
    """None unless it has knots along one covariate."""
    return space if isinstance(space, SplineSpace) else None
