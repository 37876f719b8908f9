"""A weighted least-squares problem, held as cross-products, and the shapes a smooth can take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.solvers.cross_products import CrossProducts, Layout
from gamscad.splines import bases
from gamscad.splines.grid import ORDER, Grid

ROUNDING = 1e-13  # the share of the total sum of squares that cross-products cannot resolve
WIDE_CELL = 0.02  # of the range; a swing within a much narrower cell does little harm


@dataclass(frozen=True)
class Smooth:
    """What the solver needs to know of one smooth."""

    grid: Grid
    degrees: tuple[int, ...]
    centred: bool = True
    lam: float | None = None
    size_prior: float = 0.0  # precision of a weak prior on the curve's root mean square

    def degree_of(self, spec: SplineSpec) -> int:
        """A line or a zero keeps the degree that the user named, or else the lowest allowed."""
        return max(spec.degree, self.degrees[0])


@dataclass(frozen=True)
class SplineSpec:
    """A spline space for one smooth, with the penalty ``|shrinkage @ curve|²`` on it.

    Degree -1 is the zero curve.
    """

    degree: int
    knots: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    shrinkage: Floats | None = None
    abruptness: float = 0.0  # its lead in score over an even ridge, if it has kinks or bursts


ZERO = SplineSpec(-1)


@dataclass(frozen=True)
class PenalisedBlock:
    """Columns in one block of the layout, and a quadratic penalty on their coefficients."""

    columns: Floats
    penalty: Floats

    @classmethod
    def free(cls, columns: Floats) -> PenalisedBlock:
        return cls(columns, np.zeros((columns.shape[1], columns.shape[1])))


class TermGram:
    """One smooth's share of the cross-products."""

    def __init__(
        self, smooth: Smooth, block: slice, cross: CrossProducts, dispersion: float
    ) -> None:
        self.smooth, self.grid, self.block = smooth, smooth.grid, block
        self._cross, self._dispersion = cross, dispersion
        sums = cross.sums[block]
        self._means = sums / (sums @ self.grid.constant) if smooth.centred else np.zeros_like(sums)

    @cached_property
    def _cell_roots(self) -> tuple[Floats, Floats, Ints]:
        """Square roots of each cell's Gram matrix, their inverses, and the rows that are not 0."""
        cells = np.arange(self.grid.cells)
        gram = self._cross.gram[self.block, self.block]
        squares, axes = np.linalg.eigh(gram.reshape(len(cells), ORDER, -1, ORDER)[cells, :, cells])
        seen = squares > 1e-10 * squares[:, -1:]
        lengths = np.sqrt(np.where(seen, squares, 1.0))[:, :, None]
        axes = axes.transpose(0, 2, 1)
        return axes * lengths, axes / lengths, np.flatnonzero(seen)

    def _by_cell(self, matrices: Floats, columns: Floats) -> Floats:
        stacked = matrices @ columns.reshape(self.grid.cells, ORDER, columns.shape[1])
        return stacked.reshape(columns.shape)[self._cell_roots[2]]

    def pseudo_rows(self, curves: Floats) -> Floats:
        """At most four rows a cell with the same cross-products as the curves have on the data."""
        return self._by_cell(self._cell_roots[0], curves)

    def pseudo_response(self, products: Floats) -> Floats:
        """The pseudo-rows of vectors that are known by their cross-products with the basis."""
        return self._by_cell(self._cell_roots[1], products)

    def pull_back(self, rows: Floats) -> Floats:
        """The transpose of `pseudo_rows`."""
        roots, _, seen = self._cell_roots
        padded = np.zeros((self.grid.size, rows.shape[1]))
        padded[seen] = rows
        by_cell = padded.reshape(self.grid.cells, ORDER, rows.shape[1])
        return (roots.transpose(0, 2, 1) @ by_cell).reshape(padded.shape)

    @property
    def row_cells(self) -> Ints:
        return self._cell_roots[2] // ORDER

    @property
    def cell_weights(self) -> Floats:
        return self._cross.gram.diagonal()[self.block][::ORDER]

    @property
    def weight(self) -> float:
        return float(self.cell_weights.sum())

    def bulge(self, curves: Floats) -> float:
        """The curves' sum of squares about each cell's chord, were its rows spread evenly.

        Across a gap between values, this sees swings that the rows themselves cannot.
        """
        quadratic, cubic = (np.sum(curves[power::ORDER] ** 2, axis=1) for power in (2, 3))
        wide = np.minimum(np.diff(self.grid.unit_breaks) / WIDE_CELL, 1) ** 2
        return float(self.cell_weights * wide @ (8 / 15 * quadratic + 8 / 105 * cubic))

    def orthonormal(self, curves: Floats) -> Floats:
        """A basis for what the data can see of these curves, orthonormal on the data."""
        rows = self.pseudo_rows(curves)
        _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
        seen = lengths > max(
            1e-5 * lengths.max(initial=0),
            1e-11 * np.sqrt(self.weight) * np.abs(curves).max(initial=0),
        )
        return curves @ axes[seen].T / lengths[seen]

    def centre(self, curves: Floats) -> Floats:
        return curves - np.outer(self.grid.constant, self._means @ curves)

    @cached_property
    def straight(self) -> SplineSpec:
        """The simplest shape short of zero: a line, or a constant where a line is not allowed."""
        return SplineSpec(0 if self.grid.periodic or self.smooth.degrees == (0,) else 1)

    @cached_property
    def line(self) -> Floats:
        return self.basis(self.straight)

    @property
    def full(self) -> SplineSpec:
        return SplineSpec(self.smooth.degrees[-1], np.arange(len(self.grid.candidates)))

    def basis(self, spec: SplineSpec) -> Floats:
        if spec.degree < 0:
            return np.empty((self.grid.size, 0))
        columns = bases.b_splines(self.grid, spec.degree, spec.knots)
        if not self.smooth.centred:
            return columns
        # Centring leaves one column too many. The one with the largest mean is safe to lose.
        redundant = np.abs(self._means @ columns).argmax()
        return self.centre(np.delete(columns, redundant, axis=1))

    def part(self, spec: SplineSpec) -> PenalisedBlock:
        columns = self.basis(spec)
        penalty = self.size_penalty(columns)
        if spec.shrinkage is not None:
            factor = spec.shrinkage @ columns
            penalty += factor.T @ factor
        return PenalisedBlock(columns, penalty)

    def line_and(self, curves: Floats, ridge: Floats) -> PenalisedBlock:
        """The straight line, unpenalised, and then these curves with a ridge on each."""
        columns = np.hstack([self.line, curves])
        penalty = np.diag(np.append(np.zeros(self.line.shape[1]), ridge))
        return PenalisedBlock(columns, penalty + self.size_penalty(columns))

    def size_penalty(self, columns: Floats) -> Floats:
        """Keeps a curve finite where the likelihood would send it off, as under zero counts."""
        middles = columns[::ORDER]
        return self._dispersion * self.smooth.size_prior / len(middles) * (middles.T @ middles)


