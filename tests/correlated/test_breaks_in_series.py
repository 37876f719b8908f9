"""Breaks, smoothness and ρ compete; and the warnings for noise that the model leaves out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.datasets import nile

import gamscad
from tests.support import fit


def ar1(rng, n, rho):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n + 50))[50:]


def caught(category, *arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        fit(*arguments, **options)
    return [str(warning.message) for warning in found if warning.category is category]


def test_the_nile_keeps_its_jump_under_ar1():
    result = fit("volume ~ s(year)", nile.load_pandas().data, correlation=gamscad.AR1("year"))
    (row,) = result.breakpoints("year").itertuples()
    assert (row.knot, round(row.change)) == (1898, -249)  # as nlme's gls has it, with ρ = 0.16
    assert result.rho == pytest.approx(0.16, abs=0.03)


def test_asked_pieces_are_not_lost_to_correlation():
    t, counts = np.arange(140), []
    trend = 0.02 * ((t - 30).clip(0) - (t - 60).clip(0) + (t - 90).clip(0))
    for rng in map(np.random.default_rng, range(8)):
        data = {"t": t, "y": trend + 0.08 * ar1(rng, 140, 0.4)}
        counts.append(len(fit("y ~ s(t, degree=1)", data, correlation=gamscad.AR1("t")).knots))
    assert counts.count(3) >= 6


def test_correlated_noise_alone_gets_no_break():
    t = np.arange(200)
    fits = (
        fit(
            "y ~ s(t)",
            {"t": t, "y": ar1(np.random.default_rng(s), 200, 0.7)},
            correlation=gamscad.AR1("t"),
        )
        for s in range(10)
    )
    assert (
        sum(
            (result.breakpoints("t").query("pvalue >= 0")["probability"] > 0.95).any()
            for result in fits
        )
        <= 1
    )


def test_an_epidemic_is_a_curve_and_not_correlation():
    rng, t = np.random.default_rng(0), np.arange(365)
    mean = 3 + 900 * np.exp(-(((t - 245) / 30) ** 2)) + 40 * np.exp(-(((t - 20) / 25) ** 2))
    data = {"t": t, "y": rng.poisson(mean * np.exp(0.25 * ar1(rng, 365, 0.3)))}
    result = fit("y ~ s(t)", data, "negative_binomial", correlation=gamscad.AR1("t"))
    np.testing.assert_allclose(result.fittedvalues[[130, 245]], mean[[130, 245]], rtol=0.3)
    assert result.rho < 0.5


def deaths(disaster):
    day = np.arange(1240)
    mean = 80 * np.exp(0.08 * np.cos(2 * np.pi * day / 365.25)) + disaster * (day > 990) * np.exp(
        -np.abs(day - 990) / 40
    )
    mean += disaster / 8 * np.sin(day / 25)
    return {"day": day, "doy": day % 365.25, "y": np.random.default_rng(0).poisson(mean)}


def test_a_trend_leaves_the_season_to_its_term_or_warns():
    formula = "y ~ s(day) + s(doy, period=365.25)"
    assert not caught(gamscad.ConcurvityWarning, formula, deaths(0), "quasipoisson")
    season = fit(formula, deaths(0), "quasipoisson").partial_effect("doy", [182], reference=0)
    assert season["effect"].item() == pytest.approx(-0.16, abs=0.03)
    (message,) = caught(gamscad.ConcurvityWarning, formula, deaths(50), "quasipoisson")
    assert "s(day, k=3" in message


def towns(shared, seed=0):
    rng, town = np.random.default_rng(seed), np.repeat(np.arange(60), 8)
    x = rng.uniform(size=60)[town]
    return pd.DataFrame(
        {"x": x, "y": rng.normal(np.sin(5 * x) + shared * rng.normal(size=60)[town], 0.5)}
    )


def test_tied_values_that_share_their_noise_get_a_warning_whose_cures_end_it():
    (message,) = caught(gamscad.CorrelationWarning, "y ~ s(x)", towns(0.4))
    assert "(1 | x)" in message and "clusters='x'" in message
    assert not caught(gamscad.CorrelationWarning, "y ~ s(x) + (1 | x)", towns(0.4))
    assert not caught(gamscad.CorrelationWarning, "y ~ s(x)", towns(0.4), clusters="x")


def test_ties_alone_get_none():
    assert not any(caught(gamscad.CorrelationWarning, "y ~ s(x)", towns(0, s)) for s in range(10))


def test_a_measurement_that_happens_to_have_ties_is_no_group():
    """Houses of one design share their noise, but most areas are those of one house."""
    frame = pd.DataFrame(towns(1.0))
    rng = np.random.default_rng(1)
    single = pd.DataFrame({"x": rng.uniform(size=60), "y": rng.normal(size=60)})
    assert caught(gamscad.CorrelationWarning, "y ~ s(x)", frame)
    assert not caught(gamscad.CorrelationWarning, "y ~ s(x)", pd.concat([frame, single]))
