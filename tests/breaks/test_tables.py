"""Intervals of breaks and of their pieces, and where else they show."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gamscad
from gamscad.sklearn import GAMRegressor
from tests.breaks.test_places import kinked, rss
from tests.support import close, fit


@pytest.fixture(scope="module")
def frame():
    return kinked(300, 0.2)


@pytest.fixture(scope="module")
def kink(frame):
    return fit("y ~ s(x, degree=1)", frame)


@pytest.fixture(scope="module")
def jump():
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(3).normal(np.sin(6 * x) + 1.5 * (x > 0.5), 0.3)
    return fit("y ~ s(x)", {"x": x, "y": y})


@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.03])
def test_the_interval_of_a_kink_is_that_of_the_profile_likelihood(frame, kink, alpha):
    (row,) = kink.breakpoints("x", alpha).itertuples()
    rises = [(rss(frame, [t], 1) - kink.deviance) / kink.scale for t in row[2:4]]
    np.testing.assert_allclose(np.sqrt(rises), stats.t.isf(alpha / 2, 296), rtol=0.03)
    assert row.probability > 0.999


def test_slopes_have_the_errors_of_nonlinear_least_squares(frame, kink):
    def line(x, level, first, second, knot):
        return level + np.where(x < knot, first, second) * (x - knot)

    best, covariance = optimize.curve_fit(line, frame["x"], frame["y"], [0.4, 1, -4, 0.44])
    pieces, (row,) = kink.segments("x"), kink.breakpoints("x").itertuples()
    close(pieces["slope"], best[1:3], 1e-3)
    np.testing.assert_allclose(pieces["se"], np.sqrt(covariance.diagonal()[1:3]), rtol=0.15)
    contrast = np.array([0, -1, 1, 0])
    assert row.change_se == pytest.approx(np.sqrt(contrast @ covariance @ contrast), rel=0.03)
    assert [*pieces["start"], pieces["end"][1]] == [frame["x"].min(), row.knot, frame["x"].max()]
    assert "percent_change" not in pieces


def test_the_levels_of_steps_are_their_means():
    x = np.arange(90)
    y = np.random.default_rng(0).normal(np.repeat([3, 5, 4], 30), 0.1)
    pieces = fit("y ~ s(x, degree=0)", {"x": x, "y": y}).segments("x")
    close(pieces["level"], y.reshape(3, 30).mean(axis=1))
    np.testing.assert_allclose(pieces["se"], 0.1 / np.sqrt(30), rtol=0.3)


@pytest.mark.parametrize(
    ("response", "family"), [("y", "poisson"), ("np.log(y)", "gaussian"), ("log10(y)", "gaussian")]
)
def test_a_logarithm_gives_percent_changes(response, family):
    year = np.arange(1980, 2021)
    mean = 20_000 * 1.03 ** (year - 1980) * (0.98 / 1.03) ** (year - 2003.5).clip(0)
    data = {"year": year, "y": np.random.default_rng(0).poisson(mean)}
    pieces = fit(f"{response} ~ s(year, degree=1)", data, family).segments("year", 0.01)
    np.testing.assert_allclose(pieces["percent_change"], [3, -2], atol=0.08)
    assert (pieces["percent_ci_lower"] < [3, -2]).all()
    assert (pieces["percent_ci_upper"] > [3, -2]).all()


def test_a_curve_has_no_segments_and_a_line_has_one(result):
    with pytest.raises(gamscad.InputError, match="degree=1"):
        result.segments("x")
    line = fit("y ~ s(x)", kinked(place=2))
    assert len(line.segments("x")) == 1
    assert line.breakpoints("x").empty


@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_knots_on_a_grid_have_intervals_too(frame, method):
    table = fit("y ~ s(x, degree=1, k=15)", frame, method=method).breakpoints("x")
    assert (table["ci_lower"] < table["knot"]).all()
    assert (table["knot"] < table["ci_upper"]).all()
    assert ((table["ci_lower"] < 0.437) & (table["ci_upper"] > 0.437)).any()


def test_a_band_holds_both_levels_where_a_jump_might_be(jump):
    (row,) = jump.breakpoints("x")[jump.knots["degree"] == 0].itertuples()
    at = [row.ci_lower - 0.01, (row.knot + row.ci_upper) / 2, row.ci_upper + 0.01]
    band, limits = jump.partial_effect("x", at), jump.get_prediction({"x": at}).conf_int()
    for widths in (band["ci_upper"] - band["ci_lower"], limits[1] - limits[0]):
        assert (widths > row.change).tolist() == [False, True, False]


def test_the_band_of_a_derivative_is_smooth(result):
    se = result.partial_effect("x", np.linspace(0.05, 0.95, 400), deriv=1)["se"]
    assert np.abs(np.diff(np.log(se))).max() < 0.05


def test_a_plot_leaves_a_jump_open_and_shades_its_interval(jump):
    (axes,) = jump.plot_partial(residuals=False, rug=False).axes
    curve = max(axes.lines, key=lambda line: len(line.get_xdata())).get_ydata()
    assert np.nanmax(np.abs(np.diff(curve))) < 0.2
    assert np.isnan(curve).sum() == 1
    assert len(axes.patches) == 1


def test_the_summary_shows_the_interval(kink):
    (row,) = kink.breakpoints("x").itertuples()
    line = next(line for line in str(kink.summary()).splitlines() if "kink" in line)
    shown = [float(word) for word in line.split() if word[-1].isdigit()]
    assert all(np.abs(np.array(shown) - value).min() < 1e-3 for value in row[1:4])


@pytest.mark.parametrize("name", ["kink", "jump"])
def test_a_saved_model_keeps_its_breaks(name, request, tmp_path):
    result, at = request.getfixturevalue(name), {"x": np.linspace(0.01, 0.99, 500)}
    result.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    for table in (
        lambda r: r.breakpoints("x", 0.1),
        lambda r: r.knots,
        lambda r: r.partial_effect("x", deriv=1),
        lambda r: r.get_prediction(at).summary_frame(),
    ):
        pd.testing.assert_frame_equal(table(loaded), table(result), rtol=1e-6)


def test_the_estimators_find_breaks(frame, kink):
    estimator = GAMRegressor("s(x, degree=1, n_knots=1)").fit(frame[["x"]], frame["y"])
    close(estimator.result_.knots["knot"], kink.knots["knot"], 1e-4)
