import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import gamscad
from tests.support import close, curved, fit, rms

LEVELS, CUTS = ["poor", "fair", "good", "fine"], np.array([0.0, 1.5, 2.5])


def ratings(n=400, seed=0):
    frame, rng = curved(n, seed), np.random.default_rng(seed + 1)
    code = np.searchsorted(CUTS, frame["truth"] + rng.logistic(size=n))
    y = pd.Categorical.from_codes(code, LEVELS, ordered=True)
    return frame.assign(y=y, code=code, times=rng.integers(1, 4, n), firm=np.arange(n) % 40)


def of_statsmodels(frame):
    design = pd.get_dummies(frame["g"], drop_first=True, dtype=float).join(frame[["truth", "w"]])
    model = OrderedModel(frame["code"], design, distr="logit")
    return model.fit(method="newton", disp=False)


def cutpoint_errors(result):
    return [float(row[2]) for row in result.summary().tables[2].data[1:]]


def by_delta_method(theirs, function, covariance):
    from statsmodels.tools.numdiff import approx_fprime

    slopes = approx_fprime(theirs.params.to_numpy(), function, centered=True)
    return np.sqrt(np.sum(slopes @ np.asarray(covariance) * slopes, axis=1))


@pytest.mark.parametrize("errors", ["nonrobust", "rows", "clusters"])
def test_it_has_the_estimates_errors_and_likelihood_of_statsmodels(errors):
    frame = ratings()
    if errors == "clusters":  # which are then alike, so that the sandwich is far from the model
        frame["firm"] = (frame["code"] + 3 * frame["z"]).rank() // 10
    options = {"rows": {"cov_type": "HC0"}, "clusters": {"cov_type": "HC0", "clusters": "firm"}}
    ours = fit("y ~ g + truth + w", frame, "ordinal", **options.get(errors, {}))
    theirs = of_statsmodels(frame)

    def cutpoints(params):
        return theirs.model.transform_threshold_params(params)[1:-1]

    close([*ours.params, *ours.cutpoints], [*theirs.params[:4], *cutpoints(theirs.params)], 1e-5)
    close([ours.llf, ours.aic, -ours.null_deviance / 2], [theirs.llf, theirs.aic, theirs.llnull])
    close(ours.predict(frame), theirs.predict(), 1e-5)
    assert list(ours.cutpoints.index) == ["poor/fair", "fair/good", "good/fine"]
    covariance = theirs.cov_params().to_numpy()
    if errors != "nonrobust":
        units = frame["firm"] if errors == "clusters" else frame.index
        scores = pd.DataFrame(theirs.model.score_obs(theirs.params)).groupby(units).sum()
        covariance = covariance @ (scores.T @ scores).to_numpy() @ covariance
    close(ours.bse, np.sqrt(covariance.diagonal()[:4]), 1e-4)
    close(cutpoint_errors(ours), by_delta_method(theirs, cutpoints, covariance), 1e-3)


def test_two_levels_are_a_logistic_regression():
    frame = ratings()
    ours, logistic = (fit("I(code > 1) ~ s(x) + g", frame, f) for f in ("ordinal", "binomial"))
    close(ours.predict(frame)[True], logistic.fittedvalues, 1e-2)
    close([*-ours.cutpoints, *ours.params], logistic.params, 1e-2)


def test_reversing_the_levels_reverses_the_effects():
    up, down = (fit(f"I({sign}code) ~ s(x) + w", ratings(), "ordinal") for sign in "+-")
    close(up.predict(which="linear"), -down.predict(which="linear"), 1e-4)
    close(up.cutpoints, -down.cutpoints[::-1], 1e-4)


def test_curves_are_found_and_a_line_is_left():
    frame = ratings(3000)
    result = fit("y ~ s(x) + s(z) + s(w) + g", frame, "ordinal")
    assert np.std(result.predict(which="linear") - frame["truth"]) < 0.15
    assert list(result.smooths["pvalue_nonlinear"] < 0.01) == [True, True, False]
    assert rms(np.diff(result.cutpoints) - np.diff(CUTS)) < 0.1


