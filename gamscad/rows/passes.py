"""What the fit asks of the rows. Each question is a sum over partitions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import iadd
from typing import Any, Protocol

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints, Total
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily
from gamscad.rows.cross_products import Accumulator, CrossProducts
from gamscad.rows.gram import Gram
from gamscad.rows.threads import in_threads, total_in_threads
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.grid import Grid

RowStatistic = Callable[[Rows, Floats], list[Floats]]
Constant = Any  # in the linear predictor, or an array with one for each of several
FOLDS = 5


class Source(Protocol):
    """Rows in one partition or many, in memory or not."""

    @property
    def cached(self) -> list[Rows] | None:
        """All chunks, if they are kept in memory."""

    def total(self, summarise: Callable[[Iterable[Rows]], Total]) -> Total:
        """Apply ``summarise`` to each partition's chunks, and add up the answers."""


@dataclass(frozen=True)
class AdjustedSource:
    source: Source
    adjust: Callable[[Rows], Rows]

    @cached_property
    def cached(self) -> list[Rows] | None:
        chunks = self.source.cached
        return None if chunks is None else list(in_threads(self.adjust, chunks))

    def total(self, summarise: Callable[[Iterable[Rows]], Total]) -> Total:
        if self.cached is not None:
            return total_in_threads(summarise, self.cached)
        return self.source.total(partial(_adjusted, self.adjust, summarise))


def with_effects(effects: Floats, rows: Rows) -> Rows:
    """With these random effects in the offset."""
    offset = rows.inputs.offset + rows.inputs.random @ effects
    return replace(rows, inputs=replace(rows.inputs, offset=offset))


def _with_fit(layout: Layout, coefficients: Floats, rows: Rows) -> Rows:
    """With the whole linear predictor as the offset."""
    eta = DesignRows.of(layout, rows.inputs).times(coefficients) + rows.inputs.offset
    return replace(rows, inputs=replace(rows.inputs, offset=eta))


def _adjusted(
    adjust: Callable[[Rows], Rows],
    summarise: Callable[[Iterable[Rows]], Total],
    chunks: Iterable[Rows],
) -> Total:
    return summarise(map(adjust, chunks))


@dataclass(frozen=True)
class Linearisation:
    """The weighted least-squares problem that approximates the deviance at one fit."""

    family: Family  # with its profiled parameters at that fit
    sums: Accumulator
    deviance: float
    pearson: float
    shared: Any = 0  # the family's shared information, times the basis and last the fit

    def __add__(self, other: Linearisation) -> Linearisation:
        names = ("sums", "deviance", "pearson", "shared")
        return Linearisation(self.family, *(getattr(self, n) + getattr(other, n) for n in names))

    def __iadd__(self, other: Linearisation) -> Linearisation:
        rest = (getattr(self, n) + getattr(other, n) for n in ("deviance", "pearson", "shared"))
        return Linearisation(self.family, iadd(self.sums, other.sums), *rest)

    @cached_property
    def cross(self) -> CrossProducts:
        cross = self.sums.result()
        shared = self.shared.formed() if isinstance(self.shared, _Products) else self.shared
        if np.ndim(shared) == 0 or (nuisance := self.family.profiled_nuisance) is None:
            return cross
        return cross.less(nuisance.taken(shared))


def linearise(
    source: Source,
    layout: Layout,
    family: Family,
    coefficients: Floats | None,
    level: Constant,
    fold: tuple[int, int] | None = None,
) -> Linearisation:
    """Cross-products of the working response less ``level``.

    Without coefficients, it is taken at the response itself, as GLM fitting usually starts.
    With ``fold=(seed, number)``, only the rows of that cross-validation fold count. The
    deviance is infinite if the fit leaves the range that the family allows.
    """
    if coefficients is not None:
        family = profiled(family, fitted(source, layout, coefficients))
    return source.total(partial(linearise_rows, layout, family, coefficients, level, fold=fold))


def profiled(family: Family, rows: Source) -> Family:
    """For rows that have their whole linear predictor as the offset."""
    return family.profiled(lambda statistic: rows.total(partial(_of_chunks, statistic)))


def _of_chunks(
    statistic: Callable[[Floats, Floats, Floats], Floats], chunks: Iterable[Rows]
) -> Any:
    return sum(statistic(r.y, r.inputs.offset, r.weights * r.frequencies) for r in chunks)


