"""The working problem where errors are correlated, in time or through random effects.

Its cross-products are those of generalised least squares, which selection takes as any others.
Outside least squares the random effects are first taken to their mode, which makes it penalised
quasi-likelihood (Breslow and Clayton, 1993), and AR(1) applies to the working residuals.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.correlation.elimination import Covariance, Elimination, Sparse
from gamscad.correlation.factor import DENSE_FILL
from gamscad.correlation.whitening import Partials, filtered, whitening
from gamscad.families.base import Family
from gamscad.limits import MOST_STEPS
from gamscad.rows.cross_products import Accumulator, CrossProducts
from gamscad.rows.passes import AdjustedSource, Source, fitted, profiled, with_effects
from gamscad.splines.design_rows import DesignRows, Layout, Rows

LONGEST_STEP = 2.0  # in any row, on a log or logit scale
MODE_TOLERANCE = 1e-9  # on the squared step, beside the deviance


@dataclass(frozen=True)
class WhitenedSums:
    """Of rows whitened by AR(1). Z has the random effects' columns, and may have none."""

    cross: CrossProducts
    random_gram: Sparse  # Z'WZ
    random_basis: Sparse  # Z'WB
    random_rhs: Floats  # Z'Wz
    log_determinant: float  # of the AR(1) correlations
    deviance: float
    # If the family profiles parameters out: their information with Z, B, z and themselves.
    nuisance: Any = 0

    def __add__(self, other: WhitenedSums) -> WhitenedSums:
        return WhitenedSums(*(mine + vars(other)[name] for name, mine in vars(self).items()))


@dataclass(frozen=True)
class Generalised:
    covariance: Covariance
    sums: WhitenedSums
    mode: Floats | None = None  # of b, where the sums were taken; not needed for least squares
    penalty: float = 0.0  # u'u there
    family: Family | None = None  # with its profiled parameters there

    @cached_property
    def elimination(self) -> Elimination:
        return Elimination(self.covariance, self.sums.random_gram)

    def __getstate__(self) -> dict[str, Any]:
        """A sparse factorisation cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "elimination"}

    @cached_property
    def _explained(self) -> Floats:
        """By the random effects, of the cross-products of B, z and any profiled parameters."""
        from scipy import sparse

        sums = self.sums
        columns = [sums.random_basis, sparse.csr_array(sums.random_rhs[:, None])]
        if np.ndim(sums.nuisance):
            columns.append(sparse.csr_array(sums.nuisance[:, : len(sums.random_rhs)].T))
        both = sparse.hstack(columns, format="csr")
        is_dense = both.nnz > DENSE_FILL * np.prod(both.shape) and np.ndim(sums.nuisance)
        return self.elimination.explained(both.toarray() if is_dense else both)

    @cached_property
    def nuisance(self) -> list[Floats]:
        """The information of the profiled parameters with B and z, and their own."""
        count = len(self.sums.nuisance)
        left = self.sums.nuisance[:, len(self.sums.random_rhs) :] - self._explained[-count:]
        return np.hsplit(left, [left.shape[1] - count])

    @cached_property
    def cross(self) -> CrossProducts:
        plain = replace(self.sums.cross, links_cells=True)
        if not self.covariance.roots:
            return plain
        size = len(plain.rhs) + 1
        taken = self._explained[:size, :size]
        if np.ndim(self.sums.nuisance):
            shared, own = self.nuisance
            taken = taken + shared.T @ np.linalg.solve(own, shared)
        return plain.less(taken)

    @property
    def log_determinant(self) -> float:
        """Of the errors' covariance, without the scale and the weights."""
        random = self.elimination.log_determinant if self.covariance.roots else 0.0
        return self.sums.log_determinant + random

    def spherical(self, coefficients: Floats) -> Floats:
        """The predicted u, beside these coefficients of the working problem."""
        return self.elimination.spherical(
            self.sums.random_rhs - self.sums.random_basis @ coefficients
        )

    def taken_up(self, columns: Floats) -> Floats:
        """The predicted random effects, were these columns of the layout the response."""
        return self.covariance.root @ self.elimination.spherical(self.sums.random_basis @ columns)

    def effects(self, coefficients: Floats) -> Floats | None:
        return (
            self.covariance.root @ self.spherical(coefficients) if self.covariance.roots else None
        )


class IndependentRows(NamedTuple):
    """A chunk of the working problem, whose errors are independent given any random effects."""

    design: DesignRows
    random: Sparse  # None without random effects
    z: Floats
    weights: Floats  # without the frequencies
    log_determinant: float = 0.0

    def whitened(self, partials: Partials | None, rows: Rows) -> IndependentRows:
        """From rows whose errors are AR(1) instead, unless ``partials`` is None."""
        from scipy import sparse

        if partials is None:
            return self
        factors, random, roots = (
            whitening(partials, np.asarray(rows.gaps)),
            self.random,
            np.sqrt(self.weights),
        )
        log_determinant = -2 * float(rows.frequencies @ np.log(factors[0]))
        factors = np.array(
            [row * np.roll(roots, back) for back, row in enumerate(factors[: len(roots)])]
        )
        if random is not None:
            bands = [row[back:] for back, row in enumerate(factors)]
            random = sparse.csr_array(
                sparse.diags(bands, -np.arange(len(bands)), (len(roots),) * 2) @ random
            )
        z, design = filtered(self.z, factors), self.design.with_previous(factors)
        return IndependentRows(design, random, z, np.ones(len(z)), log_determinant)


@dataclass(frozen=True)
class _Point:
    layout: Layout
    family: Family
    coefficients: Floats
    level: float
    covariance: Covariance
    effects: Floats | None


