import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families

import gamscad
from tests.support import close, curved, fit, with_response

PEERS = {
    "binomial": families.Binomial(),
    "poisson": families.Poisson(),
    "gamma": families.Gamma(families.links.Log()),
}


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("family", PEERS)
def test_it_is_statsmodels_get_margeff(family, cov_type):
    frame = with_response(family).assign(b=lambda f: 1 * (f["g"] == "b"))
    ours = fit("y ~ C(b) + x + w", frame, family, cov_type=cov_type)
    theirs = smf.glm("y ~ C(b) + x + w", frame, family=PEERS[family]).fit(
        cov_type=cov_type, tol=1e-12
    )
    table = pd.concat(map(ours.average_effect, "bxw"))
    expected = theirs.get_margeff(dummy=True).summary_frame().iloc[:, [0, 1, 4, 5, 3]]
    close(table, expected, 1e-5)
    assert list(table.index) == [1, "x", "w"]


@pytest.mark.filterwarnings("ignore::gamscad.CorrelationWarning")
def test_it_goes_through_every_term_that_has_the_column():
    frame = with_response("poisson").astype({"w": "float32"})
    formula = "y ~ s(np.log(w), k=3, degree=3, lam=0) + te(x, z, k=2) + s(x, by=w, k=3)"
    formula += " + g:I(w**2) + g + offset(w)"
    result = fit(
        formula, frame.assign(w=frame["w"] + 1), "poisson", freq_weights="times", scale="X2"
    )
    frame["w"] += 1
    for column in "wz":
        values = frame[column].astype(float)
        low, high = ((values + h).clip(values.min(), values.max()) for h in (-1e-3, 1e-3))
        change = result.predict(frame.assign(**{column: high})) - result.predict(
            frame.assign(**{column: low})
        )
        close(
            result.average_effect(column)["effect"],
            np.average(change / (high - low), weights=frame["times"]),
            2e-3,
        )
    means = [np.average(result.predict(frame.assign(g=g)), weights=frame["times"]) for g in "abc"]
    close(result.average_effect("g")["effect"], np.subtract(means[1:], means[0]))


@pytest.mark.parametrize("options", [{}, {"clusters": "firm"}, {"family": "student_t"}])
def test_under_the_identity_link_it_is_the_coefficient(options):
    frame = curved().assign(firm=np.arange(300) % 40, flag=lambda f: f["z"] > 0.5)
    result = fit("y ~ s(x) + w + C(g, levels=['c', 'a', 'b']) + flag", frame, **options)
    table = pd.concat(map(result.average_effect, ["g", "flag", "w"]))
    names = [*result.params.index[1:]]
    order = sorted(names, key=lambda name: "Cfw".index(name[0]))
    assert list(table.index) == ["a", "b", True, "w"]
    close(
        table[["effect", "se", "pvalue"]].T,
        [v[order] for v in (result.params, result.bse, result.pvalues)],
    )


def test_random_slopes_count_and_dask_changes_nothing():
    frame = curved(240).assign(firm=np.arange(240) % 12)
    frame["y"] += frame["w"] * np.sin(frame["firm"])
    result = fit("y ~ s(x, k=6) + w + (w | firm)", frame)
    slopes = result.params["w"] + result.random_effects["firm"]["w"]
    close(result.average_effect("w")["effect"], slopes.mean())
    assert result.average_effect("w")["se"].item() < result.bse["w"]  # for these firms, not all
    lazy, eager = (
        fit("y ~ s(x, k=6) + g", data)
        for data in (dd.from_pandas(frame.sort_values("g", ignore_index=True), 3), frame)
    )
    close(*(pd.concat(map(r.average_effect, "xg")) for r in (lazy, eager)), 1e-5)


def test_dates_have_a_slope_per_day():
    frame = curved().assign(days=lambda f: (900 * f["z"]).round())
    frame["date"] = pd.Timestamp("2020", tz="Europe/Paris") + pd.to_timedelta(frame["days"], "D")
    close(*(fit(f"y ~ s({x})", frame).average_effect(x) for x in ("date", "days")), 1e-5)


@pytest.mark.parametrize("terms", ["s(x)", "s(I(-x))", "x + I(x > 4)"])
def test_a_jump_is_left_out_with_a_warning(terms):
    x = np.repeat(np.arange(20), 20)
    y = 0.5 * x + 10 * (x > 4) + np.random.default_rng(0).normal(0, 0.1, 400)
    with pytest.warns(gamscad.JumpWarning, match="contrast"):
        table = fit(f"y ~ {terms}", {"x": x, "y": y}).average_effect("x")
    assert table["effect"].item() == pytest.approx(0.5, abs=0.01)
    assert table["se"].item() < 0.01


def test_what_has_no_average_effect_is_refused(tmp_path):
    frame = curved().assign(k=np.arange(300) % 9)
    for formula, family, column, message in [
        ("y ~ s(x)", "gaussian", "z", "column='z' is not known"),
        ("y ~ x + (1 | g)", "gaussian", "g", "group of random effects"),
        ("y ~ I(k + np.floor(k / 3))", "gaussian", "k", "no slope in k"),
        ("k ~ x", "ordinal", "x", "does not go with average_effect"),
        ("Surv(w, y > 1) ~ x", "cox", "x", "does not go with average_effect"),
    ]:
        with pytest.raises(gamscad.InputError, match=message):
            fit(formula, frame, family).average_effect(column)
    fit("y ~ x", frame).save(tmp_path / "model.json")
    with pytest.raises(gamscad.RowsUnavailableError):
        gamscad.load(tmp_path / "model.json").average_effect("x")


def banded(values):
    return np.digitize(values, [0.3, 0.6])


@pytest.mark.parametrize(
    "step",
    ["np.floor(5 * x)", "np.where(x > 0.5, 1, 0)", "I(x // 0.1)", "banded(x)", "s(np.round(x, 1))"],
)
@pytest.mark.parametrize("line", ["", " + x"])
def test_a_step_of_any_spelling_is_pointed_out(step, line):
    result = gamscad.gam(f"y ~ {step}{line} + z", curved(3000)).fit()
    with pytest.warns(gamscad.JumpWarning, match="jumps"):
        effect = result.average_effect("x")["effect"].item()
    assert effect == pytest.approx(result.params.get("x", 0))


@pytest.mark.filterwarnings("error::gamscad.JumpWarning")
@pytest.mark.parametrize("term", ["np.where(x > 0.5, x - 0.5, 0)", "np.log(x)", "np.abs(x - z)"])
def test_a_kink_or_a_steep_curve_is_no_step(term):
    assert fit(f"y ~ {term}", curved()).average_effect("x")["se"].item() > 0


def test_a_constant_has_no_effect_to_average():
    with pytest.raises(gamscad.InputError, match="one is constant"):
        fit("y ~ x:one", curved().assign(one=1.0)).average_effect("one")
