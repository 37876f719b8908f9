"""Awkward covariates, curves by group, and cycles."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved, fit, rms

both_methods = pytest.mark.parametrize("method", ["adaptive", "lqa"])


@both_methods
@pytest.mark.parametrize("distinct", [2, 3, 5])
@pytest.mark.parametrize("options", ["", ", degree=3, k=30", ", degree=0"])
def test_few_values_give_their_group_means(frame, method, distinct, options):
    x = (frame["x"] * distinct).astype(int)
    data = {"x": x, "y": 10 * np.cos(2 * x) + frame["y"] - frame["truth"]}
    result = fit(f"y ~ s(x{options})", data, method=method)
    close(result.fittedvalues, data["y"].groupby(x).transform("mean"), 0.01)
    assert result.smooths[["degree", "candidates"]].sum(axis=1).iloc[0] <= distinct - 1


@both_methods
@pytest.mark.parametrize(
    "distort",
    [
        lambda x: np.where(np.arange(len(x)) % 10, 0, x),
        lambda x: np.r_[1e6, x[1:]],
        lambda x: np.r_[-1e12, x[1:]],
    ],
    ids=["ties", "outlier", "sentinel"],
)
def test_ties_and_outliers_leave_the_bulk_well_fitted(method, distort):
    frame = curved(600)
    x = distort(frame["x"].to_numpy())
    truth = np.sin(6 * x.clip(0, 1))
    result = fit("y ~ s(x)", {"x": x, "y": truth + frame["y"] - frame["truth"]}, method=method)
    assert rms(result.fittedvalues - truth) < 0.08
    assert np.isfinite(result.get_prediction().summary_frame()).all().all()


@both_methods
def test_huge_means_cost_no_precision(frame, method):
    frame[["x", "w", "y"]] = (frame[["x", "w", "y"]] + 1e9) - 1e9  # the digits that will survive
    base = fit("y ~ s(x) + w", frame, method=method)
    result = fit("y ~ s(x) + w", frame[["x", "w", "y"]] + [1e9, 1e9, 1e8], method=method)
    close(result.fittedvalues - 1e8, base.fittedvalues, 1e-5)
    close(
        [result.scale, result.params["w"], result.bse["w"]],
        [base.scale, base.params["w"], base.bse["w"]],
        1e-4,
    )


@both_methods
@pytest.mark.parametrize("n", [3, 4, 6, 10, 20])
@pytest.mark.parametrize("options", ["", ", k=100"])
def test_tiny_samples_leave_residual_degrees_of_freedom(method, n, options):
    result = fit(f"y ~ s(x{options})", curved(n), method=method)
    assert result.df_resid > 0.5
    assert result.smooths["candidates"].iloc[0] < n
    assert np.isfinite(result.partial_effect("x")).all().all()


@both_methods
@pytest.mark.parametrize(
    ("curve", "tolerance"),
    [
        (lambda x: 0 * x + 0.1, 1e-12),
        (lambda x: 2 * x, 1e-9),
        (lambda x: x * x, 1e-6),
        (lambda x: np.sin(6 * x), 1e-3),
    ],
)
def test_a_noiseless_or_constant_response_fits(frame, method, curve, tolerance):
    frame["y"] = curve(frame["x"])
    result = fit("y ~ s(x) + s(z)", frame, method=method)
    close(result.fittedvalues, frame["y"], tolerance)
    close(result.averaged().fittedvalues, frame["y"], 10 * tolerance)
    assert "s(x)" in str(result.summary())


@both_methods
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(one)", "one is constant"),
        ("s(x) + one", "Intercept, one are collinear"),
        ("s(x) + label", "label has the one level"),
        ("s(x) + s(twin)", r"s\(x\), s\(twin\) are collinear"),
        ("s(x) + twin", r"twin, s\(x\) are collinear"),
        ("x + z + I(x - z)", r"x, z, I\(x - z\) are collinear"),
        ("s(x) + s(x, by=g, lam=0, k=3)", r"s\(x\), s\(x\):g\[a\]"),
        ("s(rounded) + C(rounded)", r"s\(rounded\) are collinear"),
    ],
)
def test_constant_and_collinear_terms_are_refused_by_name(frame, method, right, message):
    frame = frame.assign(
        one=0.1, label="a", twin=3 - 2 * frame["x"], rounded=(3 * frame["x"]).round()
    )
    with pytest.raises(gamscad.DataError, match=message):
        fit(f"y ~ {right}", frame, method=method)


@both_methods
def test_smooths_of_one_column_on_two_scales_still_fit(frame, method):
    result = fit("y ~ s(x) + s(np.exp(3 * x)) + s(z) + w + g", frame, method=method)
    assert rms(result.fittedvalues - frame["truth"]) < 0.12


@pytest.fixture
def groups():
    frame = curved(600)
    shapes = {"a": np.sin(6 * frame["x"]), "b": 2 + 4 * (frame["x"] - 0.5).abs(), "c": frame["x"]}
    truth = sum(curve * (frame["g"] == level) for level, curve in shapes.items())
    return frame.assign(y=frame["y"] - frame["truth"] + truth, truth=truth)


def test_unpenalised_group_curves_equal_separate_fits(groups):
    joint = fit("y ~ s(x, by=g, k=5)", groups, lam=0).fittedvalues
    for _, rows in groups.groupby("g"):
        close(joint[rows.index], fit("y ~ s(x, k=5)", rows, lam=0).fittedvalues)


@pytest.mark.parametrize("means", ["", " + g", " + C(g, contr.sum)"])
def test_each_level_gets_its_own_curve_and_mean(groups, means):
    result = fit(f"y ~ s(x, by=g){means}", groups)
    assert len(result.params) == 3
    assert result.smooths["shape"].to_dict() == {
        "s(x):g[a]": "nonlinear",
        "s(x):g[b]": "nonlinear",
        "s(x):g[c]": "linear",
    }
    assert rms(result.fittedvalues - groups["truth"]) < 0.08
    at = np.linspace(0.1, 0.9, 9)
    first, second = (result.predict({"x": at, "g": [level] * 9}) for level in "ba")
    difference = result.difference("s(x):g", "b", "a", at)
    close(difference["effect"], first - second)
    errors = [result.get_prediction({"x": at, "g": [level] * 9}).se_mean for level in "ba"]
    close(difference["se"], np.hypot(*errors), 0.2)


@both_methods
def test_a_small_level_degrades(groups, method):
    groups.loc[:0, "g"], groups.loc[1:3, "g"] = "one row", "three rows"
    result = fit("y ~ s(x, by=g)", groups, method=method)
    assert result.smooths.loc["s(x):g[one row]", "shape"] == "zero"
    assert result.smooths.loc["s(x):g[three rows]", "edf"] <= 2 + 1e-6
    assert len(result.plot_partial().axes[0].get_legend().get_texts()) == 5


@pytest.mark.parametrize("main", ["", " + v"])
def test_a_numeric_by_gives_a_varying_coefficient(frame, main):
    frame["v"] = 4 * frame["w"] - 2
    slope = 2 + np.sin(6 * frame["x"])
    frame["y"] += frame["v"] * slope - frame["truth"]
    result = fit(f"y ~ s(x, by=v){main}", frame)
    assert (
        rms(result.partial_effect("x", frame["x"])["effect"] + result.params.get("v", 0) - slope)
        < 0.08
    )


@both_methods
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_cycle_joins_up_and_repeats(frame, method, degree):
    truth = np.cos(2 * np.pi * frame["x"] - 1) ** 3
    days = 365.25 * (frame["x"] + np.arange(len(frame)) % 4)
    result = fit(
        f"y ~ s(t, period=365.25, degree={degree})",
        {"t": days, "y": truth + (frame["y"] - frame["truth"]) / 2},
        method=method,
    )
    assert rms(result.fittedvalues - truth) < 0.06
    assert 2 <= len(result.knots) < 30
    assert result.knots["coef"].sum() == pytest.approx(
        0, abs=1e-6 * result.knots["coef"].abs().max()
    )
    close(result.predict({"t": days - 20 * 365.25}), result.fittedvalues)
    for fitted in (result, result.averaged()):
        for deriv in range(degree):
            before, after = fitted.partial_effect("t", [-1e-7, 1e-7], deriv)["effect"]
            assert before == pytest.approx(after, rel=1e-5)


def test_a_cycle_of_months_and_a_cycle_of_nothing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"month": np.arange(360) % 12 + 1, "noise": rng.uniform(size=360)})
    truth = np.sin(np.pi * frame["month"] / 6)
    result = fit(
        "y ~ s(month, period=12) + s(noise, period=1)", frame.assign(y=rng.normal(truth, 0.2))
    )
    assert rms(result.fittedvalues - truth) < 0.05
    assert result.smooths.loc["s(noise)", "edf"] < 2


def test_a_trend_and_a_season_may_share_their_covariate(tmp_path):
    t = np.linspace(0, 10, 600)
    truth = np.sqrt(t + 1) + np.sin(2 * np.pi * t)
    fit(
        "y ~ s(t) + s(t, period=1)", {"t": t, "y": np.random.default_rng(0).normal(truth, 0.2)}
    ).save(tmp_path / "m")
    result = gamscad.load(tmp_path / "m")
    assert list(result.smooths.index) == ["s(t)", "s(t, period=1)"]
    assert rms(result.predict({"t": t}) - truth) < 0.04


@both_methods
@pytest.mark.parametrize("k", [0, 7, 120])
def test_k_is_the_number_of_candidates(frame, method, k):
    assert (
        fit(f"y ~ s(np.exp(9 * x), k={k})", frame, method=method).smooths["candidates"].iloc[0] == k
    )


@pytest.mark.parametrize("seed", range(4))
def test_twelve_months_do_not_swing_and_december_is_twelve(seed):
    means = np.array([2, -9, -8, -11, -6, -7, -4, -3, 0, 9, 19, 24])
    month = np.tile(np.arange(1, 13), 16)
    data = {"month": month, "y": np.random.default_rng(seed).normal(means[month - 1], 6)}
    result = fit("y ~ s(month, period=12)", data)
    whole, halves = (
        result.predict({"month": np.arange(1, 14) + step}).to_numpy() for step in (0, 0.5)
    )
    assert np.abs(halves[:-1] - (whole[:-1] + whole[1:]) / 2).max() < 0.12 * np.ptp(whole)
    places = result.knots["knot"]
    assert places.is_monotonic_increasing and places.round(6).min() >= 1
    assert places.tolist() == result.breakpoints("month")["knot"].tolist()


def test_a_level_whose_values_are_all_but_zero_is_refused(frame):
    frame.loc[frame["g"] == "b", "x"] *= 1e-306
    with pytest.raises(gamscad.DataError, match=r"spans only .* s\(x\):g\[b\]"):
        fit("y ~ s(x, by=g)", frame)


def test_surfaces_count_together_and_are_refused_before_their_memory_is_taken():
    import tracemalloc

    frame = curved(40_000).assign(g=np.arange(40_000) % 100)
    tracemalloc.start()
    with pytest.raises(gamscad.FormulaError, match=r"coefficients of surfaces in all.*8,000"):
        fit("y ~ te(x, z, by=C(g))", frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
