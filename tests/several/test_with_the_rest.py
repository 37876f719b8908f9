"""Each family with several predictors works with every other feature, or refuses it by name."""

import sqlite3

import dask.dataframe as dd
import numpy as np
import pytest
from scipy import stats

import gamscad
from gamscad.sklearn import GAMClassifier, GAMRegressor
from tests.several.models import KINDS, ROWS, fitted, model, table
from tests.support import close

each = pytest.mark.parametrize("kind", KINDS)
NEW = table(12, seed=5).assign(x=np.linspace(0.1, 0.9, 12), z=np.linspace(0.8, 0.2, 12))


def straight(kind, data=ROWS, terms="x + g", **options):
    """With lines in place of the smooths."""
    lines = {k: v.replace("s(", "I(") for k, v in KINDS[kind][1].items() if k != "family"}
    return model(kind, terms, data, **lines | options)


def bands(result, data=NEW):
    return result.get_prediction(data).summary_frame()


@each
def test_a_saved_model_is_the_same(kind, tmp_path):
    result = fitted(kind)
    result.save(tmp_path / "model.json")
    again = gamscad.load(tmp_path / "model.json")
    assert bands(again).equals(bands(result))
    assert str(again.summary()) == str(result.summary())
    assert again.partial_effect("x").equals(result.partial_effect("x"))
    for name, part in result.predictors.items():
        assert bands(again.predictors[name]).equals(bands(part))


@pytest.mark.sweep
@each
def test_dask_gives_the_fit_in_memory(kind):
    lazy = dd.from_pandas(ROWS, npartitions=3)
    result = model(kind, data=lazy).fit()
    close(bands(result), bands(fitted(kind)), 5e-3)
    close(result.predict(lazy).compute(), result.predict(ROWS))


@each
@pytest.mark.parametrize("option", ["freq_weights", "weights"])
def test_weights_are_repeated_rows(kind, option):
    weighted = straight(kind, **{option: "times"}).fit(cov_type="nonrobust")
    repeated = straight(kind, ROWS.loc[ROWS.index.repeat(ROWS["times"])]).fit(cov_type="nonrobust")
    close(weighted.params, repeated.params, 1e-4)
    close(weighted.bse, repeated.bse, 1e-3)
    close(weighted.llf, repeated.llf, 1e-6)


@each
def test_sampling_weights_have_no_units(kind):
    one, other = (straight(kind, sampling_weights=ROWS["times"] * unit).fit() for unit in (1, 900))
    close(one.params, straight(kind, freq_weights="times").fit().params, 1e-4)
    close(one.bse, other.bse, 1e-4)


@each
def test_copies_of_a_row_in_one_cluster_add_nothing(kind):
    once = straight(kind).fit(cov_type="HC0")
    copies = ROWS.assign(row=ROWS.index).loc[ROWS.index.repeat(3)]
    thrice = straight(kind, copies, clusters="row").fit(cov_type="HC0")
    close(thrice.bse, once.bse, 5e-3)


@each
def test_an_offset_moves_only_its_coefficient(kind):
    plain, moved = straight(kind).fit(), straight(kind, terms="x + g + offset(x / 4)").fit()
    close(plain.params.loc["x"], moved.params.loc["x"] + 0.25, 1e-3)
    close(bands(plain), bands(moved), 1e-3)


@each
def test_sql_equals_predict(kind):
    result, database = fitted(kind), sqlite3.connect(":memory:")
    NEW.to_sql("rows", database)
    levels = result.predict(NEW) if kind == "multinomial" else [None]
    columns = ", ".join(result.to_sql(level=level) for level in levels)
    found = database.execute(f"SELECT {columns} FROM rows").fetchall()
    database.close()
    close(np.squeeze(found), result.predict(NEW))


@each
def test_the_error_of_a_prediction_is_that_of_the_draws(kind):
    result = fitted(kind)
    draws = result.draws(NEW, 4000, random_state=0)
    close(draws.std(axis=0) / result.get_prediction(NEW).se_mean, 1 + 0 * draws[0], 0.15)


@pytest.mark.sweep
@each
def test_plots_and_the_report(kind, tmp_path):
    result = fitted(kind)
    for figure in (result.plot_partial(), result.plot_diagnostics(), result.plot_calibration()):
        assert all(ax.has_data() for ax in figure.axes if ax.axison)
    result.report(tmp_path / "report.html")
    assert "s(x)" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.sweep
@each
def test_idle_terms_are_taken_out(kind):
    result = model(kind, "s(x) + g + s(w)").fit(select="all")
    kept = " ".join(map(str, result.importance().query("edf > 0.5").index))
    assert "s(x)" in kept and "s(w)" not in kept


@each
@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda kind: model(kind, "x + (1 | firm)"), "random effects"),
        (lambda kind: model(kind, correlation=gamscad.AR1("firm")), "correlation="),
        (lambda kind: model(kind).fit(method="lqa"), "method='lqa'"),
        (lambda kind: model(kind).fit(scale=2), "scale="),
        (lambda kind: fitted(kind).get_influence(), r"get_influence\(\)"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(kind, call, named):
    with pytest.raises(gamscad.InputError, match=f"does not go with {named}"):
        call(kind)


def test_the_classifier_has_the_probabilities_of_the_fit():
    X = ROWS[["x", "g"]]
    classifier = GAMClassifier("s(x) + g", family="multinomial").fit(X, ROWS["choice"])
    expected = fitted("multinomial").predict(NEW)
    close(classifier.predict_proba(NEW[["x", "g"]]), expected, 1e-6)
    assert list(classifier.predict(NEW[["x", "g"]])) == list(expected.idxmax(axis=1))


@pytest.mark.parametrize("kind", ["Poisson hurdle", "BCCG"])
def test_the_regressor_has_the_predictions_of_the_fit(kind):
    (response, options), columns = KINDS[kind], ["x", "z", "g"]
    regressor = GAMRegressor("s(x) + g", **options).fit(ROWS[columns], ROWS[response])
    close(regressor.predict(NEW[columns]), fitted(kind).predict(NEW), 1e-6)


def test_cross_validation_prefers_the_model_that_made_the_rows():
    fits = {
        "plain": gamscad.gam("inflated ~ x + g", ROWS, family="poisson"),
        "inflated": straight("zero-inflated Poisson"),
    }
    with pytest.warns((gamscad.ZerosWarning, gamscad.OverdispersionWarning)):
        fits = {name: one.fit() for name, one in fits.items()}
    assert gamscad.compare(fits, cv=3)["cv_deviance"].idxmin() == "inflated"


@each
def test_prediction_intervals_hold_new_rows(kind):
    rows = table(3000, seed=9).query("0.01 < x < 0.99 and 0.01 < z < 0.99")
    prediction = fitted(kind).get_prediction(rows)
    if kind == "multinomial":
        with pytest.raises(gamscad.InputError, match="prediction intervals"):
            prediction.conf_int(obs=True)
        return
    inside = rows[KINDS[kind][0]].between(*prediction.conf_int(obs=True).T.to_numpy())
    assert stats.binom.cdf(inside.sum(), len(rows), 0.94) > 0.001 and inside.mean() < 0.995
