"""Missing values: which columns are blamed for them, and formulas that fill them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved


@pytest.mark.parametrize("table", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 3)])
@pytest.mark.parametrize("left", [0, 1, 4])
def test_the_columns_that_cost_the_rows_are_named_with_counts(left, table):
    frame = curved().drop(columns="truth")
    frame["pool"] = frame["x"].where(frame.index < 10) ** 2
    frame["fence"] = frame["z"].where(frame.index >= 10 - left) ** 2
    message = f"{300 - left} of 300 rows were dropped.*290 in 'pool', {10 - left} in 'fence'\\."
    with pytest.raises(gamscad.DataError, match=message):
        gamscad.gam("y ~ .", table(frame)).fit()


def with_gaps():
    frame = curved().drop(columns="truth")
    row = frame.index
    return frame.assign(
        a=frame["x"].mask(row % 5 == 0),
        b=frame["z"].mask(row % 15 == 0),
        count=pd.array(row % 7, "Int64"),
        text=frame["g"].mask(row % 4 == 0),
        kind=frame["g"].astype("category").mask(row % 4 == 0),
        flag=(frame["w"] > 0.5).astype("boolean").mask(row % 6 == 0),
    ).assign(count=lambda f: f["count"].mask(row < 120))


FILLS = {
    "s(a.fillna(0)) + a.isna()": ("s(u) + v", lambda f: (f["a"].fillna(0), f["a"].isna())),
    "np.where(a.notna(), a, 0.5)": ("u", lambda f: (f["a"].fillna(0.5), 0)),
    "np.log(a).fillna(0)": ("u", lambda f: (np.log(f["a"]).fillna(0), 0)),
    "scale(np.nan_to_num(a))": ("u", lambda f: (f["a"].fillna(0), 0)),
    "a.fillna(b)": ("u", lambda f: (f["a"].fillna(f["b"]), 0)),
    "a.fillna(0):b": ("u:b", lambda f: (f["a"].fillna(0), 0)),
    "a.fillna(0) + I(a**2)": ("a + I(a**2)", lambda f: (0, 0)),
    "count.fillna(0)": ("u", lambda f: (f["count"].fillna(0), 0)),
    "text.fillna('none')": ("u", lambda f: (f["text"].fillna("none"), 0)),
    "kind.fillna('a')": ("u", lambda f: (f["kind"].fillna("a"), 0)),
    "flag.fillna(False)": ("u", lambda f: (f["flag"].fillna(False), 0)),
}


@pytest.mark.parametrize("terms", FILLS)
def test_a_formula_that_fills_its_gaps_keeps_those_rows(terms, tmp_path):
    frame, (plain, fill) = with_gaps(), FILLS[terms]
    filled = frame.assign(**dict(zip("uv", fill(frame), strict=True)))
    result, peer = (
        gamscad.gam(f"y ~ {terms}", frame).fit(),
        gamscad.gam(f"y ~ {plain}", filled).fit(),
    )
    assert result.nobs == peer.nobs
    close(result.fittedvalues, peer.fittedvalues)
    result.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(loaded.get_prediction(frame).se_mean, peer.get_prediction(filled).se_mean)
    blank = dict.fromkeys(["a", "count", "text", "kind", "flag"], (None,)) | {"b": [0.5]}
    assert loaded.predict(blank).notna().item() == ("I(a" not in terms)
    if "b" not in terms:  # a term of two columns has no plot
        assert result.plot_partial().axes


def test_filled_gaps_on_dask_in_a_cox_model_and_in_an_average_effect():
    frame, formula = with_gaps(), "y ~ count.fillna(0) + a.fillna(0)"
    result = gamscad.gam(formula, frame, missing="raise").fit()
    close(gamscad.gam(formula, dd.from_pandas(frame, 3)).fit().params, result.params)
    close(result.average_effect("a")["effect"], result.params[-1:])
    cox = gamscad.gam("Surv(w, y > 1) ~ a.fillna(0) + strata(g)", frame).fit()
    close(cox.survival(frame[:2], [0.5]), cox.survival(frame[:2].fillna({"a": 0}), [0.5]))
