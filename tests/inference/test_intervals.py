"""Quick checks of bands and tests. benchmarks/calibration.py measures them properly."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import gamscad
from tests.support import close, curved, fit, rms, with_response


@pytest.mark.parametrize(
    "formula", ["y ~ x + g", "y ~ x * g + np.log(w)", "y ~ x + w - 1", "y ~ g + x - 1"]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_without_smooths_everything_equals_statsmodels(formula, weighted):
    frame = with_response("gaussian")
    weights = frame["prior"] if weighted else np.ones(len(frame))
    result, peer = (
        fit(formula, frame, weights=weights, cov_type="nonrobust"),
        smf.wls(formula, frame, weights=weights).fit(),
    )
    names = peer.params.index
    for name in ("params", "bse", "tvalues", "pvalues"):
        close(getattr(result, name)[names], getattr(peer, name), 1e-8)
    for name in (
        "fittedvalues",
        "resid",
        "nobs",
        "df_resid",
        "scale",
        "rsquared",
        "llf",
        "aic",
        "bic",
    ):
        close(getattr(result, name), getattr(peer, name), 1e-9)
    close(result.cov_params().loc[names, names], peer.cov_params())
    close(result.conf_int(0.1).loc[names], peer.conf_int(0.1))
    close(result.get_prediction().summary_frame(0.2), peer.get_prediction().summary_frame(0.2))


def test_bands_cover_the_truth():
    pointwise, whole = [], []
    for seed in range(40):
        frame = curved(200, seed).eval("y = y - truth + sin(6 * x)")
        result, truth = fit("y ~ s(x)", frame), np.sin(6 * frame["x"])
        for found, simultaneous in ((pointwise, False), (whole, True)):
            band = result.partial_effect("x", frame["x"], simultaneous=simultaneous)
            found.append((truth - truth.mean()).between(band["ci_lower"], band["ci_upper"]))
    assert 0.91 < np.mean(pointwise) < 0.99
    assert np.all(whole, axis=1).mean() >= 0.85


def test_a_simultaneous_band_for_a_line_through_its_centre_is_the_pointwise_one(frame):
    result = fit("y ~ w", frame)
    close(result.partial_effect("w", simultaneous=True), result.partial_effect("w"), 0.02)


def test_bands_are_wider_than_those_that_take_the_knots_as_given(frame):
    result = fit("y ~ s(z, degree=1) + np.sin(2 * np.pi * x) + w + g", frame)
    kink = result.knots.loc[result.knots["coef"].idxmax(), "knot"]
    given = fit(
        result.formula.replace("degree=1", f"degree=1, knots={result.knots['knot'].tolist()}"),
        frame,
        lam=0,
    )
    near = kink + np.linspace(-0.1, 0.1, 9)
    assert (
        result.partial_effect("z", near)["se"].mean()
        > 1.1 * given.partial_effect("z", near)["se"].mean()
    )


@pytest.mark.sweep
def test_p_values_are_uniform_beside_a_correlated_curve():
    p_values = []
    for seed in range(60):
        frame = (
            curved(150, seed).eval("z = 0.7 * x + 0.3 * z").eval("y = y - truth + 3 * sin(7 * x)")
        )
        p_values.append(fit("y ~ s(x, k=20) + s(z, k=20)", frame).smooths.loc["s(z)"])
    for column in ("pvalue", "pvalue_nonlinear"):
        found = pd.DataFrame(p_values)[column]
        assert stats.kstest(found, "uniform").pvalue > 0.001
        assert (found < 0.05).sum() <= 8


def test_the_two_tests_tell_a_line_from_a_curve(frame):
    smooths = fit("y ~ s(x) + s(z) + s(w) + g", frame).smooths
    assert (smooths["pvalue"] < 1e-10).all()
    assert (smooths["pvalue_nonlinear"] < 0.01).tolist() == [True, True, False]


def test_a_smooth_that_can_only_be_a_line_gets_the_t_test(frame):
    frame["x"] = frame["x"] > 0.9
    assert fit("w ~ s(x)", frame).smooths["pvalue"].iloc[0] == pytest.approx(
        fit("w ~ x", frame).pvalues["x"], rel=1e-5
    )


@pytest.mark.parametrize("deriv", [1, 2])
@pytest.mark.parametrize("averaged", [False, True])
def test_derivatives_match_finite_differences(frame, deriv, averaged):
    result = fit("y ~ s(x, degree=3) + s(z)", frame.eval("x = 1000 * x"))
    result = result.averaged() if averaged else result
    at, step = np.linspace(50, 950, 31), 1e-3
    above, below = (result.partial_effect("x", at + s, deriv - 1)["effect"] for s in (step, -step))
    table = result.partial_effect("x", at, deriv)
    close(table["effect"], (above - below) / (2 * step), 1e-5)
    assert (table["se"] > 0).all()


def test_knot_probabilities_peak_at_the_kink(frame):
    table = fit("y ~ s(x) + s(z, degree=1) + w + g", frame).knot_probabilities("z")
    assert table.loc[table["probability"].idxmax(), "x"] == pytest.approx(0.4, abs=0.04)
    assert table["nearby"].max() > 0.8
    assert table.loc[(table["x"] - 0.4).abs() > 0.15, "nearby"].max() < 0.3


def test_averaging_needs_no_seed_and_is_accurate(frame):
    first, other = (
        fit("y ~ s(x) + s(z) + w + g", frame, random_state=s).averaged().predict() for s in (3, 4)
    )
    assert first.equals(other)
    assert rms(first - frame["truth"]) < 0.08


def test_fit_does_no_inference(frame, monkeypatch):
    monkeypatch.setattr("gamscad.inference.uncertainty.average", lambda *_: pytest.fail("averaged"))
    result = fit("y ~ s(x)", frame)
    assert len(result.knots) and len(result.params) and len(result.predict(frame))
    with pytest.raises(pytest.fail.Exception):
        result.conf_int()


def test_concurvity_sees_a_curved_dependence(frame):
    frame["near"] = (frame["x"] - 0.5) ** 2 + 0.01 * frame["w"]
    worst = fit("y ~ s(x) + s(near) + s(z)", frame).concurvity()["worst"]
    assert worst["s(near)"] > 0.95
    assert worst["s(z)"] < 0.3


def test_shares_are_each_terms_covariance_with_the_fit(result):
    terms, whole = result.predict(which="terms").drop(columns="Intercept"), result.fittedvalues
    close(result.variance_shares()[terms.columns], terms.apply(whole.cov) / whole.var())


def test_a_few_tied_rows_do_not_make_a_band_balloon():
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 5, 900).round(2)
    x[:12] = 1.865
    y = rng.negative_binomial(2, 2 / (2 + np.where(x == 1.865, 5, 1.7)))
    result = fit("y ~ s(x)", {"x": x, "y": y}, "negative_binomial")
    se = result.partial_effect("x", np.linspace(1.5, 2.3, 81))["se"]
    assert se.max() < 3 * se.median()


@pytest.mark.parametrize(("term", "reference"), [("s(x)", None), ("s(x, period=1)", 0.0)])
def test_a_band_does_not_pinch_to_nothing(term, reference):
    x = np.linspace(0, 1, 300, endpoint=False)
    for rng in map(np.random.default_rng, range(6)):
        result = fit(f"y ~ {term}", {"x": x, "y": rng.normal(size=300)})
        se = result.partial_effect("x", [x.mean()], reference=reference)["se"].item()
        assert se > (0.05 if "period" in term else 0.005)


def test_a_simultaneous_band_warns_of_detail_that_it_cannot_hold(result):
    x = np.arange(1, 2049) / 2048
    y = np.random.default_rng(0).normal(
        22 * np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05))
    )
    with pytest.warns(gamscad.FewRowsWarning, match="simultaneous=False"):
        fit("y ~ s(x)", {"x": x, "y": y}).partial_effect("x", simultaneous=True)
    with warnings.catch_warnings(action="error"):
        result.partial_effect("x", simultaneous=True)
