"""The fit is of the mean that the model names, whatever the noise.

The data are simulated stand-ins for medical bills, wages and crime rates.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from tests.support import fit

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
REFERENCE = Path(__file__).parents[1] / "reference" / "mixed.json"


def skewed(seed, n=2000, sigmas=(1, 1.6)):
    """Two groups with equal means, whose noise differs in skew."""
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(size=n), rng.integers(2, size=n)
    sigma = np.take(sigmas, g)
    return pd.DataFrame(
        {"x": x, "g": g, "y": np.exp(np.sin(3 * x)) * rng.lognormal(-(sigma**2) / 2, sigma)}
    )


NOISES = [
    lambda rng, x, g: rng.lognormal(0, 0.5 + g / 2),
    lambda rng, x, g: np.abs(rng.standard_cauchy(len(x))),
    lambda rng, x, g: 1 + 50 * (rng.uniform(size=len(x)) < 0.01 * (1 + g)),
    lambda rng, x, g: rng.gamma(1 / (0.02 + x**2), 0.02 + x**2),
]
RESPONSES = {
    "gaussian": lambda rng, mean: mean,
    "poisson": lambda rng, mean: rng.poisson(mean),
    "quasipoisson": lambda rng, mean: mean,
    "binomial": lambda rng, mean: rng.binomial(8, mean / (3 + mean)) / 8,
    "gamma": lambda rng, mean: mean + 0.05,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", RESPONSES)
def test_under_a_canonical_link_each_levels_residuals_sum_to_zero(family, seed):
    rng = np.random.default_rng([seed, len(family)])
    n = rng.integers(150, 600)
    (x, z), g, weights = rng.uniform(size=(2, n)), rng.integers(3, size=n), rng.integers(1, 4, n)
    mean = np.exp(np.sin(rng.uniform(2, 7) * x) + z * g / 3) * NOISES[seed](rng, x, g)
    frame = pd.DataFrame({"x": x, "z": z, "g": g, "y": RESPONSES[family](rng, mean)})
    weights = np.full(n, 8) if family == "binomial" else weights if seed % 2 else np.ones(n)
    given = families.Gamma() if family == "gamma" else family
    result = fit("y ~ s(x) + s(z) + C(g)", frame, given, weights=weights)
    sums = (weights * result.resid).groupby(g).sum()
    assert np.abs(sums).max() < 1e-6 * np.sum(weights * frame["y"])


@pytest.mark.parametrize(
    ("family", "peer"),
    [
        ("gamma", families.Gamma(links.Log())),
        ("gaussian", families.Gaussian()),
        ("tweedie", families.Tweedie(var_power=1.5)),
    ],
)
def test_a_groups_effect_and_its_error_are_those_of_a_glm(family, peer):
    frame = skewed(0)
    ours = fit("y ~ s(x) + g", frame, family)
    theirs = smf.glm("y ~ bs(x, df=5) + g", frame, family=peer).fit(cov_type="HC0")
    assert ours.params["g"] == pytest.approx(theirs.params["g"], abs=0.2 * theirs.bse["g"])
    assert ours.bse["g"] == pytest.approx(theirs.bse["g"], rel=0.1)


@pytest.mark.sweep
def test_groups_that_differ_only_in_skew_are_seldom_called_different():
    found = [fit("y ~ s(x) + g", skewed(seed), "gamma").pvalues["g"] < 0.05 for seed in range(30)]
    assert sum(found) <= 4


def test_the_fitted_values_have_the_mean_of_a_response_that_is_mostly_near_zero():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 500))
    y = np.exp(-4 * x + 4 * z + rng.normal(0, 1.5, 500))
    result = fit("y ~ s(x) + s(z)", {"x": x, "z": z, "y": y})
    assert result.fittedvalues.mean() == pytest.approx(y.mean())


def test_the_residual_sd_of_the_sleep_study_is_that_of_lme():
    frame = pd.DataFrame(json.loads(REFERENCE.read_text())["data"]["sleepstudy"])
    result = fit("Reaction ~ s(Days) + (1 + Days | Subject)", frame)
    residual = result.variance_components.iloc[-1][["sd", "ci_lower", "ci_upper"]]
    np.testing.assert_allclose(residual.astype(float), [25.5, 22.7, 28.7], atol=0.3)


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("seed", range(2))
def test_one_huge_bill_among_many_zeros_makes_no_break(seed, copies):
    rng = np.random.default_rng(seed)
    age = np.sort(rng.uniform(0, 64, 4000))
    bills = (rng.uniform(size=4000) < 0.78) * rng.lognormal(3.3 + age / 35, 1.4)
    bills[1650 : 1650 + copies] = 39_000
    result = fit("y ~ s(age)", {"age": age, "y": bills}, "tweedie")
    there = result.get_prediction({"age": [age[1650]]}).summary_frame().iloc[0]
    assert 80 < there["mean"] < 400
    assert there["mean_ci_upper"] < 20 * there["mean_ci_lower"]
    assert (np.abs(result.knots["knot"] - age[1650]) < 1).sum() <= 1


def split_follow_up(seed=0):
    """Survival times cut into 20 intervals. A death soon after a cut has a tiny exposure."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(30, 70, 400)
    time, start = rng.exponential(25 * np.exp(-(age - 50) / 30)), np.arange(20.0)
    time[:3] = np.floor(time[:3]) % 20 + 1e-3
    frame = pd.DataFrame({"age": np.repeat(age, 20), "left": (time[:, None] - start).ravel()})
    frame = frame[frame["left"] > 0]
    return frame.assign(exposure=frame["left"].clip(upper=1), died=(frame["left"] <= 1) * 1)


@pytest.mark.filterwarnings("error::gamscad.OverdispersionWarning")
@pytest.mark.parametrize("method", ["adaptive", "lqa"])
@pytest.mark.parametrize("a_double", [False, True])
def test_rare_events_with_small_exposures_are_not_overdispersed(method, a_double):
    frame, offset = split_follow_up(), " + offset(np.log(exposure))"
    frame.iloc[50, -1] += 2 * a_double
    result = fit("died ~ s(age, k=10)" + offset, frame, "poisson", method=method)
    theirs = smf.glm(
        "died ~ age", frame, family=families.Poisson(), exposure=frame["exposure"]
    ).fit()
    assert theirs.pearson_chi2 > 4 * theirs.df_resid
    assert result.smooths["pvalue"].item() < 1e-4
    slope = result.contrast({"age": 60, "exposure": 1}, {"age": 40, "exposure": 1}) / 20
    assert slope["se"].item() == pytest.approx(theirs.bse["age"], rel=0.6)
