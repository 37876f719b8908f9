from itertools import combinations

import numpy as np
import pytest

import gamscad
from gamscad.solvers import scad
from gamscad.solvers.lqa_subset import _ridge_step, lqa_path
from gamscad.solvers.subsets import Subset, best_subset, unit_table
from tests.support import curved, fit, rms, truncated_powers


def sample(curve, n, noise, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    return {"x": x, "truth": curve(x), "y": curve(x) + noise * rng.standard_normal(n)}


@pytest.mark.parametrize("seed", range(5))
def test_the_search_ends_where_no_move_helps_and_near_the_exhaustive_optimum(seed):
    data = sample(lambda x: np.abs(np.sin(5 * x)), 60, 0.1, seed)
    design = np.column_stack(
        [np.ones(60), truncated_powers(data["x"], np.linspace(0.1, 0.9, 9), 1)]
    )

    def loss(columns):
        return np.linalg.lstsq(design[:, columns], data["y"], rcond=None)[1][0] + 0.1 * len(columns)

    found = set(best_subset(design, data["y"], 2, 0.1))
    swaps = [{a, b} for a in found - {0, 1} for b in set(range(11)) - found]
    neighbours = [found ^ change for change in [*swaps, *({j} for j in range(2, 11))]]
    assert loss(sorted(found)) <= min(loss(sorted(other)) for other in neighbours) + 0.002
    subsets = ([0, 1, *extra] for size in range(6) for extra in combinations(range(2, 11), size))
    assert loss(sorted(found)) < min(map(loss, subsets)) + 0.1  # within the cost of one knot


def test_a_broken_line_gets_its_kinks_and_slopes():
    data = sample(lambda x: np.interp(x, [0, 0.3, 0.7, 1], [0, 1.5, -0.5, 1]), 500, 0.2)
    knots = fit("y ~ s(x, degree=1)", data).knots
    np.testing.assert_allclose(knots["knot"], [0.3, 0.7], atol=0.02)
    np.testing.assert_allclose(knots["coef"], [-10, 10], rtol=0.1)


@pytest.mark.parametrize("options", ["", ", degree=2", ", degree=3"])
def test_a_straight_line_comes_out_straight(options):
    shapes = [
        fit(f"y ~ s(x{options})", sample(lambda x: x, 200, 0.3, seed)).smooths["shape"].iloc[0]
        for seed in range(20)
    ]
    assert shapes.count("linear") >= 15


def test_the_degree_follows_the_curve():
    assert fit("y ~ s(x) + s(z) + w + g", curved(1000, noise=0.1)).smooths["degree"].tolist() in (
        [2, 1],
        [3, 1],
    )


def test_a_jump_is_placed_more_finely_than_the_first_grid():
    data = sample(lambda x: 3 * (x > 0.4137) + np.sin(3 * x), 2000, 0.3)
    free, fixed = fit("y ~ s(x)", data), fit("y ~ s(x, knots=np.linspace(0, 1, 52))", data)
    assert rms(free.fittedvalues - data["truth"]) < rms(fixed.fittedvalues - data["truth"]) / 2


def test_a_step_function_gets_its_step():
    knots = fit("y ~ s(x, degree=0)", sample(lambda x: 2.0 * (x > 0.6), 400, 0.3)).knots
    strongest = knots.loc[knots["coef"].abs().idxmax()]
    assert (strongest["knot"], strongest["coef"]) == pytest.approx((0.6, 2), rel=0.05)


def test_gross_outliers_get_no_spikes():
    data = sample(lambda x: np.sin(5 * x), 300, 0.3)
    data["y"][:3] += [6, -7, 8]
    assert np.abs(fit("y ~ s(x)", data).fittedvalues - data["truth"]).max() < 1


@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_select_zeroes_noise_and_keeps_effects(method):
    frame = curved(400)
    frame[["u", "v"]] = np.random.default_rng(5).uniform(size=(400, 2))
    result = fit(
        "y ~ s(x, k=20) + s(w, degree=1, k=20) + s(u) + s(v) + s(z, k=20) + g",
        frame,
        method=method,
        select=True,
    )
    assert (result.smooths["shape"] == "zero").tolist() == [False, False, True, True, False]
    band = result.partial_effect("u")
    assert (band["effect"] == 0).all()
    assert band["se"].max() > 0.01


def test_each_smooth_is_centred(result):
    terms = result.predict(which="terms")
    np.testing.assert_allclose(terms[["s(x)", "s(z)"]].mean(), 0, atol=1e-10)
    assert result.resid.mean() == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(("gain", "threshold"), [(1.0, 1), (2.0, 3.7 / 2)])
def test_orthogonal_knots_are_selected_at_scads_threshold(gain, threshold):
    """At a gain of 2 the objective is concave wherever SCAD bends, so only its flat part holds."""
    z = np.array([-6, -3.2, -1.95, -1.7, -0.7, 0.1, 0.8, 1.2, 1.75, 2.1, 3.8])
    subset = Subset(unit_table(np.eye(len(z)), z), np.arange(len(z)), 0)
    (alive,), (rss,) = lqa_path(subset, np.ones(1), 3.7, float(gain), 1.0)
    assert alive.tolist() == (abs(z) > threshold).tolist()
    assert rss == pytest.approx(np.sum(z[~alive] ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_lqa_step_is_the_ridge_fit(seed):
    rng = np.random.default_rng(seed)
    correlation, t, now = np.corrcoef(rng.normal(size=(6, 9))), *rng.uniform(-1.8, 1.8, (2, 6))
    ridge = 2 * scad.slope(2 * abs(now), 1.0, 3.7) / abs(now)
    gram = np.linalg.inv(correlation)
    _ridge_step(correlation, t, now, 6, 1.0, 3.7, 2.0)
    np.testing.assert_allclose(now, np.linalg.solve(gram + np.diag(ridge), gram @ t))


def test_scad_selects_from_all_candidates(frame):
    result = fit("y ~ s(x, k=40, degree=2) + s(z, k=40, degree=2) + w + g", frame)
    path = result.path
    assert path["knots"].is_monotonic_decreasing
    assert path["knots"].iloc[0] > 60 and path["knots"].iloc[-1] == 0
    assert path.loc[path["chosen"], "knots"].item() == len(result.knots) < 12
    counts = [len(fit(result.formula, frame, lam=lam).knots) for lam in (1e-9, 1e-3, 0.1, 10)]
    assert counts == sorted(set(counts), reverse=True)


def test_a_lambda_for_each_term_does_no_worse(frame):
    formula = "y ~ s(x, k=40) + s(z, k=40, degree=2) + w + g"
    shared, own = (fit(formula, frame, per_term=flag) for flag in (False, True))
    assert set(own.path["term"]) == {"all", "s(x)", "s(z)"}
    assert own.path["criterion"].min() <= shared.path["criterion"].min()


def test_repeated_rows_with_uneven_noise_do_not_earn_a_knot_each():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=1000)
    y = x * rng.binomial(1, 0.5, 1000)
    result = fit("y ~ s(x)", {"x": np.tile(x, 2), "y": np.tile(y, 2)})
    assert len(result.knots) < 40


def test_a_curve_through_a_sparse_tail_does_not_overshoot_between_its_rows():
    for rng in map(np.random.default_rng, range(12)):
        x = np.sort(rng.lognormal(0, 1.5, 120))
        y = x * rng.lognormal(0, 0.2, 120)
        curve = fit("y ~ s(x)", {"x": x, "y": y}, scale=0.01).predict(
            {"x": np.linspace(x[0], x[-1], 999)}
        )
        assert -y.max() / 2 < curve.min() and curve.max() < 1.5 * y.max()


def test_cells_are_split_only_where_the_curve_needs_them():
    slow = fit("y ~ s(x)", sample(lambda x: np.sin(5 * x), 2000, 0.3))
    assert slow.smooths["candidates"].item() == 35
    data = sample(lambda x: np.sin(200 * x) * (x < 0.25), 2000, 0.3)
    burst = fit("y ~ s(x)", data)
    places = burst.knot_probabilities("x")["x"]
    assert (places < 0.25).sum() > 25 and (places > 0.5).sum() < 20
    assert rms(burst.fittedvalues - data["truth"]) < 0.06


@pytest.mark.parametrize("outliers", [0, 30])
def test_greater_noise_or_an_outlier_splits_no_cell(outliers):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 2000)
    y = rng.normal(x, 0.1 + 2 * (x > 0.9)) + outliers * (np.arange(2000) == 700)
    assert len(fit("y ~ s(x)", {"x": x, "y": y}).knot_probabilities("x")) == 35


@pytest.mark.parametrize("cycles", [1, 30])
def test_very_many_candidates_are_used_where_they_are_needed(monkeypatch, cycles):
    monkeypatch.setattr("gamscad.knots.refinement.MOST_CELLS", 20)
    data = sample(lambda x: np.sin(2 * np.pi * cycles * x), 3000, 0.3)
    result = fit("y ~ s(x, k=150)", data)
    assert result.smooths["candidates"].item() == 150 <= len(result.knot_probabilities("x"))
    assert rms(result.fittedvalues - data["truth"]) < 0.3 * np.sqrt((8 + 5 * cycles) / 3000)


def test_a_curve_without_noise_leaves_its_data_along_its_tangent():
    x = np.linspace(0, 4, 100)
    result = fit(
        "y ~ s(x)", {"x": x, "y": np.exp(x) + np.random.default_rng(0).normal(0, 1e-5, 100)}
    )
    with pytest.warns(gamscad.ExtrapolationWarning):
        assert result.predict({"x": [4.1]}).item() == pytest.approx(1.1 * np.exp(4), rel=1e-3)


def test_many_smooths_of_very_many_rows_get_more_candidates(monkeypatch):
    """The limits are scaled down, so that three smooths stand for about 66."""
    monkeypatch.setattr("gamscad.terms.spline.CANDIDATES_IN_ALL", 27)
    monkeypatch.setattr("gamscad.knots.refinement.MOST_CELLS_IN_ALL", 45)
    rng = np.random.default_rng(0)
    rows = dict(zip("uvw", rng.uniform(size=(3, 60_000)), strict=True))
    truth = sum(np.sin(11 * np.pi * x) for x in rows.values())
    rows["y"] = rng.normal(truth)
    result = fit("y ~ s(u) + s(v) + s(w)", rows)
    assert rms(result.fittedvalues - truth) < 0.05
    assert result.knots["degree"].min() >= 2

    # They leave room for the candidates that the formula asks for.
    monkeypatch.setattr("gamscad.terms.spline.MOST_CANDIDATES", 70)
    monkeypatch.setattr("gamscad.limits.MOST_CANDIDATES", 70)
    assert fit("y ~ s(u, k=40) + s(v) + s(w)", rows).smooths["candidates"].iloc[0] == 40
