import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.cohorts.tables import PEOPLE, R
from tests.cohorts.test_time_varying import LINES, VETERANS
from tests.support import close

NEW = pd.DataFrame({"age": [70, 85], "sex": ["F", "M"], "mspike": [1.2, 2]})
TIMES = [12, 120, 240]


def competing(terms="age + sex + mspike", data=PEOPLE, censored=0, **options):
    family = gamscad.CompetingRisks(censored)
    return gamscad.gam(f"Surv(time, cause) ~ {terms}", data, family=family, **options).fit()


@pytest.fixture(scope="module")
def result():
    return competing()


def test_multistate_coxph_and_survfit():
    result = competing(ties="breslow")
    theirs, table = np.array(R["competing"]["incidence"]), result.cumulative_incidence(NEW, TIMES)
    close(result.params.T.stack(), R["competing"]["params"], 1e-6)
    assert list(table) == ["row", "time", "cause", "incidence", "ci_lower", "ci_upper"]
    np.testing.assert_allclose(table["incidence"], theirs[:, :, 1:].ravel(), atol=1e-6)
    np.testing.assert_allclose(
        result.survival(NEW, TIMES)["survival"], theirs[:, :, 0].ravel(), atol=1e-3
    )


def test_without_covariates_it_is_aalen_and_johansens_with_its_errors():
    table = competing("1").cumulative_incidence({"any": [0]}, TIMES)
    np.testing.assert_allclose(table["incidence"], np.ravel(R["competing"]["plain"]), atol=1e-3)
    errors = (table["ci_upper"] - table["ci_lower"]) / 3.92
    np.testing.assert_allclose(errors, np.ravel(R["competing"]["plain_errors"]), rtol=0.05)


@pytest.mark.parametrize("terms", ["s(age) + strata(sex)", "sex + tv(age) + (1 | stratum)"])
def test_the_incidences_and_the_survival_sum_to_one(terms):
    fit, rows = competing(terms), NEW.assign(stratum=3)
    risks = fit.cumulative_incidence(rows, [0, 240, 30]).groupby(["row", "time"], sort=False)
    close(
        risks["incidence"].sum().to_numpy() + fit.survival(rows, [0, 240, 30])["survival"],
        np.ones(6),
    )


def test_each_cause_is_its_own_cox_model(result):
    alone = [
        gamscad.gam(f"Surv(time, cause == {c}) ~ age + sex + mspike", PEOPLE).fit() for c in (1, 2)
    ]
    for cause, one in enumerate(alone, 1):
        close(result.bse[cause], one.bse)
        close(result.martingale_residuals[cause], one.martingale_residuals)
        close(result.proportional_hazards().loc[cause], one.proportional_hazards())
    close(
        gamscad.compare(result, competing("age + mspike"))["aic"].iloc[0],
        sum(one.aic for one in alone),
    )
    lone = alone[0].cumulative_incidence(NEW, TIMES)["incidence"]
    close(lone, 1 - alone[0].survival(NEW, TIMES)["survival"])


def test_labels_and_a_saved_model(tmp_path):
    named = PEOPLE.assign(cause=PEOPLE["cause"].map({0: "alive", 1: "cancer", 2: "death"}))
    fit = competing("s(age) + sex", named, "alive", clusters="id")
    fit.save(tmp_path / "model.json")
    again = gamscad.load(tmp_path / "model.json")
    assert again.cumulative_incidence(NEW, TIMES).equals(fit.cumulative_incidence(NEW, TIMES))
    assert str(again.summary()) == str(fit.summary())
    assert list(again.predict(NEW)) == [
        "cancer",
        "death",
    ] and again.family == gamscad.CompetingRisks("alive")
    assert [ax.get_title("left")[7:] for ax in again.plot_cumulative_incidence(NEW).axes] == [
        "cancer",
        "death",
    ]
    assert len(fit.plot_partial().axes) == 4


def test_nothing_answers_for_one_cause_alone(result):
    for name in ("to_sql", "t_test", "schoenfeld_residuals", "report", "averaged"):
        with pytest.raises(gamscad.InputError, match="predictors: 1, 2"):
            getattr(result, name)
    with pytest.raises(gamscad.InputError, match="competing risks"):
        gamscad.compare(result, cv=3)


def test_a_later_cause_that_is_separated_is_named():
    with pytest.warns(gamscad.ConvergenceWarning, match="cause 2.*sex is 'F'"):
        fit = competing("sex", PEOPLE.query("not (cause == 2 and sex == 'F')"))
    assert not fit.converged


def test_a_censored_code_that_no_row_has():
    with pytest.warns(gamscad.LevelWarning, match="never the censored code 0"):
        competing("age", PEOPLE.eval("cause = cause + 1"))
    with pytest.raises(gamscad.DataError, match="never the censored code 0"):
        competing("age", PEOPLE.astype({"cause": str}))


def test_survival_with_effects_that_change_is_survfits_along_a_path():
    fit = gamscad.gam(f"Surv(time, status) ~ age + {LINES}", VETERANS).fit()
    table = fit.survival({"age": [60], "karno": [70], "trt": [2]}, [30, 150])
    close(table["survival"], R["tv"]["survival"], 1e-4)


@pytest.mark.sweep
def test_its_errors_are_the_bootstraps():
    def curve(rows):
        fit = gamscad.gam(f"Surv(time, status) ~ age + {LINES}", rows).fit()
        return fit.survival({"age": [60], "karno": [70], "trt": [2]}, [30, 150])

    drawn = [curve(VETERANS.sample(frac=1, replace=True, random_state=seed)) for seed in range(150)]
    errors = np.std([np.log(table["survival"]) for table in drawn], axis=0)
    np.testing.assert_allclose(curve(VETERANS).eval("log(ci_upper / survival) / 1.96"), errors, 0.2)


def test_the_curve_of_an_unseen_group_is_less_sure_than_the_populations():
    fit = gamscad.gam("Surv(futime, death) ~ sex + (1 | age)", PEOPLE).fit()
    population = fit.survival({"sex": ["F"]}, [60], random=False)
    unseen = fit.survival({"sex": ["F"], "age": [500]}, [60])
    close(unseen["survival"], population["survival"])
    assert unseen["ci_lower"][0] < population["ci_lower"][0] - 0.1


def test_copies_within_a_cluster_do_not_narrow_a_survival_curve():
    once, copies = PEOPLE[:300], PEOPLE[:300].loc[np.arange(300).repeat(4)]
    tables = [
        gamscad.gam("Surv(futime, death) ~ age", rows, clusters="id", ties="breslow")
        .fit()
        .survival(NEW, TIMES)
        for rows in (once, copies)
    ]
    close(tables[1][["ci_lower", "ci_upper"]], tables[0][["ci_lower", "ci_upper"]], 1e-4)
