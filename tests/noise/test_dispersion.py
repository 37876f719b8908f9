import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gamscad
from gamscad.sklearn import GAMRegressor
from tests.support import close, rms


def sample(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"x": rng.uniform(size=n), "z": rng.uniform(size=n), "g": rng.choice(["a", "b"], n)}
    )
    frame["mu"] = np.sin(5 * frame["x"])
    frame["sd"] = np.exp(-1 + 3 * (frame["z"] - 0.5).clip(0) + 0.5 * (frame["g"] == "b"))
    return frame.assign(y=rng.normal(frame["mu"], frame["sd"]))


@pytest.fixture(scope="module")
def result():
    return gamscad.gam("y ~ s(x)", sample(), dispersion="s(z, degree=1) + g").fit()


def test_linear_terms_give_the_maximum_likelihood_fit():
    frame = sample(3000).assign(y=lambda d: d["y"] - d["mu"] + d["x"])
    result = gamscad.gam("y ~ x", frame, dispersion="~ z").fit()
    x, z, y = frame[["x", "z", "y"]].to_numpy().T
    best = optimize.minimize(
        lambda p: -stats.norm.logpdf(y, p[0] + p[1] * x, np.exp((p[2] + p[3] * z) / 2)).sum(),
        np.zeros(4),
    )
    close([*result.params, *result.dispersion.params], best.x, 1e-3)
    assert result.llf == pytest.approx(-best.fun, abs=0.01)
    assert result.aic == pytest.approx(2 * best.fun + 2 * 3, abs=0.02)


def test_the_scale_model_selects_its_knot_and_reports_as_any_fit(result):
    scale, frame = result.dispersion, sample()
    assert scale.knots["knot"].tolist() == [pytest.approx(0.5, abs=0.08)]
    assert scale.params["g[T.b]"] == pytest.approx(1, abs=0.2)
    assert rms(np.log(scale.predict(frame) / frame["sd"] ** 2)) < 0.15
    assert "s(z)" in str(scale.summary())
    assert len(scale.plot_partial().axes) == 2
    assert "s(z, degree=1) + g" in str(result.summary())
    assert result.diagnostics()["residual"].std() == pytest.approx(1, abs=0.05)


def test_centile_curves_hold_their_shares_in_quiet_and_noisy_rows(result):
    new = sample(30_000, 1).query("0.01 < x < 0.99")
    prediction = result.get_prediction(new)
    centiles = prediction.quantiles([0.025, 0.5, 0.975])
    below = centiles.gt(new["y"], axis=0).groupby([new["z"] > 0.7, new["g"]]).mean()
    np.testing.assert_allclose(below, [[0.025, 0.5, 0.975]] * 4, atol=0.02)
    close(centiles[[0.025, 0.975]], prediction.conf_int(obs=True))


def test_it_is_saved_and_fitted_on_dask(result, tmp_path):
    dd, frame = pytest.importorskip("dask.dataframe"), sample()
    lazy = gamscad.gam("y ~ s(x)", dd.from_pandas(frame, 3), dispersion="s(z, degree=1) + g").fit()
    lazy.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(
        loaded.get_prediction(frame).summary_frame(), result.get_prediction().summary_frame(), 1e-4
    )
    close(lazy.dispersion.fittedvalues.compute(), result.dispersion.fittedvalues, 1e-4)
    assert str(loaded.dispersion.summary()) == str(lazy.dispersion.summary())


def test_other_families_and_the_estimator():
    frame, rng = sample(), np.random.default_rng(2)
    scale = frame["sd"] ** 2 / 4
    frame["gamma"] = rng.gamma(1 / scale, np.exp(frame["mu"]) * scale)
    frame["student_t"] = frame["mu"] + np.sqrt(scale) * rng.standard_t(4, len(frame))
    for family in ("gamma", "student_t"):
        estimator = GAMRegressor("s(x)", family=family, dispersion="s(z) + g")
        fitted = estimator.fit(frame[["x", "z", "g"]], frame[family]).result_.dispersion.predict(
            frame
        )
        assert rms(np.log(fitted / scale)) < 0.25


def test_a_row_without_its_dispersion_column_is_dropped_or_has_no_interval():
    frame = sample(300)
    frame.loc[0, "z"] = np.nan
    result = gamscad.gam("y ~ s(x)", frame, dispersion="z").fit()
    assert result.nobs == 299
    first = result.get_prediction(frame.assign(x=0.5)).summary_frame().iloc[0]
    assert first.isna().tolist() == [False] * 4 + [True] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersion": "y ~ z"}, "right-hand side alone"),
        ({"dispersion": "s(zz)"}, "zz"),
        ({"dispersion": "z", "family": gamscad.Quantile(0.2)}, "Quantile"),
        ({"dispersion": "z", "family": "poisson"}, "scale='X2'"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(options, message):
    with pytest.raises(gamscad.InputError, match=message):
        gamscad.gam("abs(y) ~ s(x)", sample(100), **options).fit()


@pytest.mark.parametrize("levels", [[3, 97], 0.0, "median", [[0.5]], [np.nan]])
def test_bad_levels_are_refused(result, levels):
    with pytest.raises(gamscad.InputError, match="between 0 and 1"):
        result.get_prediction().quantiles(levels)
