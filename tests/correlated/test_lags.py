import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt

import gamscad
from gamscad.sklearn import GAMRegressor
from tests.support import fit

SHARES = np.array([0.4, 0.3, 0.15, 0.1, 0.05, 0])
FORMULA = "y ~ dl(x, lags=5, time=day, by=town) + z"


def curve(x):
    return 0.1 * (x - 0.5) ** 2


def town(name, days):
    rng = np.random.default_rng(days)
    frame = pd.DataFrame({"day": pd.date_range("2020", periods=days), "town": name})
    frame["x"], frame["z"] = rng.uniform(-2, 2, (2, days))
    effect = sum(
        share * curve(frame["x"].shift(lag, fill_value=0)) for lag, share in enumerate(SHARES)
    )
    return frame.assign(effect=effect, y=rng.poisson(80 * np.exp(effect + 0.05 * frame["z"])))


ROWS = pd.concat([town("a", 500), town("b", 400)], ignore_index=True)


@pytest.fixture(scope="module")
def result():
    return fit(FORMULA, ROWS, "poisson")


def test_the_cumulative_curve_and_each_lag_are_found(result):
    at = np.array([-1.8, -1, 1.5])
    whole = result.partial_effect("dl(x)", at, reference=0.5)
    assert (
        np.all(np.abs(whole["effect"] - curve(at)) < 3 * whole["se"]) and whole["se"].max() < 0.04
    )
    by_lag = result.lag_effect("dl(x)", -1.8, 0.5)
    assert by_lag["lag"].tolist() == list(range(6))
    assert by_lag["effect"].to_numpy() == pytest.approx(SHARES * curve(-1.8), abs=0.025)
    assert by_lag["effect"].sum() == pytest.approx(whole["effect"][0])


def test_a_prediction_adds_up_the_lags_of_its_history(result):
    history = ROWS.iloc[10:16].assign(z=0)
    level = result.predict(history.assign(x=0.5), which="linear").iloc[-1]
    table = result.lag_effect("x", history["x"][::-1], 0.5)["effect"].to_numpy().reshape(6, 6)
    found = result.predict(history, which="linear")
    assert found.iloc[:-1].isna().all() and found.iloc[-1] == pytest.approx(level + np.trace(table))


def test_without_a_penalty_a_line_is_the_regression_on_the_lags():
    frame = town("a", 300).assign(x=lambda d: d["x"] > 0)
    ours = fit("y ~ dl(x, lags=2, time=day)", frame, lam=0, cov_type="nonrobust").lag_effect(
        "x", 1, 0
    )
    lags = pd.concat([frame["x"].astype(float).shift(lag) for lag in range(3)], axis=1)
    theirs = sm.OLS(frame["y"], sm.add_constant(lags.to_numpy()), missing="drop").fit()
    assert ours["effect"].to_numpy() == pytest.approx(theirs.params[1:], rel=1e-5)
    assert ours["se"].to_numpy() == pytest.approx(theirs.bse[1:], rel=1e-4)


def test_rows_without_a_full_history_are_dropped_and_counted(result):
    assert result.nobs == 890 and "Missing rows dropped: 10" in " ".join(
        str(result.summary()).split()
    )
    gappy = ROWS.drop(100).assign(
        x=lambda d: d["x"].mask(d.index == 200), y=lambda d: d["y"].mask(d.index == 300)
    )
    used = fit(FORMULA, gappy, "poisson").fittedvalues.index
    lost = [*range(5), *range(100, 106), *range(200, 206), 300, *range(500, 505)]
    assert ROWS.index.difference(used).tolist() == lost


def test_only_a_missing_value_is_raised_and_a_subset_keeps_its_history():
    model = gamscad.gam(FORMULA, ROWS, missing="raise", subset="z > 0")
    assert model.fit().nobs == (ROWS["z"].gt(0) & ROWS.groupby("town").cumcount().ge(5)).sum()


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda d: dd.from_pandas(d, 4, sort=False), lambda d: d]
)
def test_the_order_and_the_kind_of_table_change_nothing(result, convert):
    shuffled = ROWS.sample(frac=1, random_state=0).reset_index(drop=True)
    other = fit(FORMULA, convert(shuffled), "poisson")
    found = other.predict(convert(shuffled))
    found = found.compute() if hasattr(found, "compute") else found
    assert np.asarray(found) == pytest.approx(result.predict(shuffled), rel=1e-5, nan_ok=True)
    assert other.attributable("x", 0.5).to_numpy() == pytest.approx(
        result.attributable("x", 0.5), rel=1e-3
    )


def test_months_are_even_steps_and_an_expression_is_lagged():
    frame = town("a", 200).assign(month=pd.date_range("2000", periods=200, freq="MS")).drop(50)
    months = fit("y ~ dl(np.exp(x), lags=3, time=month)", frame)
    days = fit("y ~ dl(e, lags=3, time='day')", frame.assign(e=np.exp(frame["x"])))
    assert months.fittedvalues.to_numpy() == pytest.approx(days.fittedvalues)


def test_a_saved_model_keeps_its_step(result, tmp_path):
    result.save(path := tmp_path / "m.json")
    loaded = gamscad.load(path)
    assert (
        loaded.get_prediction(ROWS)
        .summary_frame()
        .equals(result.get_prediction(ROWS).summary_frame())
    )
    assert loaded.lag_effect("x", 1, 0).equals(result.lag_effect("x", 1, 0))
    assert loaded.predict(ROWS.iloc[::2]).isna().all()
    with pytest.raises(gamscad.RowsUnavailableError):
        loaded.attributable("x", 0)
    path.write_text(re.sub(r'("column": ?"x",\s*"lags": ?)5', r"\g<1>4", path.read_text()))
    with pytest.raises(gamscad.GamscadError, match="history"):
        gamscad.load(path)


