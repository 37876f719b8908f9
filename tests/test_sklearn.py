import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import gamscad
from gamscad.sklearn import GAMClassifier, GAMRegressor
from tests.support import close, curved, fit, with_response


@pytest.mark.filterwarnings("ignore::gamscad.ConvergenceWarning", "ignore:With . rows")
@pytest.mark.filterwarnings("ignore::gamscad.LevelWarning")
@parametrize_with_checks([GAMRegressor(), GAMClassifier(), GAMClassifier(family="ordinal")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_the_estimators_are_gam_under_another_name(frame, result):
    inputs = frame[["x", "z", "w", "g"]]
    close(
        GAMRegressor("s(x) + s(z) + w + g").fit(inputs, frame["y"]).predict(inputs),
        result.fittedvalues,
    )
    binary = with_response("binomial")
    labels = binary["y"].map({0: "no", 1: "yes"})
    classifier = GAMClassifier().fit(binary[["x", "g"]], labels)
    expected = fit("y ~ s(x) + g", binary, "binomial").fittedvalues
    close(classifier.predict_proba(binary[["x", "g"]])[:, 1], expected)
    assert np.array_equal(classifier.predict(binary[["x", "g"]]) == "yes", expected > 0.5)


def test_the_default_formula_skips_useless_columns_and_allows_one_called_y(frame):
    inputs = frame[["x"]].assign(y=frame["z"], twin=2 * frame["x"], one=1)
    assert list(GAMRegressor().fit(inputs, frame["y"]).result_.smooths.index) == ["s(x)", "s(y)"]


def test_pipelines_cross_validation_and_grid_search(frame):
    inputs = frame[["x", "z", "w"]].to_numpy()
    assert (
        cross_val_score(
            make_pipeline(StandardScaler(), GAMRegressor()), inputs, frame["y"], cv=3
        ).min()
        > 0.8
    )
    search = GridSearchCV(GAMRegressor(), {"formula": ["x0 + x1", "s(x0) + s(x1)"]}, cv=3)
    assert search.fit(inputs, frame["y"]).best_params_ == {"formula": "s(x0) + s(x1)"}


def test_the_users_functions_and_constants_are_found(frame):
    def double(values):
        return 2 * values

    power, inputs = 2, frame[["x", "z"]]  # noqa: F841
    formula = "s(double(x)) + I(z**power)"
    expected = cross_val_score(GAMRegressor("s(x) + I(z**2)"), inputs, frame["y"], cv=2)
    close(cross_val_score(GAMRegressor(formula), inputs, frame["y"], cv=2), expected)
    given = GAMRegressor(formula, context={"double": np.negative, "power": 1}).fit(
        inputs, frame["y"]
    )
    close(given.result_.params["I(z ** power)"], fit("y ~ s(-x) + z", frame).params["z"])


@pytest.mark.parametrize("state", [None, np.random.RandomState(0)])
def test_random_state_is_as_elsewhere_in_scikit_learn(frame, state):
    model = GAMRegressor(random_state=state).fit(frame[["x"]], frame["y"])
    close(model.predict(frame[["x"]]), fit("y ~ s(x)", frame).fittedvalues)
    assert model.random_state is state


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_subclasses_and_arrays_of_objects_keep_their_text(frame):
    class Survey(pd.DataFrame):
        pass

    inputs, expected = frame[["x", "g"]], fit("y ~ s(x) + g", frame).fittedvalues
    for given in (Survey(inputs), inputs.to_numpy()):
        model = GAMRegressor().fit(given, frame["y"])
        close(model.predict(given), expected)
        close(model.predict(inputs.to_numpy()), expected)


def test_extrapolation_is_quiet_without_a_global_filter(frame, monkeypatch):
    model, simplefilter = GAMRegressor().fit(frame[["x"]], frame["y"]), warnings.simplefilter

    def watched(action, category=Warning, *rest):
        assert category is not gamscad.ExtrapolationWarning
        simplefilter(action, category, *rest)

    monkeypatch.setattr(warnings, "simplefilter", watched)
    assert np.isfinite(model.predict(frame[["x"]] + 1)).all()
    with pytest.warns(gamscad.ExtrapolationWarning):
        model.result_.predict(frame.assign(x=2))


def test_unit_weights_and_any_name_of_a_column_fit_and_refusals_name_sample_weight(frame, tmp_path):
    X, y = frame[["x", "z", "g"]].set_axis(["a`b", "z", "it's `g`"], axis=1), frame["y"]
    model = GAMRegressor(correlation=gamscad.AR1("z")).fit(X, y, np.ones(300))
    plain = GAMRegressor(correlation=gamscad.AR1("z")).fit(frame[["x", "z", "g"]], y)
    model.result_.save(tmp_path / "model.json")
    close(gamscad.load(tmp_path / "model.json").predict(X), plain.result_.fittedvalues)
    for refused, weights in [
        (model, np.full(300, 2)),
        (GAMRegressor("(1 | z)"), frame["w"]),
        (GAMRegressor(cov_type="nonrobust"), frame["w"]),
        (GAMRegressor(), -np.ones(300)),
    ]:
        with pytest.raises(gamscad.InputError, match="sample_weight") as caught:
            refused.fit(X, y, weights)
        assert "weights=" not in str(caught.value) and "_weights" not in str(caught.value)


@pytest.mark.parametrize(
    "use",
    [
        lambda model, X, y: cross_val_predict(model, X, y, cv=2, method="predict_proba"),
        lambda model, X, y: VotingClassifier([("gam", model)]).fit(X, y),
        lambda model, X, y: model.fit(X, np.asarray(y)),
    ],
)
def test_an_order_that_scikit_learn_loses_is_pointed_out(frame, use):
    model, X = GAMClassifier(family="ordinal"), frame[["x", "z"]]
    y = pd.qcut(frame["y"] + frame["w"], 3, ["low", "mid", "high"])
    with pytest.warns(gamscad.LevelWarning, match=r"whole-number codes.*y\.cat\.codes"):
        use(model, X, y)
    with warnings.catch_warnings(action="error"):
        use(model, X, y.cat.codes)


@pytest.mark.parametrize("as_array", [False, True])
def test_nan_has_an_effect_of_its_own(as_array):
    frame = curved()
    X = frame[["x", "z"]].mask(frame[["w", "w"]].to_numpy() > [0.8, 2])
    expected = gamscad.gam("y ~ s(x) + s(z)", X.assign(y=frame["y"]), missing="indicate").fit()
    given = X.to_numpy() if as_array else X
    close(GAMRegressor().fit(given, frame["y"]).predict(given), expected.predict())
    assert set(GAMClassifier().fit(given, frame["y"] > 1).predict(given)) == {False, True}


def test_a_level_that_one_fold_lacks_can_be_averaged():
    frame = curved().assign(g=lambda d: d["g"].mask(d.index < 3, "new"))
    model = GAMRegressor("s(.)", select="all", unseen="average")
    assert cross_val_score(model, frame[["x", "z", "w", "g"]], frame["y"], cv=3).min() > 0.7
