"""Any frame and formula ends in a finite fit or a GamscadError."""

import numpy as np
import pandas as pd
import pytest

import gamscad

COLUMNS = [
    lambda r, n: r.normal(size=n),
    lambda r, n: r.uniform(size=n),
    lambda r, n: r.lognormal(0, 3, n),
    lambda r, n: r.standard_cauchy(n),
    lambda r, n: 1e9 + r.normal(size=n),
    lambda r, n: 1e-9 * r.uniform(size=n),
    lambda r, n: r.integers(0, r.integers(1, 9), n).astype("int8"),
    lambda r, n: r.uniform(size=n) * (r.uniform(size=n) < 0.1),
    lambda r, n: np.where(r.uniform(size=n) < 0.2, np.nan, r.uniform(size=n)),
    lambda r, n: pd.array(r.integers(1, 30, n), dtype="Int64"),
    lambda r, n: r.uniform(size=n) < 0.3,
    lambda r, n: pd.Timestamp("2020") + pd.to_timedelta(r.integers(0, 10**6, n), "min"),
    lambda r, n: r.choice(["a", "b", "c", None], n),
]
TERMS = [
    "s({0})",
    "s({0})",
    "s({0})",
    "s({0}, degree=0)",
    "s({0}, degree=3, k=25)",
    "s({0}, k=0)",
    "s({0}, lam=0, k=4)",
    "s({0}, by=g)",
    "s({0}, by={1})",
    "s({0}, period=0.7)",
    "s(np.log({0}))",
    "{0}",
    "g",
    "g * {0}",
    "scale({0})",
    "poly({0}, 2)",
    "C({0} > 0.5)",
    "offset(np.tanh({0}))",
    "-1",
]
OPTIONS = [
    {},
    {},
    {},
    {"method": "lqa"},
    {"select": True},
    {"criterion": "cv"},
    {"per_term": True, "criterion": "bic"},
    {"lam": 0.1},
]


def random_model(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    n = pick([4, 9, 25, 60, 60, 150, 150])
    frame = pd.DataFrame({name: pick(COLUMNS)(rng, n) for name in "abc"})
    frame["g"] = rng.choice(["u", "v", "w"], n, p=[0.6, 0.35, 0.05])
    signal = np.sin(6 * frame["a"].rank(pct=True).fillna(0).to_numpy(float)) * pick([0, 1, 4])
    family, frame["y"] = pick(
        [
            ("gaussian", rng.normal(signal)),
            ("gaussian", signal + rng.standard_t(2, n)),
            ("gaussian", signal),
            ("binomial", rng.logistic(signal) > 0),
            ("poisson", rng.poisson(np.exp(signal))),
            ("gamma", rng.gamma(2, np.exp(signal))),
            ("negative_binomial", rng.poisson(rng.gamma(1, np.exp(signal)))),
        ]
    )
    terms = [pick(TERMS).format(name, pick("abc")) for name in "abc"[: rng.integers(1, 4)]]
    return f"y ~ {' + '.join(terms)}", frame, family, pick(OPTIONS)


def fits(seed):
    formula, frame, family, options = random_model(seed)
    try:
        result = gamscad.gam(formula, frame, family=family).fit(**options)
    except gamscad.GamscadError:
        return False
    for fitted in (result, result.averaged()):
        assert np.isfinite(fitted.predict(which="linear")).all(), seed
    assert np.isfinite([*result.bse, result.edf, result.deviance]).all(), seed
    assert result.predict(frame).notna().sum() >= result.nobs, seed
    assert "Results" in str(result.summary())
    return True


@pytest.mark.filterwarnings(
    "ignore::gamscad.ConvergenceWarning",
    "ignore::gamscad.OverdispersionWarning",
    "ignore::gamscad.ExtrapolationWarning",
)
@pytest.mark.parametrize("batch", range(10))
def test_random_models(batch):
    assert sum(map(fits, range(25 * batch, 25 * batch + 25))) >= 8
