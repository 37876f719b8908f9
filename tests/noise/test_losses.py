"""Student's t, quantiles, and Tweedie's power."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

import gamscad
from tests.support import close, fit, rms

ROBUST = ["student_t", gamscad.Quantile(0.8)]


def sample(curve, noise, n=600, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "truth": curve(x), "y": curve(x) + noise(rng, x)})


def heavy(rng, x):
    return 0.3 * rng.standard_t(3, len(x))


def test_student_t_is_the_maximum_likelihood_fit():
    frame = sample(lambda x: 2 * x, heavy, 2000)
    result = fit("y ~ x", frame, "student_t")
    best = optimize.minimize(
        lambda p: -stats.t.logpdf(frame["y"], p[2], p[0] + p[1] * frame["x"], p[3]).sum(),
        [0, 2, 3, 0.3],
        method="Nelder-Mead",
        tol=1e-8,
    )
    close([*result.params, result.family.df, result.scale**0.5], best.x, 3e-3)
    assert result.llf == pytest.approx(-best.fun, abs=0.02)
    information = (best.x[2] + 1) / (best.x[2] + 3) / best.x[3] ** 2 * 2000 * frame["x"].var()
    assert result.bse["x"] == pytest.approx(information**-0.5, rel=0.05)
    assert fit("y ~ x", frame, gamscad.StudentT(7)).family.df == pytest.approx(7)


@pytest.mark.parametrize("q", [0.1, 0.5, 0.9])
def test_a_linear_quantile_is_that_of_statsmodels(q):
    frame = sample(lambda x: 2 * x, lambda rng, x: rng.exponential(size=len(x)), 3000)
    ours, theirs = fit("y ~ x", frame, gamscad.Quantile(q)), smf.quantreg("y ~ x", frame).fit(q)
    assert (abs(ours.params - theirs.params) < 0.5 * theirs.bse).all()
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=0.3)
    assert ours.rsquared == pytest.approx(theirs.prsquared, abs=0.03)


@pytest.mark.parametrize("q", [0.1, 0.9])
def test_a_quantile_curve_bends_with_the_spread(q):
    frame = sample(lambda x: x, lambda rng, x: rng.normal(0, 0.6 + 0.5 * np.sin(7 * x)), 1500)
    truth = frame["truth"] + stats.norm.ppf(q) * (0.6 + 0.5 * np.sin(7 * frame["x"]))
    result = fit("y ~ s(x)", frame, gamscad.Quantile(q))
    band = result.get_prediction().summary_frame()
    assert rms(band["mean"] - truth) < 0.1
    assert truth.between(band["mean_ci_lower"], band["mean_ci_upper"]).mean() > 0.8
    assert (result.resid < 0).mean() == pytest.approx(q, abs=0.01)
    assert band["obs_ci_lower"].isna().all()
    with pytest.raises(gamscad.InputError, match="fits one quantile"):
        result.get_prediction().quantiles(0.5)


@pytest.mark.parametrize("family", ROBUST, ids=str)
@pytest.mark.parametrize(("degree", "size"), [(0, 2), (0, 200), (1, 8)])
def test_breaks_are_found(family, degree, size):
    frame = sample(lambda x: size * (x > 0.4) * (x - 0.4) ** degree, heavy)
    (found,) = fit(f"y ~ s(x, degree={degree})", frame, family).breakpoints("x").itertuples()
    assert found.ci_lower <= 0.4 <= found.ci_upper < found.ci_lower + 0.12
    assert found.change == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize("family", ROBUST, ids=str)
@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_units_dask_and_saving_change_nothing(family, method, tmp_path):
    dd, frame = pytest.importorskip("dask.dataframe"), sample(lambda x: np.sin(5 * x), heavy, 300)
    plain = fit("y ~ s(x, k=10)", frame, family, method=method)
    other = fit("I(y * 1e4) ~ s(x, k=10)", dd.from_pandas(frame, 2), family, method=method)
    other.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(loaded.get_prediction(frame).conf_int() / 1e4, plain.get_prediction().conf_int(), 1e-4)
    assert str(loaded.summary()) == str(other.summary())
    assert len(plain.plot_diagnostics().axes) == 4


@pytest.mark.parametrize("family", ROBUST, ids=str)
@pytest.mark.parametrize(
    "y", [np.ones(60), np.arange(60.0), np.arange(60) % 10 == 0], ids=["flat", "exact", "tied"]
)
def test_exact_and_tied_responses_fit(family, y):
    result = fit("y ~ s(x)", {"x": np.arange(60), "y": y}, family)
    assert np.median(np.abs(result.resid)) < 0.15


@pytest.mark.parametrize("power", [1.2, 1.7])
def test_tweedies_power_is_estimated(power):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=1500)
    mean, scale = np.exp(np.sin(5 * x)), 1.5
    claims = rng.poisson(mean ** (2 - power) / (scale * (2 - power)))
    y = rng.gamma(claims * (2 - power) / (power - 1), scale * (power - 1) * mean ** (power - 1))
    result = fit("y ~ s(x)", {"x": x, "y": y}, gamscad.Tweedie(var_power=None))
    assert result.family.var_power == pytest.approx(power, abs=0.04)
    assert result.aic == pytest.approx(-2 * result.llf + 2 * (result.edf + 1))


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (gamscad.Quantile, 90),
        (gamscad.Quantile, "0.5"),
        (gamscad.StudentT, 0),
        (gamscad.Tweedie, 0.5),
    ],
)
def test_bad_parameters_are_refused(make, value):
    with pytest.raises(gamscad.InputError, match=make.__name__):
        make(value)
