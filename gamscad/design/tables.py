"""Read the columns that a model uses from any kind of table, and keep its complete rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Bools, Floats
from gamscad.design import names
from gamscad.design.columns import standardise
from gamscad.errors import DataError

COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def library_of(data: object) -> str:
    return type(data).__module__.partition(".")[0]


def is_dask(data: object) -> bool:
    return library_of(data) in ("dask", "dask_expr")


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
        elif hasattr(data, "column_names") or hasattr(data, "columns"):
            self._keys = list(data.column_names if library_of(data) == "pyarrow" else data.columns)
        else:
            raise DataError(
                "data must be a pandas, polars or Dask DataFrame, an Arrow table or a dict of "
                f"columns, not {type(data).__name__}."
            )
        self.names = [str(key) for key in self._keys]

    def column(self, name: str, where: str = "the data") -> pd.Series:
        if name not in self.names:
            raise names.missing_column(name, self.names, where)
        if self.names.count(name) > 1:
            raise DataError(f"More than one column is called {name!r}. Rename or drop the others.")
        return as_series(name, self.data[self._keys[self.names.index(name)]])

    def read(self, wanted: Iterable[str], where: str = "the data") -> Columns:
        raw = {name: self.column(name, where) for name in wanted}
        if isinstance(self.data, pd.DataFrame):
            index = self.data.index
        else:
            index = _shared_index(raw or {n: self.column(n, where) for n in self.names[:1]})
        columns = {name: standardise(name, column) for name, column in raw.items()}
        # Results read their rows long after the fit, so the user's later edits must not reach them.
        return Columns({n: c.copy(deep=not COPY_ON_WRITE) for n, c in columns.items()}, index)


def as_series(name: str, values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if library_of(values) in ("polars", "pyarrow"):
        return values.to_pandas() if find_spec("pyarrow") else pd.Series(values.to_list())
    try:
        return pd.Series(values if pd.api.types.is_list_like(values) else [values])
    except (ValueError, TypeError):
        raise DataError(f"{name!r} must be one-dimensional, with one value for each row.") from None


def _shared_index(columns: Mapping[str, pd.Series]) -> pd.Index:
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise DataError(f"The columns differ in length: {lengths}.")
    plain = pd.RangeIndex(max(map(len, columns.values()), default=0))
    own = {name: c.index for name, c in columns.items() if not c.index.equals(plain)}
    index = next(iter(own.values()), plain)
    for name, other in own.items():
        if not other.equals(index):
            raise DataError(f"Column {name!r} has another index. Put the columns in a DataFrame.")
    return index


@dataclass(frozen=True)
class Columns:
    """Standardised columns on a range index, and the index that their rows have for the user."""

    values: dict[str, pd.Series]
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def complete(self) -> Bools:
        complete = np.ones(len(self), dtype=bool)
        for column in self.values.values():
            complete &= column.notna().to_numpy()
        return complete

    def take(self, rows: Any) -> Columns:
        values = {name: c.iloc[rows].reset_index(drop=True) for name, c in self.values.items()}
        return replace(self, values=values, index=self.index[rows])

    def keep(self, rows: Bools) -> Columns:
        """These rows, which must be complete, with booleans as numpy's."""
        kept = self if rows.all() else self.take(rows)
        values = {n: c.astype(bool) if c.dtype.kind == "b" else c for n, c in kept.values.items()}
        for name, column in values.items():
            if column.dtype.kind == "f":
                refuse_non_finite(f"Column {name!r}", column.to_numpy(), kept.index)
        return replace(kept, values=values)


def refuse_non_finite(what: str, values: Floats, index: pd.Index) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        first = np.argwhere(~finite)[0]
        raise DataError(
            f"{what} is infinite or undefined in some rows, for example {values[tuple(first)]} at "
            f"index {index[first[0]]}. Drop those rows, set them to NaN, or use another transform."
        )
