"""s(.) takes a table as it comes."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.LeftOutWarning")
CLEAN, ROW = curved(400).drop(columns="truth"), np.arange(400)
RAW = CLEAN.assign(
    row=ROW + 1,
    patient_id=1000 + 7 * (ROW // 2),
    name=[f"person {i}" for i in ROW],
    same=1.5,
    nothing=np.nan,
    price=[f"{i},5" for i in ROW],
    lists=[[i] for i in ROW],
    total=CLEAN["x"] + CLEAN["z"],
    year=1600 + ROW,
    day=pd.Timestamp("2020") + pd.to_timedelta(ROW * 37 % 400, "D"),
    flag=ROW % 3 == 0,
    rooms=ROW % 7,
    pool=np.where(ROW % 23, 0, ROW),
    town=np.where(ROW < 6, ROW.astype(str), np.where(ROW % 2, "Leeds", "York")),
    fence=np.where(ROW % 11, None, "yes"),
)


def terms(result):
    return set(result.anova().index)


def test_on_a_clean_table_it_is_the_formula_written_out():
    result = gamscad.gam("y ~ s(.)", CLEAN).fit()
    close(result.predict(), gamscad.gam("y ~ s(x) + s(z) + s(w) + g", CLEAN).fit().predict())
    assert result.formula == "y ~ s(.)"


def test_whatever_is_left_out_is_named_once_and_in_the_summary():
    with pytest.warns(gamscad.LeftOutWarning) as caught:
        result = gamscad.gam("y ~ s(.)", RAW, missing="indicate").fit()
    (notice,) = (str(w.message) for w in caught if w.category is gamscad.LeftOutWarning)
    smooths = {f"s({name})" for name in "x z w year day pool".split()}
    assert terms(result) == smooths | {"g", "flag", "rooms", "town", "missing(fence)"}
    for words in (
        "identifiers: row, patient_id, name.",
        "constant, or nearly: same, fence.",
        "lack of any value: nothing.",
        "so convert it: price.",
        "nor labels: lists.",
        "collinear with other terms: s(total).",
        "pooled as (other) in: town.",
    ):
        assert words in notice
    assert notice in " ".join(str(result.summary()).split()) and result.nobs == 400


def test_it_is_the_same_on_dask_and_from_a_file(tmp_path):
    data = RAW.drop(columns="lists")
    result = gamscad.gam("y ~ s(.)", data, missing="indicate").fit()
    lazy = gamscad.gam("y ~ s(.)", dd.from_pandas(data, 3), missing="indicate").fit()
    close(lazy.params, result.params, 1e-5)
    result.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(loaded.predict(data.drop(columns=["row", "total", "y"])), result.predict())
    assert str(loaded.summary()) == str(result.summary())


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("s(.) - w", "s(x) s(z) g"),
        ("s(.) - s(w)", "s(x) s(z) g"),
        ("np.sqrt(w) + s(.)", "s(x) s(z) np.sqrt(w) g"),
        ("te(x, z) + s( . ) + (1 | g)", "te(x,z) s(w)"),
        ("s(.) + offset(w) + x:g", "s(x) s(z) g x:g"),
    ],
)
def test_it_stands_for_the_columns_that_the_rest_leaves(right, expected):
    found = terms(gamscad.gam(f"y ~ {right}", CLEAN).fit())
    assert {label.replace(" ", "") for label in found} == set(expected.split())


def test_options_go_to_each_smooth_and_odd_names_stay_names():
    data = CLEAN.rename(columns={"x": "s(.)", "z": "a`b", "w": "log"})
    smooths = gamscad.gam("y ~ s(., degree=1, k=4)", data).fit().smooths
    assert smooths["degree"].tolist() == [1] * 3 and smooths["candidates"].max() <= 5


def test_columns_are_judged_on_the_complete_rows_if_others_are_dropped():
    data = CLEAN.assign(x=CLEAN["x"].mask(ROW < 50), early=ROW < 50)
    with pytest.warns(gamscad.LeftOutWarning, match="constant, or nearly: early"):
        assert gamscad.gam("y ~ s(.)", data).fit().nobs == 350


def test_constant_terms_go_too_where_aliased_ones_do():
    result = gamscad.gam("y ~ s(x) + s(same) + one", RAW.assign(one="a"), aliased="drop").fit()
    assert terms(result) == {"s(x)"}


def test_a_long_count_of_the_rows_is_an_identifier():
    data = curved(30_000)[["x", "y"]].assign(n=np.arange(30_000))
    assert terms(gamscad.gam("y ~ s(.)", data).fit()) == {"s(x)"}


@pytest.mark.parametrize(
    ("right", "words"), [("s(.) + s(.)", "only once"), ("s(.) * g", "must stand alone")]
)
def test_what_it_cannot_mean_is_refused(right, words):
    with pytest.raises(gamscad.FormulaError, match=words):
        gamscad.gam(f"y ~ {right}", CLEAN)


def test_the_spread_needs_its_columns_named():
    with pytest.raises(gamscad.FormulaError, match="does not go in dispersion="):
        gamscad.gam("y ~ x", CLEAN, dispersion="s(.)")


def test_a_category_of_numbers_stays_one_once_it_is_pooled():
    data = CLEAN[["y"]].assign(code=pd.Categorical(np.where(ROW < 5, 10 + ROW, ROW % 2)))
    result = gamscad.gam("y ~ s(.)", data).fit()
    close(result.average_effect("code")["effect"], result.params[1:])
    close(result.predict({"code": [0, 12]}), result.predict(data)[[6, 2]])
