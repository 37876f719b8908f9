"""missing="indicate" is the model with filled gaps and their indicators, written by hand."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import gamscad
from tests.support import close, curved

WHOLE = curved(400).assign(
    day=pd.date_range("2020", periods=400, tz="Europe/Paris"),
    flag=lambda d: (d["w"] > 0.7).astype("boolean"),
    count=pd.array(np.arange(400) % 7, "Int64"),
    grade=lambda d: pd.cut(d["z"], 3, labels=["lo", "mid", "hi"]),
)
COVARIATES = ["x", "g", "day", "flag", "count", "grade"]
RNG = np.random.default_rng(0)
ROWS = WHOLE.assign(**{name: WHOLE[name].mask(RNG.uniform(size=400) < 0.1) for name in COVARIATES})
ROWS["y"] += 2 * ROWS["x"].isna()
ALL_KINDS = "y ~ s(x) + g + s(day) + flag + count + grade + w"


def indicating(formula, data=ROWS, **options):
    return gamscad.gam(formula, data, missing="indicate", **options).fit()


def test_it_is_least_squares_with_indicators():
    result = indicating("y ~ x + g")
    by_hand = ROWS.assign(m=ROWS["x"].isna(), x=ROWS["x"].fillna(0), g=ROWS["g"].fillna("none"))
    peer = smf.ols("y ~ x + m + g", by_hand).fit()
    assert result.nobs == 400 and result.formula == "y ~ x + g"
    close(result.predict(ROWS), peer.fittedvalues)
    close(result.params["x"], peer.params["x"])
    assert {"missing(x)", "missing(g)"} <= set(result.params.index)


@pytest.mark.parametrize("convert", [lambda d: dd.from_pandas(d, 3), pl.from_pandas])
def test_every_kind_of_column_in_every_kind_of_table(convert):
    result = indicating(ALL_KINDS)
    assert result.nobs == 400 and result.params["missing(x)"] == pytest.approx(2, abs=0.5)
    close(indicating(ALL_KINDS, convert(ROWS)).predict(ROWS), result.predict(), 1e-5)


def test_a_saved_model_predicts_rows_with_nothing_in_them(tmp_path):
    result = indicating(ALL_KINDS)
    result.save(tmp_path / "model.json")
    loaded, blank = gamscad.load(tmp_path / "model.json"), dict.fromkeys(COVARIATES, (None,))
    close(loaded.get_prediction(ROWS).summary_frame(), result.get_prediction().summary_frame())
    as_typed = ROWS[:1].assign(w=0.5, **{name: ROWS[name].shift()[:1] for name in COVARIATES})
    close(loaded.predict({**blank, "w": [0.5]}), result.predict(as_typed))


def test_rows_without_a_response_a_weight_or_an_offset_are_dropped():
    data = ROWS.assign(y=ROWS["y"].shift(3), w=ROWS["w"].shift(-4), z=ROWS["z"].shift(5))
    assert indicating("y ~ s(x) + offset(z)", data, weights="w").nobs == 400 - 5 - 4


def test_a_gap_that_the_fit_never_saw_is_filled_with_a_warning():
    result = indicating("y ~ s(x) + w")
    with pytest.warns(gamscad.ExtrapolationWarning, match="'w' are missing, and none was"):
        found = result.predict({"x": [0.5], "w": [np.nan]})
    close(found, result.predict({"x": [0.5], "w": [ROWS["w"].quantile(0.5, "lower")]}))


def test_columns_that_are_missing_together_share_one_indicator():
    with pytest.warns(gamscad.LeftOutWarning, match=r"collinear with other terms: missing\(\w\)"):
        result = indicating("y ~ s(x) + z", ROWS.assign(z=ROWS["z"].mask(ROWS["x"].isna())))
    assert result.params.index.str.startswith("missing").sum() == 1


def test_filled_rows_are_not_shown_or_moved_as_if_they_had_a_value():
    result, given = indicating("y ~ s(x) + g"), ROWS[ROWS["x"].notna()]
    assert result.partial_residuals("x").index.equals(given.index)
    slope = result.partial_effect("x", given["x"], deriv=1)["effect"].mean()
    assert result.average_effect("x")["effect"].item() == pytest.approx(slope, abs=1e-3)
    close(result.contrast({"x": [None]}, {"x": [0.5]})["effect"], [2], 0.3)


def test_a_cox_model_and_a_model_of_the_spread():
    data = ROWS.assign(time=np.exp(-ROWS["y"]), dead=True)
    cox = indicating(
        "Surv(time, dead) ~ s(x) + strata(w_high)", data.assign(w_high=data["w"] > 0.5)
    )
    assert cox.survival(data.assign(w_high=True), [0.3])["survival"].notna().all()
    spread = indicating("y ~ s(x)", dispersion="count")
    assert "missing(count)" in spread.dispersion.params
    assert spread.get_prediction(ROWS).summary_frame().notna().all().all()