@dataclass(frozen=True)
class WorkingProblem:
    """Cross-products, with the model's terms and what is known of the noise."""

    cross: CrossProducts
    layout: Layout
    parametric: Floats  # well-conditioned columns that span the parametric terms
    smooths: Sequence[Smooth]
    nobs: float
    weight: float  # the sum of the prior weights, which is n in the objective
    scale: float | None = None  # the noise variance, where it is known
    least_scale: float = 0.0
    dispersion: float = 1.0  # a recent estimate, which puts a prior in the units of the deviance
    deviance_gap: float = 0.0  # the deviance less the working residual sum of squares

    @cached_property
    def spaces(self) -> list[TermGram]:
        blocks = map(self.layout.block, range(len(self.smooths)))
        return [
            TermGram(s, b, self.cross, self.dispersion)
            for s, b in zip(self.smooths, blocks, strict=True)
        ]

    @property
    def resolution(self) -> float:
        """The smallest residual sum of squares that can be told from zero."""
        return max(ROUNDING * self.cross.total, 1e-200)

    def noise(self, rss: float, edf: float) -> float:
        """The noise variance against which a knot has to prove itself."""
        if self.scale is not None:
            return self.scale
        return max(rss / max(self.nobs - edf, 1.0), self.resolution, self.least_scale)

    def rss(self, coefficients: Floats) -> float:
        cross = self.cross
        return float(cross.total - coefficients @ (2 * cross.rhs - cross.gram @ coefficients))

    def on_share(self, cross: CrossProducts, share: float) -> WorkingProblem:
        """The same model on a share of the rows, centred as on all of them."""
        return replace(
            self,
            cross=replace(cross, sums=self.cross.sums),
            nobs=share * self.nobs,
            weight=share * self.weight,
        )
