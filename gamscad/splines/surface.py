"""Functions of two covariates: tensor products of cubic B-splines (Wood, 2017, section 5.6)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.splines import bases
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.space import Space
from gamscad.splines.spec import Expansion, RidgeBasis, SplineSpec

EVEN_SHARE = 0.1  # of a margin's measure, so that it is positive where there are no rows
# A mode's precision is (roughness + offset) ** power, as for the second derivative or the fourth.
# The offset keeps the smoothest modes' variances near each other, as a Matérn process's range does.
OFFSETS_AND_POWERS = ((0.0, 1.0), (2.0, 2.0))
BINS = 30  # along each covariate, for the record of where the rows are
FULL, SKETCH = 3, 2  # as the degree of a spec. A sketch has as many "knots" as it has columns.


@dataclass(frozen=True)
class Margin:
    grid: Grid
    data: QuantileSketch | None = None  # only the fit needs it

    @property
    def size(self) -> int:
        return self.grid.cells + ORDER - 1

    @cached_property
    def b_splines(self) -> Floats:
        """Of an open curve. On a circle, `modes` joins its ends."""
        return bases.b_splines(Grid(self.grid.edges), ORDER - 1, np.arange(self.grid.cells - 1))

    def local(self, x: Floats) -> tuple[Ints, Floats]:
        """The first B-spline that is not zero at each x, and the values of the four from it."""
        first, powers = np.empty(len(x), dtype=np.intp), np.empty((len(x), ORDER))
        self.grid.fill(x, np.ones(len(x)), 0, first, powers)
        cells = np.arange(self.grid.cells)[:, None]
        table = self.b_splines.reshape(len(cells), ORDER, -1)[cells, :, cells + np.arange(ORDER)]
        return first // ORDER, np.einsum("ibp,ip->ib", table[first // ORDER], powers)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """Curves that are orthonormal on the data, from the constant on, and the roughness of each.

        The smoothest that bends has a roughness of 1 (Demmler and Reinsch, 1975).
        """
        grid, data, basis = self.grid, self.data, np.eye(self.size)
        assert data is not None
        if grid.periodic:
            gaps = bases.wrap_gaps(grid, self.b_splines, ORDER - 1)
            basis = linalg.null_space(gaps / np.linalg.norm(gaps, axis=1, keepdims=True))
        curves, widths = self.b_splines @ basis, np.diff(grid.unit_edges)[:, None]
        at_rows = grid.evaluate(curves, data.values)
        evenly = grid.evaluate(
            curves,
            np.interp(np.arange(0.1, grid.cells, 0.2), np.arange(grid.cells + 1), grid.edges),
        )
        shares = data.counts / data.rows
        mass = (1 - EVEN_SHARE) * (
            at_rows.T * shares
        ) @ at_rows + EVEN_SHARE * evenly.T @ evenly / len(evenly)
        start, end = grid.edge_derivatives(curves, 2)
        bends = np.vstack([(start + end) / 2, (end - start) / 12**0.5]) * np.sqrt(
            np.tile(widths, (2, 1))
        )
        factor = np.linalg.cholesky(mass)
        _, lengths, axes = np.linalg.svd(linalg.solve_triangular(factor, bends.T, lower=True).T)
        modes = linalg.solve_triangular(factor.T, axes[::-1].T)
        roughness = np.pad(lengths, (0, len(axes) - len(lengths)))[::-1] ** 2
        flat = 2 - grid.periodic
        modes, roughness[:flat] = basis @ modes, 0
        if not grid.periodic:
            line = np.linalg.lstsq(
                self.b_splines, bases.polynomials(grid, range(1, 2)), rcond=None
            )[0][:, 0]
            line -= shares @ at_rows @ line
            modes[:, 1] = line / np.sqrt(line @ mass @ line)
        modes -= shares @ grid.evaluate(self.b_splines @ modes, data.values)
        modes[:, 0] = 1
        return modes, roughness / roughness[flat:].min(initial=np.inf)


@dataclass(frozen=True)
class SurfaceSpace(Space):
    first: Margin
    second: Margin
    main_effects: tuple[bool, bool] = (True, True)  # whether it holds the curve in each covariate
    occupied: Floats = field(default_factory=lambda: np.ones((1, 1)))  # 1 in bins with rows

    @property
    def runs(self) -> int:
        return ORDER

    @property
    def margins(self) -> Sequence[Grid]:
        return self.first.grid, self.second.grid

    @property
    def size(self) -> int:
        return self.first.size * self.second.size

    @property
    def block_size(self) -> int:
        return self.size

    def fill(
        self, x: Sequence[Floats], by: Floats, column: int, first: Ints, values: Floats
    ) -> None:
        (row, down), (start, across) = self.first.local(x[0]), self.second.local(x[1])
        first[:] = column + (row + np.arange(ORDER)[:, None]) * self.second.size + start
        first[:, by == 0] = -1
        np.multiply((down * by[:, None]).T[:, :, None], across, out=values)

    @property
    def constant(self) -> Floats:
        return np.ones(self.size)

    def samples(self, curves: Floats) -> Floats:
        """The coefficients, which are near the function's values. Every other row is reversed."""
        table = curves.reshape(self.first.size, self.second.size, curves.shape[1]).copy()
        table[1::2] = table[1::2, ::-1]
        return table.reshape(curves.shape)

    def _unit_scale(self, x: Sequence[Floats]) -> Floats:
        pairs = zip(self.margins, x, strict=True)
        return np.array([(grid.wrap(v) - grid.edges[0]) / grid.span for grid, v in pairs])

    def occupancy(self, x: Sequence[Floats], by: Floats) -> Floats:
        down, across = (self._unit_scale(x) * BINS).clip(0, BINS - 1).astype(np.intp)
        return np.bincount(BINS * down + across, by != 0, BINS**2).reshape(BINS, BINS).astype(float)

    def with_occupancy(self, counts: Floats) -> Space:
        return replace(self, occupied=np.sign(counts))

    def distance_from_rows(self, x: Sequence[Floats]) -> Floats:
        from scipy.spatial import KDTree

        bins = (np.argwhere(self.occupied) + 0.5) / self.occupied.shape
        return KDTree(bins).query(self._unit_scale(x).T)[0]

    @cached_property
    def orders(self) -> Ints:
        """The two margins' modes in each product, from the smoothest. The constant comes first."""
        rough = [margin.modes[1] for margin in (self.first, self.second)]
        i, j = np.indices(list(map(len, rough))).reshape(2, -1)
        kept = ((j > 0) | self.main_effects[0] | (i == 0)) & (
            (i > 0) | self.main_effects[1] | (j == 0)
        )
        order = np.lexsort([i + j, np.sqrt(rough[0][i]) + np.sqrt(rough[1][j])])
        return np.array([i, j])[:, order[kept[order]]]

    @cached_property
    def roughness(self) -> Floats:
        """Of each product, along each covariate."""
        return np.array(
            [
                m.modes[1][order]
                for m, order in zip((self.first, self.second), self.orders, strict=True)
            ]
        )

    @cached_property
    def products(self) -> Floats:
        return self.products_of(self.orders)

    def products_of(self, orders: Ints) -> Floats:
        down, across = self.first.modes[0][:, orders[0]], self.second.modes[0][:, orders[1]]
        return (down[:, None] * across).reshape(-1, orders.shape[1])

    @cached_property
    def unpenalised(self) -> int:
        """How many of the first products make up `straight`."""
        lines = (self.roughness.sum(axis=0) == 0) & (self.orders.min(axis=0) == 0)
        return 1 if self.is_departure else int(lines.sum())

    @cached_property
    def ridge_bases(self) -> Sequence[RidgeBasis]:
        """The ridges differ in the power of the roughness, and in whether each covariate's main
        effect has its own strength.
        """
        start, penalties = self.unpenalised, []
        roughness, within = self.roughness[:, start:], self.orders[:, start:].min(axis=0) > 0
        flat = roughness.sum(axis=0) == 0
        for offset, power in OFFSETS_AND_POWERS:
            precisions = (roughness + offset) ** power * (roughness > 0)
            penalties.append(np.vstack([precisions, flat]))
            if any(self.main_effects):
                apart = [*precisions * ~within, *precisions * within]
                penalties.append(np.array([*apart, flat & within, flat & ~within], dtype=float))
        return [RidgeBasis(self.products[:, start:], penalties)]

    @property
    def candidate_count(self) -> int:
        return 0

    @property
    def straight(self) -> SplineSpec:
        return SplineSpec(1)

    @property
    def full(self) -> SplineSpec:
        return SplineSpec(FULL)

    def sketch(self, knots: int) -> SplineSpec:
        return SplineSpec(SKETCH, np.arange((knots + 3) * (knots + 4) // 2))

    def columns(self, spec: SplineSpec) -> Floats:
        count = {FULL: self.size, SKETCH: len(spec.knots)}.get(spec.degree, self.unpenalised)
        return self.products[:, :count]

    def jumps(self, spec: SplineSpec, curves: Floats) -> Floats:
        return curves[:0]

    def expansion(self, degree: int) -> Expansion:
        """Each product over the root of its roughness: an even ridge is then a tensor penalty."""
        curved = (self.products / np.sqrt(self.roughness.sum(axis=0) + 0.5))[:, self.unpenalised :]
        return Expansion(degree, curved[:, :0], curved, np.arange(0))

    @property
    def usable_degrees(self) -> list[int]:
        return [FULL]

    def describe(self, spec: SplineSpec) -> tuple[int, str]:
        if spec.degree == FULL or (spec.modes is not None and spec.modes.size):
            return FULL, "nonlinear"
        return 1, "zero" if spec.degree < 0 or (
            self.unpenalised == 1 and self.centred
        ) else "linear"
