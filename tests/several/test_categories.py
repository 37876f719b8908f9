import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.several.models import ROWS, fitted, model
from tests.support import close


def test_two_levels_are_a_logistic_fit():
    rows = ROWS.query("choice != 'train'")
    ours = model("multinomial", data=rows).fit()
    theirs = gamscad.gam("choice ~ s(x) + g", rows, family="binomial").fit()
    assert np.abs(ours.predict(rows)["car"] - theirs.predict(rows)).max() < 0.01


def test_the_first_level_does_not_matter_without_smooths():
    order = ["train", "bus", "car"]
    turned = ROWS.assign(choice=pd.Categorical(ROWS["choice"], order))
    one, other = (model("multinomial", "x + g", rows).fit() for rows in (ROWS, turned))
    assert list(other.predict(ROWS)) == order
    close(one.predict(ROWS)[order], other.predict(ROWS), 1e-6)
    close(one.get_prediction(ROWS).se_mean[order], other.get_prediction(ROWS).se_mean, 1e-5)


def test_the_probabilities_along_a_covariate_sum_to_one():
    table = fitted("multinomial").partial_effect("x", [0.2, 0.5, 0.8], scale="response")
    close(table.groupby("x")["effect"].sum(), np.ones(3))
    assert (table["ci_lower"] > 0).all() and (table["ci_upper"] < 1).all()


def test_a_jump_is_found_in_the_one_level_that_has_it():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=2000)
    utilities = np.array([0 * x, x, 2.5 * (x > 0.6) - 1]) + rng.gumbel(size=(3, 2000))
    rows = {"x": x, "y": utilities.argmax(axis=0)}
    found = gamscad.gam("y ~ s(x)", rows, family="multinomial").fit().breaks()
    assert found[["predictor", "kind"]].to_numpy().tolist() == [[2, "jump"]]
    assert abs(found["at"][0] - 0.6) < 0.02


def test_separation_names_the_level_and_the_outcome():
    rows = ROWS.query("not (g == 'b' and choice == 'train')")
    with pytest.warns(gamscad.ConvergenceWarning, match="'b'.*'train'|'train'.*'b'"):
        result = model("multinomial", "x + g", rows).fit()
    assert not result.converged and np.isfinite(result.predict(rows)).all(axis=None)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (pd.Categorical(ROWS["choice"], ["bus", "car", "train", "boat"]), "No row.*'boat'"),
        ("bus", "choice"),
        (ROWS["x"], "whole numbers"),
        (ROWS["firm"], "30"),
    ],
)
def test_a_response_that_is_not_a_few_levels_is_refused(response, message):
    with pytest.raises(gamscad.DataError, match=message):
        model("multinomial", data=ROWS.assign(choice=response)).fit()
