"""One table with a response for each family that has several linear predictors."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

import gamscad

KINDS = {
    "multinomial": ("choice", {"family": "multinomial"}),
    "zero-inflated Poisson": ("inflated", {"family": "poisson", "zero_inflation": "s(z)"}),
    "zero-inflated NB": ("wide", {"family": "negative_binomial", "zero_inflation": "z"}),
    "Poisson hurdle": ("inflated", {"family": "poisson", "hurdle": "x + s(z)"}),
    "NB hurdle": ("wide", {"family": "negative_binomial", "hurdle": "s(x) + z"}),
    "Gamma hurdle": ("spent", {"family": "gamma", "hurdle": "s(z)", "dispersion": "g"}),
    "BCCG": ("size", {"family": "bccg", "dispersion": "s(z)", "skewness": "g"}),
}


def table(n=600, seed=0):
    rng = np.random.default_rng(seed)
    x, z, w = rng.uniform(size=(3, n))
    g = rng.choice(["a", "b"], n)
    eta, other = np.sin(5 * x) + 0.5 * (g == "b"), 2 * z - 1.5
    mean, is_extra = np.exp(eta + 1), rng.uniform(size=n) < special.expit(other)
    spread = 0.1 * np.exp(other / 2)
    utilities = np.array([0 * x, eta, 2 * x - 1]) + rng.gumbel(size=(3, n))
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "w": w,
            "g": g,
            "firm": np.arange(n) % 40,
            "times": rng.integers(1, 4, n),
            "choice": np.array(["bus", "car", "train"])[utilities.argmax(axis=0)],
            "inflated": rng.poisson(mean) * ~is_extra,
            "wide": stats.nbinom.rvs(3, 3 / (3 + mean), random_state=rng) * ~is_extra,
            "spent": rng.gamma(4, mean / 4) * ~is_extra,
            "size": (10 + 2 * eta) * special.inv_boxcox(spread * rng.normal(size=n), -1),
        }
    )


ROWS = table()


def model(kind, terms="s(x) + g", data=ROWS, **options):
    response, of_kind = KINDS[kind]
    return gamscad.gam(f"{response} ~ {terms}", data, **of_kind | options)


@cache
def fitted(kind):
    return model(kind).fit()
