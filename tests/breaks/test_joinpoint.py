"""Rates with standard errors in; joins and percent changes out."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import fit

YEAR = np.arange(1975, 2010)


def rates(seed=0, joins=(1985, 1995, 1998), changes=(-0.03, 0.035, -0.04), bend=0.0):
    log = 4 + 0.01 * (YEAR - 1975) + (YEAR[:, None] - joins).clip(0) @ changes
    log += bend * np.sin((YEAR - 1975) / 5)
    rate = np.exp(log + np.random.default_rng(seed).normal(0, 0.005, len(YEAR)))
    return pd.DataFrame({"year": YEAR, "rate": rate, "se": 0.005 * rate})


def joinpoint(frame, options=""):
    weights = (frame["rate"] / frame["se"]) ** 2
    return fit(f"np.log(rate) ~ s(year, degree=1{options})", frame, weights=weights)


def test_the_joins_are_found_untold():
    np.testing.assert_allclose(joinpoint(rates()).knots["knot"], [1985, 1995, 1998], atol=0.6)


@pytest.mark.parametrize("seed", range(4))
def test_a_trend_that_also_bends_gets_few_joins(seed):
    joins = joinpoint(rates(seed, bend=0.03)).knots["knot"]
    assert len(joins) <= 5
    assert np.diff(np.floor(joins)).min() >= 3


@pytest.mark.parametrize("count", ["", ", n_knots=3"])
def test_the_fewest_rows_between_joins_and_from_the_ends(count):
    frame = rates(joins=(1981, 1995, 1998), changes=(-0.03, 0.06, -0.02))
    assert len(joinpoint(frame).knots) == 3
    joins = joinpoint(frame, f", minspan=6, endspan=8{count}").knots["knot"]
    rows = np.bincount(np.searchsorted(joins, YEAR))
    assert len(joins) > 1 and rows[1:-1].min() >= 6 and rows[[0, -1]].min() >= 8


@pytest.mark.parametrize("family", ["gaussian", "quasipoisson"])
def test_steps_keep_their_distance_too(family):
    y = np.random.default_rng(0).poisson(np.repeat([20, 90, 40], [50, 12, 38]))
    for least, shortest in ((5, 12), (15, 15)):
        result = fit(f"y ~ s(x, degree=0, minspan={least})", {"x": np.arange(100), "y": y}, family)
        assert np.diff(result.knots["knot"]).min() == shortest


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("minspan=5", "degree=1"),
        ("degree=1, endspan=1", "2 or more"),
        ("degree=1, minspan=4, lam=0", "lam=0"),
    ],
)
def test_spans_that_cannot_be_had_are_refused(options, message):
    with pytest.raises(gamscad.FormulaError, match=message):
        fit(f"rate ~ s(year, {options})", rates())


def test_a_step_without_noise_is_placed_exactly():
    data = {"x": np.arange(35), "y": [40] * 22 + [90] * 13}
    (row,) = fit("y ~ s(x, degree=0)", data).breakpoints("x").itertuples()
    assert (row.ci_lower, row.ci_upper) == (21, 22)
