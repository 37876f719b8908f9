"""Sandwich covariances, against statsmodels and against dense formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import gamscad
from gamscad.terms import spec
from tests.support import close, curved, fit, truncated_powers, with_response

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
SANDWICHES = ["HC0", "HC1", "HC3"]
FORMULA = "y ~ x + w + g"


def uneven(n=300, seed=0):
    frame = curved(n, seed)
    return frame.assign(y=frame["truth"] + (frame["y"] - frame["truth"]) * 5 * frame["x"] ** 2)


def assert_same_inference(ours, theirs, tolerance):
    names = theirs.params.index
    close(ours.cov_params().loc[names, names], theirs.cov_params(), tolerance)
    close(ours.conf_int().loc[names], theirs.conf_int(), tolerance)
    close(ours.pvalues[names], theirs.pvalues, 30 * tolerance)


@pytest.mark.parametrize("cov_type", SANDWICHES)
@pytest.mark.parametrize("option", [None, "weights", "sampling_weights"])
def test_least_squares_equals_statsmodels(cov_type, option):
    frame = uneven(60).assign(prior=lambda d: 0.2 + d["w"])
    ours = fit(FORMULA, frame, cov_type=cov_type, **({option: "prior"} if option else {}))
    theirs = smf.wls(FORMULA, frame, weights=frame["prior"] if option else 1.0).fit(
        cov_type=cov_type
    )
    assert_same_inference(ours, theirs, 1e-8)
    assert ours.cov_type == cov_type


@pytest.mark.parametrize("cov_type", SANDWICHES)
@pytest.mark.parametrize(
    ("source", "family"),
    [
        ("poisson", families.Poisson()),
        ("binomial", families.Binomial()),
        ("binomial", families.Binomial(links.Probit())),
        ("gamma", families.Gamma(links.Log())),
        ("gamma", families.Gaussian(links.Log())),
        ("inverse_gaussian", families.InverseGaussian(links.Log())),
        ("negative_binomial", families.NegativeBinomial(alpha=0.5)),
        ("tweedie", families.Tweedie(var_power=1.5)),
    ],
)
def test_a_glm_equals_statsmodels(cov_type, source, family):
    frame = with_response(source)
    ours = fit(FORMULA, frame, family, weights="prior", cov_type=cov_type)
    theirs = smf.glm(FORMULA, frame, family=family, var_weights=frame["prior"])
    assert_same_inference(ours, theirs.fit(cov_type=cov_type, tol=1e-14, maxiter=300), 1e-5)


@pytest.mark.parametrize("cov_type", SANDWICHES)
def test_frequencies_are_repeated_rows(cov_type):
    frame = uneven(60).assign(times=np.resize([1, 2, 4], 60))
    repeated = frame.loc[frame.index.repeat(frame["times"])]
    ours = fit(FORMULA, frame, freq_weights="times", cov_type=cov_type)
    assert_same_inference(ours, smf.ols(FORMULA, repeated).fit(cov_type=cov_type), 1e-8)


def test_an_unpenalised_spline_has_the_bands_of_its_columns():
    frame = uneven()
    ours = fit("y ~ s(x, knots=[0.3, 0.6], degree=2, lam=0)", frame, cov_type="HC3")
    theirs = sm.OLS(frame["y"], sm.add_constant(truncated_powers(frame["x"], [0.3, 0.6], 2)))
    close(ours.get_prediction().se_mean, theirs.fit(cov_type="HC3").get_prediction().se_mean)


def test_under_ar1_it_is_the_sandwich_of_the_whitened_rows(monkeypatch):
    monkeypatch.setattr(spec, "CHUNK_VALUES", 1)
    frame, rho = uneven(1200).assign(t=np.arange(1200)), 0.6
    ours = fit("y ~ x + z", frame, correlation=gamscad.AR1("t", rho=rho), cov_type="HC3")
    rows = sm.add_constant(frame[["x", "z", "y"]]).to_numpy()
    white = np.vstack([rows[:1], (rows[1:] - rho * rows[:-1]) / np.sqrt(1 - rho**2)])
    close(ours.cov_params(), sm.OLS(white[:, -1], white[:, :-1]).fit(cov_type="HC3").cov_params())


def test_with_random_effects_only_the_residuals_part_is_a_sandwich():
    frame = uneven(240).assign(group=np.arange(240) // 6)
    frame["y"] += np.random.default_rng(1).normal(size=40)[frame["group"]]
    ours = fit("y ~ x + z + (1 | group)", frame, cov_type="HC0")
    X, same = sm.add_constant(frame[["x", "z"]]).to_numpy(), np.kron(np.eye(40), np.ones((6, 6)))
    between = ours.variance_components["sd"][0] ** 2 * same
    weighted = np.linalg.solve(between + ours.scale * np.eye(240), X)
    influence, squares = weighted @ np.linalg.inv(X.T @ weighted), ours.resid.to_numpy() ** 2
    errors = between + np.diag(squares * ours.scale * ours.df_resid / squares.sum())
    close(ours.cov_params(), influence.T @ errors @ influence, 1e-5)


def test_auto_keeps_the_model_where_that_is_right():
    found = [fit("y ~ s(x) + s(z) + w + g", curved(60, seed)).cov_type for seed in range(20)]
    assert found.count("nonrobust") >= 18
    for family in ("binomial", "poisson", "gamma", "negative_binomial"):
        assert fit("y ~ s(x) + s(z) + w + g", with_response(family), family).cov_type == "nonrobust"
    assert fit("y ~ s(x)", uneven(), scale=1).cov_type == "nonrobust"
    assert fit("y ~ s(x)", uneven(), method="lqa").cov_type == "nonrobust"


@pytest.mark.parametrize("right", ["x + z", "s(x) + s(z)", "s(x, lam=0) + s(z, n_knots=1)"])
def test_auto_takes_the_sandwich_where_the_noise_is_uneven(right):
    result = fit(f"y ~ {right}", uneven())
    assert result.cov_type == "HC3"
    assert "Covariance Type: HC3" in " ".join(str(result.summary()).split())


def test_auto_takes_the_sandwich_for_counts_that_vary_too_little():
    x = np.linspace(0, 1, 300)
    y = np.random.default_rng(0).binomial(20, 0.7 + 0.1 * x)
    ours = fit("y ~ x", {"x": x, "y": y}, "poisson")
    close(ours.bse, sm.GLM(y, sm.add_constant(x), families.Poisson()).fit(cov_type="HC0").bse, 1e-5)


def test_a_level_with_one_row_has_an_error_all_the_same():
    frame = uneven()
    frame.loc[0, "g"] = "d"
    result = fit(FORMULA, frame)
    assert (result.cov_type, result.bse["g[T.d]"] > result.scale**0.5) == ("HC3", True)


@pytest.mark.sweep
def test_tests_hold_their_level_where_the_noise_is_greatest_at_an_end():
    x, found = np.linspace(0, 1, 200), []
    for rng in map(np.random.default_rng, range(100)):
        data = {"x": x, "y": rng.normal(0, 0.1 + np.abs(2 * x - 1) ** 4)}
        found.append(
            [
                fit("y ~ s(x, k=8, lam=0)", data, cov_type=kind).smooths["pvalue"].item() < 0.05
                for kind in ("auto", "nonrobust")
            ]
        )
    robust, trusting = np.mean(found, axis=0)
    assert robust <= 0.1 < 0.2 < trusting


def test_a_jump_has_the_error_of_the_two_means_around_it():
    x = np.arange(400.0)
    sd = np.where(x % 200 < 150, 0.2, 2)
    y = 8 * (x >= 260) + np.random.default_rng(0).normal(0, sd)
    (found,) = fit("y ~ s(x, degree=0)", {"x": x, "y": y}).breakpoints("x").itertuples()
    theirs = sm.OLS(y, sm.add_constant(1.0 * (x >= 260))).fit(cov_type="HC3")
    close([found.change, found.change_se], [theirs.params[1], theirs.bse[1]], 1e-3)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_dask_and_saving_change_nothing(family, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    frame = uneven().assign(y=lambda d: np.exp(d["y"] / 2))
    ours = fit("y ~ s(x, k=10) + s(z, k=10) + g", frame, family)
    fit(ours.formula, dd.from_pandas(frame, 3), family).save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(loaded.get_prediction(frame).summary_frame(), ours.get_prediction().summary_frame(), 1e-5)
    assert (loaded.cov_type, str(loaded.summary())) == ("HC3", str(ours.summary()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "hc3"}, "Did you mean 'HC3'"),
        ({"cov_type": "nonrobust", "sampling_weights": "w"}, "sampling_weights="),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(options, message):
    with pytest.raises(gamscad.InputError, match=message):
        fit(FORMULA, uneven(), **options)


def test_many_rows_have_the_same_leverages():
    frame = uneven(25_000)
    frame.loc[0, "x"] = 40
    assert_same_inference(
        fit(FORMULA, frame, cov_type="HC3"), smf.ols(FORMULA, frame).fit(cov_type="HC3"), 1e-7
    )
