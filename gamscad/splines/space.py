"""The functions that a smooth may be, as the solvers see them: arrays in a sparse basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gamscad._typing import Bools, Floats, Ints
from gamscad.splines import bases
from gamscad.splines.candidates import QuantileSketch, thin_evenly
from gamscad.splines.grid import ORDER, Grid

WIDE_CELL = 0.02  # of the range; a swing within a much narrower cell does little harm


@dataclass(frozen=True)
class SplineSpec:
    """A degree and knots, with the penalty ``|shrinkage @ curve|²``. Degree -1 is zero."""

    degree: int
    knots: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # among the candidates
    shrinkage: Floats | None = None
    abruptness: float = 0.0  # its lead in score over an even ridge, if it has kinks or bursts


ZERO = SplineSpec(-1)


@dataclass(frozen=True)
class Expansion:
    """Columns beyond the straight line: some that always stay, then one for each candidate."""

    degree: int
    whole: Floats
    knots: Floats


@dataclass(frozen=True, kw_only=True)
class Space(ABC):
    centred: bool = True
    lam: float | None = None  # if it is not to be tuned
    size_prior: float = 0.0  # the precision of a weak prior on the root mean square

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
        return np.any([grid.beyond(v) for grid, v in zip(self.margins, x, strict=True)], axis=0)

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

    # Its subspaces.

    @property
    @abstractmethod
    def candidate_count(self) -> int: ...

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

    @abstractmethod
    def columns(self, spec: SplineSpec) -> Floats:
        """A well-conditioned basis, the constant included."""

    @abstractmethod
    def jumps(self, spec: SplineSpec, curves: Floats) -> Floats:
        """Each knot's truncated-power coefficient in each curve."""

    @abstractmethod
    def expansion(self, degree: int) -> Expansion: ...

    @property
    @abstractmethod
    def usable_degrees(self) -> list[int]:
        """Those at which the function can be more than straight."""

    @abstractmethod
    def describe(self, spec: SplineSpec) -> tuple[int, str]:
        """The degree to report, and ``"zero"``, ``"linear"`` or ``"nonlinear"``."""

    @abstractmethod
    def swing(self, curves: Floats, weights: Floats) -> float:
        """A sum of squares of what the curves do between rows. ``weights`` is diag(B'WB)."""


@dataclass(frozen=True)
class SplineSpace(Space):
    """The splines of some degrees on one grid."""

    grid: Grid
    degrees: tuple[int, ...]
    data: QuantileSketch | None = None  # of the covariate, if the candidates may be added to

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

    @property
    def straight(self) -> SplineSpec:
        return SplineSpec(0 if self.grid.periodic or self.degrees == (0,) else 1)

    @property
    def full(self) -> SplineSpec:
        return SplineSpec(self.degrees[-1], np.arange(self.candidate_count))

    def sketch(self, knots: int) -> SplineSpec:
        degree = 0 if self.degrees == (0,) else 2
        return SplineSpec(degree, thin_evenly(np.arange(self.candidate_count), knots))

    def columns(self, spec: SplineSpec) -> Floats:
        return bases.b_splines(self.grid, spec.degree, spec.knots)

    def jumps(self, spec: SplineSpec, curves: Floats) -> Floats:
        return bases.jumps(self.grid, spec.degree, spec.knots, curves)

    def expansion(self, degree: int) -> Expansion:
        knots = bases.truncated_powers(self.grid, degree)
        if self.grid.periodic:  # so that the point where the ends meet is a knot like any other
            knots -= knots.mean(axis=1, keepdims=True)
        return Expansion(degree, bases.polynomials(self.grid, range(2, degree + 1)), knots)

    @property
    def usable_degrees(self) -> list[int]:
        has_knots = self.candidate_count > self.grid.periodic
        return [d for d in self.degrees if has_knots or (d > 1 and not self.grid.periodic)]

    def describe(self, spec: SplineSpec) -> tuple[int, str]:
        """A line or a zero keeps the degree that the user named, or else the lowest allowed."""
        degree = max(spec.degree, self.degrees[0])
        if len(spec.knots) or (spec.degree > 1 and not self.grid.periodic):
            return degree, "nonlinear"
        constant = spec.degree == 0 or self.grid.periodic
        return degree, "zero" if spec.degree < 0 or (constant and self.centred) else "linear"

    def swing(self, curves: Floats, weights: Floats) -> float:
        """The sum of squares about each cell's chord, were its rows spread evenly."""
        quadratic, cubic = (np.sum(curves[power::ORDER] ** 2, axis=1) for power in (2, 3))
        wide = np.minimum(np.diff(self.grid.unit_breaks) / WIDE_CELL, 1) ** 2
        return float(weights[::ORDER] * wide @ (8 / 15 * quadratic + 8 / 105 * cubic))
