"""compare(cv=) is what a loop over the folds gives."""

import pickle

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

import gamscad
from tests.exploring.models import MODELS, ROWS, fitted, loaded
from tests.support import close, fit

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning")
DATA = ROWS.assign(part=np.arange(400) % 4, x=ROWS["x"].mask(ROWS.index % 30 == 0))
DATA = DATA.set_axis(np.arange(400) // 2)  # labels that repeat
USED = DATA.dropna()


def squares(formula, train, test):
    return (test["y"] - fit(formula, train, weights="prior").predict(test)) ** 2 @ test[
        "prior"
    ].values


def test_by_groups_with_the_paired_error():
    formulas = ["y ~ s(x) + s(z) + g", "y ~ x + z"]
    table = gamscad.compare([fit(f, DATA, weights="prior") for f in formulas], cv=4, groups="part")
    losses = np.array(
        [
            [squares(f, USED[USED["part"] != k], USED[USED["part"] == k]) for k in range(4)]
            for f in formulas
        ]
    )
    close(table["cv_deviance"], losses.sum(axis=1))
    close(table["cv_se"], [0, 2 * np.std(losses[1] - losses[0], ddof=1)])


def test_by_time_only_later_rows_are_tested():
    result = fit("y ~ s(x) + g", DATA, weights="prior")
    losses = [
        squares(result.formula, USED[USED["part"] < k], USED[USED["part"] == k]) for k in (1, 2, 3)
    ]
    for time in ("part", DATA["part"], USED["part"].to_numpy()):
        close(gamscad.compare(result, cv=3, time=time)["cv_deviance"], [sum(losses)])


def test_leaving_each_row_out_gives_press():
    result = fit("y ~ x + g", ROWS[:30])
    close(
        gamscad.compare(result, cv=30)["cv_deviance"],
        [np.sum(result.get_influence().resid_press ** 2)],
    )


def test_a_cox_model_is_scored_by_its_partial_likelihood():
    formula, total = "Surv(time, dead) ~ x + z", 0
    for k in range(4):
        params, test = fit(formula, USED[USED["part"] != k]).params, USED[USED["part"] == k]
        total -= 2 * PHReg(test["time"], test[["x", "z"]], test["dead"], ties="efron").loglike(
            params.values
        )
    close(gamscad.compare(fit(formula, DATA), cv=4, groups="part")["cv_deviance"], [total])


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize("name", sorted(set(MODELS) - {"weighted", "surface"}))
def test_the_true_model_beats_a_poor_one_in_every_family(name):
    formula, options = MODELS[name]
    poor = gamscad.gam(formula.partition("~")[0] + "~ prior", ROWS, **options).fit()
    table = gamscad.compare(poor, fitted(name), cv=3, groups="firm" if name == "series" else None)
    assert (
        table["cv_deviance"].iloc[0] - table["cv_deviance"].iloc[1] > 2 * table["cv_se"].iloc[0] > 0
    )


def test_a_fold_may_lack_a_level_or_all_of_a_columns_variation():
    rows = DATA.assign(only=(DATA["part"] == 0) * DATA["w"], kind=DATA["part"].astype(str))
    result = gamscad.gam("y ~ s(x) + s(only) + kind", rows, missing="indicate").fit()
    assert np.isfinite(gamscad.compare(result, cv=4, groups="kind")["cv_deviance"]).all()


def test_progress_is_shown(capsys):
    gamscad.compare(fit("y ~ x", ROWS), cv=3, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_refusals(tmp_path):
    result = fit("y ~ x", ROWS)
    for fits, options, words in [
        ([result], {"cv": 1}, "cv=1"),
        ([result], {"groups": "g"}, "only 3 rows or groups"),
        ([result], {"groups": "frim"}, "Did you mean 'firm'"),
        ([result], {"time": "g"}, "numbers or dates"),
        ([result], {"time": "w", "groups": "g"}, "not both"),
        ([pickle.loads(pickle.dumps(result))], {"groups": "firm"}, "Give its values"),
        ([fitted("series")], {"cv": 3}, "time='exposure'"),
        ([result, fitted("quantile")], {"cv": 3}, "0.8 quantile"),
        ([loaded(result, tmp_path)], {"cv": 3}, "training rows"),
    ]:
        with pytest.raises(gamscad.GamscadError, match=words):
            gamscad.compare(fits, **options)
