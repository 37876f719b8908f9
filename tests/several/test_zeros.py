import warnings

import numpy as np
import pytest
from scipy import special, stats

import gamscad
from tests.several.models import KINDS, ROWS, fitted, model
from tests.support import close, rms

TWO_PARTS = [kind for kind in KINDS if "hurdle" in kind or "inflated" in kind]


def test_both_curves_are_recovered():
    result = fitted("zero-inflated Poisson")
    mean = np.exp(np.sin(5 * ROWS["x"]) + 0.5 * (ROWS["g"] == "b") + 1)
    share = special.expit(2 * ROWS["z"] - 1.5)
    assert rms(np.log(result.predictors["count"].predict(ROWS) / mean)) < 0.12
    assert rms(result.zero_inflation.predict(ROWS) - share) < 0.06


def test_the_prediction_of_a_hurdle_is_the_overall_mean():
    result = fitted("Poisson hurdle")
    mean = result.predictors["count"].predict(ROWS)
    close(result.predict(ROWS), result.hurdle.predict(ROWS) * mean / -np.expm1(-mean))


@pytest.mark.parametrize("kind", TWO_PARTS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y + 1, "0 in none of the rows"),
        (lambda y: 0 * y, "0 in every"),
        (np.negative, "0 or"),
    ],
)
def test_a_response_without_both_parts_is_refused(kind, change, message):
    name = KINDS[kind][0]
    with pytest.raises(gamscad.DataError, match=f"(?s){name}.*{message}"):
        model(kind, data=ROWS.assign(**{name: change(ROWS[name])})).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gamma", "zero_inflation": "1"}, "zero_inflation="),
        ({"hurdle": "1"}, "hurdle="),
        ({"family": "poisson", "hurdle": "1", "zero_inflation": "1"}, "Keep one"),
        ({"family": "poisson", "hurdle": "inflated ~ x"}, "right-hand side"),
        ({"family": "poisson", "skewness": "x"}, "bccg"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(gamscad.InputError, match=message):
        gamscad.gam("inflated ~ x", ROWS, **options)


def test_a_level_with_only_zeros_is_named():
    rows = ROWS.assign(inflated=ROWS["inflated"] * (ROWS["g"] == "a"))
    with pytest.warns(gamscad.ConvergenceWarning, match="'b'"):
        model("Poisson hurdle", "x", rows, hurdle="g").fit()


def zeros_warnings(formula, rows, family):
    with warnings.catch_warnings(record=True, action="always") as caught:
        gamscad.gam(formula, rows, family=family).fit()
    return [str(one.message) for one in caught if one.category is gamscad.ZerosWarning]


def test_far_more_zeros_than_expected_are_counted_in_a_warning():
    (message,) = zeros_warnings("inflated ~ s(x) + g", ROWS, "poisson")
    assert f"inflated has {(ROWS['inflated'] == 0).sum()} zeros" in message


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts_of_the_family_get_no_warning(family):
    for seed in range(20):
        rng, mean = np.random.default_rng(seed), np.exp(2 * ROWS["x"] - 1)
        spread = 1 if family == "poisson" else rng.gamma(1, size=len(mean))
        assert not zeros_warnings("y ~ x", ROWS.assign(y=rng.poisson(mean * spread)), family)


def test_the_rootogram_sums_the_rows_chances():
    rows = ROWS.assign(y=np.random.default_rng(0).poisson(np.exp(1 + ROWS["x"])))
    result = gamscad.gam("y ~ x", rows, family="poisson", freq_weights="times").fit()
    table = result.rootogram()
    chances = stats.poisson.pmf(table[["end"]], result.fittedvalues)
    close(table["expected"], chances @ rows["times"])
    close(table["observed"], np.bincount(rows["y"], rows["times"])[: len(table)])
    assert "Rootogram" in [ax.get_title() for ax in result.plot_diagnostics().axes]


def test_a_rootogram_needs_counts():
    with pytest.raises(gamscad.InputError, match="needs whole counts"):
        fitted("Gamma hurdle").rootogram()
