"""Clusters: groups of rows that may be correlated in any way, and are independent of each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from gamscad._typing import Ints
from gamscad.data.columns import sorted_levels, warn_of_misspelt_levels
from gamscad.data.sample import Partitions, Sample
from gamscad.errors import DataError


@dataclass(frozen=True)
class Clusters:
    column: str
    levels: pd.Index  # within strata, these are pairs of a stratum and a cluster
    within: str | None = None

    @classmethod
    def of(cls, column: str, partitions: Partitions, within: str | None = None) -> Clusters:
        found = partitions.total(partial(cls.in_sample, column, within))
        if len(found.levels) < 2:
            raise DataError(
                f"clusters={column!r} has one level, and errors come from how clusters differ. "
                "Name another column, or leave clusters= out."
            )
        names = {pair[1] for pair in found.levels} if within else found.levels
        warn_of_misspelt_levels(column, sorted_levels(names))
        return found

    @classmethod
    def in_sample(cls, column: str, within: str | None, sample: Sample) -> Clusters:
        return cls(column, _coded(column, within, sample)[1], within)

    def __add__(self, other: Clusters) -> Clusters:
        return replace(self, levels=_as_index([*self.levels, *other.levels]).unique())

    def numbered(self, sample: Sample) -> Sample:
        """With each row's position among the levels, which is the same in every partition."""
        codes, levels = _coded(self.column, self.within, sample)
        return replace(sample, clusters=self.levels.get_indexer(levels)[codes])


def _coded(column: str, within: str | None, sample: Sample) -> tuple[Ints, pd.Index]:
    codes, levels = pd.factorize(sample.columns.values[column])
    if within is None:
        return codes, pd.Index(levels, dtype=object)
    outer, strata = pd.factorize(sample.columns.values[within])
    codes, pairs = pd.factorize(outer * len(levels) + codes)
    positions = divmod(pairs, max(len(levels), 1))
    return codes, _as_index(list(zip(strata[positions[0]], levels[positions[1]], strict=True)))


def _as_index(levels: list[object]) -> pd.Index:
    return pd.Index(levels, dtype=object, tupleize_cols=False)
