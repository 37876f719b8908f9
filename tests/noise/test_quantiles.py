"""Quantile fits, whose errors follow the local density."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import engel

from gamscad import Quantile
from tests.support import close, fit

HOMES = engel.load_pandas().data
RQ = pd.read_csv(Path(__file__).parents[1] / "reference" / "quantreg.csv", index_col="q")


@pytest.mark.parametrize("q", RQ.index)
def test_engels_slopes_are_those_of_rq(q):
    result = fit("foodexp ~ income", HOMES, Quantile(q))
    assert result.converged
    assert result.params["income"] == pytest.approx(RQ["slope"][q], abs=RQ["se"][q] / 2)
    assert 0.8 < result.bse["income"] / RQ["se"][q] < (1.3 if q == 0.5 else 1.7)


def test_a_slope_under_fanning_noise_is_covered():
    covered, x = [], HOMES["income"].to_numpy()
    for rng in map(np.random.default_rng, range(40)):
        data = {"x": x, "y": rng.normal(80 + 0.55 * x, 0.1 * x)}
        low, high = fit("y ~ x", data, Quantile(0.5)).conf_int().loc["x"]
        covered.append(low < 0.55 < high)
    assert np.mean(covered) >= 0.85


def test_ties_in_some_groups_leave_the_error_of_another_alone():
    rng, truth = np.random.default_rng(0), stats.gamma.ppf(0.15 / 0.9, 2, scale=50)
    zeros = np.repeat([0.8, 0.6, 0.1], 2000)
    data = {
        "g": np.repeat(list("abc"), 2000),
        "y": rng.gamma(2, 50, 6000) * (rng.uniform(size=6000) > zeros),
    }
    result = fit("y ~ g", data, Quantile(0.25))
    se = np.sqrt(0.25 * 0.75 / 2000) / (0.9 * stats.gamma.pdf(truth, 2, scale=50))
    assert result.bse["g[T.c]"] == pytest.approx(se, rel=0.2)
    assert result.params["g[T.c]"] == pytest.approx(np.quantile(data["y"][4000:], 0.25), abs=se / 3)
    assert (result.pvalues[:2] > 0.05).all() and (result.bse[:2] < se / 100).all()


@pytest.mark.parametrize("q", [0.1, 0.5])
def test_each_level_has_its_share_below_the_fit_though_the_model_is_wrong(q):
    rng = np.random.default_rng(1)
    x, g = rng.uniform(size=2000), rng.integers(2, size=2000)
    y = np.exp(3 * x * g) * rng.lognormal(0, 0.3 + g)
    result = fit("y ~ s(x) + g", {"x": x, "g": g, "y": y}, Quantile(q))
    np.testing.assert_allclose((result.resid < 0).groupby(g).mean(), q, atol=0.01)


def test_nonrobust_errors_take_the_density_as_equal():
    rng = np.random.default_rng(2)
    x = rng.uniform(size=4000)
    data = {"x": x, "y": rng.normal(x)}
    auto, plain = (fit("y ~ x", data, Quantile(0.5), cov_type=c) for c in ("auto", "nonrobust"))
    close(plain.params, auto.params)
    assert plain.bse["x"] == pytest.approx(np.sqrt(np.pi / 2 * 12 / 4000), rel=0.1)
    assert fit("foodexp ~ income", HOMES, Quantile(0.5), cov_type="nonrobust").bse["income"] < 0.015


@pytest.mark.parametrize("seed", range(6))
def test_a_far_tail_has_no_break_where_its_noise_is_greatest(seed):
    """As in the concentration of a chemical, which falls with a child's age."""
    rng = np.random.default_rng(seed)
    age = rng.gamma(1, 5, 314).round(2)
    level = 4 + 22 * np.exp(-age / 3)
    result = fit(
        "y ~ s(age)", {"age": age, "y": level * rng.lognormal(0, 0.3, 314)}, Quantile(0.03)
    )
    assert result.converged
    assert np.abs(np.diff(result.predict({"age": np.arange(0.1, 3, 0.01)}))).max() < 1


@pytest.mark.parametrize("q", [0.9, 0.97])
@pytest.mark.parametrize("rows", [[40], [90], [70, 71]], ids=str)
def test_a_tail_does_not_reach_for_far_rows(q, rows):
    x = np.linspace(0, 1, 150)
    y = np.random.default_rng(rows).gamma(2, np.exp(1.5 + np.sin(4 * x)))
    y[rows] = 2000
    assert fit("y ~ s(x)", {"x": x, "y": y}, Quantile(q)).fittedvalues.max() < 200