def test_any_library_gives_the_same_order():
    frame = ratings()[["y", "code", "x"]]
    words = frame["y"].astype(str)
    expected = fit("y ~ x", frame, "ordinal").predict(frame)
    assert list(expected) == LEVELS
    enum = pl.DataFrame({"y": pl.Series(list(words), dtype=pl.Enum(LEVELS)), "x": frame["x"]})
    by_level = dd.from_pandas(frame.sort_values("y", ascending=False, ignore_index=True), 3)
    for data in (enum, pa.Table.from_pandas(frame), by_level):
        pd.testing.assert_frame_equal(fit("y ~ x", data, "ordinal").predict(frame), expected)
    listed = fit(f"C(y, levels={LEVELS}) ~ x", frame.assign(y=words), "ordinal")
    pd.testing.assert_frame_equal(listed.predict(frame), expected)
    numbers = fit("I(5.0 * code + 5) ~ x", frame, "ordinal").predict(frame)
    pd.testing.assert_frame_equal(numbers, expected.set_axis([5, 10, 15, 20], axis=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.astype(str), r"without an order.*C\(y, levels="),
        (lambda y: y.cat.as_unordered(), "ordered=True"),
        (lambda y: y.cat.codes / 2, r"whole numbers.*C\(y\)"),
        (lambda y: y.index, "400 levels, and the limit is 200"),
        (lambda y: 3, "is 3 in every row"),
    ],
)
def test_a_response_without_a_usable_order_is_refused(change, message):
    frame = ratings()
    with pytest.raises(gamscad.DataError, match=message):
        fit("y ~ x", frame.assign(y=change(frame["y"])), "ordinal")


def test_a_level_without_rows_is_named_and_left_out():
    frame = ratings().query("y != 'fair'")
    with pytest.warns(gamscad.LevelWarning, match="y = 'fair'"):
        result = fit("y ~ x", frame, "ordinal")
    assert list(result.predict(frame)) == ["poor", "good", "fine"]
    close(result.llf, fit("code ~ x", frame, "ordinal").llf)


@pytest.mark.parametrize("option", ["weights", "freq_weights"])
def test_weights_count_rows(option):
    frame = ratings()
    counted = fit("y ~ x + g", frame, "ordinal", **{option: "times"})
    repeated = fit("y ~ x + g", frame.loc[frame.index.repeat(frame["times"])], "ordinal")
    close(*([*r.bse, *r.cutpoints, *cutpoint_errors(r), r.llf] for r in (counted, repeated)))


def test_a_level_that_is_always_highest_is_named():
    frame = ratings()
    frame.loc[frame["g"] == "b", "y"] = "fine"
    with pytest.warns(gamscad.ConvergenceWarning, match="'fine' wherever g is 'b'"):
        fit("y ~ s(x) + g", frame, "ordinal")
    with pytest.warns(gamscad.ConvergenceWarning, match="Perfect separation"):
        assert fit("I(x // 0.25) ~ s(x)", frame, "ordinal").predict().max(axis=1).mean() > 0.9


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"scale": "X2"}, "scale="),
        ({"criterion": "cv"}, "cv"),
        ({"dispersion": "x"}, "dispersion="),
        ({"correlation": gamscad.AR1("z")}, "AR1"),
    ],
)
def test_what_it_cannot_have_is_refused_by_name(options, name):
    with pytest.raises(gamscad.InputError, match=f"ordinal.*{name}|{name}.*ordinal"):
        fit("y ~ s(x)", ratings(), "ordinal", **options)
    assert not hasattr(fit("truth ~ x", ratings()), "cutpoints")


def test_residuals_and_diagnostics():
    result = fit("y ~ s(x) + s(z) + w + g", frame := ratings(), "ordinal")
    chances, levels = result.fittedvalues.to_numpy(), np.arange(4)
    close(result.resid, np.sum(chances * np.sign(frame[["code"]].to_numpy() - levels), axis=1))
    close(result.resid_deviance @ result.resid_deviance, -2 * result.llf)
    assert np.var(result.resid_pearson) == pytest.approx(1, abs=0.1)
    table = result.diagnostics()
    close(table["fitted"], chances @ (levels + 1))
    assert stats.kstest(table["quantile_residual"], "norm").pvalue > 0.05


def test_the_probabilities_have_the_errors_of_the_delta_method():
    frame = ratings()
    ours, theirs = fit("y ~ g + truth + w", frame, "ordinal"), of_statsmodels(frame)
    errors = by_delta_method(theirs, lambda b: theirs.model.predict(b).ravel(), theirs.cov_params())
    table = ours.get_prediction(frame).summary_frame()
    close(table["mean_se"], errors, 1e-4)
    close(table.loc[7, "mean"], theirs.predict()[7], 1e-5)
    assert (table["mean_ci_lower"] > 0).all() and (table["mean_ci_upper"] > table["mean"]).all()
    medians = ours.get_prediction(frame.assign(w=frame["w"].mask(frame.index == 0))).quantiles(0.5)
    assert list(medians[0.5].cat.codes) == [-1, *np.sum(theirs.predict().cumsum(1) < 0.5, 1)[1:]]


