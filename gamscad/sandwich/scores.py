"""The variance of the score X'Wz, from the cross-product B of the rows' own scores.

It holds whatever the variance of a row is (Huber, 1967; White, 1980), and adds across chunks.
Each kind is asked for d'Bd, for columns d in the layout.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.correlation.whitening import Partials
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily
from gamscad.rows.cross_products import Accumulator, cell_products
from gamscad.rows.generalised import Generalised, IndependentRows
from gamscad.rows.gram import Gram
from gamscad.rows.leverages import Variances, is_quicker
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, PirlsState
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.grid import ORDER

FITTED_EXACTLY = 1 - 1e-8  # the leverage of a row whose residual is rounding error
HIGH_LEVERAGE = 0.249  # as each row of a level with four rows has


class ScoreVariance(Protocol):
    def along(self, directions: Floats) -> Floats:
        """The covariance of the score's products with these columns."""


@dataclass(frozen=True)
class FitAtRows:
    """What a pass over the rows needs of a fit. It is small enough to send to Dask's workers."""

    layout: Layout
    family: Family
    coefficients: Floats
    partials: Partials | None
    effects: Floats | None  # the random ones
    root: Floats  # of (X'WX + S)⁻¹, in the layout
    random_root: Floats | None  # what the random effects take up of each of its columns
    # The coefficients and effects of the last PIRLS iteration, if this fit is the step from there.
    expanded_at: tuple[Floats, Floats | None] | None = None

    @classmethod
    def of(cls, fit: PirlsResult) -> FitAtRows:
        return cls.of_equations(fit.state, NormalEquations.of_specs(fit.state.problem, fit.specs))

    @classmethod
    def of_equations(
        cls, state: PirlsState, equations: NormalEquations, root: Floats | None = None
    ) -> FitAtRows:
        """``root`` is that of `NormalEquations.solve`, if it is at hand."""
        errors, effects = state.errors, state.effects
        root = equations.expand(equations.solve()[1] if root is None else root)
        return cls(
            state.problem.layout,
            state.family,
            state.coefficients,
            errors.covariance.partials if errors else None,
            effects,
            root,
            errors.taken_up(root) if errors and effects is not None else None,
        )

    @classmethod
    def at_solution(cls, state: PirlsState, equations: NormalEquations) -> FitAtRows:
        """One step from the state. Under a link, its residuals are those of the working problem."""
        step, root = equations.solve()
        solved = replace(state, coefficients=state.origin + equations.expand(step))
        at = cls.of_equations(solved, equations, root)
        start = None if state.family.least_squares else (state.coefficients, state.effects)
        return replace(at, expanded_at=start)

    def residuals(self, rows: Rows) -> IndependentRows:
        """With the working residuals as the response."""
        design, random = DesignRows.of(self.layout, rows.inputs), rows.inputs.random

        def predictor(coefficients: Floats, effects: Floats | None) -> Floats:
            eta = design.times(coefficients) + rows.inputs.offset
            return eta if effects is None else eta + random @ effects

        eta = predictor(self.coefficients, self.effects)
        start = predictor(*self.expanded_at) if self.expanded_at else eta
        working = self.family.working_rows(rows.y, start, rows.weights)
        assert working is not None
        found = IndependentRows(design, random, working.residuals + (start - eta), working.weights)
        return found.whitened(self.partials, rows)

    def independent(self, chunks: Iterable[Rows]) -> Iterator[tuple[Rows, IndependentRows]]:
        """Each chunk with its `residuals` or, in turn, with each set of its pseudo-rows."""
        for rows in chunks:
            parts = self.pseudo_rows(rows)[2] if self.layout.owners else [self.residuals(rows)]
            yield from ((rows, part) for part in parts)

    def pseudo_rows(self, rows: Rows) -> tuple[DesignRows, Floats, list[IndependentRows]]:
        """Of a model with several predictors; after its design, and their loadings."""
        assert isinstance(self.family, JointFamily)
        design, ones = DesignRows.of(self.layout, rows.inputs), np.ones(len(rows.y))
        start = self.expanded_at[0] if self.expanded_at else self.coefficients
        eta = design.times(start) + rows.inputs.offset
        pseudo = self.family.pseudo_rows(rows.y, eta, rows.weights)
        assert pseudo is not None
        moves = np.einsum("jnk,nk->jn", pseudo.loadings, design.times(start - self.coefficients))
        pairs = zip(pseudo.loadings, pseudo.residuals + moves, strict=True)
        parts = [IndependentRows(design.combined(one), None, z, ones) for one, z in pairs]
        return design, pseudo.loadings, parts

    def joint_scores(self, rows: Rows, correction: Correction | None, scale: float) -> DesignRows:
        """A row's score is the sum of its pseudo-rows', which are independent only in the model."""
        design, loadings, parts = self.pseudo_rows(rows)
        residuals = np.array([part.z for part in parts])
        for z, part in zip(residuals, parts, strict=True) if correction else ():
            assert correction is not None
            z[:] = np.copysign(
                correction.squares(z**2, self.leverages(part, rows), scale) ** 0.5, z
            )
        return design.combined(np.einsum("jn,jnk->nk", residuals, loadings))

    def loadings(self, rows: IndependentRows) -> Floats:
        """The rows of the design, in coordinates in which X'WX + S is the identity."""
        fixed = rows.design.sparse() @ self.root
        return fixed if self.random_root is None else fixed - rows.random @ self.random_root

    def leverages(self, working: IndependentRows, rows: Rows) -> Floats:
        """Of one of each row's repeats."""
        if self.partials is None and self.effects is None and is_quicker(working.design):
            variances = Variances(self.layout, self.root)(working.design)
        else:
            variances = np.sum(self.loadings(working) ** 2, axis=1)
        return working.weights * rows.sampling * variances


