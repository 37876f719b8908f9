"""Missing values: which columns are blamed for them, and formulas that fill them."""

import dask.dataframe as dd
import pytest

import gamscad
from tests.support import curved


@pytest.mark.parametrize("table", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 3)])
@pytest.mark.parametrize("left", [0, 1, 4])
def test_the_columns_that_cost_the_rows_are_named_with_counts(left, table):
    frame = curved().drop(columns="truth")
    frame["pool"] = frame["x"].where(frame.index < 10) ** 2
    frame["fence"] = frame["z"].where(frame.index >= 10 - left) ** 2
    message = f"{300 - left} of 300 rows were dropped.*290 in 'pool', {10 - left} in 'fence'\\."
    with pytest.raises(gamscad.DataError, match=message):
        gamscad.gam("y ~ .", table(frame)).fit()
