"""Can a break's probability and p-value be believed?"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import gamscad
from benchmarks.peers import cached_r
from benchmarks.report import against, in_parallel

SURE, PERCENT = 0.95, "{:.0%}"
SMOOTH = {
    "log": lambda x: np.log(x + 0.1),
    "root": lambda x: 3 * np.sqrt(x),
    "logistic": lambda x: 3 * special.expit(12 * (x - 0.5)),
    "sine": lambda x: np.sin(2 * np.pi * x),
}
# Each with its degree, rows and noise.
SHARP = {
    "kink": (lambda x: 5 * (x - 0.45).clip(0), 1, 300, 0.2),
    "two kinks": (lambda x: 5 * (x - 0.3).clip(0) - 5 * (x - 0.65).clip(0), 1, 300, 0.1),
    "jump": (lambda x: x + 1.0 * (x > 0.45), 0, 200, 0.3),
    "kink in a sine": (lambda x: np.sin(5 * x) + 10 * (x - 0.55).clip(0), 1, 500, 0.1),
    "jump in a sine": (lambda x: np.sin(6 * x) + 1.5 * (x > 0.55), 0, 300, 0.3),
}
ROWS = {"gaussian": 150, "binomial": 500}
U_SHAPES = {
    "a parabola": (lambda x: 6 * (x - 0.4) ** 2, 0.4),
    "a J": (lambda x: 3 * x - np.log(x + 0.05), 1 / 3 - 0.05),
    "a V": (lambda x: 3 * np.abs(x - 0.6), 0.6),
}


def claims(result):
    """The kinks and jumps of all smooths."""
    knots = result.knots
    tables = [result.breakpoints(term) for term in knots["term"].unique()]
    table = (
        pd.concat(tables, ignore_index=True)
        if tables
        else result.breakpoints(result.smooths.index[0])
    )
    return table.assign(degree=knots["degree"]).query("degree < 2")


def claims_about(curve, rows, noise, rng):
    x = rng.uniform(size=rows)
    return claims(gamscad.gam("y ~ s(x)", {"x": x, "y": rng.normal(curve(x), noise)}).fit())


def has_sure_break(name, replicate):
    curve, degree, rows, noise = SHARP.get(name) or (SMOOTH[name], None, 300, 0.4)
    table = claims_about(curve, rows, noise, np.random.default_rng([replicate, *name.encode()]))
    table = table if degree is None else table[table["degree"] == degree]
    return (table["probability"] > SURE).sum() >= 1 + (name == "two kinks")


def sure_breaks(replicates=200):
    for name in (*SMOOTH, *SHARP):
        rate = np.mean(in_parallel(partial(has_sure_break, name), range(replicates)))
        limits = (None, 0.03) if name in SMOOTH else (0.9, None)
        yield {"truth": name, "fits with a sure break": against(rate, *limits, PERCENT)}


def claims_and_truths(replicate):
    """A line, a smooth bend or a break, a third each, of any strength."""
    rng = np.random.default_rng([replicate, 23])
    rows, noise = int(rng.choice([100, 200, 400])), np.exp(rng.uniform(np.log(0.1), np.log(1.5)))
    kind, place, degree = replicate % 3, rng.uniform(0.2, 0.8), rng.integers(2)
    curve = [
        lambda x: x,
        list(SMOOTH.values())[rng.integers(len(SMOOTH))],
        lambda x: x + (x > place) * (5 * (x - place) if degree else 1),
    ][kind]
    table = claims_about(curve, rows, noise, rng).dropna(subset="probability")
    is_real = (kind == 2) & (table["degree"] == degree) & ((table["knot"] - place).abs() < 0.15)
    return np.column_stack([table["probability"], is_real])


def probabilities(replicates=1500):
    found = pd.DataFrame(np.vstack(in_parallel(claims_and_truths, range(replicates))))
    fifths = found.groupby((5 * found[0]).astype(int).clip(upper=4))
    for fifth, (probability, real) in fifths.mean().iterrows():
        yield {
            "probability": f"{fifth / 5:.1f} to {fifth / 5 + 0.2:.1f}",
            "breaks": fifths.size()[fifth],
            "mean probability": f"{probability:.2f}",
            "real": against(real, probability - 0.12, probability + 0.12),
        }


def threshold_rows(family, change, replicate):
    rng, rows = np.random.default_rng([replicate, int(10 * abs(change))]), ROWS[family]
    x = rng.uniform(size=rows)
    eta = x - 0.5 + change * (x - 0.5).clip(0)
    y = rng.normal(eta, 0.5) if family == "gaussian" else rng.binomial(1, special.expit(eta))
    return pd.DataFrame({"x": x, "y": y, "replicate": replicate})


def threshold_p_value(family, change, replicate):
    model = gamscad.gam(
        "y ~ s(x, degree=1, n_knots=1)", threshold_rows(family, change, replicate), family=family
    )
    return model.fit().threshold("x").loc["threshold", "pvalue"]


def threshold_test():
    for family, change in (("gaussian", 0), ("binomial", 0), ("gaussian", 1.5), ("binomial", -4)):
        replicates = range(200 if change else 600)
        ours = np.mean(
            np.array(in_parallel(partial(threshold_p_value, family, change), replicates)) < 0.05
        )
        rows = pd.concat(threshold_rows(family, change, r) for r in replicates)
        theirs = np.mean(cached_r("break_claims.R", rows, family) < 0.05)
        yield {
            "truth": f"a kink of {change}" if change else "a line",
            "family": f"{family}, {ROWS[family]} rows",
            "rejected": against(ours, *((theirs, None) if change else (0.03, 0.07)), "{:.1%}"),
            "by `davies.test`": f"{theirs:.1%}",
        }


def covers_the_minimum(name, replicate):
    (curve, place), rng = U_SHAPES[name], np.random.default_rng([replicate, *name.encode()])
    x = rng.uniform(size=300)
    row = (
        gamscad.gam("y ~ s(x)", {"x": x, "y": rng.normal(curve(x), 0.4)})
        .fit()
        .extremum("x")
        .iloc[0]
    )
    return row["ci_lower"] <= place <= row["ci_upper"]


def other_claims():
    for name in U_SHAPES:
        rate = np.mean(in_parallel(partial(covers_the_minimum, name), range(200)))
        yield {
            "": f"`extremum` covers the minimum of {name}",
            "rate": against(rate, 0.92, None, PERCENT),
        }
