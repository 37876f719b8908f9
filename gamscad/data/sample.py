"""The rows that a fit uses: complete, with positive weights, in one partition or many."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import add
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints, Total
from gamscad.data.columns import EXTREME, kind_of, standardise, text_advice
from gamscad.data.libraries import is_dask
from gamscad.data.preparation import Preparation
from gamscad.data.subset import Subset
from gamscad.data.tables import Columns, Table, aligned
from gamscad.errors import DataError, InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Sample:
    columns: Columns
    weights: Floats
    frequencies: Floats
    sampling: Floats
    missing: int  # rows dropped because a value was missing
    lacking: Counter[str] = field(default_factory=Counter)  # how many of those each column lacks
    gaps: Floats | None = None  # in time, once the rows are in order
    clusters: Ints | None = None  # or, in a survey without any, the strata
    response: Floats | None = None  # if the formula alone does not give it
    in_candidates: Floats | None = None  # what each row counts for there, if not its frequency
    positions: Ints | None = None  # of the rows in the table, if that is in one piece
    memory: int = 0  # how many rows back their errors may depend

    def at_most(self, count: int | None) -> Sample:
        """A random choice of rows, the same each time."""
        if count is None or len(self.columns) <= count:
            return self
        return self.take(
            np.sort(np.random.default_rng(0).choice(len(self.columns), count, replace=False))
        )

    def with_response(self, name: str, values: Floats) -> Sample:
        """With one more column, for a model to which the prior weights do not apply."""
        columns = replace(self.columns, values=self.columns.values | {name: pd.Series(values)})
        return replace(self, columns=columns, weights=np.ones(len(values)))

    def take(self, rows: slice | Ints) -> Sample:
        weights, frequencies, sampling = (
            w[rows] for w in (self.weights, self.frequencies, self.sampling)
        )
        return Sample(
            self.columns.take(rows),
            weights,
            frequencies,
            sampling,
            0,
            gaps=None if self.gaps is None else self.gaps[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            response=None if self.response is None else self.response[rows],
            positions=None if self.positions is None else self.positions[rows],
        )


@dataclass(frozen=True)
class Reader:
    """How to get a sample from a table."""

    columns: list[str]
    weights: Mapping[str, Any]  # prior, frequency and sampling weights, by the name of the option
    missing: str
    allow_gaps: Callable[[Columns], Columns]  # in the columns that the formula fills
    preparation: Preparation = field(default_factory=Preparation)
    subset: Subset | None = None

    def __call__(self, data: Any) -> Sample:
        named = [name for name in self.weights.values() if isinstance(name, str)]
        table = Table(data)
        columns = table.read(dict.fromkeys([*self.columns, *named]))
        columns = self.allow_gaps(self.preparation(columns))
        weights = {
            name: _weights(name, value, columns, table) for name, value in self.weights.items()
        }
        complete = columns.complete & ~np.isnan(sum(weights.values()))
        wanted = self.subset(table, len(columns)) if self.subset else True
        lost, lacking = ~complete & wanted, Counter[str]()
        if lost.any():
            lacking.update({name: int(c[lost].isna().sum()) for name, c in columns.values.items()})
            arrays = (o for o, given in self.weights.items() if not isinstance(given, str | None))
            lacking.update(
                {option: int(np.isnan(weights[option][lost]).sum()) for option in arrays}
            )
        if self.missing == "raise" and +lacking:
            raise DataError(
                f"Values are missing: {counted(lacking)}. Fill them, or use missing='drop'."
            )
        if columns.earlier:
            lacking["the history for dl()"] = int(np.sum(columns.lacks_history & wanted))
        used = complete & wanted & np.all([w > 0 for w in weights.values()], axis=0)
        prior, frequencies, sampling = (w if used.all() else w[used] for w in weights.values())
        sample = Sample(columns.keep(used), prior, frequencies, sampling, int(lost.sum()), lacking)
        return replace(sample, positions=np.flatnonzero(used))


def counted(lacking: Counter[str], most: int = 8) -> str:
    """The columns that lack the most values, with their counts."""
    counts = [f"{count:,} in {name!r}" for name, count in (+lacking).most_common()]
    return ", ".join(counts[:most]) + f" and some in {len(counts) - most} more" * (
        len(counts) > most
    )


def _weights(option: str, given: Any, columns: Columns, table: Table) -> Floats:
    if given is None:
        return np.broadcast_to(1.0, len(columns))
    if isinstance(given, str):
        column, what = columns.values[given], f"{option}={given!r}"
    else:
        column, what = (
            standardise(option, aligned(option, given, len(columns), table.index)),
            option,
        )
    if kind_of(column) not in ("numbers", "booleans"):
        raise DataError(f"{what} must be numeric. {text_advice(what, column)}".strip())
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if np.any((values < 0) | (values > EXTREME)):
        raise DataError(f"{what} has negative, infinite or huge values. Use 0 to leave a row out.")
    return values


Transform = Callable[[Sample], Sample]


@dataclass(frozen=True)
class InMemory:
    sample: Sample

    def total(self, summarise: Callable[[Sample], Total]) -> Total:
        """Apply ``summarise`` to each partition's sample, and add up the answers."""
        return summarise(self.sample)

    def mapped(self, transform: Transform) -> InMemory:
        return InMemory(transform(self.sample))

    def gathered(self, by: str | None) -> InMemory:
        return self


