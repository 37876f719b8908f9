"""The functions that a smooth may be, as the solvers see them: arrays in a sparse basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from gamscad._typing import Bools, Floats, Ints
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.spec import Expansion, RidgeBasis, SplineSpec

GENTLE_KNOTS = 3  # of a sketch that has a curve's main bends, and cannot follow a few rows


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
    # Of the covariate, or of its events: where the left tail ends, the quartiles, and the right.
    centiles: Floats | None = None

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

    def clip(self, x: Sequence[Floats]) -> list[Floats]:
        return [grid.clip(v) for grid, v in zip(self.margins, x, strict=True)]

    def in_cells(self, curves: Floats) -> Floats:
        """Functions of one covariate, in the basis of its grid."""
        return curves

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
    def ridge_bases(self) -> Sequence[RidgeBasis]:
        """Of its part that is smoothed without any choice of knots."""
        return ()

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


def knot_order(space: Space, spec: SplineSpec) -> tuple[Ints, list[int]]:
    """The rising positions of all knots among the candidates, and which of them are the breaks."""
    free = np.searchsorted(space.margins[0].candidates, [found.place for found in spec.breaks])
    positions = np.append(spec.knots, free).astype(np.intp)
    order = np.argsort(positions, kind="stable")
    return positions[order], np.argsort(order)[len(spec.knots) :].tolist()
