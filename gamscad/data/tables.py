"""Read the columns that a model uses from any kind of table, and keep its complete rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats
from gamscad.data.columns import standardise
from gamscad.data.headers import missing_column
from gamscad.data.libraries import as_series, library_of
from gamscad.errors import DataError


class Table:
    """A pandas, polars or Arrow table, a record array or a dict, read a column at a time."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.Series):  # one row, as from `frame.iloc[0]`
            data = data.to_frame().T.infer_objects()
        self.data = data
        if library_of(data) == "polars" and hasattr(data, "collect"):
            raise DataError("data is a polars LazyFrame. Call .collect() on it first.")
        if isinstance(data, Mapping):
            self._keys = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self._keys = list(data.dtype.names)
        elif hasattr(data, "columns") or hasattr(data, "column_names"):
            keys = data.column_names if library_of(data) == "pyarrow" else data.columns
            self._keys = keys.tolist() if isinstance(keys, pd.Index) else list(keys)
        else:
            raise DataError(
                "data must be a pandas, polars or Dask DataFrame, an Arrow table or a dict of "
                f"columns, not {type(data).__name__}."
            )
        self.names = [str(key) for key in self._keys]

    @cached_property
    def index(self) -> pd.Index | None:
        """The labels of the rows, if the data have any. A dict has those of its Series."""
        if isinstance(self.data, pd.DataFrame):
            return self.data.index
        values = self.data.values() if isinstance(self.data, Mapping) else ()
        labelled = [v for v in values if isinstance(v, pd.Series | Mapping)]
        try:
            return pd.DataFrame(dict(enumerate(labelled)), copy=False).index if labelled else None
        except (ValueError, TypeError):
            raise DataError(
                "The Series in data have different indexes, which cannot be aligned. "
                "Put the columns in a DataFrame, or pass arrays."
            ) from None

    def _raw(self, name: str, where: str) -> Any:
        if name not in self.names:
            raise missing_column(name, self.names, where)
        if self.names.count(name) > 1:
            raise DataError(f"More than one column is called {name!r}. Rename or drop the others.")
        return self.data[self._keys[self.names.index(name)]]

    def columns_in_order(self) -> list[pd.Series]:
        """As they are, but without their index."""
        columns = (as_series(name, self._raw(name, "the data")) for name in self.names)
        return [column.reset_index(drop=True) for column in columns]

    def read(self, wanted: Iterable[str], where: str = "the data") -> Columns:
        """Copies of these columns, paired as ``pandas.DataFrame`` pairs them."""
        wanted = list(wanted)
        raw = {name: self._raw(name, where) for name in wanted or self.names[:1]}
        labelled = [name for name, v in raw.items() if isinstance(v, pd.Series | Mapping)]
        columns = {name: as_series(name, values) for name, values in raw.items()}
        index = self.index if labelled or not raw else None
        for name in labelled:
            if not columns[name].index.equals(index):
                columns[name] = _reindexed(columns[name], index)
        lengths = {
            name: len(c) for name, c in columns.items() if not pd.api.types.is_scalar(raw[name])
        }
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
            raise DataError(f"The columns differ in length: {found}.")
        if index is None:
            index = pd.RangeIndex(max(lengths.values(), default=min(len(raw), 1)))
        columns |= {
            name: c.repeat(len(index)) for name, c in columns.items() if name not in lengths
        }
        # Results read their rows long after the fit, so the user's later edits must not reach them.
        positions = pd.RangeIndex(len(index))
        copies = {name: _standard_copy(name, columns[name], positions) for name in wanted}
        return Columns(copies, index.copy(deep=True))


def _is_float(column: pd.Series) -> bool:
    """The usual column, on which numpy is many times quicker than pandas."""
    return column.dtype == np.float64


def _standard_copy(name: str, column: pd.Series, positions: pd.Index) -> pd.Series:
    if _is_float(column):
        return pd.Series(column.values.copy(), positions, name=column.name, copy=False)
    return standardise(name, column).copy()


