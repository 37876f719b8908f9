"""The solver against closed forms, and the paper's estimator against a dense version of it."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.interpolate import LSQUnivariateSpline

import gamscad
from gamscad.solvers import lqa
from tests.support import close, curved, fit, truncated_powers

A = 3.7
KNOTS = np.linspace(0.1, 0.9, 9)
FORMULA = f"y ~ s(x, knots={KNOTS.tolist()}) + s(z, degree=1, knots={KNOTS.tolist()}) + w"


def knots_of(jumps):
    count, size = jumps.shape
    return lqa.Knots(np.arange(count), jumps, np.eye(size), np.full(count, -1))


def scad_slope(size, lam):
    return np.where(size <= lam, lam, np.maximum(A * lam - size, 0) / (A - 1))


def dense_design(frame):
    x, z = truncated_powers(frame["x"], KNOTS, 2), truncated_powers(frame["z"], KNOTS, 1)
    design = np.column_stack(
        [np.ones(len(frame)), frame["w"], x[:, :2], z[:, :1], x[:, 2:], z[:, 1:]]
    )
    weights = np.diag(np.linalg.inv(design.T @ design / len(frame))) ** -0.5
    return design, np.where(np.arange(len(weights)) < 5, 0, weights)


def dense_lqa(frame, lam):
    (design, weights), y, n = dense_design(frame), frame["y"].to_numpy(), len(frame)
    beta = np.linalg.lstsq(design, y, rcond=None)[0]
    for _ in range(20_000):
        size = np.abs(weights * beta)
        alive = (weights == 0) | (size > 1e-10 * lam)
        ridge = np.diag(n * weights**2 * scad_slope(size, lam) / np.maximum(size, 1e-300))
        columns, before = design[:, alive], beta
        hat = np.linalg.solve(columns.T @ columns + ridge[np.ix_(alive, alive)], columns.T)
        beta = np.zeros_like(before)
        beta[alive] = hat @ y
        if np.allclose(beta, before, rtol=1e-9, atol=0):
            break
    return beta, design @ beta, np.trace(hat @ columns)


def test_an_orthonormal_design_gives_scads_threshold():
    z = np.array([-6, -3.2, -2.5, -1.4, -0.7, 0.1, 0.9, 1.1, 1.9, 2.1, 3.6, 3.8])
    ones = np.ones(len(z))
    found = lqa.solve(z, knots_of(np.eye(len(z))), lqa.Penalty(ones, ones, 1.0, A))
    soft, middle = np.sign(z) * np.maximum(abs(z) - 1, 0), ((A - 1) * z - np.sign(z) * A) / (A - 2)
    close(found.point, np.select([abs(z) <= 2, abs(z) <= A], [soft, middle], z), 1e-6)
    assert found.converged
    assert found.knots.alive.tolist() == np.flatnonzero(abs(z) > 1).tolist()


@pytest.mark.parametrize("seed", range(8))
def test_the_objective_never_rises(seed):
    rng = np.random.default_rng(seed)
    z, knots = 3 * rng.normal(size=25), knots_of(np.diff(np.eye(25), 2, axis=0))
    penalty = lqa.Penalty(knots.weights(1.0), np.full(23, rng.uniform(0.3, 3)), 1.0, A)
    steps = list(lqa.iterate(z, knots, penalty))
    values = [np.sum((z - s.point) ** 2) / 2 + penalty.value(knots.jumps @ s.point) for s in steps]
    assert np.diff(values).max() <= 1e-8 * values[0]
    assert values[-1] < values[0]


@pytest.mark.parametrize("lam", [0.01, 0.04, 0.2])
def test_the_fit_equals_a_dense_version_of_the_paper(frame, lam):
    beta, fitted, edf = dense_lqa(frame, lam)
    result = fit(FORMULA, frame, method="lqa", lam=lam)
    close(result.fittedvalues, fitted, 1e-5)
    close(result.knots["coef"], beta[5:][beta[5:] != 0], 1e-4)
    assert result.edf == pytest.approx(edf, abs=1e-3)


@pytest.mark.parametrize("lam", [0.02, 0.1, 1.0])
def test_the_solution_is_stationary(frame, lam):
    result = fit(FORMULA, frame, method="lqa", lam=lam)
    design, weights = dense_design(frame)
    beta = np.zeros(len(weights))
    for term, knot, coef, _ in result.knots.itertuples(index=False):
        beta[5 + 9 * (term == "s(z)") + np.argmin(abs(KNOTS - knot))] = coef
    pull = design.T @ result.resid / len(frame)
    push = weights * scad_slope(abs(weights * beta), lam) * np.sign(beta)
    dropped = (weights > 0) & (beta == 0)
    np.testing.assert_allclose(pull[~dropped], push[~dropped], atol=1e-8)
    assert dropped.any()
    assert np.all(abs(pull[dropped]) <= 1.001 * lam * weights[dropped])


@pytest.mark.parametrize("method", ["lqa", "adaptive"])
def test_no_penalty_is_least_squares(frame, method):
    ols = sm.OLS(frame["y"], dense_design(frame)[0]).fit()
    result = fit(FORMULA, frame, method=method, lam=0)
    close(result.fittedvalues, ols.fittedvalues, 1e-9)
    close([result.edf, result.aic, result.scale], [23, ols.aic, ols.scale], 1e-9)
    close(result.get_prediction().se_mean, ols.get_prediction().se_mean)


@pytest.mark.parametrize("degree", range(4))
def test_a_huge_penalty_is_the_polynomial(frame, degree):
    result = fit(f"y ~ s(x, degree={degree})", frame, method="lqa", lam=1e9)
    close(
        result.fittedvalues,
        np.polynomial.Polynomial.fit(frame["x"], frame["y"], degree)(frame["x"]),
        1e-9,
    )
    assert result.knots.empty


def test_432_cubic_candidates_stay_accurate():
    x = np.arange(1, 2049) / 2048
    y = np.sin(12 * x) + np.random.default_rng(0).normal(0, 0.3, len(x))
    model = gamscad.gam("y ~ s(x, k=432, degree=3)", {"x": x, "y": y})
    full = model.fit(method="lqa", lam=0)
    assert len(full.knots) == 432
    close(full.fittedvalues, LSQUnivariateSpline(x, y, full.knots["knot"])(x), 1e-8)
    assert np.mean((model.fit(method="lqa").fittedvalues - np.sin(12 * x)) ** 2) < 0.0015


def test_running_out_of_steps_warns(monkeypatch):
    monkeypatch.setattr(lqa, "MOST_STEPS", 2)
    with pytest.warns(gamscad.ConvergenceWarning, match="did not converge"):
        result = fit("y ~ s(x)", curved(), method="lqa", lam=0.5)
    assert not result.converged
    assert "did not converge" in str(result.summary())
