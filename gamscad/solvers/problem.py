"""A weighted least-squares problem, held as cross-products."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.correlation.survey import Strata
from gamscad.rows.cross_products import CrossProducts
from gamscad.solvers.linalg import svd
from gamscad.splines.design_rows import Layout
from gamscad.splines.space import Space
from gamscad.splines.spec import SplineSpec

PARAMETRIC = -1  # in place of the number of a smooth
ROUNDING = 1e-13  # the share of the total sum of squares that cross-products cannot resolve


@dataclass(frozen=True)
class PenalisedBlock:
    """Columns in one block of the layout, and a quadratic penalty on their coefficients."""

    columns: Floats
    penalty: Floats

    @classmethod
    def free(cls, columns: Floats) -> PenalisedBlock:
        return cls(columns, np.zeros((columns.shape[1], columns.shape[1])))


def penalty_of(blocks: Collection[PenalisedBlock]) -> Floats:
    penalty, stop = np.zeros((sum(len(block.penalty) for block in blocks),) * 2), 0
    for block in blocks:
        start, stop = stop, stop + len(block.penalty)
        penalty[start:stop, start:stop] = block.penalty
    return penalty


class TermGram:
    """One smooth's diagonal block of the cross-products."""

    def __init__(
        self, layout: Layout, smooth: int, cross: CrossProducts, dispersion: float
    ) -> None:
        space, block = self.space, self.block = layout.spaces[smooth], layout.block(smooth)
        self.term = smooth
        self._cross, self._number, self._dispersion = cross, smooth + 1, dispersion
        sums = cross.sums[block]
        self.rows = float(sums @ space.constant)  # at which the smooth is not zero
        self._means = sums / self.rows if space.centred else np.zeros_like(sums)

    @cached_property
    def _cell_roots(self) -> tuple[Floats, Floats, Ints]:
        """Square roots of each cell's Gram matrix, their inverses, and the rows that are not 0."""
        squares, axes = np.linalg.eigh(
            self._cross.gram.squares(self._number, self.space.block_size)
        )
        seen = squares > 1e-10 * squares[:, -1:]
        lengths = np.sqrt(np.where(seen, squares, 1.0))[:, :, None]
        axes = axes.transpose(0, 2, 1)
        return axes * lengths, axes / lengths, np.flatnonzero(seen)

    @staticmethod
    def _by_cell(matrices: Floats, columns: Floats) -> Floats:
        return (matrices @ columns.reshape(*matrices.shape[:2], columns.shape[1])).reshape(
            columns.shape
        )

    def pseudo_rows(self, curves: Floats) -> Floats:
        """A few rows for each cell, with the cross-products that the curves have on the data."""
        roots, _, seen = self._cell_roots
        rows = self._by_cell(roots, curves)
        return rows if len(seen) == len(rows) else rows[seen]

    def pseudo_response(self, products: Floats) -> Floats:
        """The pseudo-rows of vectors that are known by their cross-products with the basis."""
        _, inverses, seen = self._cell_roots
        return self._by_cell(inverses, products)[seen]

    def pull_back(self, rows: Floats) -> Floats:
        """The transpose of `pseudo_rows`."""
        roots, _, seen = self._cell_roots
        padded = np.zeros((self.space.size, rows.shape[1]))
        padded[seen] = rows
        return self._by_cell(roots.transpose(0, 2, 1), padded)

    @property
    def links_cells(self) -> bool:
        return self._cross.links_cells

    def pseudo_gram(self) -> Floats:
        """Of the pseudo-rows' own basis: the identity, unless correlated errors link the cells."""
        if not self.links_cells:
            return np.eye(len(self.row_cells))
        half = self.pseudo_response(self._cross.gram.squares(self._number, self.space.size)[0])
        return self.pseudo_response(np.ascontiguousarray(half.T))

    @property
    def row_cells(self) -> Ints:
        return self._cell_roots[2] // self.space.block_size

    @property
    def row_counts(self) -> Floats:
        """In each cell of a spline."""
        return self._cross.sums[self.block][:: self.space.block_size]

    @property
    def rows_below(self) -> Floats:
        """Each edge of a spline's grid."""
        return np.append(0, np.cumsum(self.row_counts))

    @property
    def cell_weights(self) -> Floats:
        """The sum of the working weights in each cell of a spline."""
        return self._cross.gram.diagonal[self.block][:: self.space.block_size]

    @cached_property
    def weight(self) -> float:
        return float(np.sum(self.pseudo_rows(self.space.constant[:, None]) ** 2))

    def orthonormal(self, curves: Floats) -> Floats:
        """A basis for what the data can see of these curves, orthonormal on the data."""
        rows = self.pseudo_rows(curves)
        _, lengths, axes = svd(rows)
        seen = lengths > max(
            1e-5 * lengths.max(initial=0),
            1e-11 * np.sqrt(self.weight) * np.abs(curves).max(initial=0),
        )
        return curves @ axes[seen].T / lengths[seen]

    def centre(self, curves: Floats) -> Floats:
        return curves - self.space.constant[:, None] * (self._means @ curves)

    @cached_property
    def line(self) -> Floats:
        return self.basis(self.space.straight)

    def basis(self, spec: SplineSpec) -> Floats:
        if spec is self.space.straight and "line" in vars(self):
            return self.line
        if spec.modes is not None:
            return np.hstack([self.line, spec.modes])
        if spec.degree < 0:
            return np.empty((self.space.size, 0))
        columns = self.space.columns(spec)
        if not self.space.centred:
            return columns
        # Centring leaves one column too many. The B-spline with the largest mean is safe to lose.
        lone = sum(found.degree != spec.degree for found in spec.breaks)
        redundant = np.abs(self._means @ columns)[: columns.shape[1] - lone].argmax()
        return self.centre(np.delete(columns, redundant, axis=1))

    def penalised(self, spec: SplineSpec) -> PenalisedBlock:
        if spec.modes is not None and spec.ridge is not None:
            return self.line_and(spec.modes, spec.ridge)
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

    def ridge_spec(self, curves: Floats, kept: Floats, least: float = 0.01) -> SplineSpec:
        """For curves whose squared lengths on the data are the shares ``kept`` by a smoother."""
        straight, used = self.space.straight, kept > least
        return replace(straight, modes=curves[:, used], ridge=1 - kept[used].clip(0, 1))

    def beyond_line(self, curves: Floats) -> Floats:
        """Centred, and without what the straight line can make of them."""
        curves = self.centre(curves)
        return curves - self._unit_line[0] @ (self._unit_line[1].T @ self.pseudo_rows(curves))

    @cached_property
    def _unit_line(self) -> tuple[Floats, Floats]:
        line = self.orthonormal(self.line)
        return line, self.pseudo_rows(line)

    def size_penalty(self, columns: Floats) -> Floats:
        """Keeps a curve finite where the likelihood would send it off, as under zero counts."""
        if not self.space.size_prior:
            return np.zeros((columns.shape[1],) * 2)
        samples = self.space.samples(columns)
        return self._dispersion * self.space.size_prior / len(samples) * (samples.T @ samples)


