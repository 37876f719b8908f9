import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import gamscad
from gamscad.sklearn import GAMRegressor
from tests.cohorts.tables import PEOPLE, R
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.FewRowsWarning")
PART = "age >= 70 and not (stratum == 3 and psu == 1)"
DESIGNS = {
    "clusters": {"survey_strata": "stratum", "clusters": "psu"},
    "rows": {"survey_strata": "stratum"},
    "unstratified": {"clusters": "stratum"},
    "weights": {},
}
FORMULAS = {
    "gaussian": "hgb ~ age + sex",
    "binomial": "death ~ hgb + sex",
    "gamma": "creat ~ age + sex",
    "cox": "Surv(futime, death) ~ hgb + sex",
}


def survey(formula, design="clusters", data=PEOPLE, **options):
    return gamscad.gam(formula, data, **{"sampling_weights": "weight"} | DESIGNS[design] | options)


@pytest.mark.parametrize("rows", ["all", "part"])
@pytest.mark.parametrize("family", FORMULAS)
@pytest.mark.parametrize("design", DESIGNS)
def test_svyglm_and_svycoxph(design, family, rows):
    subset, theirs = PART if rows == "part" else "age > 0", R["surveys"][design][rows][family]
    ours = survey(FORMULAS[family], design, family=family, subset=subset).fit()
    np.testing.assert_allclose(ours.params, theirs["params"], rtol=1e-5)
    np.testing.assert_allclose(ours.bse, theirs["bse"], rtol=1e-5)
    if family != "cox":  # for which R takes the normal distribution
        np.testing.assert_allclose(ours.pvalues, theirs["pvalues"], rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("np.round(hgb / 5) ~ age", {"family": "ordinal"}),
        ("I(hgb / 20) ~ age", {"family": "beta"}),
        ("cause ~ age", {"family": "multinomial"}),
        ("cause ~ age", {"family": "poisson", "hurdle": "sex"}),
        ("hgb ~ age", {"dispersion": "age"}),
        ("hgb ~ age", {"family": "student_t"}),
        ("Surv(futime, death) ~ hgb", {}),
    ],
)
def test_rows_are_clusters_of_one_in_every_family(formula, options):
    rows, clusters = (survey(formula, "rows", clusters=c, **options).fit() for c in (None, "id"))
    close(rows.bse, clusters.bse, 1e-6)
    close(rows.pvalues, clusters.pvalues, 1e-5)


@pytest.mark.parametrize("formula", ["hgb ~ age", "Surv(futime, death) ~ hgb"])
def test_frequencies_are_repeated_units(formula):
    times = 1 + PEOPLE["id"] % 3
    counted = survey(formula, "rows", freq_weights=times).fit()
    close(
        counted.bse, survey(formula, "rows", PEOPLE.loc[PEOPLE.index.repeat(times)]).fit().bse, 1e-4
    )


@pytest.mark.parametrize("design", ["clusters", "rows"])
def test_differences_between_strata_do_not_widen_a_curve_or_a_threshold(design):
    rng, row = np.random.default_rng(0), np.arange(1200)
    rows = pd.DataFrame({"stratum": row // 60, "psu": row % 3, "x": row % 60 // 3, "weight": 1})
    rows["y"] = np.maximum(rows["x"] - 9, 0) / 3 + rng.normal(size=1200)
    # Each stratum has its own slope, and these cancel in the population.
    tilted = rows.assign(y=rows["y"] + (rows["stratum"] - 9.5) * (rows["x"] - 9.5) / 40)
    formula = "y ~ s(x, degree=1, n_knots=1)"
    plain, ours = (survey(formula, design, data).fit() for data in (rows, tilted))
    ignoring = gamscad.gam(formula, tilted, clusters="stratum").fit()
    widths = [
        r.threshold("x").eval("ci_upper - ci_lower")["above"] for r in (plain, ours, ignoring)
    ]
    assert widths[1] < widths[2] / 2
    if design == "clusters":
        assert widths[1] < 1.5 * widths[0]


@pytest.mark.parametrize("design", ["clusters", "rows", "weights"])
def test_dask_and_a_saved_model(design, tmp_path):
    lazy = dd.from_pandas(PEOPLE, npartitions=3)
    here, there = (survey("hgb ~ age + sex", design, d, subset=PART).fit() for d in (PEOPLE, lazy))
    close(there.conf_int(), here.conf_int())
    here.save(tmp_path / "model.json")
    assert str(gamscad.load(tmp_path / "model.json").summary()) == str(here.summary())
    assert here.cov_type == "survey" and "degrees of freedom" in " ".join(
        str(here.summary()).split()
    )


def test_scikit_learn():
    rows = PEOPLE.dropna()
    estimator = GAMRegressor("age + sex", clusters="psu", survey_strata="stratum")
    estimator.fit(rows[["age", "sex", "psu", "stratum"]], rows["hgb"], rows["weight"])
    close(estimator.result_.bse, survey("hgb ~ age + sex", data=rows).fit().bse)


def test_outside_a_survey_a_subset_is_a_filter():
    least, chosen = 70, PEOPLE.eval("age >= 70 and sex == 'F'")
    expected = gamscad.gam("hgb ~ s(creat)", PEOPLE[chosen], weights="weight").fit()
    for data, subset in [
        (PEOPLE, "age >= @least & sex == 'F'"),
        (PEOPLE, chosen),
        (pl.from_pandas(PEOPLE), chosen.to_numpy()),
    ]:
        options = {"subset": subset, "weights": PEOPLE["weight"], "context": {"least": least}}
        found = gamscad.gam("hgb ~ s(creat)", data, **options).fit()
        assert str(found.summary()) == str(expected.summary())


def test_only_gaps_within_the_subset_count():
    result = gamscad.gam("hgb ~ age", PEOPLE, subset="hgb.notna()", missing="raise").fit()
    assert result.nobs == PEOPLE["hgb"].count()


def test_few_degrees_of_freedom_are_warned_of():
    with pytest.warns(gamscad.FewRowsWarning, match="fewer than the 40 coefficients"):
        result = survey("hgb ~ C(id % 40)").fit()
    assert np.isfinite(result.pvalues).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": PEOPLE.query("stratum != 4 or psu == 0")}, "one cluster in 4.*Merge.*subset="),
        ({"subset": "psu == 0"}, "no degrees of freedom"),
        ({"subset": "agee > 3"}, "subset=.*'age'"),
        ({"subset": "age"}, "true or false"),
        ({"subset": "age > 300"}, "subset="),
        ({"subset": [True, False]}, "subset has 2 values"),
        ({"survey_strata": "stratm"}, "'stratum'"),
        ({"survey_strata": PEOPLE["stratum"]}, "name of one column"),
        ({"sampling_weights": None, "correlation": gamscad.AR1("id")}, "survey_strata= does not"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(gamscad.InputError, match=message):
        survey("hgb ~ age", **options).fit()
