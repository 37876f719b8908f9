"""The levels that ``C(levels=)`` lists, against those that the rows have."""

import dask.dataframe as dd
import numpy as np
import pytest

import gamscad
from tests.support import curved

ROWS = curved().assign(a=lambda f: np.array(["low", "mid", "high"])[np.digitize(f["y"], [1, 2])])
LISTED = "C(a, levels=['low', 'mid', 'high'])"


@pytest.mark.parametrize("table", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 3)])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (f"{LISTED} ~ x", "ordinal"),
        (f"{LISTED} ~ x", "binomial"),
        (f"z ~ {LISTED}", "gaussian"),
        (f"z ~ s(x, by={LISTED})", "gaussian"),
        (f"z ~ x + (1 | {LISTED})", "gaussian"),
    ],
)
def test_a_stray_label_is_refused_wherever_the_levels_are_listed(formula, family, table):
    rows = ROWS.assign(a=ROWS["a"].mask(ROWS.index > 296, "don't know"))
    with pytest.raises(gamscad.DataError, match="don't know\", which is not among its levels="):
        gamscad.gam(formula, table(rows), family=family)


def test_a_level_that_is_listed_twice_is_refused():
    with pytest.raises(gamscad.DataError, match="lists 'low' twice"):
        gamscad.gam("C(a, levels=['low', 'mid', 'high', 'low']) ~ x", ROWS, family="ordinal")
