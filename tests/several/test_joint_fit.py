"""The likelihoods' derivatives, and the joint fit of a mean and its spread."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import gamscad
from tests.several.models import KINDS, ROWS, fitted
from tests.support import close


@pytest.mark.parametrize("kind", KINDS)
def test_the_score_is_the_slope_of_the_log_density(kind):
    family, name = fitted(kind)._state.family, KINDS[kind][0]
    y = ROWS[name].astype("category").cat.codes if kind == "multinomial" else ROWS[name]
    y, size = y.to_numpy(float), len(family.predictors)
    eta = np.random.default_rng(0).normal(0, 0.5, (len(y), size))
    eta[:, 0] += 10 * (kind == "BCCG")

    def at(predictors):
        return family.likelihood(y, predictors, np.ones(len(y)))

    slopes = [
        at(eta + move).log_density - at(eta - move).log_density for move in 1e-6 * np.eye(size)
    ]
    close(at(eta).score, np.transpose(slopes) / 2e-6, 1e-6)


def test_a_mean_and_its_spread_have_the_joint_maximum_and_its_errors():
    x, z, y = ROWS[["x", "z", "size"]].to_numpy().T

    def loss(b):
        return -stats.norm.logpdf(y, b[0] + b[1] * x, np.exp((b[2] + b[3] * z) / 2)).sum()

    best = optimize.minimize(loss, [10, 0, 0, 0], tol=1e-10)
    result = gamscad.gam("size ~ x", ROWS, dispersion="z").fit(cov_type="nonrobust")
    close([*result.params, *result.dispersion.params], best.x, 1e-5)
    close(result.llf, -best.fun)
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, loss))))
    close(np.array([*result.bse, *result.dispersion.bse]) / errors, np.ones(4), 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_the_spread_of_a_short_table_does_not_collapse(seed):
    """Under maximum likelihood, a curve passes through a few rows and their variance goes to 0."""
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=40)
    rows = {"x": x, "y": np.log(x) + rng.normal(0, 0.5, 40)}
    result = gamscad.gam("y ~ s(x)", rows, dispersion="s(x)").fit()
    variance = result.dispersion.get_prediction(rows).summary_frame()
    assert variance["mean_ci_upper"].min() > 0.25 / 2


def test_a_break_in_the_spread_is_found():
    rng, t = np.random.default_rng(0), np.arange(600)
    rows = {"t": t, "y": np.sin(t / 90) + rng.normal(0, np.where(t < 400, 0.2, 0.8))}
    result = gamscad.gam("y ~ s(t)", rows, dispersion="s(t)").fit()
    assert result.breaks().empty
    (found,) = result.dispersion.breaks().itertuples()
    assert found.kind == "jump" and abs(found.at - 400) < 10
