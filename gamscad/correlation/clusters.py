"""Clusters: groups of rows that may be correlated in any way, and are independent of each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from gamscad.data.columns import sorted_levels, warn_of_misspelt_levels
from gamscad.data.sample import Partitions, Sample
from gamscad.errors import DataError


@dataclass(frozen=True)
class Clusters:
    column: str
    levels: pd.Index

    @classmethod
    def of(cls, column: str, partitions: Partitions) -> Clusters:
        found = partitions.total(partial(cls._in_sample, column))
        if len(found.levels) < 2:
            raise DataError(
                f"clusters={column!r} has one level, and errors come from how clusters differ. "
                "Name another column, or leave clusters= out."
            )
        warn_of_misspelt_levels(column, sorted_levels(found.levels))
        return found

    @classmethod
    def _in_sample(cls, column: str, sample: Sample) -> Clusters:
        return cls(column, pd.Index(sample.columns.values[column].unique(), dtype=object))

    def __add__(self, other: Clusters) -> Clusters:
        return replace(self, levels=self.levels.append(other.levels).unique())

    def numbered(self, sample: Sample) -> Sample:
        """With each row's position among the levels, which is the same in every partition."""
        codes, levels = pd.factorize(sample.columns.values[self.column])
        return replace(
            sample, clusters=self.levels.get_indexer(pd.Index(levels, dtype=object))[codes]
        )
