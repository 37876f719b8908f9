import pickle

import numpy as np
import pandas as pd
import pytest

import gamscad
from gamscad.sklearn import GAMRegressor
from tests.support import close, curved, fit, rms


def grouped(levels=40, each=10, seed=0, sd=0.8):
    rng, n = np.random.default_rng(seed), levels * each
    frame = pd.DataFrame(
        {"x": rng.uniform(size=n), "code": np.arange(n) // each, "h": rng.integers(6, size=n)}
    )
    frame["g"], frame["f"] = "L" + frame["code"].astype(str), rng.choice(["u", "v"], n)
    frame["effect"], frame["curve"] = (
        rng.normal(0, sd, levels)[frame["code"]],
        np.sin(5 * frame["x"]),
    )
    return frame.assign(y=rng.normal(frame["curve"] + frame["effect"], 0.4))


@pytest.fixture(scope="module")
def result():
    return fit("y ~ s(x) + (1 | g)", grouped())


@pytest.mark.parametrize(
    "random", ["(1 + x | g)", "(1 | g) + (1 | h)", "(1 | g/f)", "(x | g) + (x || h)"]
)
def test_predictions_and_their_errors_solve_hendersons_dense_equations(random):
    frame, rng = grouped(12), np.random.default_rng(1)
    frame["y"] += (
        rng.normal(size=12)[frame["code"]] * (frame["x"] + (frame["f"] == "u"))
        + frame["h"] * frame["x"]
    )
    ours = fit(f"y ~ x + {random}", frame, cov_type="nonrobust")
    columns, sds = (
        [np.ones(120), frame["x"]],
        ours.variance_components.set_index(["group", "term"])["sd"].to_dict(),
    )
    for name, table in ours.random_effects.items():
        keys = frame[name.split(":")].astype(str).agg(":".join, axis=1)
        sd = np.array([sds[name, term] for term in table])
        covariance = np.diag(sd**2)
        for row in ours.random_correlations.query("group == @name").dropna().itertuples():
            covariance += (1 - np.eye(2)) * row.correlation * sd.prod()
        values, axes = np.linalg.eigh(covariance)
        rows = (
            frame.assign(Intercept=1.0)[table.columns].to_numpy()
            @ axes
            * np.sqrt(values.clip(0) / ours.scale)
        )
        columns += [column * (keys == str(level)) for level in table.index for column in rows.T]
    design = np.column_stack(columns)
    inverse = np.linalg.inv(design.T @ design + np.diag(np.arange(len(columns)) > 1))
    close(ours.fittedvalues, design @ inverse @ design.T @ frame["y"], 1e-6)
    close(
        ours.get_prediction().se_mean ** 2,
        ours.scale * np.sum(design @ inverse * design, axis=1),
        1e-5,
    )


def test_the_curve_and_the_variances_are_found(result):
    frame, parts = grouped(), result.variance_components
    assert rms(result.predict() - frame["curve"] - frame["effect"]) < 0.16
    assert parts["group"].tolist() == ["g", "Residual"]
    assert (parts["ci_lower"] < [0.8, 0.4]).all() and (parts["ci_upper"] > [0.8, 0.4]).all()
    close(result.predict(which="terms").sum(axis=1), result.predict())
    assert "Random effects" in str(result.summary())
    assert len(result.plot_partial().axes) == 2
    close(result.partial_effect("g")["effect"], result.random_effects["g"]["Intercept"])


def test_an_unseen_level_is_the_population_with_a_wider_interval(result):
    population = result.get_prediction({"x": [0.5]}, random=False)
    both = result.get_prediction({"x": [0.5, 0.5], "g": ["new", "L3"]})
    close(both.predicted_mean[:1], result.predict({"x": [0.5]}, random=False))
    close(
        both.se_mean[0] ** 2, population.se_mean[0] ** 2 + result.variance_components["sd"][0] ** 2
    )
    assert both.se_mean[1] < both.se_mean[0] / 3


@pytest.mark.parametrize(
    "formula", ["y ~ s(x) + s(g, bs='re')", "y ~ (1|code) + s(x)", "y ~ s(x) + (1 | C(code))"]
)
def test_other_spellings_are_the_same_model(result, formula):
    close(fit(formula, grouped()).fittedvalues, result.fittedvalues, 1e-5)


def test_a_variance_of_zero_is_an_answer():
    frame = grouped(sd=0)
    frame["y"] -= frame.groupby("g")["y"].transform("mean")
    result = fit("y ~ x + (1 | g)", frame)
    assert (
        result.variance_components["sd"][0] == 0 < result.variance_components["ci_upper"][0] < 0.3
    )
    close(result.bse, fit("y ~ x", frame).bse)
    assert "0.0000" in str(result.summary())


@pytest.mark.parametrize(
    "family", ["poisson", "binomial", "gamma", "negative_binomial", "tweedie", "student_t"]
)
def test_every_family(family):
    frame, rng = grouped(60, 20), np.random.default_rng(2)
    mean = np.exp(frame["curve"] + frame["effect"])
    drawn = {
        "poisson": rng.poisson(mean),
        "binomial": rng.binomial(1, mean / (1 + mean)),
        "gamma": rng.gamma(3, mean / 3),
        "negative_binomial": rng.negative_binomial(3, 3 / (3 + 3 * mean)),
        "tweedie": rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2),
        "student_t": np.log(mean) + 0.4 * rng.standard_t(3, 1200),
    }
    result = fit("y ~ s(x) + (1 | g)", frame.assign(y=drawn[family]), family)
    assert result.variance_components["sd"][0] == pytest.approx(frame["effect"].std(), rel=0.2)
    assert np.std(result.predict(which="linear", random=False) - frame["curve"]) < 0.2


