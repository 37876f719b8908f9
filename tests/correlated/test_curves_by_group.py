import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved, fit, rms


def test_a_random_intercept_holds_the_means_of_curves_by_its_levels():
    frame = curved(240).assign(plant=[f"p{i % 12}" for i in range(240)])
    frame["y"] += np.sin(np.arange(240) % 12)
    result = fit("y ~ s(x) + s(x, by=plant) + s(z) + w + g + (1 | plant)", frame)
    plain = fit("y ~ s(x) + s(z) + w + g + (1 | plant)", frame)
    assert list(result.params.index) == list(plain.params.index)
    close(*(r.variance_components.iloc[0, 2:] for r in (result, plain)), 0.05)


FS = "y ~ s(x) + s(x, id, bs='fs')"


def growth(subjects=30, rows=12, seed=0, mean=lambda x: np.sin(5 * x)):
    rng = np.random.default_rng(seed)
    x, who = rng.uniform(size=subjects * rows), np.repeat(np.arange(subjects), rows)
    sizes = rng.normal(size=(subjects, 4)) * [0.5, 0.4, 0.3, 0.15]
    own = np.sum(sizes[who] * np.cos(np.pi * np.outer(x, range(4))), axis=1)
    frame = pd.DataFrame({"x": x, "id": who, "truth": mean(x) + own})
    return frame.assign(y=frame["truth"] + rng.normal(0, 0.2, len(x)))


@pytest.fixture(scope="module")
def curves():
    return fit(FS, growth())


def test_it_is_the_mixed_model_that_its_columns_and_variances_define():
    frame = growth(12, 10)
    result = fit("y ~ x + s(x, id, bs='fs', k=5)", frame, cov_type="nonrobust")
    state = result._state
    (term,), (covariance,) = state.spec.random, state.errors.covariances
    Z, X = term.along(term.curves[0], frame["x"].to_numpy()), np.vander(frame["x"], 2, True)
    same = np.equal.outer(*[frame["id"].to_numpy()] * 2)

    def gls(covariance):
        V = Z @ covariance @ Z.T * same + result.scale * np.eye(len(X))
        information = X.T @ np.linalg.solve(V, X)
        params = np.linalg.solve(information, X.T @ np.linalg.solve(V, frame["y"]))
        scaled = np.linalg.solve(V, residuals := frame["y"] - X @ params)
        reml = residuals @ scaled + np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1]
        return params, np.linalg.inv(information), result.scale * scaled, reml

    params, errors, residuals, reml = gls(covariance)
    close([*result.params, *result.bse], [*params, *np.sqrt(errors.diagonal())], 1e-5)
    close(result.resid, residuals, 1e-5)
    for change in (0.1, -0.1):  # in the size of the bends, and in how fast they fall
        for shape in (np.ones(3), np.log(term.curves[0].roughness)):
            assert (
                gls(covariance * np.diag(np.r_[0, 0, np.exp(change * shape) - 1]) + covariance)[3]
                > reml
            )


def test_each_level_gets_its_curve_and_a_new_one_the_populations(curves):
    frame = growth()
    assert rms(curves.fittedvalues - frame["truth"]) < 0.125
    assert list(curves.variance_components["term"]) == ["Intercept", "x", "bends in x", ""]
    assert curves.variance_components["sd"].iloc[-1] == pytest.approx(0.2, rel=0.1)
    new = frame.assign(id=-1)
    close(curves.predict(new), curves.predict(frame[["x"]], random=False))
    spread = curves.get_prediction(new).se_mean
    assert rms(spread) == pytest.approx(rms(frame["truth"] - np.sin(5 * frame["x"])), rel=0.15)


def test_the_populations_curve_is_added_unless_a_term_has_the_covariate(curves):
    close(fit("y ~ s(x, id, bs='fs')", growth()).fittedvalues, curves.fittedvalues)
    assert fit("y ~ x + s(x, id, bs='fs', k=4)", growth(8)).smooths.empty


