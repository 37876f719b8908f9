"""Free knots are where an exhaustive search puts them."""

from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize_scalar
from statsmodels.datasets import nile

import gamscad
from tests.support import close, fit, rms, truncated_powers


def kinked(n=200, noise=0.1, place=0.437, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    truth = x - 5 * (x - place).clip(0)
    return pd.DataFrame({"x": x, "truth": truth, "y": rng.normal(truth, noise)})


def rss(frame, knots, degree):
    design = sm.add_constant(truncated_powers(frame["x"], np.array(knots), degree))
    return sm.OLS(frame["y"], design).fit().ssr


@pytest.mark.parametrize(("rows", "noise"), [(30, 0.02), (200, 0.3), (5000, 0.05)])
def test_a_kink_is_at_its_least_squares_place(rows, noise):
    frame = kinked(rows, noise)
    result = fit("y ~ s(x, degree=1)", frame)
    (knot,) = result.knots["knot"]
    edges = np.sort(frame["x"][(frame["x"] - knot).abs().rank() <= 25])
    best = min(
        minimize_scalar(lambda t: rss(frame, [t], 1), bounds=cell, options={"xatol": 1e-9}).fun
        for cell in pairwise(edges)
    )
    assert result.deviance == pytest.approx(rss(frame, [knot], 1))
    assert result.deviance <= best + 0.01 * result.scale


def test_one_clean_kink_in_thirty_rows_is_one_knot():
    x = np.arange(30)
    y = (x - 13).clip(0) + np.random.default_rng(0).normal(0, 0.1, 30)
    result = fit("y ~ s(x, degree=1)", {"x": x, "y": y})
    assert result.knots["knot"].tolist() == [pytest.approx(13, abs=0.15)]
    assert result.knot_probabilities("x")["probability"].max() < 0.9


@pytest.mark.parametrize("place", range(5, 96, 7))
def test_a_jump_stands_at_the_last_x_of_the_old_level(place):
    x = np.arange(100)
    y = 5 * (x >= place) + np.random.default_rng(place).normal(0, 0.2, 100)
    result = fit("y ~ s(x, degree=0)", {"x": x, "y": y})
    (row,) = result.breakpoints("x").itertuples()
    assert (row.knot, row.ci_lower, row.ci_upper) == (place - 1, place - 1, place)
    assert row.change == pytest.approx(y[place:].mean() - y[:place].mean())


@pytest.mark.parametrize("options", [", degree=0", ""])
def test_the_nile_drops_after_1898(options):
    table = fit(f"volume ~ s(year{options})", nile.load_pandas().data).breakpoints("year")
    assert table["knot"].tolist() == [1898]
    assert 1894 <= table["ci_lower"][0] <= 1897
    assert 1899 <= table["ci_upper"][0] <= 1903


def test_a_jump_among_many_rows_is_in_the_right_gap():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(size=60_000)})
    frame["y"] = rng.normal(frame["x"] > 0.3141, 0.05)
    for data in (frame, dd.from_pandas(frame, npartitions=3)):
        knots = fit("y ~ s(x, degree=0)", data).knots["knot"]
        assert knots.tolist() == [frame["x"][frame["x"] <= 0.3141].max()]


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_a_jump_has_the_least_deviance_in_any_family(family):
    rng, x = np.random.default_rng(1), np.arange(300.0)
    high = x > 171
    y = {
        "poisson": rng.poisson(3 + 3 * high),
        "binomial": rng.binomial(1, 0.2 + 0.55 * high),
        "gamma": rng.gamma(4, 1 + high),
    }[family]
    result = fit("y ~ s(x, degree=0, n_knots=1)", {"x": x, "y": y}, family)
    means = [np.where(x > t, y[x > t].mean(), y[x <= t].mean()) for t in x[5:-5]]
    deviances = [result.family.deviance(y, mean) for mean in means]
    assert result.knots["knot"].tolist() == [x[5:-5][np.argmin(deviances)]]


def test_a_kink_of_counts_has_the_least_deviance():
    frame = kinked(400)
    frame["y"] = np.random.default_rng(1).poisson(np.exp(2 + frame["truth"]))
    result = fit("y ~ s(x, degree=1)", frame, "poisson")

    def deviance(t):
        design = sm.add_constant(truncated_powers(frame["x"], np.array([t]), 1))
        return sm.GLM(frame["y"], design, sm.families.Poisson()).fit().deviance

    assert len(result.knots) == 1
    assert result.deviance < min(map(deviance, np.linspace(0.35, 0.55, 60))) + 0.05


def test_each_level_has_its_own_place():
    frames = [kinked(place=place, noise=0.03, seed=i) for i, place in enumerate((0.3, 0.71))]
    frame = pd.concat([own.assign(g=g) for own, g in zip(frames, "ab", strict=True)])
    table = fit("y ~ s(x, degree=1, by=g)", frame).breakpoints("x")
    assert table["level"].tolist() == ["a", "b"]
    np.testing.assert_allclose(table["knot"], [0.3, 0.71], atol=0.01)


def test_a_cycle_has_its_jumps_on_both_sides_of_midnight():
    hour = np.arange(2400) % 240 / 10
    y = np.random.default_rng(0).normal((hour > 6.45) & (hour < 23.85), 0.1)
    result = fit("y ~ s(hour, degree=0, period=24)", {"hour": hour, "y": y})
    np.testing.assert_allclose(result.knots["knot"], [6.4, 23.8], atol=1e-6)
    assert rms(result.resid) < 0.105


