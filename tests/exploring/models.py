"""A fit of each kind, for features that must work in all."""

from functools import cache

import numpy as np
import pandas as pd

import gamscad
from tests.support import with_response

RNG = np.random.default_rng(2)
ROWS = with_response("gaussian").assign(
    firm=np.arange(400) % 20,
    yes=lambda d: RNG.logistic(d["eta"]) > 0,
    count=lambda d: RNG.poisson(np.exp(d["eta"]) * d["exposure"]),
    cost=lambda d: RNG.gamma(4, np.exp(d["eta"]) / 4),
    grade=lambda d: np.digitize(d["y"], [-0.5, 1]),
    time=lambda d: RNG.exponential(np.exp(-d["eta"])),
    dead=RNG.uniform(size=400) < 0.8,
    day=lambda d: pd.Timestamp("1969-06-01") + pd.to_timedelta((900 * 24 * d["x"]).round(), "h"),
    shifted=lambda d: d["y"] + RNG.normal(size=20)[d["firm"]],
)
BEYOND = ROWS[:60].assign(
    x=np.linspace(-2, 3, 60),
    z=RNG.uniform(-1, 2, 60),
    day=pd.date_range("1965-01-01 12:30:07", "1976-03-01", 60).round("s"),
)
TERMS = "s(x) + s(z) + w + g"
MODELS = {
    "gaussian": (f"y ~ {TERMS}", {}),
    "weighted": ("y ~ s(x, by=g) + s(z, by=w)", {"weights": "prior"}),
    "binomial": (f"yes ~ {TERMS}", {"family": "binomial"}),
    "poisson": (f"count ~ {TERMS} + offset(np.log(exposure))", {"family": "poisson"}),
    "gamma": ("cost ~ s(day) + z * g", {"family": "gamma"}),
    "surface": ("y ~ te(x, z, k=5) + g", {}),
    "quantile": (f"y ~ {TERMS}", {"family": gamscad.Quantile(0.8)}),
    "ordinal": (f"grade ~ {TERMS}", {"family": "ordinal"}),
    "cox": (f"Surv(time, dead) ~ {TERMS}", {}),
    "random": ("shifted ~ s(x) + g + (1 + w | firm)", {}),
    "series": ("y ~ s(x) + g", {"correlation": gamscad.AR1("exposure")}),
    "spread": ("y ~ s(x) + g", {"dispersion": "w"}),
}


@cache
def fitted(name):
    formula, options = MODELS[name]
    return gamscad.gam(formula, ROWS, **options).fit()


def loaded(result, folder):
    result.save(folder / "model.json")
    return gamscad.load(folder / "model.json")