def test_the_subjects_bends_do_not_make_a_line_curved():
    results = [fit(FS, growth(15, seed=seed, mean=lambda x: x)) for seed in range(6)]
    assert sum(r.smooths["pvalue_nonlinear"].item() < 0.05 for r in results) <= 1


def test_a_random_intercept_may_be_written_out_and_a_curve_may_be_a_cycle():
    result = fit("y ~ (1 | id) + s(x, id, bs='fs', period=1, k=5)", growth(10))
    assert list(result.variance_components["term"]) == ["Intercept", "bends in x", ""]
    close(*result.predict({"x": [0.25, 3.25], "id": [4, 4]}))


def test_beyond_the_data_a_levels_curve_can_be_held_level(curves):
    with pytest.warns(gamscad.ExtrapolationWarning):
        close(
            *curves.predict({"x": [growth()["x"].max(), 3], "id": [4, 4]}, extrapolate="constant")
        )


def test_dask_dates_and_saving_change_nothing(tmp_path):
    frame, formula = (
        growth(8).assign(x=lambda f: (500 * f["x"]).round()),
        "y ~ s(x, id, bs='fs', k=4)",
    )
    dated = frame.assign(x=pd.Timestamp("2020") + pd.to_timedelta(frame["x"], "D"))
    fit(formula, dd.from_pandas(dated, 2)).save(tmp_path / "model.json")
    loaded, expected = gamscad.load(tmp_path / "model.json"), fit(formula, frame)
    close(
        loaded.get_prediction(dated).summary_frame(),
        expected.get_prediction().summary_frame(),
        1e-3,
    )


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(name, x, bs='fs')", "covariate comes first"),
        ("s(x, bs='fs')", "a covariate, then a group"),
        ("s(x, id, bs='fs', m=1)", "no other options"),
        ("s(x, id, bs='fs', k=2)", "from 3 to 30"),
        ("s(two, id, bs='fs')", r"Write \(1 \+ two \| id\)"),
    ],
)
def test_what_is_no_random_curve_is_refused(term, message):
    frame = growth(8).assign(name=lambda f: "s" + f["id"].astype(str), two=lambda f: f["x"].round())
    with pytest.raises(gamscad.InputError, match=message):
        fit(f"y ~ {term}", frame)


def test_the_table_has_each_levels_departure_and_its_error(curves):
    table = curves.partial_effect("s(x, id)", at=[0.2, 0.7])
    rows = table.rename(columns={"level": "id"})
    close(table["effect"], curves.predict(rows) - curves.predict(rows, random=False))
    whole = curves.partial_effect("id", at=[0.2])
    truth = growth().assign(own=lambda f: f["truth"] - np.sin(5 * f["x"]))
    errors = [
        curves.partial_effect("id", [x])["effect"][i] - own
        for x, i, own in truth[["x", "id", "own"]][::6].itertuples(False)
    ]
    assert 0.7 < rms(errors) / rms(whole["se"]) < 1.3


def test_the_plot_draws_each_levels_curve_thinly_over_its_own_range(curves, tmp_path):
    (ax,) = curves.plot_partial(scale="response").axes
    thin = [line for line in ax.lines if line.get_linewidth() < 1]
    x, y = thin[4].get_data()
    close(x[[0, -1]], growth().query("id == 4")["x"].agg(["min", "max"]))
    close(y, curves.predict({"x": x, "id": [4] * len(x)}))
    curves.save(tmp_path / "model.json")
    (alone,) = gamscad.load(tmp_path / "model.json").plot_partial("s(x, id)").axes
    assert len(thin) == len(alone.lines) - 1 == 30


def test_a_curves_high_leverage_at_its_ends_is_not_taken_for_uneven_noise():
    frame = growth(400, 8)
    assert fit("y ~ s(x, k=8) + s(x, id, bs='fs', k=5)", frame).cov_type == "nonrobust"
    frame["y"] = frame["truth"] + (frame["y"] - frame["truth"]) * (0.5 + 2 * frame["x"])
    assert (
        "uneven" in fit("y ~ s(x, k=8) + s(x, id, bs='fs', k=5)", frame[:800]).summary().extra_txt
    )
