"""Ratios, means, contrasts and tests of whole terms, against statsmodels on the same columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import gamscad
from tests.support import close, curved, fit, truncated_powers, with_response

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
FORMULA = "y ~ s(x, knots=[0.3, 0.6], degree=2, lam=0) + g*w + offset(log(exposure))"
FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
COLUMNS = {"s(x)": [1, 2, 3, 4], "g": [5, 6], "w": [7], "g:w": [8, 9]}


def design(frame):
    levels, w = np.equal.outer(frame["g"].to_numpy(str), ["b", "c"]), frame[["w"]].to_numpy()
    return np.hstack(
        [np.ones_like(w), truncated_powers(frame["x"], [0.3, 0.6], 2), levels, w, levels * w]
    )


@pytest.fixture(scope="module", params=FAMILIES)
def fits(request, tmp_path_factory):
    frame, path = with_response(request.param), tmp_path_factory.mktemp("scales") / "model.json"
    fit(FORMULA, frame, request.param, cov_type="nonrobust").save(path)
    theirs = sm.GLM(frame["y"], design(frame), FAMILIES[request.param], np.log(frame["exposure"]))
    return frame, gamscad.load(path), theirs.fit(tol=1e-13)


def test_a_ratio_against_a_reference(fits):
    frame, ours, theirs = fits
    rows = design(frame[:5]) - design(frame[:5].assign(x=0.5))
    table, test = (
        ours.partial_effect("x", frame["x"][:5], scale="ratio", reference=0.5),
        theirs.t_test(rows),
    )
    close(
        table[["effect", "ci_lower", "ci_upper"]],
        np.exp(np.column_stack([test.effect, test.conf_int()])),
        1e-5,
    )
    assert ours.partial_effect("x", [0.5], scale="ratio", reference=0.5).iloc[0].tolist() == [
        0.5,
        1,
        0,
        1,
        1,
    ]
    close(
        ours.partial_effect("g", ["c"], reference="b")["effect"],
        [theirs.params.iloc[6] - theirs.params.iloc[5]],
        1e-5,
    )


def test_the_response_scale_has_the_other_terms_at_their_means(fits):
    frame, ours, theirs = fits
    rows = np.array([design(frame.assign(x=x)).mean(axis=0) for x in (0.2, 0.7)])
    expected = theirs.get_prediction(rows, offset=0).summary_frame()
    close(ours.partial_effect("x", [0.2, 0.7], scale="response").iloc[:, 1:], expected, 1e-5)


def test_the_mean_of_the_other_terms_counts_a_varying_coefficient_and_ignores_weights():
    frame = with_response("gaussian")
    result = fit("y ~ s(x) + s(z, by=w) + g", frame, weights="prior")
    for term, value in (("x", 0.4), ("g", "b")):
        effect = result.partial_effect(term, [value], scale="response")["effect"]
        close(effect, [result.predict(frame.assign(**{term: value})).mean()])


@pytest.mark.parametrize("scale", ["link", "ratio", "response"])
def test_contrasts(fits, scale):
    frame, ours, theirs = fits
    first, second = frame[:6], frame[6:7].assign(exposure=1.0)
    rows, offset = (design(first), design(second)), np.log(first["exposure"].to_numpy())
    etas, link = (rows[0] @ theirs.params + offset, rows[1] @ theirs.params), theirs.family.link
    effect, gradient = etas[0] - etas[1], rows[0] - rows[1]
    if scale == "response":
        effect = link.inverse(etas[0]) - link.inverse(etas[1])
        gradient = (
            link.inverse_deriv(etas[0])[:, None] * rows[0] - link.inverse_deriv(etas[1]) * rows[1]
        )
    se, back = theirs.t_test(gradient).sd, np.exp if scale == "ratio" else np.array
    table = ours.contrast(first, second, scale, alpha=0.1)
    close(
        table[["effect", "ci_upper"]],
        back(np.column_stack([effect, effect + special.ndtri(0.95) * se])),
        1e-5,
    )
    close(table["pvalue"], 2 * stats.norm.sf(abs(effect) / se), 1e-4)


def test_tests_of_whole_terms(fits):
    _, ours, theirs = fits
    tests = {term: theirs.wald_test(np.eye(10)[own], scalar=True) for term, own in COLUMNS.items()}
    expected = {
        term: [len(COLUMNS[term]), test.statistic, test.pvalue] for term, test in tests.items()
    }
    np.testing.assert_allclose(ours.anova().loc[list(COLUMNS)], list(expected.values()), rtol=1e-3)


def test_least_squares_has_f_tests_and_a_selected_smooth_keeps_its_own(result, frame):
    ours = fit("y ~ x + g", frame).anova()
    theirs = sm.stats.anova_lm(sm.formula.ols("y ~ x + g", frame).fit(), typ=2)
    close(ours, theirs.loc[ours.index, ["df", "F", "PR(>F)"]])
    row = result.anova().loc["s(z)"]
    np.testing.assert_allclose(
        [row["pvalue"], stats.f.sf(row["statistic"], row["df"], result.df_resid)],
        result.smooths["pvalue"].iloc[1],
    )
    assert fit("y ~ s(x, by=g)", frame).anova().index.tolist() == ["g", "s(x):g"]


def test_a_contrast_with_gaps_jumps_and_groups():
    frame = curved().assign(y=lambda d: d["y"] + 4 * (d["w"] > 0.5), h=np.arange(300) % 20)
    result = fit(
        "y ~ s(w) + s(x) + s(z) + (1 | h)", frame.assign(y=frame["y"] + np.sin(frame["h"]))
    )
    first = pd.DataFrame(
        {"w": 0.5, "x": [0.2, np.nan, 0.2, 0.2], "z": 0.5, "h": [1, 1, 98, 99]}, list("abcd")
    )
    table = result.contrast(first, first.assign(x=0.7, h=[1, 1, 98, 98]))
    plain = result.partial_effect("x", [0.2], reference=0.7).iloc[:, 1:]
    close(table.loc[["a", "c"]].iloc[:, :4], pd.concat([plain] * 2))
    assert table.loc["b"].isna().all()
    close(
        table["se"]["d"] ** 2, table["se"]["a"] ** 2 + 2 * result.variance_components["sd"][0] ** 2
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.partial_effect("x", scale="odds"), "scale='odds'"),
        (lambda r: r.partial_effect("x", scale="ratio"), "Identity link"),
        (lambda r: r.partial_effect("x", deriv=1, reference=0.5), "deriv="),
        (lambda r: r.partial_effect("x", reference=[0.1, 0.2]), "one value"),
        (lambda r: r.partial_effect("g", reference="d"), "level 'd'"),
        (lambda r: r.plot_partial(reference=0.5), "dict"),
        (lambda r: r.contrast(curved()[:2], curved()[:3]), "2 and 3 rows"),
    ],
)
def test_bad_requests_are_refused(result, call, message):
    with pytest.raises(gamscad.InputError, match=message):
        call(result)
