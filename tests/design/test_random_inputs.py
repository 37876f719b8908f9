"""A random model fits if it is well posed, and else ends in a finite fit or a GamscadError."""

import re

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


class Unusable(Exception):
    """The column is of a kind that the term does not take."""


def numbers(column, dates=False):
    if column.dtype.kind == "M" and dates:
        return (column - column.min()).dt.total_seconds().to_numpy()
    if column.dtype.kind not in "biuf":
        raise Unusable
    return column.to_numpy(dtype=float)


def powers(x, degree):
    """Those that are not penalised under one method or the other."""
    x = (x - x.mean()) / (x.std() or 1)
    return [x**power for power in range(1, max(min(degree, len(set(x)) - 1), 1) + 1)]


def logged(column):
    if numbers(column).min() <= 0:
        raise Unusable
    return np.log(numbers(column))


def contrasts(column):
    dummies = pd.get_dummies(column, dtype=float).to_numpy().T
    return list(dummies[1:]) or [np.zeros(len(column))]


def plain(column):
    return contrasts(column) if column.dtype.kind in "OT" else [numbers(column)]


def by_level(x, g):
    inside = [(g == level).to_numpy() for level in set(g)]
    curves = [np.zeros((len(powers(x[rows], 2)), len(x))) for rows in inside]
    for curve, rows in zip(curves, inside, strict=True):
        curve[:, rows] = powers(x[rows], 2)
    return [row for curve in curves if curve.any() for row in curve]


def varying(x, by):
    if by.dtype.kind in "bOT":
        return by_level(x, by) + contrasts(by)
    return [numbers(by) * power for power in (1, *powers(x, 2))]


def smooth(degree):
    return lambda x, other, g: powers(numbers(x, dates=True), degree)


# Each term, and the unpenalised columns that it brings, apart from those of g itself.
TERMS = {
    "s({0})": smooth(2),
    "s({0}, k=7)": smooth(2),
    "s({0}, degree=1)": smooth(1),
    "s({0}, degree=0)": smooth(1),
    "s({0}, degree=3, k=25)": smooth(3),
    "s({0}, k=0)": smooth(2),
    "s({0}, lam=0, k=4)": smooth(2),
    "s({0}, by=g)": lambda x, other, g: by_level(numbers(x, dates=True), g),
    "s({0}, by={1})": lambda x, other, g: varying(numbers(x, dates=True), other),
    "s({0}, period=0.7)": smooth(1),
    "s(np.log({0}))": lambda x, other, g: powers(logged(x), 2),
    "{0}": lambda x, other, g: plain(x),
    "g": lambda x, other, g: [],
    "g * {0}": lambda x, other, g: [a * b for a in plain(x) for b in (1, *contrasts(g))],
    "scale({0})": lambda x, other, g: powers(numbers(x), 1),
    "poly({0}, 2)": lambda x, other, g: [
        powers(numbers(x, True), 1)[0] ** power for power in (1, 2)
    ],
    "C({0} > 0.5)": lambda x, other, g: contrasts(pd.Series(numbers(x) > 0.5)),
    "offset(np.tanh({0}))": lambda x, other, g: [numbers(x)][:0],
}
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
    terms = [(pick(list(TERMS)), name, pick("abc")) for name in "abc"[: rng.integers(1, 4)]]
    right = " + ".join(term.format(*names) for term, *names in terms) + pick(["", "", "", " - 1"])
    right = right.removesuffix(" - 1") if right.startswith("offset") else right
    return f"y ~ {right}", frame, family, pick(OPTIONS), verdict(terms, right, frame)


def verdict(terms, right, frame):
    """Whether the model must fit (True), must be refused (False), or may go either way."""
    rows = frame[sorted(set(re.findall(r"\b[abcg]\b", right)))].dropna()
    if len(rows) < 3:
        return None
    columns = [np.ones(len(rows)), *(contrasts(rows["g"]) if "g" in rows else [])]
    try:
        for term, name, other in terms:
            columns += TERMS[term](rows.get(name), rows.get(other), rows.get("g"))
    except Unusable:
        return False
    design = np.column_stack(columns)
    lengths = np.linalg.norm(design, axis=0)
    well_posed = len(rows) > len(columns) + 3 and lengths.all()
    return True if well_posed and np.linalg.cond(design / lengths) < 1e3 else None


def check(seed, path):
    formula, frame, family, options, must_fit = random_model(seed)
    try:
        result = gamscad.gam(formula, frame, family=family).fit(**options)
    except gamscad.GamscadError:
        assert not must_fit, seed
        return must_fit
    assert must_fit is not False, seed
    for fitted in (result, result.averaged()):
        assert np.isfinite(fitted.predict(which="linear")).all(), seed
    assert np.isfinite([*result.bse, result.edf, result.deviance]).all(), seed
    assert result.predict(frame).notna().sum() >= result.nobs, seed
    result.save(path)
    assert str(gamscad.load(path).summary()) == str(result.summary()), seed
    return must_fit


@pytest.mark.filterwarnings(
    "ignore::gamscad.ConvergenceWarning",
    "ignore::gamscad.OverdispersionWarning",
    "ignore::gamscad.ExtrapolationWarning",
)
@pytest.mark.parametrize("batch", range(10))
@pytest.mark.sweep
def test_random_models(batch, tmp_path):
    verdicts = [check(seed, tmp_path / "model.json") for seed in range(25 * batch, 25 * batch + 25)]
    assert verdicts.count(None) < 13
