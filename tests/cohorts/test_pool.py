import numpy as np
import pytest

import gamscad
from tests.cohorts.tables import PEOPLE, R
from tests.support import close

IS_FILLED = PEOPLE["hgb"].isna() | (PEOPLE["id"] % 4 == 0)
TABLES = [
    PEOPLE.assign(hgb=PEOPLE["hgb"].mask(IS_FILLED, 10 + PEOPLE["id"] * m % 7)) for m in range(1, 6)
]
FORMULAS = {
    "gaussian": "age ~ hgb + sex",
    "binomial": "death ~ hgb + sex",
    "cox": "Surv(futime, death) ~ hgb + sex",
}


def pooled(formula, tables=TABLES, **options):
    return gamscad.pool(
        [gamscad.gam(formula, t, **options).fit(cov_type="nonrobust") for t in tables]
    )


@pytest.fixture(scope="module")
def curves():
    return pooled("age ~ s(hgb) + s(futime, by=sex) + C(psu)")


@pytest.mark.parametrize("family", FORMULAS)
def test_the_pool_of_mice(family):
    ours, theirs = pooled(FORMULAS[family], family=family), R["pools"][family]
    found = ours.params, ours.bse**2, ours.df, ours.missing_information, ours.pvalues
    for values, name in zip(found, ["estimate", "t", "df", "fmi", "pvalues"], strict=True):
        np.testing.assert_allclose(values, theirs[name], rtol=1e-4)
    close(np.diag(ours.cov_params()), theirs["t"], 1e-5)
    close(ours.anova()["pvalue"]["hgb"], ours.pvalues["hgb"])


def test_a_curve_follows_rubins_rules_although_the_knots_differ(curves):
    assert len({tuple(fit.knots["knot"]) for fit in curves.fits}) > 1
    each = np.array([fit.partial_effect("hgb", [9, 13])[["effect", "se"]] for fit in curves.fits])
    table = curves.partial_effect("hgb", [9, 13])
    close(table["effect"], each[:, :, 0].mean(axis=0))
    close(
        table["se"] ** 2, np.mean(each[:, :, 1] ** 2, axis=0) + 1.2 * each[:, :, 0].var(0, ddof=1)
    )
    contrast = curves.contrast(*(PEOPLE[:1].assign(hgb=value) for value in (9, 13)))
    close(
        contrast[["effect", "se"]],
        curves.partial_effect("hgb", [9], reference=13)[["effect", "se"]],
    )


@pytest.mark.parametrize("scale", ["link", "ratio", "response"])
def test_copies_of_one_fit_are_that_fit(scale):
    formula = "death ~ s(age, degree=1, n_knots=1) + s(hgb) + C(psu)"
    fit = gamscad.gam(formula, PEOPLE, family="binomial").fit()
    same = gamscad.pool([fit] * 3)
    for whole in (False, True):
        alone = fit.partial_effect("hgb", scale=scale, simultaneous=whole)
        close(
            same.partial_effect("hgb", scale=scale, simultaneous=whole)[alone.columns], alone, 0.01
        )
    close(same.smooths.filter(like="pvalue"), fit.smooths.filter(like="pvalue"), 1e-3)
    close(same.anova()["pvalue"], fit.anova()["pvalue"], 5e-3)
    close(same.standardize("psu").iloc[:, :-1], fit.standardize("psu"), 5e-3)
    close(
        same.prediction_frame(PEOPLE[:3]).iloc[:, :4],
        fit.get_prediction(PEOPLE[:3]).summary_frame().iloc[:, :4],
        5e-3,
    )
    if scale != "response":
        ours, theirs = (one.threshold("age", scale=scale) for one in (same, fit))
        np.testing.assert_allclose(ours.astype(float), theirs.astype(float), 0.01, 2e-4)


def test_disagreement_between_the_tables_weakens_a_test():
    tables = [
        PEOPLE.assign(y=PEOPLE["age"] + size * np.cos(PEOPLE["futime"] / 30))
        for size in (0, 1.5, 3)
    ]
    result = pooled("y ~ s(futime)", tables)
    each = [fit.smooths["pvalue_nonlinear"].item() for fit in result.fits]
    assert result.smooths["pvalue_nonlinear"].item() > np.median(each)


def test_the_summary_and_the_plots(curves):
    assert all(
        word in str(curves.summary()) for word in ("Imputed tables:", "s(futime):sex[M]", "fmi")
    )
    table = curves.partial_effect("futime")
    assert set(table["level"]) == {"F", "M"} and table["se"].notna().all()
    axes = curves.plot_partial(simultaneous=True).axes
    assert [ax.get_xlabel() for ax in axes] == ["hgb", "futime", "C(psu)"]


def test_surveys_several_predictors_and_saved_fits(tmp_path):
    design = {"survey_strata": "stratum", "clusters": "psu", "sampling_weights": "weight"}
    fits = [
        gamscad.gam("cause ~ s(hgb) + sex", t, family="multinomial", **design).fit()
        for t in TABLES[:3]
    ]
    for number, fit in enumerate(fits):
        fit.save(tmp_path / f"{number}.json")
    result, again = gamscad.pool(fits), gamscad.pool(map(gamscad.load, sorted(tmp_path.iterdir())))
    assert str(again.summary()) == str(result.summary())
    assert result.df.max() < 30 and len(result.anova()) == 4  # 42 clusters in 12 strata
    close(result.predict(PEOPLE[:2]).sum(axis=1), [1, 1])
    assert len(result.plot_partial("hgb", scale="response").axes[0].get_legend().get_texts()) == 3


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age ~ s(hgb)", {}, "formula"),
        ("age ~ hgb", {"family": "gamma"}, "family"),
        ("age ~ hgb", {"clusters": "id"}, "clusters="),
        ("age ~ hgb", {"dispersion": "hgb"}, "formula"),
        ("age ~ hgb", {"data": TABLES[1][:900]}, "number of rows"),
    ],
)
def test_fits_of_different_models_are_refused(formula, options, message):
    other = gamscad.gam(formula, **{"data": TABLES[1]} | options).fit()
    with pytest.raises(gamscad.InputError, match=f"differ in their {message}"):
        gamscad.pool([gamscad.gam("age ~ hgb", TABLES[0]).fit(), other])


def test_one_fit_is_refused(curves):
    for given in (curves.fits[0], curves.fits[:1], TABLES):
        with pytest.raises(gamscad.InputError, match="two or more results"):
            gamscad.pool(given)
