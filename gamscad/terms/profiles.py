"""What a raw column holds. It is found in one pass, and adds across partitions."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gamscad.data.clock import Clock
from gamscad.data.columns import Level, is_disguised, kind_of, plain_level, sorted_levels
from gamscad.data.sample import Sample
from gamscad.splines.candidates import EXACT_VALUES, QuantileSketch

MOST_COUNTED = 10_000  # levels; a column with more is taken for an identifier
MANY_VALUES = EXACT_VALUES // 4  # a sketch of a longer column keeps at least so many
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|rownames)$|^id[\W_])|(?<=[a-z])Id$|^.?ID$|[a-z]ID$")
_TIME_NAME = re.compile(r"(?i)^[tx]$|time|year|month|week|day|date|hour|period|quarter|age")


@dataclass(frozen=True)
class Profile:
    missing: int = 0
    counts: Counter[Level] = field(default_factory=Counter)  # of labels and booleans
    order: tuple[Level, ...] = ()  # of a category's levels
    is_text: bool = False
    sketch: QuantileSketch | None = None  # of numbers and times
    clock: Clock = field(default_factory=Clock)
    whole: bool = True  # whether the numbers all are

    @classmethod
    def of(cls, column: pd.Series) -> Profile:
        present = column.dropna()
        missing = len(column) - len(present)
        if not len(present):
            return cls(missing)
        if kind_of(present) in ("labels", "booleans"):
            found = present.value_counts().iloc[: MOST_COUNTED + 1]
            counts = Counter({plain_level(k): int(n) for k, n in found.items() if n})
            order = tuple(column.cat.categories) if column.dtype == "category" else ()
            return cls(missing, counts, order, column.dtype == object)
        x = (clock := Clock.of(present)).to_numbers(present)
        whole = clock.kind == "numbers" and bool(np.all(x == x.round()))
        return cls(missing, sketch=QuantileSketch.of(x), clock=clock, whole=whole)

    def __add__(self, other: Profile) -> Profile:
        both = self.sketch and other.sketch and self.sketch + other.sketch
        return Profile(
            self.missing + other.missing,
            Counter(dict((self.counts + other.counts).most_common(MOST_COUNTED + 1))),
            self.order or other.order,
            self.is_text or other.is_text,
            both or self.sketch or other.sketch,
            self.clock if self.sketch else other.clock,
            self.whole and other.whole,
        )

    @property
    def distinct(self) -> int:
        return len(self.sketch.values) if self.sketch else len(self.counts)

    @property
    def rows(self) -> int:
        """That have a value."""
        return round(self.sketch.rows) if self.sketch else self.counts.total()

    @property
    def levels(self) -> list[Level]:
        declared = [level for level in self.order if level in self.counts]
        return declared + sorted_levels(self.counts.keys() - set(declared))

    @property
    def typical(self) -> Level:
        """The median, or the commonest level."""
        if self.sketch:
            return plain_level(self.sketch.quantiles(0.5))
        return max(self.levels, key=self.counts.__getitem__)

    @property
    def unusual_rows(self) -> int:
        """Those that do not have the commonest value."""
        return self.rows - int(max(self.sketch.counts if self.sketch else self.counts.values()))

    @property
    def is_disguised(self) -> bool:
        return self.is_text and is_disguised(pd.Series(self.levels, dtype=object), self.levels)

    def is_identifier(self, name: str) -> bool:
        """Labels that hardly repeat; or whole numbers that count the rows, or are named as one."""
        if not self.sketch:
            return self.distinct > min(max(self.rows / 2, 10), MOST_COUNTED)
        if not self.whole or self.distinct < 10:
            return False
        low, high = self.sketch.values[[0, -1]]
        counts_rows = high - low + 1 == self.rows and self.distinct >= min(self.rows, MANY_VALUES)
        is_time = _TIME_NAME.search(name) or 1500 <= low <= high <= 2100
        return bool(_ID_NAME.search(name) or (counts_rows and not is_time))


@dataclass(frozen=True)
class Profiles:
    of_columns: dict[str, Profile]
    rows: int

    @classmethod
    def of(cls, names: list[str], sample: Sample) -> Profiles:
        values = sample.columns.values
        return cls({name: Profile.of(values[name]) for name in names}, len(sample.columns))

    def __add__(self, other: Profiles) -> Profiles:
        merged = {name: one + other.of_columns[name] for name, one in self.of_columns.items()}
        return Profiles(merged, self.rows + other.rows)
