"""The functions that a smooth may be, as the solvers see them: arrays in a sparse basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats, Ints
from gamscad.splines import bases
from gamscad.splines.breaks import Break
from gamscad.splines.candidates import QuantileSketch, thin_evenly
from gamscad.splines.grid import ORDER, RESOLUTION, Grid

FEWEST_ROWS = 3  # in a piece between free knots, so that it has a residual beside its line
ROWS_FOR_A_CLAIM = 5  # the same, for breaks that the user did not ask for
GENTLE_KNOTS = 3  # of a sketch that has a curve's main bends, and cannot follow a few rows


@dataclass(frozen=True)
class SplineSpec:
    """A degree and knots, with the penalty ``|shrinkage @ curve|²``. Degree -1 is zero."""

    degree: int
    knots: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # among the candidates
    shrinkage: Floats | None = None
    breaks: tuple[Break, ...] = ()  # free knots, of any degree and never penalised
    # In place of knots: curves beside the straight line, and the ridge on each.
    modes: Floats | None = None
    ridge: Floats | None = None

    def with_penalty(self, factor: float) -> SplineSpec:
        """So many times its own."""
        if self.ridge is not None:
            return replace(self, ridge=factor * self.ridge)
        if self.shrinkage is None:
            return self
        return replace(self, shrinkage=np.sqrt(factor) * self.shrinkage)


ZERO = SplineSpec(-1)


@dataclass(frozen=True)
class Expansion:
    """Columns beyond the straight line: some that always stay, then one for each candidate."""

    degree: int
    whole: Floats
    knots: Floats
    positions: Ints  # of those candidates


@dataclass(frozen=True)
class RidgeBasis:
    """Columns beyond the straight line, with diagonal penalties whose strengths are to be tuned."""

    columns: Floats
    penalties: Sequence[Floats]  # for each ridge to try, a row for each of its strengths


@dataclass(frozen=True, kw_only=True)
class Space(ABC):
    centred: bool = True
    lam: float | None = None  # if it is not to be tuned
    size_prior: float = 0.0  # the precision of a weak prior on the root mean square
    n_knots: int | None = None  # if the user has fixed their number
    shapes: tuple[str, ...] = ()  # that it is constrained to
    is_departure: bool = False  # from another term's curve, so that all of it is penalised
    log_prior: float = 0.0  # of its breaks, with their sizes and places integrated out
    cycle_start: float | None = None  # the first value, if a cycle is counted from 1 as months are

    # The basis.

    @property
    @abstractmethod
    def margins(self) -> Sequence[Grid]:
        """A grid for each covariate."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def runs(self) -> int:
        """How many runs of ``ORDER`` adjacent basis functions are not zero at a point."""

    @property
    @abstractmethod
    def block_size(self) -> int:
        """The size of the diagonal blocks of the basis's own Gram matrix."""

    @abstractmethod
    def fill(
        self, x: Sequence[Floats], by: Floats, column: int, first: Ints, values: Floats
    ) -> None:
        """Write the runs at these points, for a basis that starts at ``column``."""

    def beyond(self, x: Sequence[Floats]) -> Bools:
        return reduce(or_, (grid.beyond(v) for grid, v in zip(self.margins, x, strict=True)))

    def turns(self, x: Floats) -> Floats:
        """What to add to these places, so that December is shown as 12 and not as 0."""
        if self.cycle_start is None:
            return np.zeros(len(x))
        return np.where(x < self.cycle_start - 1e-6, self.margins[0].span, 0.0)

    def evaluate(self, curves: Floats, x: Sequence[Floats]) -> Floats:
        """Of one function, or of each column."""
        rows = len(x[0])
        first, values = np.empty((self.runs, rows), np.intp), np.empty((self.runs, rows, ORDER))
        self.fill(x, np.ones(rows), 0, first, values)
        return np.einsum("rij,rij...->i...", values, curves[first[:, :, None] + np.arange(ORDER)])

    @property
    @abstractmethod
    def constant(self) -> Floats: ...

    @abstractmethod
    def samples(self, curves: Floats) -> Floats:
        """Values at points spread over the data."""

    def occupancy(self, x: Sequence[Floats], by: Floats) -> Floats:
        """Counts of these rows in bins, for a function that is drawn only near its rows."""
        return np.empty(0)

    def with_occupancy(self, counts: Floats) -> Space:
        return self

    def distance_from_rows(self, x: Sequence[Floats]) -> Floats:
        """With each covariate's range as 1."""
        return np.zeros(len(x[0]))

    # Its subspaces.

    @property
    def spline(self) -> SplineSpace | None:
        """Its part that has knots along one covariate."""
        return None

    @property
    def ridge_basis(self) -> RidgeBasis | None:
        """Its part that is smoothed without any choice of knots."""
        return None

    @property
    @abstractmethod
    def candidate_count(self) -> int: ...

    @property
    def offered(self) -> int:
        """How many candidates the selection had at its disposal."""
        return self.candidate_count

    @property
    def knots_sum_to_zero(self) -> bool:
        return False

    @property
    @abstractmethod
    def straight(self) -> SplineSpec:
        """The simplest function short of zero, which is never penalised."""

    @property
    @abstractmethod
    def full(self) -> SplineSpec:
        """The function with every candidate."""

    @abstractmethod
    def sketch(self, knots: int) -> SplineSpec:
        """A flexible function with about this many knots, chosen without the response."""

    def reduced(self, spec: SplineSpec) -> SplineSpec:
        """Without what cannot stand alone in this space."""
        return spec

    @abstractmethod
    def columns(self, spec: SplineSpec) -> Floats:
        """A well-conditioned basis, the constant included."""

    @abstractmethod
    def jumps(self, spec: SplineSpec, curves: Floats) -> Floats:
        """Each knot's truncated-power coefficient in each curve."""

    def break_sizes(self, spec: SplineSpec, curves: Floats) -> Floats:
        """The same for each of its free knots."""
        specs = (
            SplineSpec(found.degree, np.searchsorted(self.margins[0].candidates, [found.place]))
            for found in spec.breaks
        )
        return np.vstack([curves[:0], *(self.jumps(lone, curves) for lone in specs)])

    @abstractmethod
    def expansion(self, degree: int) -> Expansion: ...

    @property
    def without_breaks(self) -> Space:
        return self

    @property
    def on_its_candidates(self) -> Space:
        """Without breaks, and without the cells that resolve their places."""
        return self

    @property
    def may_lose_breaks(self) -> bool:
        """Whether the user has asked neither for them nor for straight pieces."""
        return False

    @property
    def is_free_knot_spline(self) -> bool:
        """Whether `straight` is the whole function, so that there is nothing to select."""
        return False

    @property
    @abstractmethod
    def usable_degrees(self) -> list[int]:
        """Those at which the function can be more than straight."""

    @abstractmethod
    def describe(self, spec: SplineSpec) -> tuple[int, str]:
        """The degree to report, and ``"zero"``, ``"linear"`` or ``"nonlinear"``."""