def linearise_rows(
    layout: Layout,
    family: Family,
    coefficients: Floats | None,
    level: Constant,
    chunks: Iterable[Rows],
    fold: tuple[int, int] | None = None,
    only: Collection[int] | None = None,
) -> Linearisation:
    sums, deviance, pearson, shared = Accumulator(layout, only), 0.0, 0.0, 0
    for rows in chunks:
        design, offset = DesignRows.of(layout, rows.inputs), rows.inputs.offset
        sums.add_sums(design, rows)
        counts = rows.frequencies
        if fold is not None:
            seed, number = fold
            counts = counts * (
                np.random.default_rng(seed).permutation(len(counts)) % FOLDS == number
            )
        if family.least_squares:
            sums.add(design, rows.y - level - offset, rows.weights * counts)
            continue
        if coefficients is None:
            near = family.mean_near(rows.y, rows.weights)
            eta = np.where(near > 0, family.link.predictor(near), level)
        else:
            eta = design.times(coefficients) + offset
        if isinstance(family, JointFamily):
            if (pseudo := family.pseudo_rows(rows.y, eta, rows.weights, counts)) is None:
                return Linearisation(family, sums, np.inf, np.inf)
            deviance += pseudo.deviance
            pearson += float(np.sum(pseudo.residuals**2 @ counts))
            fits = np.einsum("jnk,nk->jn", pseudo.loadings, eta - offset - level)
            for loadings, z in zip(pseudo.loadings, fits + pseudo.residuals, strict=True):
                sums.add(design.combined(loadings), z, np.array(counts))
            continue
        if (working := family.working_rows(rows.y, eta, rows.weights, counts)) is None:
            return Linearisation(family, sums, np.inf, np.inf)
        weights, deviance = working.weights * counts, deviance + working.deviance
        pearson += float(weights @ working.residuals**2)
        sums.add(design, eta - offset - level + working.residuals, weights)
        if nuisance := family.profiled_nuisance:
            links = nuisance.shared(rows.y, eta, rows.weights, counts)
            shared = shared + _shared(links, design, eta - offset - level)
    return Linearisation(family, sums, deviance, pearson, shared)


def _shared(links: Any, design: DesignRows, fit: Floats) -> Any:
    if links.shape[0] > len(fit) and not design.layout.spaces:
        return _Products([links], [np.column_stack([design.dense, fit])])
    return np.column_stack([design.premultiplied(links), links @ fit])


@dataclass(frozen=True)
class _Products:
    """A sum of products that are taller than their chunks, and so are formed once, at the end."""

    left: list[Any]
    right: list[Floats]

    def __add__(self, other: Any) -> Any:
        if isinstance(other, _Products):
            return _Products(self.left + other.left, self.right + other.right)
        return self.formed() + other if np.ndim(other) else self

    __radd__, __array_ufunc__ = __add__, None

    def formed(self) -> Floats:
        from scipy import sparse

        return sparse.hstack(self.left, format="csc") @ np.vstack(self.right)


def unweighted_gram(source: Source, layout: Layout) -> Gram:
    return source.total(partial(_unweighted_gram, layout)).result().gram


def _unweighted_gram(layout: Layout, chunks: Iterable[Rows]) -> Accumulator:
    sums = Accumulator(layout)
    for rows in chunks:
        sums.add(DesignRows.of(layout, rows.inputs), rows.y, np.array(rows.frequencies))
    return sums


def fitted(source: Source, layout: Layout, coefficients: Floats) -> Source:
    """For `row_sums`. Rows in memory keep their linear predictor for the next question."""
    return AdjustedSource(source, partial(_with_fit, layout, coefficients))


def row_sums(rows: Source, statistic: RowStatistic, count: int) -> Floats:
    """Sum ``count`` statistics of each `fitted` row and its linear predictor, by frequency."""
    return rows.total(partial(_row_sums, statistic, count))


def _row_sums(statistic: RowStatistic, count: int, chunks: Iterable[Rows]) -> Floats:
    sums = np.zeros(count)
    for rows in chunks:
        sums += np.array(statistic(rows, rows.inputs.offset)) @ rows.frequencies
    return sums


def at_constant(source: Source, family: Family, level: float) -> Floats:
    """Where the offset and ``level`` are all there is: the deviance, its score and information,
    and the number of rows that are missed by more than rounding error.
    """
    family = profiled(family, AdjustedSource(source, partial(_with_level, level)))
    return source.total(partial(_at_constant, family, level))


def deviance_at_constant(source: Source, family: Family, level: Constant) -> float:
    rows = AdjustedSource(source, partial(_with_level, level))
    return float(rows.total(partial(_deviance, profiled(family, rows))))


def _deviance(family: Family, chunks: Iterable[Rows]) -> float:
    found = (family.derivatives(r.y, r.inputs.offset, r.weights, r.frequencies) for r in chunks)
    return sum(np.inf if one is None else one.deviance for one in found)


def _with_level(level: Constant, rows: Rows) -> Rows:
    return replace(rows, inputs=replace(rows.inputs, offset=level + rows.inputs.offset))


def _at_constant(family: Family, level: float, chunks: Iterable[Rows]) -> Floats:
    sums = np.zeros(4)
    for rows in chunks:
        eta = level + rows.inputs.offset
        if (working := family.working_rows(rows.y, eta, rows.weights, rows.frequencies)) is None:
            return np.array([np.inf, 0, 0, 1])
        missed = float(np.sum(np.abs(rows.y - family.link.mean(eta)) > 1e-14 * np.abs(rows.y)))
        weights = working.weights * rows.frequencies
        sums += working.deviance, float(weights @ working.residuals), weights.sum(), missed
    return sums


def values_in_cells(source: Source, smooth: int, grid: Grid, cells: Ints) -> Floats:
    """The distinct values of a spline's covariate in these cells; of very many, a spread."""
    return source.total(partial(_values_in_cells, smooth, grid, cells)).values


def _values_in_cells(
    smooth: int, grid: Grid, cells: Ints, chunks: Iterable[Rows]
) -> QuantileSketch:
    wanted, found = np.isin(np.arange(grid.cells), cells), [np.empty(0)]
    for rows in chunks:
        (x,), by = rows.inputs.x[smooth], rows.inputs.by[smooth]
        found.append(grid.wrap(x[wanted[grid.cells_of(x)] & (by != 0)]))
    return QuantileSketch.of(np.concatenate(found))