def test_an_effect_on_the_probabilities_is_a_prediction_with_the_other_terms_at_their_means():
    frame = ratings(1000)
    frame["code"] = (frame["code"] + 2 * (frame["x"] > 0.5)).clip(0, 4)
    result, at = fit("code ~ s(x, degree=0, n_knots=1) + w", frame, "ordinal"), [0.2, 0.5, 0.8]
    at[1] = result.knots["knot"].item()  # where the band must hold both sides of the jump
    effects = result.partial_effect("x", at, scale="response").sort_values(["x", "level"])
    expected = result.get_prediction({"x": at, "w": [frame["w"].mean()] * 3}).summary_frame()
    close(effects[["effect", "se", "ci_lower", "ci_upper"]], expected)
    changes = result.partial_effect("x", [0.8], scale="response", reference=0.2)
    close(changes["effect"], expected.loc[2, "mean"] - expected.loc[0, "mean"])
    ratio = result.partial_effect("w", [1], scale="ratio", reference=0)["effect"]
    close(ratio, np.exp(result.params["w"]))
    with pytest.raises(gamscad.InputError, match="no mean"):
        result.contrast(frame, frame, "response")


@pytest.mark.parametrize("options", [{}, {"clusters": "firm"}, {"sampling_weights": "times"}])
def test_dask_and_saving_change_nothing(options, tmp_path):
    frame, formula = ratings(), "y ~ s(x, k=8) + g"
    expected = fit(formula, frame, "ordinal", **options)
    lazy = frame if options else dd.from_pandas(frame, 2)
    fit(formula, lazy, "ordinal", **options).save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(*(r.averaged().get_prediction(frame).summary_frame() for r in (loaded, expected)), 1e-5)
    close(loaded.predict(dd.from_pandas(frame, 2)).compute(), expected.fittedvalues, 1e-5)
    assert str(loaded.summary()) == str(expected.summary())


def test_the_plot_has_each_levels_probability():
    frame = ratings().assign(y=lambda f: f["y"].cat.rename_categories({"fine": "$fine$"}))
    result = fit("y ~ s(x) + g + te(z, w, k=1)", frame, "ordinal")
    figure = result.plot_partial()
    curve, surface, factor = figure.axes
    assert (curve.get_ylabel(), factor.get_ylabel(), surface.get_ylabel()) == (
        "probability",
    ) * 2 + ("w",)
    drawn = np.array([line.get_ydata() for line in curve.lines[:4]])
    close(drawn.ravel(), result.partial_effect("x", scale="response")["effect"])
    close(drawn.sum(axis=0), np.ones(drawn.shape[1]))
    last = curve.get_legend().get_texts()[-1]
    assert (last.get_text(), last.get_parse_math()) == ("$fine$", False)
    assert result.plot_partial("x", scale="ratio").axes[0].get_ylabel() == "odds ratio"
    with pytest.raises(gamscad.InputError, match="more than one covariate"):
        result.plot_partial(scale="response")


def test_random_effects_are_at_the_joint_mode_with_its_errors():
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    frame = ratings(480).assign(judge=np.arange(480) % 12)
    rng = np.random.default_rng(0)
    latent = frame["truth"] + rng.normal(size=12)[frame["judge"]] + rng.logistic(size=480)
    frame["code"] = np.searchsorted(CUTS, latent)
    result = fit("code ~ truth + (1 | judge)", frame, "ordinal")
    sd, effects = result.variance_components["sd"][0], result.random_effects["judge"]["Intercept"]

    def misfit(point):
        cuts, eta = (
            np.r_[-np.inf, point[1:4], np.inf],
            point[0] * frame["truth"] + point[4:][frame["judge"]],
        )
        chances = special.expit(cuts[frame["code"] + 1] - eta) - special.expit(
            cuts[frame["code"]] - eta
        )
        return point[4:] @ point[4:] / sd**2 / 2 - np.log(chances.to_numpy()).sum()

    point = np.r_[result.params, result.cutpoints, effects]
    covariance = np.linalg.inv(approx_hess(point, misfit))
    assert np.abs(covariance @ approx_fprime(point, misfit, centered=True)).max() < 1e-3
    close([*result.bse, *cutpoint_errors(result)], np.sqrt(covariance.diagonal()[:4]), 1e-3)
    assert 0.5 < sd < 1.3
    with pytest.raises(gamscad.InputError, match="random effects together with clusters="):
        fit("code ~ truth + (1 | judge)", frame, "ordinal", cov_type="HC0")


def test_the_classifier_keeps_the_order_in_the_model_and_sorts_its_classes():
    from sklearn.metrics import log_loss

    from gamscad.sklearn import GAMClassifier, GAMRegressor

    frame = ratings()
    X, expected = frame[["x", "g"]], fit("y ~ s(x) + g", frame, "ordinal")
    model = GAMClassifier(family="ordinal").fit(X, frame["y"])
    assert list(model.classes_) == sorted(LEVELS)
    close(log_loss(frame["y"], model.predict_proba(X), normalize=False), -expected.llf)
    assert list(model.predict(X)) == list(expected.fittedvalues.idxmax(axis=1))
    close(model.fit(X, frame["code"].to_numpy()).predict_proba(X), expected.fittedvalues)
    with pytest.raises(gamscad.InputError, match="GAMClassifier"):
        GAMRegressor(family="ordinal").fit(X, frame["code"])