@dataclass(frozen=True)
class WorkingProblem:
    """Cross-products, with the model's terms and what is known of the noise."""

    cross: CrossProducts
    layout: Layout
    parametric: Floats  # well-conditioned columns that span the parametric terms
    nobs: float
    weight: float  # the sum of the prior weights, which is n in the objective
    scale: float | None = None  # the noise variance, where it is known
    least_scale: float = 0.0
    dispersion: float = 1.0  # a recent estimate, which puts a prior in the units of the deviance
    deviance_gap: float = 0.0  # the deviance less the working residual sum of squares
    clusters: int = 0  # how many, if the rows have them
    strata: Strata | None = None  # of a survey
    lags: int | None = None  # of a HAC covariance
    most_directions: float = np.inf  # along which a smooth is tested
    # By smooth: how many times the noise its scores vary. The default is 1.
    design_effects: Mapping[int, float] = field(default_factory=dict)

    @property
    def design_df(self) -> float:
        """Of a variance that is estimated from the clusters, or from a survey's units."""
        return self.strata.df if self.strata else self.clusters - 1.0 if self.clusters else np.inf

    def design_effect(self, term: int) -> float:
        return self.design_effects.get(term, 1.0)

    @property
    def all_design_effects(self) -> Floats:
        return np.array([self.design_effect(term) for term in range(len(self.layout.spaces))])

    def with_design_effects(self, effects: Mapping[int, float]) -> WorkingProblem:
        changed = replace(self, design_effects={**self.design_effects, **effects})
        vars(changed)["grams"] = self.grams  # which do not depend on them
        return changed

    @cached_property
    def grams(self) -> list[TermGram]:
        return [
            TermGram(self.layout, smooth, self.cross, self.dispersion)
            for smooth in range(len(self.layout.spaces))
        ]

    def blocks_of(self, specs: Sequence[SplineSpec]) -> list[PenalisedBlock]:
        return [gram.penalised(spec) for gram, spec in zip(self.grams, specs, strict=True)]

    def rows_of(self, term: int) -> slice:
        return self.layout.parametric if term == PARAMETRIC else self.layout.block(term)

    def gram_of(self, blocks: Mapping[int, PenalisedBlock]) -> Floats:
        """X'WX, for the columns of these terms' blocks."""
        return self.cross.gram.on({term + 1: block.columns for term, block in blocks.items()})

    def rhs_of(self, blocks: Mapping[int, PenalisedBlock]) -> Floats:
        rhs = self.cross.rhs
        return np.concatenate([rhs[self.rows_of(t)] @ b.columns for t, b in blocks.items()])

    @property
    def resolution(self) -> float:
        """The smallest residual sum of squares that can be told from zero."""
        return max(ROUNDING * self.cross.total, 1e-200)

    def noise(self, rss: float, edf: float) -> float:
        """The noise variance against which a knot has to prove itself."""
        if self.scale is not None:
            return self.scale
        return max(rss / max(self.nobs - edf, 1.0), self.resolution, self.least_scale)

    def deviance(self, rss: Any, df_resid: float) -> Any:
        """-2 log likelihood, with any unknown noise variance estimated on ``df_resid``."""
        if self.scale is not None:
            return rss / self.scale
        rss = np.maximum(rss, self.resolution)
        noise = np.maximum(rss / df_resid, self.least_scale)
        return df_resid * np.log(noise) + rss / noise

    def rss(self, coefficients: Floats) -> float:
        cross = self.cross
        return float(cross.total - coefficients @ (2 * cross.rhs - cross.gram @ coefficients))

    def with_spaces(self, changed: Mapping[int, Space]) -> WorkingProblem:
        """The same cross-products, for these spaces on the same grids."""
        return replace(self, layout=self.layout.with_spaces(changed))

    def on_share(self, cross: CrossProducts, share: float) -> WorkingProblem:
        """The same model on a share of the rows, centred as on all of them."""
        return replace(
            self,
            cross=replace(cross, sums=self.cross.sums),
            nobs=share * self.nobs,
            weight=share * self.weight,
        )
