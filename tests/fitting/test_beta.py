import dask.dataframe as dd
import numpy as np
import pytest
from scipy import optimize, special, stats
from statsmodels.othermod.betareg import BetaModel

import gamscad
from gamscad.families.beta import Beta
from tests.support import close, curved, fit, rms


def proportions(n=300, precision=12.0, seed=0):
    frame, rng = curved(n, seed), np.random.default_rng(seed + 1)
    mean = special.expit(frame["truth"] - 1.5)
    total = precision(frame) if callable(precision) else precision
    y = rng.beta(mean * total, (1 - mean) * total).clip(1e-12, 1 - 1e-12)
    return frame.assign(y=y, mean=mean, times=rng.integers(1, 4, n))


def of_statsmodels(formula, frame, **options):
    model = BetaModel.from_formula(formula, frame, **options)
    return model.fit(model.fit(disp=False, maxiter=500).params, method="newton", disp=False)


@pytest.mark.parametrize("precision", [2.0, 12.0, 1e5])
def test_it_has_the_estimates_errors_and_likelihood_of_statsmodels(precision):
    frame, formula = proportions(precision=precision), "y ~ g + truth + w"
    ours = fit(formula, frame, "beta", cov_type="nonrobust")
    theirs = of_statsmodels(formula, frame)
    close(ours.bse, theirs.bse[:-1], 1e-4)
    close(ours.params, theirs.params[:-1], 1e-4)
    close(ours.family.precision, np.exp(theirs.params.iloc[-1]), 1e-3)
    close([ours.llf, ours.aic], [theirs.llf, theirs.aic], 1e-7)


@pytest.mark.parametrize("clusters", [None, "firm"])
def test_a_sandwich_allows_for_the_estimated_precision(clusters):
    frame = proportions(precision=lambda f: 2 + 20 * f["w"]).assign(firm=np.arange(300) % 40)
    theirs = of_statsmodels("y ~ g + truth", frame)
    scores = theirs.model.score_obs(theirs.params)
    if clusters:
        scores = np.eye(40)[frame["firm"]].T @ scores
    expected = np.linalg.norm(scores @ theirs.cov_params().to_numpy(), axis=0)[:-1]
    close(
        fit("y ~ g + truth", frame, "beta", clusters=clusters, cov_type="HC0").bse, expected, 1e-4
    )


@pytest.mark.parametrize("precision", [0.05, 3, 1e4])
def test_the_deviance_is_measured_from_the_best_mean_for_each_row(precision):
    y = np.array([1e-200, 1e-9, 0.01, 0.4, 0.999])

    def misfit(eta, one):
        return -stats.beta.logpdf(one, *(precision * special.expit([eta, -eta])))

    least = [optimize.minimize_scalar(misfit, (-1, 1), args=(one,)).fun for one in y]
    family = Beta.default().with_parameter(precision)
    residuals = family.deviance_residuals(y, np.full(5, 0.5), np.ones(5))
    assert precision * residuals**2 / 2 == pytest.approx(misfit(0, y) - least, abs=1e-6)


def test_a_curve_its_band_and_new_observations():
    frame, new = proportions(600, 30.0), proportions(3000, 30.0, seed=5)
    result = fit("y ~ s(x) + s(z) + w + g", frame, "beta")
    assert rms(result.fittedvalues - frame["mean"]) < 0.02
    assert result.family.precision == pytest.approx(30, rel=0.15)
    assert result.scale * result.family.precision == pytest.approx(1)
    new = new[new["x"].between(0.01, 0.99) & new["z"].between(0.01, 0.99)]
    table = result.get_prediction(new).summary_frame()
    assert new["mean"].between(table["mean_ci_lower"], table["mean_ci_upper"]).mean() > 0.88
    assert 0.93 < new["y"].between(table["obs_ci_lower"], table["obs_ci_upper"]).mean() < 0.97
    assert stats.kstest(result.diagnostics()["quantile_residual"], "norm").pvalue > 0.05


def test_a_precision_can_be_given():
    result = fit("y ~ s(x) + g", proportions(), gamscad.Beta(5))
    assert (result.family, result.scale) == (gamscad.Beta(5), 0.2)


def test_a_model_of_the_dispersion_is_statsmodels_model_of_the_precision():
    frame = proportions(precision=lambda f: np.exp(1 + 3 * f["w"]))
    ours = fit("y ~ g + truth", frame, "beta", dispersion="w", cov_type="nonrobust")
    theirs = of_statsmodels("y ~ g + truth", frame, exog_precision_formula="~ w")
    close([*ours.params, *-ours.dispersion.params], theirs.params, 1e-3)
    close([ours.llf, ours.aic], [theirs.llf, theirs.aic], 1e-6)
    close([*ours.bse, *ours.dispersion.bse], theirs.bse, 1e-3)


def test_a_curved_dispersion_gives_even_intervals_for_new_observations():
    frame = proportions(800, lambda f: np.exp(3.5 + 1.5 * np.sin(5 * f["w"])))
    result = fit("y ~ s(x) + s(z) + w + g", frame, "beta", dispersion="s(w)")
    truth = -3.5 - 1.5 * np.sin(5 * frame["w"])
    assert rms(result.dispersion.predict(frame, "linear") - truth) < 0.2
    inside = frame["y"].between(*result.get_prediction().conf_int(obs=True).T.to_numpy())
    assert inside.groupby(truth > -3.5).mean().between(0.92, 0.98).all()


def test_weights_multiply_the_precision_and_frequencies_repeat_rows():
    frame = proportions()
    plain, weighted = (fit("y ~ x + g", frame, "beta", np.full(300, w)) for w in (1, 50))
    close(weighted.family.precision * 50, plain.family.precision, 1e-3)
    close(weighted.params, plain.params, 1e-4)
    counted = fit("y ~ x + g", frame, "beta", freq_weights="times")
    repeated = fit("y ~ x + g", frame.loc[frame.index.repeat(frame["times"])], "beta")
    close([*counted.bse, counted.llf], [*repeated.bse, repeated.llf])


def test_dask_and_saving_change_nothing(tmp_path):
    frame, formula = proportions(), "y ~ s(x, k=8) + g"
    expected = fit(formula, frame, "beta")
    fit(formula, dd.from_pandas(frame, 2), "beta").save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(*(r.get_prediction(frame).summary_frame() for r in (loaded, expected)), 1e-5)


def test_exact_zeros_and_ones_are_refused_with_their_rows_and_the_cure():
    frame = proportions().set_axis(range(1000, 1300))
    frame.loc[[1007, 1200], "y"] = 0, 1
    with pytest.raises(gamscad.DataError, match=r"rows 1007, 1200\..*family='quasibinomial'"):
        fit("y ~ s(x)", frame, "beta")
    assert fit("y ~ s(x)", frame, "quasibinomial").converged
    with pytest.raises(gamscad.InputError, match="Leave out scale="):
        fit("y ~ x", proportions(), "beta", scale="X2")