def test_a_break_in_time_is_a_date():
    days = pd.date_range("2020-01-01", periods=400, tz="Europe/Paris")
    y = np.random.default_rng(0).normal(days > "2020-09-14", 0.1)
    result = fit("y ~ s(day, degree=0)", {"day": days, "y": y})
    dates = result.breakpoints("day")[["knot", "ci_upper"]].iloc[0].dt.strftime("%F %H:%M")
    assert dates.tolist() == ["2020-09-14 00:00", "2020-09-15 00:00"]
    assert result.segments("day")["end"][0] == result.knots["knot"][0]


@pytest.mark.parametrize(
    ("term", "options"),
    [
        ("s(x, degree=1, knots=[0.2, 0.4, 0.6])", {}),
        ("s(x, degree=1)", {"method": "lqa"}),
    ],
)
def test_given_candidates_are_kept_to(term, options):
    frame = kinked()
    knots = fit(f"y ~ {term}", frame, **options).knots["knot"]
    assert len(knots) > 0
    assert knots.isin([0.2, 0.4, 0.6, *frame["x"]]).all()


@pytest.mark.parametrize("degree", ["", ", degree=1"])
def test_the_number_of_candidates_does_not_hold_a_kink_to_them(degree):
    x = np.linspace(0, 1, 300)
    data = {"x": x, "y": np.random.default_rng(0).normal(np.abs(x - 0.4321), 0.005)}
    assert fit(f"y ~ s(x{degree}, k=9)", data).knots["knot"].item() == pytest.approx(
        0.4321, abs=2e-3
    )


@pytest.mark.parametrize(("degree", "size"), [(0, 1.0), (1, 25.0)])
def test_a_plain_smooth_puts_a_break_into_a_curve(degree, size):
    x = np.linspace(0, 1, 800)
    truth = np.sin(9 * x) + size * (x > 0.6123) * (x - 0.6123) ** degree
    y = np.random.default_rng(0).normal(truth, 0.05)
    result = fit("y ~ s(x)", {"x": x, "y": y})
    (row,) = result.knots.query("degree < 2").itertuples()
    assert result.smooths["degree"].item() > 1
    assert (row.degree, row.knot) == (degree, pytest.approx(0.6123, abs=0.004))
    assert row.coef == pytest.approx(size, rel=0.1)
    assert rms(result.fittedvalues - truth) < 0.01
    close(eval(result.equation().partition("=")[2], {"np": np, "x": x}), result.fittedvalues, 1e-6)


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("count", [0, 1, 3])
def test_n_knots_is_the_number_of_knots(count, degree):
    frame = kinked()
    result = fit(f"y ~ s(x, degree={degree}, n_knots={count})", frame)
    assert len(result.knots) == count
    assert result.deviance == pytest.approx(rss(frame, result.knots["knot"], degree), rel=1e-6)


def test_two_knots_beat_every_pair_on_a_grid():
    frame = kinked(80, 0.2)
    frame["y"] += 6 * (frame["x"] - 0.75).clip(0)
    places = np.linspace(0.1, 0.9, 30)
    best = min(rss(frame, [a, b], 1) for a in places for b in places[places > a])
    assert fit("y ~ s(x, degree=1, n_knots=2)", frame).deviance <= best


@pytest.mark.parametrize(
    ("term", "options", "words"),
    [
        ("s(x, n_knots=-1)", {}, "whole number"),
        ("s(x, n_knots=1.5)", {}, "whole number"),
        ("s(x, n_knots=1, period=1)", {}, "not 1 in a cycle"),
        ("s(x, n_knots=2, lam=1)", {}, "both n_knots= and lam="),
        ("s(x, n_knots=2)", {"method": "lqa"}, "default method"),
    ],
)
def test_n_knots_is_checked(term, options, words):
    with pytest.raises(gamscad.InputError, match=words):
        fit(f"y ~ {term}", kinked(), **options)


def test_a_grid_that_is_too_coarse_for_a_wave_gets_no_break(monkeypatch):
    monkeypatch.setattr("gamscad.terms.spline.CANDIDATES_IN_ALL", 12)  # as among 50 smooths
    rng = np.random.default_rng(0)
    x = rng.uniform(size=20_000)
    data = {"x": x, "y": rng.normal(np.sin(11 * np.pi * x))}
    result = fit("y ~ s(x)", data)
    assert rms(result.fittedvalues - np.sin(11 * np.pi * x)) < 0.05
    assert result.knots["degree"].min() > 1
    monkeypatch.setattr("gamscad.knots.refinement.MOST_CELLS_IN_ALL", 13)
    assert fit("y ~ s(x)", data).knots["degree"].min() > 1
    assert 0 in fit("I(y + 5 * (x > 0.3)) ~ s(x)", data).knots["degree"].tolist()


def test_many_rows_with_uneven_noise_get_no_chance_jumps():
    x, counts = np.arange(15_000), []
    piece = np.searchsorted([2000, 4500, 6000, 9000, 11_000, 13_500], x)
    means, sds = np.array([[0, 4, 1, 6, 2, 7, 3], [3.2, 6.5, 3.5, 6, 3.2, 6.5, 4]])[:, piece]
    for rng in map(np.random.default_rng, (3, 9)):
        counts.append(len(fit("y ~ s(x, degree=0)", {"x": x, "y": rng.normal(means, sds)}).knots))
    assert counts == [6, 6]


def test_a_kink_under_a_log_link_is_placed_with_the_weights_of_its_own_fit():
    rng = np.random.default_rng(0)
    x = rng.uniform(20, 80, 2000)
    data = {"x": x, "y": rng.poisson(np.exp(0.08 * (x - 50).clip(0)))}
    assert fit("y ~ s(x, degree=1, n_knots=1)", data, "poisson").knots[
        "knot"
    ].item() == pytest.approx(50, abs=2)
