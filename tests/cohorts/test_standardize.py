import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.formula.api as smf

import gamscad
from tests.cohorts.tables import PEOPLE, R
from tests.support import close

ROWS = PEOPLE.dropna()
COX = "Surv(futime, death) ~ "


def test_adjusted_risks_are_statsmodels_margins():
    result = gamscad.gam("death ~ age + hgb + sex", ROWS, family="binomial").fit()
    table, theirs = (
        result.standardize("sex"),
        smf.logit("death ~ age + hgb + sex", ROWS).fit(disp=0),
    )
    close(table["estimate"], [theirs.predict(ROWS.assign(sex=sex)).mean() for sex in "FM"])
    margins = theirs.get_margeff(dummy=True)
    close(
        table.loc["M", ["difference", "difference_se"]],
        [margins.margeff[0], margins.margeff_se[0]],
        1e-6,
    )
    assert table.index.tolist() == ["F", "M"] and table["difference"]["F"] == 0


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("hgb ~ s(age) + sex", {"sampling_weights": "weight", "survey_strata": "stratum"}),
        ("hgb ~ s(age) + (1 | stratum)", {}),
        ("cause ~ age + offset(np.log(hgb))", {"family": "poisson", "hurdle": "sex"}),
        ("cause ~ s(age) + sex", {"family": "multinomial"}),
    ],
)
def test_it_is_the_mean_prediction(formula, options):
    result = gamscad.gam(formula, ROWS, **options).fit()
    table = result.standardize("age", [60, 80])
    weights = ROWS["weight"] if "sampling_weights" in options else None
    means = [np.average(result.predict(ROWS.assign(age=a)), 0, weights) for a in (60, 80)]
    close(table["estimate"], np.ravel(means))
    close(table["difference"], np.ravel(means - means[0]))
    assert (table["ci_lower"] < table["estimate"]).all() and (
        table["estimate"] < table["ci_upper"]
    ).all()


def test_dask_and_the_default_values():
    here, there = (
        gamscad.gam("hgb ~ age + death", rows).fit() for rows in (ROWS, dd.from_pandas(ROWS, 3))
    )
    close(there.standardize("age"), here.standardize("age"))
    close(here.standardize("age").index, ROWS["age"].quantile([0.25, 0.5, 0.75], "lower"))
    assert here.standardize("death").index.tolist() == [0, 1]


@pytest.mark.parametrize("terms", ["s(age) + sex", "age + strata(sex)", "age + tv(sex)"])
def test_survival_is_the_mean_of_the_rows_curves(terms):
    result = gamscad.gam(COX + terms, ROWS[:300]).fit()
    means = [result.survival(ROWS[:300].assign(sex=sex), [60])["survival"].mean() for sex in "FM"]
    close(result.standardize("sex", time=60)["estimate"], means)


def test_with_one_covariate_the_error_is_that_of_the_curve():
    result = gamscad.gam(COX + "tv(sex)", ROWS).fit()
    curve, table = result.survival({"sex": ["F", "M"]}, [60]), result.standardize("sex", time=60)
    close(table["se"], curve.eval("survival * log(survival / ci_lower)") / 1.959964, 1e-6)


def test_the_restricted_mean_is_survfits():
    result = gamscad.gam(COX + "age + sex", PEOPLE).fit()
    one_age = PEOPLE.assign(age=70)
    curves = result.survival(one_age.drop_duplicates("sex").sort_values("sex"), np.arange(120))
    close(curves.groupby("row", sort=False)["survival"].sum(), R["rmst"])
    areas = [
        result.survival(PEOPLE.assign(sex=s), np.arange(120))["survival"].mean() * 120 for s in "FM"
    ]
    close(result.standardize("sex", time=120, rmst=True)["estimate"], areas)


@pytest.mark.sweep
@pytest.mark.parametrize("rmst", [False, True])
def test_the_errors_are_the_bootstraps_under_competing_risks(rmst):
    def table(rows):
        model = gamscad.gam("Surv(time, cause) ~ sex", rows, family=gamscad.CompetingRisks())
        return model.fit().standardize("sex", time=120, rmst=rmst)

    drawn = [table(ROWS.sample(frac=1, replace=True, random_state=seed)) for seed in range(200)]
    for name, error in (("estimate", "se"), ("difference", "difference_se")):
        np.testing.assert_allclose(table(ROWS)[error], np.std([t[name] for t in drawn], 0), 0.15)


def test_many_rows_take_fewer_steps_and_lose_little(monkeypatch):
    rows = ROWS.assign(time=ROWS["time"] + ROWS["id"] / 2000)
    result = gamscad.gam(
        "Surv(time, cause) ~ age + tv(sex)", rows, family=gamscad.CompetingRisks()
    ).fit()
    exact = [result.standardize("sex", time=150, rmst=rmst) for rmst in (False, True)]
    monkeypatch.setattr("gamscad.reports.hazards.VALUES_IN_ALL", 1)
    for rmst, table in enumerate(exact):
        close(result.standardize("sex", time=150, rmst=rmst).iloc[:, :6], table.iloc[:, :6], 1e-4)


@pytest.mark.parametrize(
    ("formula", "family", "call", "message"),
    [
        (COX + "sex", "cox", {}, "Give time="),
        (COX + "sex", "cox", {"time": [1, 2]}, "one time"),
        (COX + "sex", "cox", {"time": -1}, "0 or more"),
        ("hgb ~ sex", "gaussian", {"time": 3}, "for Cox models"),
        ("hgb ~ age", "gaussian", {}, "column='sex'"),
        ("hgb ~ sex", "gaussian", {"values": ["F", "X"]}, "'X'"),
        ("hgb ~ sex", "gaussian", {"values": []}, "values="),
        ("cause ~ sex", "ordinal", {}, "does not go with standardize"),
    ],
)
def test_bad_input(formula, family, call, message):
    with pytest.raises(gamscad.InputError, match=message):
        gamscad.gam(formula, ROWS, family=family).fit().standardize("sex", **call)


def test_a_value_beyond_the_data_is_warned_of():
    with pytest.warns(gamscad.ExtrapolationWarning, match=r"s\(age\)"):
        gamscad.gam("hgb ~ s(age)", ROWS).fit().standardize("age", [70, 130])
