"""A column of polars, Arrow or numpy as a pandas Series that means the same."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pandas as pd

from gamscad.errors import DataError

_LIBRARIES = ("dask", "dask_expr", "pandas", "polars", "pyarrow")


def library_of(data: object) -> str:
    """The table library that this object, or a class that it extends, comes from."""
    kind: Any = type(data)
    return _library_of_class(kind)


@lru_cache(64)
def _library_of_class(given: type) -> str:
    modules = (kind.__module__.partition(".")[0] for kind in given.__mro__)
    return next((module for module in modules if module in _LIBRARIES), "")


def is_dask(data: object) -> bool:
    return library_of(data) in ("dask", "dask_expr")


def as_series(name: str, values: Any) -> pd.Series:
    library = library_of(values)
    try:
        if library == "polars":
            return _from_polars(values)
        if library == "pyarrow":
            return _from_arrow(values)
        if not isinstance(values, pd.Series):
            values = _from_sequence(values if pd.api.types.is_list_like(values) else [values])
    except (ValueError, TypeError, AttributeError):
        raise DataError(f"{name!r} must be one-dimensional, with one value for each row.") from None
    if isinstance(values.dtype, pd.ArrowDtype):
        return _from_arrow(values.array.__arrow_array__()).set_axis(values.index)
    return values


def _from_sequence(values: Any) -> pd.Series:
    # Beside None, pandas would round a list's integers to floats.
    has_gaps = isinstance(values, list | tuple) and any(value is None for value in values)
    return pd.Series(values, dtype=object if has_gaps else None)


def _sorted_levels(column: pd.Series) -> pd.Series:
    """For dictionaries whose order is that of first appearance, and so means nothing."""
    column = column.astype("category").cat.remove_unused_categories()
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def _from_arrow(values: Any) -> pd.Series:
    import pyarrow as pa

    def nullable_integers(kind: Any) -> Any:
        name = str(kind).replace("uint", "UInt").replace("int", "Int")
        return pd.api.types.pandas_dtype(name) if pa.types.is_integer(kind) else None

    column = pd.Series(values.to_pandas(types_mapper=nullable_integers))
    unordered = pa.types.is_dictionary(values.type) and not values.type.ordered
    return _sorted_levels(column) if unordered else column


def _from_polars(values: Any) -> pd.Series:
    import polars as pl

    dtype = values.dtype
    if dtype == pl.Enum:
        levels = pd.CategoricalDtype(dtype.categories.to_list(), ordered=True)
        return pd.Series(values.cast(pl.String).to_numpy(), dtype=levels)
    if dtype == pl.Categorical:
        return _sorted_levels(pd.Series(values.cast(pl.String).to_numpy()))
    if dtype.is_integer() and (values.null_count() or "128" in str(dtype)):
        return pd.Series(values.to_list(), dtype=object)
    column = pd.Series(values.to_numpy())
    zone = getattr(dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def row_by_row(function: Callable[[Any], Any], data: Any) -> Any:
    """Apply a function that gives a value for each row of a table; lazily, on Dask."""
    if is_dask(data):
        return data.map_partitions(function, meta=function(data._meta))
    return function(data)
