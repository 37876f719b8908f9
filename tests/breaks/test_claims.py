"""A break's probability and p-value."""

import numpy as np
import pytest
from scipy import special, stats

import gamscad
from gamscad.knots.break_tests import searched_p_value
from tests.fixtures.make_format_2 import HERE
from tests.support import fit

X = np.linspace(0, 1, 300)


def sure_breaks(result):
    return int(
        ((result.knots["degree"] < 2) & (result.breakpoints("x")["probability"] > 0.95)).sum()
    )


def noisy(truth, noise, seed):
    return {"x": X, "y": np.random.default_rng(seed).normal(truth, noise)}


@pytest.mark.parametrize(
    "truth", [np.log(X + 0.1), 3 * special.expit(12 * X - 6)], ids=["log", "logistic"]
)
@pytest.mark.sweep
def test_a_smooth_bend_is_no_sure_break(truth):
    assert sum(sure_breaks(fit("y ~ s(x)", noisy(truth, 0.4, seed))) > 0 for seed in range(25)) <= 1


def test_a_named_degree_weighs_its_break_against_none_alone():
    assert sure_breaks(fit("y ~ s(x, degree=1)", noisy(np.log(X + 0.1), 0.2, 0))) > 0


@pytest.mark.parametrize(
    "truth", [5 * (X - 0.45).clip(0), X + (X > 0.45) / 2], ids=["kink", "jump"]
)
def test_a_sharp_break_is_sure(truth):
    assert (
        sum(sure_breaks(fit("y ~ s(x)", noisy(truth, 0.1, seed))) == 1 for seed in range(15)) >= 13
    )


def test_the_real_one_of_two_jumps_is_sure_and_the_other_is_not():
    data = {"x": np.arange(35), "y": [40] * 22 + [90] * 13}
    table = fit("y ~ s(x, degree=0, n_knots=2)", data).breakpoints("x").set_index("knot")
    assert table["probability"].pop(21) > 0.999 > 0.5 > table["probability"].min()


@pytest.mark.parametrize("degree", [0, 1])
def test_the_p_value_is_that_of_a_simulation_of_the_search(degree):
    x, rng = np.arange(80.0), np.random.default_rng(0)
    y = rng.normal(size=(4000, 80))
    y[0] += 0.6 * (x > 40) * ((x - 40) / 10) ** degree
    places = np.arange(2, 77, 0.25 if degree else 1)
    line = np.linalg.qr(np.vander(x, degree + 1))[0]
    left = np.eye(80) - line @ line.T
    knots = left @ ((x[:, None] > places) * (x[:, None] - places) ** degree)
    shares = ((y @ knots) ** 2 / np.sum(knots**2, axis=0)).max(axis=1) / np.sum(
        (y @ left) ** 2, axis=1
    )
    near_the_level = np.argsort(-shares)[[40, 200]]
    for row in near_the_level:
        result = fit(
            f"y ~ s(x, degree={degree}, n_knots=1)", {"x": x, "y": y[row]}, cov_type="nonrobust"
        )
        assert result.breakpoints("x")["pvalue"].item() == pytest.approx(
            np.mean(shares >= shares[row]), rel=0.35
        )


def test_with_one_place_the_p_value_is_that_of_t():
    assert searched_p_value(6.0, np.empty(0), None, 20) == pytest.approx(2 * stats.t.sf(6**0.5, 20))


def test_a_jump_from_a_rate_of_zero_is_sure():
    y = np.random.default_rng(0).poisson(4.0 * (X > 0.5))
    (row,) = (
        fit("y ~ s(x, degree=0, n_knots=1)", {"x": X, "y": y}, "poisson")
        .breakpoints("x")
        .itertuples()
    )
    assert row.probability > 0.999 and row.pvalue < 1e-9


def test_shared_noise_in_clusters_makes_no_significant_break():
    rejected = 0
    for rng in map(np.random.default_rng, range(20)):
        town = np.repeat(np.arange(40), 10)
        data = {
            "town": town,
            "x": rng.uniform(size=40)[town],
            "y": rng.normal(rng.normal(size=40)[town]),
        }
        result = fit("y ~ s(x, degree=1, n_knots=1)", data, clusters="town")
        rejected += result.breakpoints("x")["pvalue"].item() < 0.05
    assert rejected <= 3


def test_the_error_of_an_unasked_jump_allows_for_a_slope_beside_it():
    x, covered = np.linspace(0, 1, 50), []
    for rng in map(np.random.default_rng, range(50)):
        result = fit("y ~ s(x)", {"x": x, "y": rng.normal(8 * (x > 0.5) - 4 * x, 1.5)})
        if result.smooths["degree"].item() == 0:  # steps, which leave out the slope
            row = result.breakpoints("x").nlargest(1, "change").iloc[0]
            covered.append(abs(row["change"] - 8) < 2 * row["change_se"])
    assert len(covered) > 10 and np.mean(covered) > 0.8


def test_only_a_probable_knot_is_called_a_break():
    result = fit("y ~ s(x, degree=1, n_knots=2)", noisy(5 * (X - 0.45).clip(0), 0.1, 1))
    assert (result.breakpoints("x")["probability"] > 0.5).sum() == 1
    assert str(result.summary()).count(" kink ") == 1
    assert len(result.plot_partial(residuals=False).axes[0].patches) == 1


def test_a_model_of_release_0_2_keeps_its_probabilities_and_has_no_p_values():
    old = gamscad.load(HERE / "format-2-breaks.json")
    table = old.breakpoints(old.knots["term"].iloc[0])
    assert table["probability"].between(0, 1).all() and table["pvalue"].isna().all()


def test_no_break_is_too_sharp_to_be_believed():
    x = np.linspace(0, 1, 5000)
    data = {"x": x, "y": np.random.default_rng(0).normal(5 * (x - 0.4321).clip(0), 1e-3)}
    (row,) = fit("y ~ s(x)", data).breakpoints("x").itertuples()
    assert (row.knot, row.probability) == pytest.approx((0.4321, 1), abs=1e-3)
