"""A smooth's posterior and the scan for breaks, against dense linear algebra on the rows."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import special, stats

import gamscad
from gamscad.smoothing import priors
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.members import EvenRidges
from gamscad.solvers.normal_equations import NormalEquations
from tests.support import close, fit

X = np.sort(np.random.default_rng(0).uniform(size=90))
Z = X + np.random.default_rng(1).normal(0, 0.3, 90)
Y = np.random.default_rng(2).normal(np.sin(5 * X) + Z, 0.3)
NOISE = 0.09
# An orthonormal basis for what the line and the covariate leave, as in REML.
LEFT = np.linalg.svd(np.column_stack([X**0, X, Z]))[0][:, 3:]


@pytest.fixture(scope="module")
def partial():
    result = gamscad.gam("y ~ s(x, lam=0, k=12) + z", {"x": X, "z": Z, "y": Y}).fit(scale=NOISE)
    problem = result._state.uncertainty.found.selection.fit.state.problem
    return NormalEquations.of_specs(problem, [problem.layout.spaces[0].straight]).partial_problem(
        0
    ), problem


def likelihood_of(partial, tempering=1.0):
    partial, problem = partial
    return Likelihood(problem, 87, tempering, partial.beyond(partial.term_gram.line).rss)


def at_rows(partial, curves):
    return LEFT.T @ partial[0].term_gram.space.evaluate(curves, [X])


def ridges_of(partial, tempering=1.0):
    whole, likelihood = partial[0], likelihood_of(partial, tempering)
    curved = whole.beyond(whole.term_gram.line)
    return [EvenRidges(curved, bends, likelihood) for bends in priors.bends(whole.term_gram)]


def log_density(columns, noise):
    covariance = noise * (np.eye(87) + columns @ columns.T)
    return stats.multivariate_normal.logpdf(LEFT.T @ Y, cov=covariance, allow_singular=False)


@pytest.mark.parametrize("tempering", [1.0, 2.5])
def test_the_evidence_of_an_even_ridge_is_its_normal_density(partial, tempering):
    for ridges in ridges_of(partial, tempering):
        design, noise = at_rows(partial, ridges.bends.curves), tempering * NOISE
        logs = [log_density(design * np.sqrt(tau), noise) for tau in ridges.strengths[:30]]
        expected = np.array(logs) - log_density(design[:, :0], noise)
        close((ridges.logs - ridges.log_priors)[:30], expected, 1e-6)


def test_the_average_over_strengths_is_that_of_their_ridge_regressions(partial):
    for ridges in ridges_of(partial):
        design = at_rows(partial, ridges.bends.curves)
        gram, rhs = design.T @ design, design.T @ LEFT.T @ Y
        fits = [
            design @ np.linalg.solve(gram + np.eye(len(gram)) / tau, rhs)
            for tau in ridges.strengths
        ]
        mean = at_rows(partial, ridges.member.mean(ridges.curved.z))
        close(mean, special.softmax(ridges.logs) @ fits, 1e-5)


def test_the_prior_on_the_strength_gives_the_stated_density_of_the_edf():
    edf = np.linspace(0, 30, 3001)
    below = np.cumsum(priors.prior_of_strengths(edf))
    close(below, stats.betaprime(4, 3, scale=2).cdf(edf), 0.005)


@pytest.mark.parametrize("values", [3, 4, 6])
def test_a_line_on_a_few_values_is_mostly_called_linear(values):
    x = np.arange(120) % values
    fits = (fit("y ~ s(x)", {"x": x, "y": rng.normal(x)}) for rng in map(default_rng, range(40)))
    assert np.mean([result.smooths["shape"].item() == "linear" for result in fits]) >= 0.75
