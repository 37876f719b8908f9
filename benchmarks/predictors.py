"""Several linear predictors, beside mgcv's multinom, ziplss and gaulss; and growth centiles."""

import io
import subprocess
import time
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats

import gamscad
from benchmarks.digest import in_the_docs
from benchmarks.peers import cached_r, run_r
from benchmarks.ratios import Ratio
from benchmarks.report import against, in_parallel

PERCENT, REPLICATES, TERMS = "{:.1%}", 40, "s(x0) + s(x1)"
KINDS = {
    "multinomial": {"family": "multinomial"},
    "hurdle": {"family": "poisson", "hurdle": TERMS},
    "dispersion": {"dispersion": TERMS},
}
# The two linear predictors, by x0 and x1.
TRUTHS = {
    "waves": lambda u, v: (
        np.sin(2 * np.pi * u) + 0.8 * v,
        np.cos(np.pi * u) * 0.7 + np.sin(5 * v),
    ),
    "gentle": lambda u, v: (4 * (u - 0.5) ** 2 + 0.5 * np.exp(v) - 0.5, u - 3 * (v - 0.4) ** 2),
    "peak": lambda u, v: (1.5 * np.exp(-30 * (u - 0.4) ** 2), np.tanh(6 * (v - 0.5))),
}


def draw(kind, truth, rows, replicate):
    """The rows; and the two log odds, the log mean and the chance of a count, or the mean and
    the log variance.
    """
    rng = np.random.default_rng([replicate, rows, *truth.encode(), *kind.encode()])
    x = rng.uniform(size=(2, rows))
    first, second = TRUTHS[truth](*x)
    if kind == "multinomial":
        y = np.argmax(np.array([0 * first, first, second]) + rng.gumbel(size=(3, rows)), axis=0)
    elif kind == "hurdle":
        first, second = first + 0.8, special.expit(second + 0.3)
        counts = stats.poisson.isf(rng.uniform(0, -np.expm1(-np.exp(first))), np.exp(first))
        y = counts * (rng.uniform(size=rows) < second)
    else:
        second = second - 1
        y = rng.normal(first, np.exp(second / 2))
    return pd.DataFrame({"x0": x[0], "x1": x[1], "y": y}), np.array([first, second])


def fitted(kind, frame):
    return gamscad.gam(f"y ~ {TERMS}", frame, **KINDS[kind]).fit()


def errors_and_coverage(kind, truth, rows, replicate):
    frame, truths = draw(kind, truth, rows, replicate)
    found = []
    for number, part in enumerate(fitted(kind, frame).predictors.values()):
        table = part.get_prediction(frame).summary_frame().iloc[:, [0, 2, 3]].to_numpy().T
        is_logged = kind == "multinomial" or number == (kind == "dispersion")
        value, lower, upper = np.log(table) if is_logged else table
        true = truths[number]
        found.append([np.mean((value - true) ** 2), np.mean((lower <= true) & (true <= upper))])
    return found


def stacked(frames):
    return pd.concat(frame.assign(split=number) for number, frame in enumerate(frames))


@in_the_docs(by=["model"], without=["truth", "rows"])
def curves():
    for kind, truth, rows in product(KINDS, TRUTHS, (400, 2000)):
        ours = in_parallel(partial(errors_and_coverage, kind, truth, rows), range(REPLICATES))
        errors, coverage = np.transpose(ours)
        frames, truths = zip(*(draw(kind, truth, rows, r) for r in range(REPLICATES)), strict=True)
        found = cached_r("predictors.R", stacked(frames), kind)[:, :2].T.reshape(2, -1, rows)
        theirs = np.mean((found - np.stack(truths, axis=1)) ** 2, axis=2)
        row = {"model": kind, "truth": truth, "rows": rows}
        for number, name in enumerate(("first", "second")):
            row[f"{name}: error / mgcv's"] = Ratio.of(errors[number], theirs[number]).against(1.05)
            row[f"{name}: bands cover"] = against(coverage[number].mean(), 0.92, 0.98, PERCENT)
        yield row


def speed():
    for kind in KINDS:
        row = {"model": kind}
        fitted(kind, draw(kind, "waves", 400, 0)[0])  # so that loading is not timed
        for rows in (400, 2000, 10_000):
            frames = [draw(kind, truth, rows, r)[0] for truth in TRUTHS for r in range(2)]
            start = time.perf_counter()
            for frame in frames:
                fitted(kind, frame)
            seconds = time.perf_counter() - start
            theirs = run_r("predictors.R", stacked(frames), kind)[::rows, 2].sum()
            row[f"{rows:,} rows"] = against(seconds / theirs, high=0.5)
        yield row


def boys():
    """The Dutch boys of R's mice package."""
    command = ["Rscript", "-e", "write.csv(na.omit(mice::boys[c('age', 'bmi')]))"]
    frame = pd.read_csv(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
    terms = {"dispersion": "s(age)", "skewness": "s(age)"}
    centiles = gamscad.gam("bmi ~ s(age)", frame, family="bccg", **terms).fit().centiles()
    beyond = {"below the 3rd": frame["bmi"] < centiles[0.03]}
    beyond["above the 97th"] = frame["bmi"] > centiles[0.97]
    for _, third in frame.groupby(pd.qcut(frame["age"], 3), observed=True):
        row = {"ages": f"{third['age'].min():.1f} to {third['age'].max():.1f}", "boys": len(third)}
        for name, is_beyond in beyond.items():
            row[name] = against(is_beyond[third.index].mean(), 0.015, 0.045, PERCENT)
        yield row
