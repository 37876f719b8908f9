import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gamscad.sklearn import GAMClassifier, GAMRegressor
from tests.support import close, fit, with_response


@pytest.mark.filterwarnings("ignore::gamscad.ConvergenceWarning", "ignore:With . rows")
@parametrize_with_checks([GAMRegressor(), GAMClassifier()])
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