def generalise(
    source: Source,
    layout: Layout,
    family: Family,
    coefficients: Floats,
    level: float,
    covariance: Covariance,
    effects: Floats | None,
) -> Generalised:
    """``effects`` is where the search for their mode starts."""
    point, penalty = _Point(layout, family, coefficients, level, covariance, effects), 0.0
    if covariance.roots and not family.least_squares:
        point, penalty = _at_mode(source, point)
    sums = source.total(partial(_sum, point, True))
    if np.ndim(sums.nuisance) and (nuisance := point.family.profiled_nuisance):
        sums = replace(sums, nuisance=nuisance.bordered(sums.nuisance))
    return Generalised(covariance, sums, point.effects, penalty, point.family)


def _at_mode(source: Source, point: _Point) -> tuple[_Point, float]:
    root, held = point.covariance.root, fitted(source, point.layout, point.coefficients)
    effects = np.zeros(root.shape[0]) if point.effects is None else point.effects
    valid, spherical = np.zeros_like(effects), effects
    for _ in range(MOST_STEPS):
        point = _with_effects(held, point, effects)
        sums = held.total(partial(_sum, point, False))
        if not np.isfinite(sums.deviance):
            if not effects.any():
                break
            effects = (effects + valid) / 2 if valid.any() else valid
            continue
        spherical = _newton(point, sums)
        valid, step = effects, root @ spherical - effects
        if point.family.link.reaches_zero_at_infinity or point.family.can_separate:
            step /= max(held.total(partial(_longest, step)).value / LONGEST_STEP, 1)
        effects = effects + step
        if step @ (sums.random_gram @ step) <= MODE_TOLERANCE * sums.deviance:
            break
    return _with_effects(held, point, effects), float(spherical @ spherical)


def _newton(point: _Point, sums: WhitenedSums) -> Floats:
    """The next u. A baseline hazard moves with it, or the two would trade a constant slowly."""
    elimination, rhs = Elimination(point.covariance, sums.random_gram), sums.random_rhs
    nuisance = point.family.profiled_nuisance
    if nuisance and (absorbed := nuisance.with_constant(sums.nuisance)) is not None:
        with_effects, with_fit = absorbed[:, :-1].T, absorbed[:, -1]
        table = elimination.explained(np.column_stack([with_effects, rhs]))[:-1]
        own = np.eye(len(table)) - table[:, :-1]
        rhs = rhs - with_effects @ np.linalg.solve(own, with_fit - table[:, -1])
    return elimination.spherical(rhs)


def _with_effects(held: Source, point: _Point, effects: Floats) -> _Point:
    """``held`` has the fixed terms in its offset."""
    family = profiled(point.family, AdjustedSource(held, partial(with_effects, effects)))
    return replace(point, family=family, effects=effects)


@dataclass(frozen=True)
class _Greatest:
    value: float

    def __add__(self, other: _Greatest) -> _Greatest:
        return _Greatest(max(self.value, other.value))


def _longest(step: Floats, chunks: Iterable[Rows]) -> _Greatest:
    return _Greatest(max((np.abs(rows.inputs.random @ step).max() for rows in chunks), default=0.0))


def _sum(point: _Point, with_basis: bool, chunks: Iterable[Rows]) -> WhitenedSums:
    """Without the basis, the rows have the fixed terms in their offset."""
    from scipy import sparse

    layout, covariance, lagged = (
        point.layout,
        point.covariance,
        point.covariance.partials is not None,
    )
    size, count = layout.size * with_basis, covariance.root.shape[0] if covariance.roots else 0
    sums, gram, basis = (
        Accumulator(layout if with_basis else Layout(np.empty(0), []), None, lagged),
        sparse.csr_array((count, count)),
        sparse.csr_array((count, size)),
    )
    coefficients, level = (point.coefficients, point.level) if with_basis else (np.zeros(1), 0.0)
    rhs, log_determinant, deviance, nuisance = np.zeros(count), 0.0, 0.0, 0
    for rows in chunks:
        design = DesignRows.of(layout, rows.inputs) if with_basis else DesignRows.none(len(rows.y))
        eta, random = design.times(coefficients), rows.inputs.random
        eta = eta if point.effects is None else eta + random @ point.effects
        working = point.family.working_rows(
            rows.y, eta + rows.inputs.offset, rows.weights, rows.frequencies
        )
        if working is None:
            deviance = np.inf
            break
        z = eta + working.residuals - level
        deviance += working.deviance
        if with_basis:
            sums.add_sums(design, rows)
        nuisance = nuisance + _nuisance(point, rows, design if with_basis else None, eta, level)
        white = IndependentRows(design, random, z, working.weights).whitened(
            covariance.partials, rows
        )
        design, random, z = white.design, white.random, white.z
        weights, log_determinant = (
            white.weights * rows.frequencies,
            log_determinant + white.log_determinant,
        )
        if with_basis:
            sums.add(design, z, weights)
        if count:
            weighted = sparse.csr_array(random.T.multiply(weights))
            gram, rhs = gram + weighted @ random, rhs + weighted @ z
            basis = basis + weighted @ design.sparse() if with_basis else basis
    return WhitenedSums(sums.result(), gram, basis, rhs, log_determinant, deviance, nuisance)


def _nuisance(
    point: _Point, rows: Rows, design: DesignRows | None, eta: Floats, level: float
) -> Any:
    if (nuisance := point.family.profiled_nuisance) is None:
        return 0
    shared = nuisance.shared(rows.y, eta + rows.inputs.offset, rows.weights, rows.frequencies)
    with_basis = [design.premultiplied(shared)] if design else []
    with_effects = (shared @ rows.inputs.random).toarray()
    return np.column_stack([with_effects, *with_basis, shared @ (eta - level)])
