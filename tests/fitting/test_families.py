import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import gamscad
from gamscad.fitting import paper
from tests.support import close, fit, rms, truncated_powers, with_response

NAMES = [
    "gaussian",
    "binomial",
    "poisson",
    "gamma",
    "negative_binomial",
    "tweedie",
    "inverse_gaussian",
]
PEERS = [
    ("gaussian", families.Gaussian()),
    ("gamma", families.Gaussian(links.Log())),
    ("binomial", families.Binomial()),
    ("binomial", families.Binomial(links.Probit())),
    ("binomial", families.Binomial(links.CLogLog())),
    ("poisson", families.Poisson()),
    ("gamma", families.Gamma(links.Log())),
    ("negative_binomial", families.NegativeBinomial(alpha=0.5)),
    ("tweedie", families.Tweedie(var_power=1.3)),
    ("inverse_gaussian", families.InverseGaussian(links.Log())),
]
quiet_about_dispersion = pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")


@quiet_about_dispersion
@pytest.mark.parametrize(("name", "family"), PEERS)
@pytest.mark.parametrize("smooth", [False, True])
def test_unpenalised_fits_match_statsmodels(name, family, smooth):
    frame = with_response(name)
    term = "s(x, knots=[0.3, 0.6])" if smooth else "x"
    formula = f"y ~ w + {term} + offset(np.log(exposure))"
    result = fit(formula, frame, family, "prior", "times", method="lqa", lam=0)
    columns = truncated_powers(frame["x"], np.array([0.3, 0.6]), 2) if smooth else frame["x"]
    design = np.column_stack([np.ones(len(frame)), frame["w"], columns])
    extras = {
        "var_weights": frame["prior"],
        "freq_weights": frame["times"],
        "offset": np.log(frame["exposure"]),
    }
    peer = sm.GLM(frame["y"], design, family, **extras).fit(tol=1e-13)
    np.testing.assert_allclose(result.fittedvalues, peer.fittedvalues, rtol=1e-6, atol=1e-8)
    ours = [result.params["w"], result.bse["w"], result.deviance, result.scale, result.pearson_chi2]
    theirs = [peer.params.iloc[1], peer.bse.iloc[1], peer.deviance, peer.scale, peer.pearson_chi2]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    close(result.resid_pearson, peer.resid_pearson, 1e-6)
    close(result.resid_deviance, peer.resid_deviance, 1e-6)


@quiet_about_dispersion
@pytest.mark.parametrize(("name", "family"), PEERS[2:])
def test_likelihoods_match_statsmodels(name, family):
    frame = with_response(name)
    result = fit("y ~ x + offset(w)", frame, family)
    peer = sm.GLM(frame["y"], sm.add_constant(frame["x"]), family, offset=frame["w"]).fit(tol=1e-13)
    np.testing.assert_allclose(
        [result.llf, result.aic, result.null_deviance],
        [peer.llf, peer.aic, peer.null_deviance],
        rtol=1e-6,
    )


def test_step_halving_keeps_an_inverse_link_in_range():
    frame = with_response("gamma").assign(
        y=lambda f: f["y"] / np.exp(f["eta"]) / (0.02 + 3 * f["x"])
    )
    result = fit("y ~ x", frame, families.Gamma(links.InversePower()))
    assert result.fittedvalues.min() > 0
    assert result.resid.sum() == pytest.approx(0, abs=1e-5)  # the canonical link's score equation
    assert result.params["x"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_every_family_finds_the_curve_and_serves_every_method(name):
    frame = with_response(name, 800)
    result = fit("y ~ s(x) + s(z) + w + g", frame, name)
    assert rms(result.predict(which="linear") - frame["eta"]) < 0.35
    assert rms(result.averaged().predict(which="linear") - frame["eta"]) < 0.35
    rows = result.get_prediction().summary_frame()
    assert rows["mean"].between(rows["mean_ci_lower"], rows["mean_ci_upper"]).all()
    assert frame["y"].between(rows["obs_ci_lower"], rows["obs_ci_upper"]).mean() > 0.92
    assert result.smooths.loc["s(x)", "pvalue_nonlinear"] < 1e-3
    assert name.replace("_", " ").title() in str(result.summary())
    assert [len(f.axes) for f in (result.plot_partial(), result.plot_diagnostics())] == [4, 4]


def test_a_binary_response_may_be_numbers_booleans_or_labels():
    frame = with_response("binomial")
    expected = fit("y ~ s(x)", frame, "binomial").fittedvalues
    labels = frame["y"].map({0: "no", 1: "yes"})
    for y in (frame["y"] == 1, labels, labels.astype("category")):
        close(fit("y ~ s(x)", frame.assign(y=y), "binomial").fittedvalues, expected)


def test_proportions_with_trials_match_successes_and_failures():
    frame, rng = with_response("binomial"), np.random.default_rng(0)
    trials = rng.integers(1, 20, len(frame))
    wins = rng.binomial(trials, 0.2 + 0.5 * frame["x"])
    result = fit("y ~ x", frame.assign(y=wins / trials), "binomial", weights=trials)
    peer = sm.GLM(
        np.c_[wins, trials - wins], sm.add_constant(frame["x"]), families.Binomial()
    ).fit()
    np.testing.assert_allclose(
        [*result.params, *result.bse, result.llf], [*peer.params, *peer.bse, peer.llf], rtol=1e-6
    )


def test_the_negative_binomials_dispersion_is_the_maximum_likelihood_one():
    frame = with_response("negative_binomial")
    result = fit("y ~ eta", frame, "negative_binomial")
    peer = sm.NegativeBinomial(frame["y"], sm.add_constant(frame["eta"])).fit(
        method="newton", disp=0
    )
    close([*result.params, result.family.alpha], peer.params, 1e-4)
    close([result.aic, result.bic], [peer.aic, peer.bic], 1e-7)


def test_doubling_the_exposure_doubles_the_count():
    frame = with_response("poisson").assign(exposure=1.0)
    result = fit("y ~ s(x) + s(z) + w + g + offset(np.log(exposure))", frame, "poisson")
    close(result.predict(frame.assign(exposure=2)), 2 * result.predict(frame), 1e-12)


def test_overdispersion_is_reported_and_buys_no_knots():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=600)
    data = {"x": x, "y": rng.negative_binomial(2, 2 / (2 + np.exp(3 + x)))}
    with pytest.warns(gamscad.OverdispersionWarning, match="scale='X2'"):
        plain = fit("y ~ s(x)", data, "poisson")
    scaled = fit("y ~ s(x)", data, "poisson", scale="X2")
    assert plain.edf < 5
    assert (plain.scale, scaled.scale) == pytest.approx((1, scaled.pearson_chi2 / scaled.df_resid))
    assert plain.bse.iloc[0] == pytest.approx(scaled.bse.iloc[0], rel=0.1)
    with pytest.warns(gamscad.OverdispersionWarning, match="intervals are too narrow"):
        trusting = fit("y ~ s(x)", data, "poisson", cov_type="nonrobust")
    assert scaled.bse.iloc[0] > 3 * trusting.bse.iloc[0]


