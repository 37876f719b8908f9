"""What the fit asks of the rows. Each question is a sum over partitions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from gamscad._typing import Floats, Total
from gamscad.families.base import Family
from gamscad.solvers.cross_products import BasisRows, CrossProducts, Layout, Rows, mirror

RowStatistic = Callable[[Rows, Floats], list[Floats]]
FOLDS = 5


class Source(Protocol):
    """Rows in one partition or many, in memory or not."""

    def total(self, summarise: Callable[[Iterable[Rows]], Total]) -> Total:
        """Apply ``summarise`` to each partition's chunks, and add up the answers."""


@dataclass(frozen=True)
class Linearisation:
    """The weighted least-squares problem that touches the deviance at one fit."""

    cross: CrossProducts
    deviance: float
    pearson: float

    def __add__(self, other: Linearisation) -> Linearisation:
        return Linearisation(
            self.cross + other.cross,
            self.deviance + other.deviance,
            self.pearson + other.pearson,
        )


def linearise(
    source: Source,
    layout: Layout,
    family: Family,
    coefficients: Floats | None,
    level: float,
    fold: tuple[int, int] | None = None,
) -> Linearisation:
    """Cross-products of the working response less ``level``.

    Without coefficients, it is taken at the response itself, as GLM fitting usually starts.
    With ``fold=(seed, number)``, only the rows of that cross-validation fold count. The
    deviance is infinite if the fit leaves the range that the family allows.
    """
    return source.total(partial(_linearise, layout, family, coefficients, level, fold))


def _linearise(
    layout: Layout,
    family: Family,
    coefficients: Floats | None,
    level: float,
    fold: tuple[int, int] | None,
    chunks: Iterable[Rows],
) -> Linearisation:
    cross, deviance, pearson = CrossProducts.zeros(layout.size), 0.0, 0.0
    for rows in chunks:
        basis = BasisRows(layout, rows.inputs)
        weights = rows.weights * rows.frequencies
        if fold is not None:
            seed, number = fold
            weights *= np.random.default_rng(seed).permutation(len(weights)) % FOLDS == number
        if family.least_squares:
            basis.accumulate(cross, rows.y - level - rows.inputs.offset, weights, rows.frequencies)
            continue
        if coefficients is None:
            fitted = family.predictor_near(rows.y, rows.weights, level) - rows.inputs.offset
        else:
            fitted = basis.times(coefficients)
        mean, slope = (
            family.mean(fitted + rows.inputs.offset),
            family.mean_slope(fitted + rows.inputs.offset),
        )
        if not family.allows(mean):
            return Linearisation(cross, np.inf, np.inf)
        deviance += float(np.sum(family.deviance_residuals(rows.y, mean, weights) ** 2))
        precision = weights / family.variance(mean)
        pearson += float(precision @ (rows.y - mean) ** 2)
        working = fitted - level + (rows.y - mean) / slope
        basis.accumulate(cross, working, precision * slope**2, rows.frequencies)
    mirror(cross, layout)
    return Linearisation(cross, deviance, pearson)


def row_sums(
    source: Source, layout: Layout, coefficients: Floats, statistic: RowStatistic, count: int
) -> Floats:
    """Sum ``count`` statistics of each row and its linear predictor, frequencies counted."""
    return source.total(partial(_row_sums, layout, coefficients, statistic, count))


def _row_sums(
    layout: Layout,
    coefficients: Floats,
    statistic: RowStatistic,
    count: int,
    chunks: Iterable[Rows],
) -> Floats:
    sums = np.zeros(count)
    for rows in chunks:
        eta = BasisRows(layout, rows.inputs).times(coefficients) + rows.inputs.offset
        sums += np.array(statistic(rows, eta)) @ rows.frequencies
    return sums


def at_constant(source: Source, family: Family, level: float) -> Floats:
    """Where the offset and ``level`` are all there is: the deviance, its score and information,
    and the number of rows that are missed by more than rounding error.
    """
    return source.total(partial(_at_constant, family, level))


def _at_constant(family: Family, level: float, chunks: Iterable[Rows]) -> Floats:
    sums = np.zeros(4)
    for rows in chunks:
        eta, weights = level + rows.inputs.offset, rows.weights * rows.frequencies
        mean, slope = family.mean(eta), family.mean_slope(eta)
        if not family.allows(mean):
            return np.array([np.inf, 0, 0, 1])
        pull = weights * slope / family.variance(mean)
        residuals = family.deviance_residuals(rows.y, mean, weights)
        missed = np.sum(np.abs(rows.y - mean) > 1e-14 * np.abs(mean))
        sums += residuals @ residuals, pull @ (rows.y - mean), pull @ slope, missed
    return sums
