"""A family's observed information is minus the derivative of its score."""

import numpy as np
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from gamscad.families.registry import read_family

FAMILIES = [
    *"gaussian binomial poisson gamma inverse_gaussian negative_binomial tweedie student_t".split(),
    families.Gaussian(links.Log()),
    families.Gamma(),
    families.Poisson(links.Sqrt()),
    families.Poisson(links.Identity()),
    families.Binomial(links.Probit()),
    families.Binomial(links.CLogLog()),
    families.Binomial(links.Cauchy()),
]


@pytest.mark.parametrize("given", FAMILIES)
def test_it_is_minus_the_derivative_of_the_score(given):
    family, step = read_family(given), 1e-6
    y, mean, weights = np.random.default_rng(0).uniform(0.1, 0.9, (3, 50))
    eta = family.link.predictor(mean)
    below, here, above = (family.working_rows(y, eta + s, weights) for s in (-step, 0, step))
    slope = (above.weights * above.residuals - below.weights * below.residuals) / (2 * step)
    found = family.observed_information(y, eta, weights) * here.weights
    np.testing.assert_allclose(found, -slope, rtol=1e-5, atol=1e-6)
