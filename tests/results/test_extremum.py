"""A turning point, where a skewed covariate has a long tail of few rows."""

import re

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import fit

pytestmark = pytest.mark.filterwarnings("error::gamscad.FewRowsWarning")
rng = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": np.append(rng.uniform(0, 2, 995), [3, 4, 6, 8, 10])}).assign(
    y=lambda f: np.where(f["x"] < 2, (f["x"] - 0.8) ** 2, 2.4 - f["x"] / 2),
    noise=rng.normal(0, 0.2, 1000),
    day=lambda f: pd.Timestamp("2020") + pd.to_timedelta(100 * f["x"], "D"),
)


@pytest.mark.parametrize("column", ["x", "day"])
def test_a_tail_that_decides_is_pointed_out_and_the_advice_finds_the_turn(column, tmp_path):
    fit(f"I(y + noise) ~ s({column})", ROWS).save(tmp_path / "model.json")
    result = gamscad.load(tmp_path / "model.json")
    with pytest.warns(gamscad.FewRowsWarning, match="thin tail") as caught:
        assert result.extremum(column)["x"].item() > ROWS[column].iloc[-2]
    between = eval(re.search(r"between=(\(.*?\))", str(caught[0].message))[1])
    found = result.extremum(column, between=between).iloc[0]
    turn = ROWS[column][(ROWS["x"] - 0.8).abs().idxmin()]
    assert found["ci_lower"] < turn < found["ci_upper"] and found["probability"] > 0.99
    with pytest.warns(gamscad.FewRowsWarning, match="thin tail") as caught:
        result.partial_effect(column, reference="min")
    reference = eval(re.search(r"reference=(.*)\.$", str(caught[0].message))[1])
    assert result.partial_effect(column, found["x":"x"], reference=reference)["se"].item() < 0.01


def test_a_curve_that_rises_all_the_way_needs_no_warning():
    result = fit("I(x + noise) ~ s(x)", ROWS)
    assert result.extremum("x", "max")["x"].item() == 10
    assert result.extremum("x", "max", between=(None, 1.5)).iloc[0].tolist()[::3] == [1.5, 0]
    assert result.extremum("x", between=(1, 99))["x"].item() == 1


@pytest.mark.parametrize("between", [3, (1, 2, 3), (2, 1), (20, 30), (np.nan, 1), ("a", "b")])
def test_a_bad_stretch_is_refused(between):
    with pytest.raises(gamscad.InputError, match="between="):
        fit("I(x + noise) ~ s(x, k=2)", ROWS).extremum("x", between=between)
