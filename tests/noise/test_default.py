"""Outliers and uneven noise, with no option set."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gamscad
from tests.support import close, fit, rms

X = np.linspace(0, 1, 400)
SINE, SD = np.sin(2 * np.pi * X), 0.1 + X**2


def normal(seed=0, sd=0.3, n=400):
    return np.random.default_rng(seed).normal(0, sd, n)


def smooth(y, x=X, **options):
    return fit("y ~ s(x)", {"x": x, "y": y}, **options)


def notes(result):
    text = " ".join(str(result.summary()).split())
    return "residuals is uneven" in text and "dispersion=" in text, "family='student_t'" in text


def test_the_summary_suggests_the_model_that_the_noise_calls_for():
    assert notes(smooth(SINE + normal())) == (False, False)
    assert notes(smooth(SINE + normal(sd=SD))) == (True, False)
    assert notes(smooth(SINE + normal() + 9 * (np.arange(400) == 77))) == (False, True)
    assert notes(smooth(SINE + normal(sd=SD), method="lqa")) == (False, False)


@pytest.mark.parametrize("size", [4, 40, 4e4])
@pytest.mark.parametrize(
    "rows", [[0], [399], [150], [150, 151], [100, 103, 300], [397, 399]], ids=str
)
def test_a_handful_of_rows_earns_no_break_and_no_spike(rows, size):
    y = SINE + normal(1)
    y[rows] += size
    result = smooth(y)
    assert result.fittedvalues.mean() == pytest.approx(y.mean())
    assert result.breaks().empty
    # They pull no more than they would on a quartic, whose leverage is at most 25 / n.
    assert np.abs(result.fittedvalues - SINE).max() < 0.25 + len(rows) * size * 25 / 400


@pytest.mark.parametrize(
    "truth", [4.0 * (X > 0.4), 5 * np.exp(-(((X - 0.4) / 0.01) ** 2))], ids=["jump", "peak"]
)
@pytest.mark.parametrize("outliers", [0, 6])
def test_a_jump_or_a_narrow_peak_is_not_taken_for_outliers(truth, outliers):
    y = truth + normal(2, 0.2)
    y[[30, 250, 330]] += outliers
    assert np.abs(smooth(y).fittedvalues - truth).max() < 1


def test_bands_follow_the_local_noise():
    y, ends = 2 * X + normal(3, SD), {"x": [0.05, 0.5, 0.95]}
    weights = sm.add_constant(ends["x"]) @ np.linalg.pinv(sm.add_constant(X))
    ours = smooth(y).get_prediction(ends)
    np.testing.assert_allclose(ours.se_mean, np.linalg.norm(weights * SD, axis=1), rtol=0.25)
    width = ours.conf_int(obs=True).diff(axis=1)[1]
    np.testing.assert_allclose(width, 3.92 * (0.1 + np.square(ends["x"])), rtol=0.25)


def test_the_fit_is_of_the_mean_under_skewed_noise_whose_spread_grows():
    x, covered = np.linspace(0, 1, 20_000), []
    for rng in map(np.random.default_rng, range(4)):
        y = np.sin(4 * x) + (0.2 + x) * (rng.lognormal(size=len(x)) - np.exp(0.5))
        band = smooth(y, x).get_prediction({"x": X}).conf_int()
        covered.append(np.mean((band[0] < np.sin(4 * X)) & (np.sin(4 * X) < band[1])))
    assert np.mean(covered) > 0.85


def test_statistics_are_those_of_the_rows_as_given():
    y = SINE + normal(4, SD) + 20 * (np.arange(400) == 50)
    result = smooth(y)
    assert notes(result) == (True, True)
    close(result.resid, y - result.predict())
    close(result.deviance, np.sum(result.resid**2))
    close(result.scale, result.deviance / result.df_resid)


def test_given_weights_stay_as_given():
    weights = np.where(X > 0.5, 30.0, 1.0)  # for emphasis: the noise is even
    y = X + normal(5)
    result = smooth(y, weights=weights, gamma=20)
    assert result.cov_type == "HC3"
    assert (
        rms(result.fittedvalues - sm.WLS(y, sm.add_constant(X), weights).fit().fittedvalues) < 0.01
    )


def test_repeated_rows_and_units_change_nothing():
    rng = np.random.default_rng(6)
    frame = pd.DataFrame(
        {"x": X, "y": SINE + SD * rng.standard_t(3, 400), "n": rng.integers(1, 3, 400)}
    )
    counted = fit("y ~ s(x)", frame, freq_weights="n")
    repeated = fit("I(1000 * y + 5) ~ s(x)", frame.loc[frame.index.repeat(frame["n"])])
    assert notes(counted) == (True, True)
    close(repeated.predict(frame), 1000 * counted.predict(frame) + 5, 1e-5)


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize(
    "family", ["gamma", "tweedie", "inverse_gaussian", "poisson", "negative_binomial"]
)
def test_one_huge_row_draws_no_spike_in_any_family(family):
    rng = np.random.default_rng(7)
    age = rng.integers(18, 80, 3000).astype(float)
    mean = 30 * np.exp(age / 100)
    y = rng.gamma(2, mean / 2) if family != "poisson" else mean
    y = rng.poisson(y).astype(float) if family in ("poisson", "negative_binomial") else y
    y[np.argmax(age == 40)] = 6000
    ratios = smooth(y, age, family=family).fittedvalues / mean
    assert ratios.max() / ratios.min() < 1.15


@pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning")
def test_a_wild_last_value_does_not_launch_the_curve():
    x = np.arange(100.0)
    assert 0 <= smooth(100.0 * (x == 99), x).predict({"x": [106]})[0] < 40


@pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning")
def test_the_slope_beyond_an_end_is_shrunk_only_where_few_rows_set_it(tmp_path):
    x = np.append(np.linspace(0, 1, 300), [1.5, 2, 3])
    smooth(np.sin(3 * x) + normal(8, 0.1, 303), x).save(tmp_path / "model.json")
    result = gamscad.load(tmp_path / "model.json")
    slopes = result.partial_effect("x", [-1, 0, 3, 4], deriv=1)["effect"]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.02)
    assert abs(slopes[3]) < abs(slopes[2]) / 2
    close(np.diff(result.predict({"x": [3, 4]})), [slopes[3]])


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize("family", ["gamma", "tweedie", "poisson", "negative_binomial"])
@pytest.mark.parametrize("rows", [[0], [60], [90, 91]], ids=str)
def test_a_gentle_curve_does_not_reach_for_far_rows_in_short_data(family, rows):
    x, rng = np.linspace(0, 1, 150), np.random.default_rng(3)
    y = rng.poisson(rng.gamma(4, np.exp(1.5 + np.sin(4 * x)) / 4)) + 1.0
    y[rows] = 300
    result = smooth(y, x, family=family)
    peer = fit("y ~ bs(x, df=9)", {"x": x, "y": y}, family)  # as large as mgcv's basis
    assert result.fittedvalues[rows].max() < 1.2 * peer.fittedvalues[rows].max()


@pytest.mark.parametrize(("options", "weights"), [("", 1 + X / 100), (", n_knots=4", None)])
def test_neither_weights_nor_a_number_of_knots_hide_an_uneven_spread(options, weights):
    data = {"x": X, "y": SINE + normal(3) * np.exp(3 * X)}
    result = fit(f"y ~ s(x{options})", data, weights=weights)
    assert notes(result)[0] and result.cov_type == "HC3"
