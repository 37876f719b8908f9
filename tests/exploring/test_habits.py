"""Without a smooth, the tests and the measures of influence are statsmodels'."""

import copy
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.iolib.summary2 import summary_col

import gamscad
from gamscad.elsewhere import ATTRIBUTES
from tests.exploring.models import MODELS, ROWS, fitted, loaded
from tests.support import close, fit

DATA = ROWS.assign(yes=ROWS["yes"].astype(int))
RIGHT = " ~ g + x + w"
GLMS = {
    "yes": families.Binomial(),
    "count": families.Poisson(),
    "cost": families.Gamma(families.links.Log()),
}


def pair(response, cov_type="nonrobust"):
    if response == "y":
        peer = smf.ols("y" + RIGHT, DATA).fit(cov_type=cov_type)
    else:
        peer = smf.glm(response + RIGHT, DATA, family=GLMS[response]).fit(
            cov_type=cov_type, tol=1e-13
        )
    return fit(response + RIGHT, DATA, GLMS.get(response, "gaussian"), cov_type=cov_type), peer


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("response", ["y", *GLMS])
@pytest.mark.parametrize(
    "given", ["g[T.b] = g[T.c], 2 * w = 1", np.eye(5)[1:3], (np.eye(5)[4:], [1])]
)
def test_the_tests(response, cov_type, given):
    ours, theirs = pair(response, cov_type)
    close(ours.t_test(given).summary_frame(), theirs.t_test(given).summary_frame(), 1e-5)
    for name, options in (("f_test", {}), ("wald_test", {"scalar": True})):
        found, expected = (getattr(one, name)(given, **options) for one in (ours, theirs))
        assert found.distribution == expected.distribution
        assert (found.statistic, found.pvalue) == pytest.approx(
            (expected.statistic, expected.pvalue), 1e-4
        )


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"weighted"}))
def test_they_agree_with_the_summary_in_every_family(name, tmp_path):
    result = loaded(fitted(name), tmp_path)
    close(result.t_test(np.eye(len(result.params))).pvalue, result.pvalues)
    joint = result.wald_test("g[T.b] = 0, g[T.c] = 0")
    assert joint.pvalue == pytest.approx(result.anova().loc["g", "pvalue"])
    with pytest.raises(gamscad.InputError, match="For a smooth, see anova"):
        result.t_test("s(x) = 0")


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize("response", ["y", *GLMS])
def test_the_influence(response):
    ours, theirs = (one.get_influence() for one in pair(response))
    assert list(ours.summary_frame()) == list(theirs.summary_frame())
    close(ours.summary_frame(), theirs.summary_frame(), 1e-5)
    close(ours.cooks_distance, theirs.cooks_distance, 1e-5)
    for name in ["dfbeta", "cov_ratio", "resid_press"] if response == "y" else ["d_params"]:
        close(getattr(ours, name), getattr(theirs, name), 1e-5)


def test_with_a_smooth_and_weights_it_is_what_leaving_the_row_out_does():
    formula = "y ~ s(x, knots=[0.3, 0.7], lam=0) + w"
    whole, without = (fit(formula, rows, weights="prior") for rows in (ROWS, ROWS.drop(index=7)))
    influence = whole.get_influence()
    close(influence.dfbeta[7, 1], whole.params["w"] - without.params["w"])
    close(
        influence.resid_press[7] / ROWS["prior"][7] ** 0.5, ROWS["y"][7] - without.predict(ROWS)[7]
    )
    close(fitted("gaussian").get_influence().hat_matrix_diag.sum(), fitted("gaussian").edf)


@pytest.mark.parametrize("name", ["cox", "ordinal", "quantile", "random", "series"])
def test_influence_is_refused_where_it_has_no_formula(name):
    with pytest.raises(gamscad.InputError, match="does not go with"):
        fitted(name).get_influence()


def test_summary_col_takes_ours_beside_theirs(tmp_path):
    ours, theirs = pair("y")
    reduced = fit("y ~ s(x) + prior + w", ROWS, select="all")
    table = summary_col([ours, theirs, loaded(reduced, tmp_path), reduced], stars=True).tables[0]
    assert table.iloc[:10, 0].tolist() == table.iloc[:10, 1].tolist()
    assert table.iloc[:, 2].tolist() == table.iloc[:, 3].tolist()


def test_the_model():
    model, theirs = gamscad.gam("y" + RIGHT, DATA), pair("y")[1].model
    assert model.fit().model is model and model.exog_names == theirs.exog_names
    close(np.column_stack([model.endog, model.exog]), np.column_stack([theirs.endog, theirs.exog]))
    close(fitted("cox").model.endog, ROWS["dead"])


def test_a_name_that_we_lack_says_what_to_use(result):
    for name in ATTRIBUTES:
        assert not hasattr(result, name)
    with pytest.raises(AttributeError, match=r"no 'get_margeff'\. average_effect"):
        result.get_margeff()
    with pytest.raises(gamscad.InputError, match="Did you mean 'params'"):
        _ = result.parms
    with pytest.raises(AttributeError, match="family='ordinal'"):
        _ = result.cutpoints
    assert pickle.loads(pickle.dumps(result)).params.equals(copy.deepcopy(result).params)


def test_a_notebook_shows_results_and_predictions_with_text_as_text():
    rows = ROWS.assign(g=ROWS["g"].replace("b", "z<b>"))
    for result in (fit("y ~ s(x) + g", rows), fit("grade ~ g", rows, "ordinal")):
        prediction = result.get_prediction(rows[:2].set_axis(["<i>", "j"]))
        assert "z&lt;b&gt;" in result._repr_html_() and "&lt;i&gt;" in prediction._repr_html_()
        assert repr(prediction) == repr(prediction.summary_frame())