def test_the_minimum_within_a_range(result):
    found = result.extremum("dl(x)").iloc[0]
    assert found["ci_lower"] < 0.5 < found["ci_upper"] and found["probability"] > 0.95
    assert result.extremum("dl(x)", between=(-2, -0.5))["x"].item() == pytest.approx(-0.5)


def test_other_tables_hold_a_value_at_every_lag(result):
    whole = result.partial_effect("x", [-1], reference=1).iloc[0]
    contrast = result.contrast({"x": -1}, {"x": 1}).iloc[0]
    assert contrast[["effect", "se"]].tolist() == pytest.approx(whole[["effect", "se"]].tolist())
    low, high = result.standardize("x", [1, -1])["estimate"]
    assert np.log(high / low) == pytest.approx(whole["effect"])
    moved = result.predict(ROWS.eval("x = x * 0.999 + 1e-4")) - result.predict(
        ROWS.eval("x = x * 0.999")
    )
    assert result.average_effect("x")["effect"].item() == pytest.approx(
        1e4 * moved.mean(), rel=0.02
    )
    slope = result.partial_effect("x", [-1], deriv=1)["effect"].item()
    assert slope == pytest.approx(
        1e4 * result.partial_effect("x", [-0.9999], reference=-1)["effect"].item(), rel=1e-3
    )


@pytest.mark.parametrize("between", [None, (None, 0.5), (0.5, None)])
def test_attributable_events_are_those_that_the_reference_would_spare(result, between):
    low, high = (
        sign * 9 if end is None else end
        for sign, end in zip((-1, 1), between or [None] * 2, strict=True)
    )
    moved = ROWS.assign(x=ROWS["x"].mask(ROWS["x"].between(low, high), 0.5))
    due = ROWS["y"] * (1 - result.predict(moved) / result.predict(ROWS))
    found = result.attributable("dl(x)", 0.5, between).iloc[0]
    assert found["number"] == pytest.approx(due.sum())
    assert found["share"] == pytest.approx(due.sum() / ROWS["y"][due.notna()].sum())
    ratios = result.draws(moved, 2000, 0) / result.draws(ROWS, 2000, 0)
    drawn = np.quantile(np.nansum(ROWS["y"].to_numpy() * (1 - ratios), axis=1), [0.025, 0.975])
    assert found[["number_ci_lower", "number_ci_upper"]].tolist() == pytest.approx(
        drawn, abs=0.08 * np.ptp(drawn)
    )


def test_attributable_serves_a_plain_smooth_and_needs_events():
    result = fit("y ~ s(x)", ROWS, "quasipoisson")
    due = ROWS["y"] * (1 - result.predict({"x": [0.5]}).item() / result.fittedvalues)
    assert result.attributable("x", 0.5)["number"].item() == pytest.approx(due.sum())
    with pytest.raises(gamscad.InputError, match="needs counts"):
        fit("y ~ s(x)", ROWS).attributable("x", 0)
    with pytest.raises(gamscad.InputError, match="has no lags"):
        result.lag_effect("x", 0, 1)


def test_the_plots(result):
    curve, surface = result.plot_partial("x", reference=0.5, scale="ratio").axes[:2]
    assert (curve.get_xlabel(), surface.get_ylabel()) == ("x", "lag")
    (ax,) = result.plot_lag_effect("x", [-1, 1], 0.5).axes
    assert ax.lines[0].get_ydata() == pytest.approx(result.lag_effect("x", -1, 0.5)["effect"])
    assert (
        result.plot_explanation(ROWS.iloc[:6]).axes
        and result.plot_partial(knot_probabilities=True).axes
    )
    assert fit(FORMULA, ROWS).plot_centiles("x").axes
    plt.close("all")


def test_it_goes_with_correlated_errors_and_scikit_learn(result):
    correlated = fit(FORMULA, ROWS, "poisson", correlation=gamscad.AR("day", by="town", order=2))
    assert correlated.fittedvalues.to_numpy() == pytest.approx(result.fittedvalues, rel=0.01)
    X = ROWS[["x", "z", "day", "town"]]
    estimator = GAMRegressor(FORMULA[4:], family="poisson").fit(X, ROWS["y"])
    assert estimator.predict(X) == pytest.approx(result.predict(ROWS), nan_ok=True)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("dl(x, lags=5)", "needs lags= and time="),
        ("dl(x, lags=0, time=day, by=town)", "from 1 to the limit"),
        ("dl(x, lags=5, time=day)", "tells the series apart"),
        ("dl(x, lags=5, time=days, by=town)", "no column 'days'"),
        ("dl(x, lags=5, time=day + 1)", "name of a column"),
        ("dl(x, lags=5, time=z)", "evenly spaced"),
        ("dl(town, lags=5, time=day, by=town)", "must be numeric"),
        ("dl(x, lags=2, time=day, by=town) + dl(z, lags=2, time=day)", "the same time="),
    ],
)
def test_bad_terms_are_refused(term, words):
    with pytest.raises(gamscad.InputError, match=words):
        fit(f"y ~ {term}", ROWS)


def test_a_series_without_weekends_is_told_what_to_do():
    with pytest.raises(gamscad.DataError, match="weekends"):
        fit(FORMULA, ROWS[ROWS["day"].dt.dayofweek < 5])


def test_what_needs_knots_or_one_row_is_refused_by_name(result):
    for call in (result.to_sql, result.equation, lambda: result.segments("x")):
        with pytest.raises(gamscad.InputError, match=r"dl\(x\)"):
            call()
