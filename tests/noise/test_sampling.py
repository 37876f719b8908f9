import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.ensemble import AdaBoostClassifier
from sklearn.metrics import roc_auc_score
from sklearn.utils.class_weight import compute_sample_weight

import gamscad
from gamscad.sklearn import GAMClassifier, GAMRegressor
from tests.support import close, curved


def survey(seed=0, n=500):
    """Rows with a high x are rarely drawn, and so weigh more."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    weight = np.exp(3 * x) * rng.lognormal(0, 0.5, n)
    return pd.DataFrame(
        {"x": x, "z": rng.uniform(size=n), "w": weight, "y": rng.normal(np.sin(5 * x), 0.5)}
    )


def test_linear_terms_have_the_sandwich_errors_of_statsmodels():
    frame = survey(n=2000)
    ours = gamscad.gam("y ~ x + z", frame, sampling_weights="w").fit()
    theirs = smf.wls("y ~ x + z", frame, weights=frame["w"]).fit(cov_type="HC1")
    close(ours.params, theirs.params)
    close(ours.bse, theirs.bse, 3e-3)
    assert ours.nobs == 2000


@pytest.mark.parametrize("family", ["gaussian", "binomial", "student_t"])
def test_their_scale_and_the_partitions_are_immaterial(family):
    dd, frame = (
        pytest.importorskip("dask.dataframe"),
        survey().assign(y=lambda d: d["y"] > 0 if family == "binomial" else d["y"]),
    )
    tables = [frame, dd.from_pandas(frame.assign(w=frame["w"] * 1e-7), 2)]
    first, second = (
        gamscad.gam("y ~ s(x, k=8)", t, family=family, sampling_weights="w").fit() for t in tables
    )
    close(*(r.get_prediction(frame).conf_int() for r in (first, second)), 1e-4)


def test_bands_cover_and_a_useless_smooth_stays_straight_and_insignificant():
    found = []
    for frame in map(survey, range(30)):
        result = gamscad.gam("y ~ s(x) + s(z)", frame, sampling_weights="w").fit()
        band, useless = result.get_prediction().conf_int(), result.smooths.iloc[1]
        covered = np.sin(5 * frame["x"]).between(band[0], band[1]).mean()
        found.append([covered, useless["shape"] == "linear", useless["pvalue"] > 0.05])
    assert (np.mean(found, axis=0) > [0.9, 0.75, 0.85]).all()


@pytest.mark.parametrize("weight", [1 / 300, 0.02])
def test_equal_fractions_give_the_unweighted_fit(weight):
    frame = curved()
    X, y = frame[["x", "z"]], frame["y"]
    weighted = GAMRegressor().fit(X, y, sample_weight=np.full(300, weight))
    close(weighted.predict(X), GAMRegressor().fit(X, y).predict(X))


def test_balanced_classes_and_boosting():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(13_000, 3))
    y = rng.logistic(size=len(X)) < X[:, 0] - 3
    model = GAMClassifier().fit(X[:3000], y[:3000], compute_sample_weight("balanced", y[:3000]))
    assert model.result_.edf < 8
    assert roc_auc_score(y[3000:], model.decision_function(X[3000:])) > 0.73
    boosted = AdaBoostClassifier(GAMClassifier(), n_estimators=4).fit(
        X[:400], X[:400, 0] + X[400:800, 0] > 0
    )
    assert boosted.score(X[:400], X[:400, 0] > 0) > 0.85