@dataclass(frozen=True)
class Correction:
    """For the residuals being smaller than the errors (MacKinnon and White, 1985)."""

    factor: float = 1.0
    left_out: bool = False  # each residual is from the fit without its row
    # A residual says little of a row with high leverage, and leaving that row out overstates its
    # error. If guarded, such a row gets at least the scale, and a limit on that overstatement.
    guarded: bool = False
    own_squares: bool = False  # a row that has more than the family's `squared_score` keeps it
    studentised: bool = False  # a left-out residual is in units of its own error (HC2)

    def squares(self, squares: Floats, leverages: Floats, scale: float) -> Floats:
        if self.left_out:
            left = 1 - np.minimum(leverages, FITTED_EXACTLY)
            squares = np.where(leverages < FITTED_EXACTLY, squares, 0) / left
            squares /= 1 if self.studentised else np.maximum(left, HIGH_LEVERAGE * self.guarded)
        is_high = leverages >= (HIGH_LEVERAGE if self.guarded else FITTED_EXACTLY)
        return np.maximum(squares, scale * is_high)


@dataclass(frozen=True)
class _Sums:
    squares: Accumulator
    pearson: float
    random_gram: Sparse = 0
    random_basis: Sparse = 0

    def __add__(self, other: _Sums) -> _Sums:
        return _Sums(*(mine + vars(other)[name] for name, mine in vars(self).items()))


@dataclass(frozen=True)
class RowScores:
    """Of independent rows."""

    gram: Gram

    def along(self, directions: Floats) -> Floats:
        return directions.T @ (self.gram @ directions)


@dataclass(frozen=True)
class MixedScores:
    """Of rows that are independent given the random effects, which vary as the model says."""

    fixed: RowScores
    random_gram: Sparse
    random_basis: Sparse
    errors: Generalised
    scale: float

    def along(self, directions: Floats) -> Floats:
        spherical = self.errors.elimination.spherical(self.errors.sums.random_basis @ directions)
        taken = self.errors.covariance.root @ spherical
        across = taken.T @ (self.random_basis @ directions)
        rows = self.fixed.along(directions) - across - across.T
        return rows + taken.T @ (self.random_gram @ taken) + self.scale * spherical.T @ spherical


def row_scores(
    state: PirlsState, at: FitAtRows, correction: Correction, scale: float
) -> ScoreVariance:
    factor = correction.factor
    sums = state.source.total(partial(_sum, at, correction, scale))
    gram = sums.squares.result().gram
    if state.errors is None or at.effects is None:
        return RowScores(gram * factor)
    # The random effects have taken this much out of the residuals.
    factor *= max(state.rss, 0) / max(sums.pearson, 1e-300)
    random = factor * sums.random_gram, factor * sums.random_basis
    return MixedScores(RowScores(gram * factor), *random, state.errors, scale)


def _sum(at: FitAtRows, correction: Correction, scale: float, chunks: Iterable[Rows]) -> _Sums:
    from scipy import sparse

    total = _Sums(Accumulator(at.layout, lagged=at.partials is not None), 0.0)
    for rows in chunks:
        if at.layout.owners:
            scores = at.joint_scores(rows, correction, scale)
            total.squares.add(scores, rows.weights, rows.frequencies * rows.sampling)
            continue
        working = at.residuals(rows)
        squares = working.weights * working.z**2
        total = replace(total, pearson=total.pearson + float(squares @ rows.frequencies))
        if at.partials is None and at.family.squared_score is not None:
            squares = np.maximum(squares * correction.own_squares, at.family.squared_score)
        squares = correction.squares(squares, at.leverages(working, rows), scale)
        weights = squares * working.weights * rows.frequencies * rows.sampling
        total.squares.add(working.design, working.z, weights)
        if at.effects is not None:
            weighted = sparse.csr_array(working.random.T.multiply(weights))
            total = replace(
                total,
                random_gram=total.random_gram + weighted @ working.random,
                random_basis=total.random_basis + weighted @ working.design.sparse(),
            )
    return total


def scores_by_cell(at: FitAtRows, chunks: Iterable[Rows]) -> Floats:
    """The variance of each spline's score by itself, from plain residuals of independent rows."""
    total = np.zeros((at.layout.size, ORDER, ORDER))
    for rows in chunks:
        if at.layout.owners:
            total += cell_products(at.joint_scores(rows, None, 1), rows.frequencies * rows.sampling)
            continue
        working = at.residuals(rows)
        squares = at.family.squared_score or working.weights * working.z**2
        weights = squares * working.weights * rows.frequencies * rows.sampling
        total += cell_products(working.design, weights)
    return total