@dataclass(frozen=True)
class SplineSpace(Space):
    """The splines of some degrees on one grid."""

    grid: Grid
    degrees: tuple[int, ...]
    data: QuantileSketch | None = None  # of the covariate, if knots may leave the grid
    is_plain: bool = False  # whether the data choose its degree
    may_jump: bool = False  # whether a curve of higher degree may have jumps and kinks
    # Edges of the grid that resolve the places of free knots, and are not offered to SCAD.
    extras: Floats = field(default_factory=lambda: np.empty(0))
    base: SplineSpec | None = None  # the polynomial and the free knots, once they are placed
    only_free_knots: bool = False
    given_grid: Grid | None = None  # if the user has fixed the candidates
    flat: str | None = None  # "left" or "right", if that piece of a broken line is level
    minspan: int | None = None  # the fewest rows between two free knots, if the user has set that
    endspan: int | None = None  # and beyond the outer ones
    # Of the covariate, or of its events: where the left tail ends, the quartiles, and the right.
    centiles: Floats | None = None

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
    def spline(self) -> SplineSpace:
        return self

    @property
    def candidate_count(self) -> int:
        return len(self.grid.candidates)

    @property
    def offered(self) -> int:
        count = len((self.given_grid or self.grid).candidates)
        # The edges around a break may have no value between them.
        return min(count, len(self.data.values) - 1) if self.data and self.base else count

    @property
    def knots_sum_to_zero(self) -> bool:
        return self.grid.periodic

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
        for found in (found for found in spec.breaks if found.degree != spec.degree):
            columns.append(
                bases.lone_knots(grid, found.degree, np.searchsorted(grid.edges, [found.place]))
            )
        return np.hstack(columns)

    def position(self, found: Break) -> int:
        return int(np.searchsorted(self.grid.candidates, found.place))

    def jumps(self, spec: SplineSpec, curves: Floats) -> Floats:
        return bases.jumps(self.grid, spec.degree, spec.knots, curves)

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
        if self.given_grid is None:
            return self.data
        places = self.given_grid.candidates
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
        return self.degrees[-1] <= 1 and not self.may_jump

    @property
    def spans(self) -> tuple[int, int]:
        """The fewest rows between two free knots, and beyond the outer ones."""
        rows = self.data.rows if self.data and self.may_lose_breaks else 0
        fewest = int(np.clip(rows / 10, FEWEST_ROWS, ROWS_FOR_A_CLAIM))
        return self.minspan or fewest, self.endspan or fewest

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

    def describe(self, spec: SplineSpec) -> tuple[int, str]:
        """A line or a zero keeps the degree that the user named, or else the lowest allowed."""
        if spec.breaks:
            return spec.degree, "nonlinear"
        degree = max(spec.degree, self.degrees[0])
        if len(spec.knots) or (spec.degree > 1 and not self.grid.periodic):
            return degree, "nonlinear"
        constant = spec.degree == 0 or self.grid.periodic
        return degree, "zero" if spec.degree < 0 or (constant and self.centred) else "linear"


def knot_order(space: Space, spec: SplineSpec) -> tuple[Ints, list[int]]:
    """The rising positions of all knots among the candidates, and which of them are the breaks."""
    free = np.searchsorted(space.margins[0].candidates, [found.place for found in spec.breaks])
    positions = np.append(spec.knots, free).astype(np.intp)
    order = np.argsort(positions, kind="stable")
    return positions[order], np.argsort(order)[len(spec.knots) :].tolist()
