import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal

import gamscad
from gamscad import AR1
from gamscad.sklearn import GAMRegressor
from gamscad.terms import spec
from tests.support import close, curved, rms


def series(rho=0.7, curve=lambda x: 2 * x, n=400, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.5 * np.sqrt(1 - rho**2), n)
    frame = pd.DataFrame({"t": np.arange(n), "x": np.arange(n) / n})
    frame["truth"], frame["noise"] = curve(frame["x"]), signal.lfilter([1], [1, -rho], steps)
    return frame.assign(y=frame["truth"] + frame["noise"], g=np.where(frame["t"] % 3, "a", "b"))


def fit(formula, frame, correlation, cov_type="auto", **options):
    return gamscad.gam(formula, frame, correlation=correlation, **options).fit(cov_type=cov_type)


@pytest.mark.parametrize("rho", [0.6, -0.4])
def test_a_given_rho_is_dense_gls_with_gaps_series_weights_and_chunks(rho, monkeypatch):
    monkeypatch.setattr(spec, "CHUNK_VALUES", 1)
    frame = (
        series(n=1500)
        .sample(frac=0.8, random_state=0)
        .assign(w=lambda d: 1 + d["x"], g=lambda d: d["t"] // 700)
    )
    frame.loc[frame.index[:5], "y"] = np.nan
    ours = fit("y ~ x + I(x**2)", frame, AR1("t", "g", rho), "nonrobust", weights="w")
    t, x, y, w, g = frame.dropna()[["t", "x", "y", "w", "g"]].to_numpy().T
    covariance = rho ** np.abs(t[:, None] - t) * (g[:, None] == g) / np.sqrt(np.outer(w, w))
    theirs = sm.GLS(y, np.vander(x, 3, True), covariance).fit()
    close(ours.params, theirs.params)
    close(ours.bse, theirs.bse)
    close([ours.scale, ours.llf], [theirs.scale, theirs.llf])
    assert ours.resid.index.equals(frame.dropna().index)


def test_an_unpenalised_spline_is_dense_gls():
    frame = series(curve=lambda x: np.sin(6 * x), n=200)
    ours = fit("y ~ s(x, knots=[0.3, 0.6], degree=2, lam=0)", frame, AR1("t", rho=0.7))
    x = frame["x"].to_numpy()
    design = np.column_stack([np.vander(x, 3), (x[:, None] - [0.3, 0.6]).clip(0) ** 2])
    theirs = sm.GLS(
        frame["y"], design, 0.7 ** np.abs(np.subtract.outer(*[np.arange(200)] * 2))
    ).fit()
    close(ours.fittedvalues, theirs.fittedvalues)
    close(ours.get_prediction().se_mean, theirs.get_prediction().se_mean)
    test = theirs.f_test(np.eye(5)[[0, 3, 4]])
    assert test.pvalue < 1e-3 and ours.smooths["pvalue_nonlinear"].iloc[0] < 1e-2


def test_correlated_noise_buys_no_knots_and_rho_is_found():
    fits = [fit("y ~ s(x)", series(seed=seed), AR1("t")) for seed in range(10)]
    assert sum(result.smooths["shape"].iloc[0] == "linear" for result in fits) >= 8
    assert np.mean([result.rho for result in fits]) == pytest.approx(0.7, abs=0.04)


def test_a_jump_is_found_and_is_not_taken_for_correlation():
    result = fit("y ~ s(x)", series(0.5, lambda x: 4.0 * (x > 0.4)), AR1("t"))
    (jump,) = result.breakpoints("x").itertuples()
    assert jump.ci_lower <= 0.4 < jump.ci_upper
    assert result.rho == pytest.approx(0.5, abs=0.1)


def test_dates_order_dask_saving_and_the_estimator_change_nothing(tmp_path):
    dd, frame = pytest.importorskip("dask.dataframe"), series(curve=lambda x: np.sin(6 * x))
    for by in (None, "g"):
        plain = fit("y ~ s(x)", frame, AR1("t", by))
        other = frame.assign(
            t=pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(frame["t"], "W")
        ).sample(frac=1, random_state=0)
        lazy = fit("y ~ s(x)", dd.from_pandas(other, 3, sort=False), AR1("t", by))
        lazy.save(tmp_path / "model.json")
        loaded = gamscad.load(tmp_path / "model.json")
        close(
            loaded.get_prediction(frame).summary_frame(),
            plain.get_prediction().summary_frame(),
            1e-4,
        )
        close(lazy.resid.compute(), plain.resid[other.index], 1e-4)
        assert str(loaded.summary()) == str(lazy.summary())
        assert f"{plain.rho:.3f}" in str(plain.summary())
    estimator = GAMRegressor("s(x)", correlation=AR1("t", "g")).fit(
        frame[["x", "t", "g"]], frame["y"]
    )
    close(estimator.result_.fittedvalues, plain.fittedvalues)


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize(
    "family", ["poisson", "gamma", "binomial", "student_t", gamscad.Quantile()], ids=str
)
def test_other_families_follow_the_trend_and_not_the_noise(family):
    frame, rng = series(0.8, lambda x: np.sin(6 * x), 800), np.random.default_rng(1)
    eta = frame["y"].to_numpy()
    drawn = {"poisson": rng.poisson(20 * np.exp(eta)), "gamma": np.exp(eta), "binomial": eta > 0}
    result = fit("y ~ s(x)", frame.assign(y=drawn.get(family, eta)), AR1("t"), family=family)
    assert result.edf < 9 and result.rho > 0.35
    assert np.corrcoef(result.predict(which="linear"), frame["truth"])[0, 1] > 0.95


def test_outliers_earn_no_knots_and_count_in_rho_as_they_do_in_gls():
    frame = series(curve=lambda x: np.sin(6 * x))
    frame.loc[[50, 300], "y"] += [12, -12]
    result = fit("y ~ s(x)", frame, AR1("t"))
    peer = fit("y ~ bs(x, df=5)", frame, AR1("t"))
    assert result.breaks().empty and result.edf < peer.edf
    assert rms(result.fittedvalues - peer.fittedvalues) < 0.1
    assert result.rho == pytest.approx(peer.rho, abs=0.02)


def test_a_plain_fit_warns_with_the_call_to_use():
    with pytest.warns(gamscad.CorrelationWarning, match=r"correlation=gamscad.AR\('x'\)"):
        gamscad.gam("y ~ s(x)", series()).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for curve in (lambda x: np.sin(60 * x), lambda x: 3.0 * (x > 0.5)):
            gamscad.gam("y ~ s(x)", series(0, curve)).fit()
        gamscad.gam("truth ~ s(x)", series(0, np.exp)).fit()


def test_the_autocorrelation_is_that_of_statsmodels_and_is_drawn():
    result = fit("y ~ x", series(n=2000).sample(frac=1, random_state=0), AR1("t"))
    table = result.autocorrelation()
    np.testing.assert_allclose(
        table["residual"][:5], sm.tsa.acf(result.resid.sort_index())[1:6], atol=0.01
    )
    assert (table["whitened"].abs() > table["limit"]).mean() < 0.15
    assert result.plot_diagnostics().axes[4].get_title() == "Autocorrelation"
    with pytest.raises(gamscad.InputError, match="AR1"):
        gamscad.gam("y ~ x", series()).fit().autocorrelation()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": AR1("tied")}, "'tied' has 0 twice"),
        ({"correlation": AR1("tied", "g")}, "twice where g is"),
        ({"correlation": AR1("g")}, "numbers or dates"),
        ({"correlation": AR1("tt")}, "'tt'"),
        ({"correlation": AR1("t", "x")}, "no series has two rows"),
        ({"correlation": "t"}, "gamscad.AR"),
        ({"correlation": AR1("t"), "freq_weights": "tied"}, "freq_weights"),
        ({"correlation": AR1("t"), "sampling_weights": "x"}, "sampling_weights"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(options, message):
    with pytest.raises(gamscad.InputError, match=message):
        gamscad.gam("y ~ s(x)", series().assign(tied=np.arange(400) // 4), **options)


def test_bad_arguments_are_refused():
    with pytest.raises(gamscad.InputError, match="rho=1"):
        AR1("t", rho=1)
    with pytest.raises(gamscad.InputError, match="names of columns"):
        AR1(np.arange(3))
    with pytest.raises(gamscad.InputError, match="criterion='cv'"):
        gamscad.gam("y ~ s(x)", series(), correlation=AR1("t")).fit(criterion="cv")


@pytest.mark.parametrize(
    ("gap", "name"),
    [(pd.Timedelta("2h"), "2 hours"), (pd.Timedelta("1D"), "1 day"), (0.25, "0.25")],
)
def test_the_summary_names_the_unit_of_rho(gap, name, tmp_path):
    frame = curved(60).assign(t=gap * pd.Series(np.delete(np.arange(63), [5, 6, 30])))
    fit("y ~ x", frame, correlation=gamscad.AR1("t")).save(tmp_path / "model.json")
    assert f"rows {name} apart" in gamscad.load(tmp_path / "model.json").summary().extra_txt