def _reindexed(column: pd.Series, index: pd.Index) -> pd.Series:
    """Integers are made nullable first, or a gap would round them to floats."""
    return (column.convert_dtypes() if column.dtype.kind in "iu" else column).reindex(index)


@dataclass(frozen=True)
class Columns:
    """Standardised columns on a range index, and the index that their rows have for the user."""

    values: dict[str, pd.Series]
    index: pd.Index
    may_lack: frozenset[str] = frozenset()  # the columns whose gaps the formula deals with
    unfilled: Bools | None = None  # the rows in which it cannot
    guessed: tuple[str, ...] = ()  # the columns whose gaps were filled, though the fit had none
    earlier: Mapping[str, Floats] = field(default_factory=dict)  # of some columns: rows by lags

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def complete(self) -> Bools:
        complete = np.ones(len(self), dtype=bool) if self.unfilled is None else ~self.unfilled
        for column in (c for name, c in self.values.items() if name not in self.may_lack):
            complete &= ~np.isnan(column.values) if _is_float(column) else column.notna().to_numpy()
        return complete & ~self.lacks_history if self.earlier else complete

    @property
    def lacks_history(self) -> Bools:
        gaps = [np.isnan(table).any(axis=1) for table in self.earlier.values()]
        return np.any([np.zeros(len(self), bool), *gaps], axis=0)

    def at_lag(self, lag: int) -> Columns:
        """A column without a history is taken to have had its value all along."""
        tables = {name: table for name, table in self.earlier.items() if lag <= table.shape[1]}
        values = {name: pd.Series(table[:, lag - 1]) for name, table in tables.items()}
        return replace(self, values=self.values | values, earlier={})

    @classmethod
    def stack(cls, parts: Sequence[Columns]) -> Columns:
        values = {
            name: pd.concat([part.values[name] for part in parts], ignore_index=True)
            for name in parts[0].values
        }
        return cls(values, pd.RangeIndex(sum(map(len, parts))))

    def take(self, rows: Any) -> Columns:
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        values = {name: c.iloc[rows].reset_index(drop=True) for name, c in self.values.items()}
        earlier = {name: table[rows] for name, table in self.earlier.items()}
        return replace(self, values=values, index=self.index[rows], unfilled=None, earlier=earlier)

    def keep(self, rows: Bools) -> Columns:
        """These rows, which must be complete, with booleans and integers as numpy's."""
        kept = self if rows.all() else self.take(rows)
        values = {name: _as_numpy(column) for name, column in kept.values.items()}
        for name, column in values.items():
            if column.dtype.kind == "f":
                present = column.fillna(0) if name in self.may_lack else column
                refuse_non_finite(f"Column {name!r}", present.values, kept.index)
        return replace(kept, values=values)


def _as_numpy(column: pd.Series) -> pd.Series:
    """Integers with gaps become floats, and booleans with gaps stay as they are."""
    if not hasattr(column.dtype, "numpy_dtype"):
        return column
    if column.hasnans:
        return column if column.dtype.kind == "b" else column.astype(float)
    return column.astype(column.dtype.numpy_dtype)


def refuse_non_finite(what: str, values: Floats, index: pd.Index) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        first = np.argwhere(~finite)[0]
        raise DataError(
            f"{what} is infinite or undefined in some rows, for example {values[tuple(first)]} at "
            f"index {index[first[0]]}. Drop those rows, set them to NaN, or use another transform."
        )


def aligned(option: str, given: Any, rows: int, index: pd.Index | None) -> pd.Series:
    """By label if both sides have labels, and else by position."""
    column = as_series(option, given)
    if isinstance(given, pd.Series) and index is not None and not given.index.equals(index):
        if not (given.index.is_unique and index.isin(given.index).all()):
            raise DataError(f"{option} has another index than the data. Pass {option}.to_numpy().")
        column = column.reindex(index)
    if len(column) != rows:
        raise DataError(f"{option} has {len(column)} values, but the data has {rows} rows.")
    return column
