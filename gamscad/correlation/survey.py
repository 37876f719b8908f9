"""A survey draws its units independently within strata. They are its clusters, or else its rows.

With n units in a stratum, the variance of a total is n / (n - 1) times their sum of squares about
their mean (Binder, 1983). A unit with no fitted row has a score of zero, and still counts.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.correlation.clusters import Clusters
from gamscad.data.columns import plain_level, sorted_levels, warn_of_misspelt_levels
from gamscad.data.sample import Partitions, Reader, Sample, partitions_of
from gamscad.data.tables import Columns, Table
from gamscad.errors import DataError, listing


@dataclass(frozen=True)
class Survey:
    """Of the whole table, before any row is dropped or left out of a subset."""

    column: str | None  # of the strata
    sizes: Counter[Any]  # the number of units in each

    @classmethod
    def of(
        cls, data: Any, column: str | None, clusters: str | None, weights: dict[str, Any]
    ) -> Survey:
        counts = dict.fromkeys(weights) | {"freq_weights": weights["freq_weights"]}
        named = [*filter(None, [column, clusters])]
        reader = Reader(
            named or Table(data).names[:1], counts, "drop", partial(_with_gaps, not named)
        )
        partitions = partitions_of(data, reader)
        units = (
            partitions.total(partial(Clusters.in_sample, clusters, column)) if clusters else None
        )
        return cls(column, _sizes(column, units, partitions))

    def strata(self, partitions: Partitions, clusters: Clusters | None) -> Strata:
        """Those that the fitted rows are in."""
        used = _sizes(self.column, clusters, partitions)
        name = f"survey_strata={self.column!r}"
        if lonely := [plain_level(level) for level in used if self.sizes[level] <= 1]:
            unit = "cluster" if clusters else "row"
            raise DataError(
                f"{name} has only one {unit} in {listing(lonely)}, and errors come from how a "
                f"stratum's {unit}s differ. Merge such a stratum with a similar one. If you have "
                "filtered the table, pass all of it and choose the rows with subset=."
            )
        if (df := float(sum(used.values()) - len(used))) < 1:
            raise DataError(
                f"In the rows used, no level of {name} has two units, so the design has no "
                "degrees of freedom. Merge strata, or use more rows."
            )
        if self.column:
            warn_of_misspelt_levels(self.column, sorted_levels(used))
        levels = pd.Index(list(used), dtype=object)
        of_clusters = levels.get_indexer(_outer(clusters)) if clusters else None
        sizes = np.array([self.sizes[level] for level in used], float)
        return Strata(self.column, levels, sizes, of_clusters, df)


def _with_gaps(are_allowed: bool, columns: Columns) -> Columns:
    """They are in a column that is read only to count the rows."""
    return replace(columns, may_lack=frozenset(columns.values)) if are_allowed else columns


def _outer(clusters: Clusters) -> list[Any]:
    return [level[0] if clusters.within else 0 for level in clusters.levels]


def _sizes(column: str | None, clusters: Clusters | None, partitions: Partitions) -> Counter[Any]:
    return Counter(_outer(clusters)) if clusters else partitions.total(partial(_rows, column))


def _rows(column: str | None, sample: Sample) -> Counter[Any]:
    codes, levels = _coded(column, sample)
    counts = np.bincount(codes, sample.frequencies, len(levels)).tolist()
    return Counter(dict(zip(levels, counts, strict=True)))


def _coded(column: str | None, sample: Sample) -> tuple[Ints, Any]:
    if column is None:
        return np.zeros(len(sample.columns), np.intp), [0]
    return pd.factorize(sample.columns.values[column])


@dataclass(frozen=True, eq=False)
class Strata:
    column: str | None
    levels: pd.Index
    sizes: Floats
    of_clusters: Ints | None  # the stratum of each, or None if the rows are the units
    df: float  # the units with a fitted row, less their strata

    def numbered(self, sample: Sample) -> Sample:
        """If the rows are the units, their strata take the place of clusters."""
        codes, levels = _coded(self.column, sample)
        numbers = self.levels.get_indexer(pd.Index(levels, dtype=object))
        return replace(sample, clusters=numbers[codes])

    @property
    def inflation(self) -> Floats:
        return self.sizes / (self.sizes - 1)

    def squares(self, strata: Ints, repeats: Any = 1.0) -> SumOfSquares:
        """For units in these strata. The score of one with ``repeats`` has their root in it."""
        from scipy import sparse

        weights = np.sqrt(repeats / (self.sizes - 1)[strata])
        places, shape = (strata, np.arange(len(strata))), (len(self.sizes), len(strata))
        return SumOfSquares(self.inflation[strata], sparse.csr_array((weights, places), shape))


@dataclass(frozen=True)
class SumOfSquares:
    """How the units' scores make a variance: with weights, and less the squares of some sums."""

    weights: Floats
    sums: Any = None

    def __call__(self, left: Any, right: Any) -> Any:
        """For dense or sparse columns, with a row for each unit."""
        from scipy import sparse

        products = left.T @ (sparse.diags(self.weights) @ right)
        if self.sums is None:
            return products
        return products - (self.sums @ left).T @ (self.sums @ right)