def test_with_ar1_on_dask_and_saved(tmp_path):
    dd, frame = pytest.importorskip("dask.dataframe"), grouped(20).assign(t=np.arange(200) % 10)
    shuffled = dd.from_pandas(frame.sample(frac=1, random_state=0), 3, sort=False)
    plain, lazy = (
        gamscad.gam("y ~ s(x, k=8) + (1 | g)", rows, correlation=gamscad.AR1("t", "g", 0.3)).fit()
        for rows in (frame, shuffled)
    )
    lazy.save(tmp_path / "model.json")
    for other in (gamscad.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(plain))):
        close(
            other.get_prediction(frame).summary_frame(),
            plain.get_prediction().summary_frame(),
            1e-4,
        )
        close(other.variance_components.iloc[:, 2:], plain.variance_components.iloc[:, 2:], 1e-3)
        close(other.averaged().predict(frame), plain.averaged().predict(), 1e-3)


def test_an_outlier_and_a_dispersion_model_and_the_estimator(result):
    frame = grouped()
    frame.loc[17, "y"] += 25
    curves = [r.partial_effect("x")["effect"] for r in (result, fit("y ~ s(x) + (1 | g)", frame))]
    assert rms(curves[0] - curves[1]) < 2 * 25 / len(frame)  # as it pulls on a few coefficients
    estimator = GAMRegressor("s(x) + (1 | g)", dispersion="f").fit(
        frame[["x", "g", "f"]], grouped()["y"]
    )
    assert rms(estimator.predict(frame[["x", "g", "f"]]) - result.fittedvalues) < 0.04


def test_many_levels_and_a_file_that_grows_with_them(tmp_path):
    frame = grouped(12_000, 3)
    result = fit("y ~ s(x) + (1 | g)", frame)
    np.testing.assert_allclose(result.variance_components["sd"], [0.8, 0.4], rtol=0.03)
    result.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").stat().st_size < 300 * 12_000
    band = gamscad.load(tmp_path / "model.json").get_prediction(frame).conf_int()
    assert (frame["curve"] + frame["effect"]).between(band[0], band[1]).mean() == pytest.approx(
        0.95, abs=0.01
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + (1 | x)", "a level for every row"),
        ("x + (1 | one)", "one level"),
        ("x + (s(x) | g)", "bs=.fs."),
        ("x + (1 | 1)", "a group after it"),
        ("x:(1 | g)", "stand alone"),
        ("x + 1 | g", "brackets"),
        ("(1 | g) + (x | g)", "twice"),
        ("(C(code) | h)", "limit is 10"),
        ("(1 | gg)", "'gg'"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(right, message):
    with pytest.raises(gamscad.InputError, match=message):
        fit(f"y ~ {right}", grouped().assign(one=1))


def test_a_quantile_is_refused():
    with pytest.raises(gamscad.InputError, match="Quantile does not go with random"):
        fit("y ~ x + (1 | g)", grouped(), gamscad.Quantile())


def test_two_bars_leave_a_factors_effects_uncorrelated_too():
    frame = curved(360).assign(s=np.arange(360) % 20)
    frame["y"] += np.sin(frame["s"]) * (frame["g"] != "a")
    ours = fit("y ~ truth + (1 + g || s)", frame)
    dummies = frame.assign(b=1.0 * (frame["g"] == "b"), c=1.0 * (frame["g"] == "c"))
    written_out = fit("y ~ truth + (1 | s) + (0 + b | s) + (0 + c | s)", dummies)
    assert ours.random_correlations.empty
    close(
        [ours.aic, *ours.variance_components["sd"]],
        [written_out.aic, *written_out.variance_components["sd"]],
    )


def test_a_fit_without_any_noise_can_be_saved(tmp_path):
    frame = pd.DataFrame({"x": range(60), "y": np.arange(60) // 30, "g": np.arange(60) % 5})
    fit("y ~ s(x) + (1 | g)", frame).save(tmp_path / "model.json")
    close(gamscad.load(tmp_path / "model.json").predict(frame), frame["y"], 1e-6)


def test_singular_equations_are_an_error_of_ours(monkeypatch):
    def singular(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "cholesky", singular)
    with pytest.raises(gamscad.DataError, match=r"8 rows cannot determine .* Use fewer terms"):
        fit("y ~ (x | g)", curved(8))