@dataclass(frozen=True)
class Distributed:
    """A Dask DataFrame. Rows stay on the workers, and are read again for each question."""

    frame: Any
    reader: Callable[[Any], Sample]
    whole: frozenset[str | None] = frozenset()  # the columns by which it has been gathered

    @classmethod
    def of(cls, frame: Any, reader: Reader) -> Distributed:
        for option, given in reader.weights.items():
            if not isinstance(given, str | None):
                raise InputError(f"With a Dask DataFrame, {option} must name columns.")
        reader(frame._meta)  # refuses a missing column here, and not on a worker
        wanted = {*reader.columns, *reader.weights.values()}
        wanted |= set(reader.subset.columns if reader.subset else ())
        found = cls(frame[[name for name in frame.columns if str(name) in wanted]], reader)
        history = reader.preparation.history
        return found.gathered(history.by) if history else found

    def mapped(self, transform: Transform) -> Distributed:
        return replace(self, reader=partial(_transformed, self.reader, transform))

    def gathered(self, by: str | None) -> Distributed:
        """With all rows of a level in one partition; without ``by``, all rows."""
        if self.whole & {by, None}:
            return self
        if by is None or self.whole:  # only one partition keeps two groupings whole
            return Distributed(
                self.frame.repartition(npartitions=1), self.reader, frozenset([None])
            )
        (column,) = (name for name in self.frame.columns if str(name) == by)
        frame = self.frame.shuffle(column, shuffle_method="tasks").persist()
        return Distributed(frame, self.reader, frozenset([by]))

    def total(self, summarise: Callable[[Sample], Total]) -> Total:
        import dask

        task = dask.delayed(partial(_transformed, self.reader, summarise), traverse=False)
        answers = [task(partition) for partition in self.frame.to_delayed()]
        while len(answers) > 1:  # in pairs, so that no worker holds more than a few answers
            pairs = zip(answers[::2], answers[1::2], strict=False)
            answers = [dask.delayed(add)(*pair) for pair in pairs] + answers[
                len(answers) // 2 * 2 :
            ]
        return answers[0].compute()


Partitions = InMemory | Distributed


def partitions_of(data: Any, reader: Reader) -> Partitions:
    return Distributed.of(data, reader) if is_dask(data) else InMemory(reader(data))


def _transformed(reader: Callable[[Any], Sample], then: Callable[[Sample], T], data: Any) -> T:
    return then(reader(data))