@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ x", "y ~ s(x) + s(z) + g", "rare ~ s(x) + g"])
@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_separation_warns_once_and_predicts_finitely(formula, method):
    frame = (
        with_response("binomial", 200)
        .eval("rare = y * (g != 'c')", engine="python")
        .eval("y = x > 0.5")
    )
    with pytest.warns(gamscad.ConvergenceWarning, match="separation") as caught:
        result = fit(formula, frame, "binomial", method=method)
    assert len(caught) == 1
    assert np.isfinite(result.get_prediction().summary_frame()).all().all()
    assert not result.converged


@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_a_stretch_of_zero_counts_does_not_diverge(method):
    x = np.linspace(0, 1, 400)
    y = np.random.default_rng(0).poisson(np.where(abs(x - 0.5) < 0.15, 0, 8))
    result = fit("y ~ s(x)", {"x": x, "y": y}, "poisson", method=method)
    assert result.converged
    assert result.predict(which="linear").min() > -100
    assert result.fittedvalues[abs(x - 0.5) < 0.1].max() < 0.5
    assert result.fittedvalues[abs(x - 0.5) > 0.25].between(5, 12).all()


@pytest.mark.parametrize(
    ("family", "bad"),
    [("binomial", 2), ("poisson", -1), ("gamma", 0), ("negative_binomial", -1), ("tweedie", -0.5)],
)
def test_a_response_out_of_range_is_refused_by_name(family, bad):
    frame = with_response(family).rename(columns={"y": "claims"}).astype({"claims": float})
    frame.loc[3, "claims"] = bad
    with pytest.raises(gamscad.DataError, match=f"claims.*{bad}.*{family}"):
        fit("claims ~ s(x)", frame, family)


@quiet_about_dispersion
@pytest.mark.parametrize("family", ["poisson", "gamma", "negative_binomial", "tweedie"])
def test_a_mean_that_spans_orders_of_magnitude_is_found(frame, family):
    eta, rng = 4 + 3 * frame["truth"], np.random.default_rng(0)
    frame["y"] = (
        rng.poisson(np.exp(eta))
        if family == "poisson"
        else rng.poisson(rng.gamma(50, np.exp(eta) / 50)) + 1
    )
    assert rms(fit("y ~ s(x) + s(z) + w + g", frame, family).predict(which="linear") - eta) < 0.25


@quiet_about_dispersion
def test_folds_add_up_to_the_whole_when_irls_starts_from_the_response(frame, monkeypatch):
    folds, tuner = [], paper.LambdaSearch

    def watched(scad, options, own_folds, tick):
        folds.append((scad.problem.cross.gram.dense(), own_folds))
        return tuner(scad, options, own_folds, tick)

    monkeypatch.setattr(paper, "LambdaSearch", watched)
    frame["y"] = np.random.default_rng(0).poisson(np.exp(4 + 3 * frame["truth"]))
    fit("y ~ s(x, k=10) + s(z, k=10) + w + g", frame, "poisson", method="lqa", criterion="cv")
    assert len(folds) > 1
    for whole, parts in folds:
        close(sum(fold.test.cross.gram.dense() for fold in parts), whole, 1e-10)


@pytest.mark.parametrize("power", [1, 2, 2.5, 3, 4])
def test_every_tweedie_power_fits(power):
    frame = with_response("poisson" if power == 1 else "gamma")
    result = fit("y ~ eta", frame, families.Tweedie(var_power=power))
    assert result.params["eta"] == pytest.approx(1, abs=0.1)
    assert np.isfinite([result.aic, *result.get_prediction().summary_frame().sum()]).all()
    if power == 3:
        assert result.llf == pytest.approx(fit("y ~ eta", frame, "inverse_gaussian").llf)


@pytest.mark.filterwarnings("ignore::gamscad.ConvergenceWarning")
@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ x"])
@pytest.mark.parametrize(
    ("family", "value"),
    [(name, 0) for name in ("poisson", "tweedie", "negative_binomial", "binomial", "gaussian")]
    + [("binomial", 1), ("poisson", 3), ("gamma", 0.1), ("tweedie", 7.7), ("gaussian", 0.1)],
)
@pytest.mark.filterwarnings("error::gamscad.CorrelationWarning")
def test_a_constant_response_has_no_r_squared(frame, family, value, formula):
    assert np.isnan(fit(formula, frame.assign(y=value), family, weights="w").rsquared)
