"""AR(1) errors beside mgcv's gamm, and random effects beside lme4."""

import time
import tracemalloc
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal

import gamscad
from benchmarks import curves
from benchmarks.cases import CASES, formula_for
from benchmarks.digest import in_the_docs
from benchmarks.noise import TRUTHS, X
from benchmarks.peers import cached_r, run_r
from benchmarks.ratios import Ratio
from benchmarks.report import against, in_parallel
from benchmarks.speed import measured, timed

REPLICATES, PERCENT = 100, "{:.0%}"


def draw(truth, rho, replicate):
    steps = np.random.default_rng([replicate, int(10 * rho), *truth.encode()]).normal(0, 0.5, 400)
    steps[1:] *= np.sqrt(1 - rho**2)
    return pd.DataFrame({"x": X, "y": TRUTHS[truth] + signal.lfilter([1], [1, -rho], steps)})


def warns(formula, frame):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gamscad.gam(formula, frame).fit()
    return any(warning.category is gamscad.CorrelationWarning for warning in caught)


def fit_series(frame):
    return gamscad.gam("y ~ s(x)", frame, correlation=gamscad.AR1("x")).fit()


def series_outcomes(truth, rho, replicate):
    result = fit_series(frame := draw(truth, rho, replicate))
    band = result.get_prediction().conf_int()
    return {
        "error": np.mean((result.fittedvalues - TRUTHS[truth]) ** 2),
        "covered": np.mean((band[0] <= TRUTHS[truth]) & (TRUTHS[truth] <= band[1])),
        "rho": result.rho,
        "linear": result.smooths["shape"].iloc[0] == "linear",
        "rejected": result.smooths["pvalue_nonlinear"].iloc[0] < 0.05,
        "warned": warns("y ~ s(x)", frame) if rho == 0.7 else np.nan,
    }


def gamm(truth, rho):
    rows = pd.concat(draw(truth, rho, r).assign(replicate=r) for r in range(REPLICATES))
    return cached_r("correlated.R", rows, "series")


@in_the_docs(by=["rho"], without=["truth", "mean rho"])
def series():
    for rho, truth in product((0.3, 0.7, 0.9), TRUTHS):
        ours = pd.DataFrame(in_parallel(partial(series_outcomes, truth, rho), range(REPLICATES)))
        theirs, mean = gamm(truth, rho), ours.mean()
        errors = np.mean((theirs[:, 1:] - TRUTHS[truth]) ** 2, axis=1)
        fitted = np.isfinite(errors)
        judge = against if rho <= 0.7 else lambda value, *_, layout: layout.format(value)
        row = {
            "rho": rho,
            "truth": truth,
            "error / gamm's": Ratio.of(ours["error"][fitted], errors[fitted]).against(1.1),
            "bands cover": judge(mean["covered"], 0.91, 0.98, layout=PERCENT),
            "mean rho": judge(mean["rho"], rho - 0.05, rho + 0.05, layout="{:.2f}"),
        }
        if truth == "line":
            row['`"linear"`'] = judge(mean["linear"], 0.85, layout=PERCENT)
            row["linearity rejected"] = judge(mean["rejected"], None, 0.08, layout=PERCENT)
        yield row | {"warned": against(mean["warned"], 0.9, layout=PERCENT) if rho == 0.7 else ""}


def warns_of_independent_noise(name, replicate):
    frame, _ = CASES[name].draw(replicate)
    return warns(formula_for(frame), frame)


def between_groups(replicate):
    rng = np.random.default_rng(replicate)
    x, z, effects = (np.repeat(v, 10) for v in (*rng.uniform(size=(2, 40)), rng.normal(0, 0.5, 40)))
    frame = pd.DataFrame({"x": x, "z": z, "g": np.arange(400) // 10})
    frame["y"] = curves.sine(x) + effects + rng.normal(0, 0.5, 400)
    result = gamscad.gam("y ~ s(x) + s(z) + (1 | g)", frame).fit()
    band, truth = result.partial_effect("x", x), curves.sine(x) - curves.sine(x).mean()
    sd = result.variance_components.iloc[0]
    return [
        np.mean((band["ci_lower"] <= truth) & (truth <= band["ci_upper"])),
        result.smooths["pvalue"].iloc[1] < 0.05,
        sd["ci_lower"] <= 0.5 <= sd["ci_upper"],
    ]


def many_levels():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(200_000, 3))).add_prefix("x")
    frame["g"] = rng.integers(30_000, size=len(frame))
    mean = curves.sine(frame["x0"]) + curves.growth(frame["x1"]) + curves.two_peaks(frame["x2"])
    frame["y"] = rng.normal(mean + rng.normal(size=30_000)[frame["g"]])
    formula, seconds = "y ~ s(x0) + s(x1) + s(x2) + (1 | g)", []
    for traced in (False, False, True):
        if traced:
            tracemalloc.start()
        start = time.perf_counter()
        gamscad.gam(formula, frame).fit()
        seconds.append(time.perf_counter() - start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds) / float(run_r("correlated.R", frame, "many_levels")), peak / 1e6


@in_the_docs(by=[""], without=["case"])
def groups_and_warnings():
    covered, rejected, sd = np.mean(in_parallel(between_groups, range(4 * REPLICATES)), axis=0)
    rows = {
        "A covariate that varies only between 40 groups: its smooth's band covers": against(
            covered, 0.92, 0.98, PERCENT
        ),
        "Its test rejects a true null, of 400": against(rejected, 0.025, 0.075, "{:.1%}"),
        "The interval of the groups' sd covers": against(sd, 0.92, 0.98, PERCENT),
    }
    yield from ({"": claim, "measured": value} for claim, value in rows.items())
    for name, count in {"line": 100, "sine_bump": 100, "heavisine": 40, "doppler": 20}.items():
        rate = np.mean(in_parallel(partial(warns_of_independent_noise, name), range(count)))
        yield {
            "": "`CorrelationWarning` on four curves with independent noise",
            "measured": against(rate, high=0.03, layout=PERCENT),
            "case": f"{count} of {name}",
        }


def time_over_gamm(truth):
    frames = [draw(truth, 0.7, replicate).assign(replicate=replicate) for replicate in range(10)]
    ours = [timed(partial(fit_series, frame), 2)[0] for frame in frames]
    return np.median(ours) / np.median(run_r("correlated.R", pd.concat(frames), "series")[:, 0])


def correlated_speed():
    for truth in TRUTHS:
        name = f"AR(1) errors of 0.7 on 400 rows of a {truth}, over `gamm`"
        yield from measured((name, time_over_gamm(truth), 0.33))
    ratio, peak = many_levels()
    yield from measured(
        ("200,000 rows, three smooths and 30,000 groups, over `lmer` with `ns(x, 10)`", ratio, 1),
        ("Its peak allocation, MB", peak, 1000),
    )
