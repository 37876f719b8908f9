"""Time and memory, as ratios to peers that run here, on the same data and cores."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from contextlib import suppress
from functools import lru_cache, partial
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special

import gamscad
from benchmarks.cases import RealData, formula_for
from benchmarks.digest import in_the_docs
from benchmarks.peers import run_r
from benchmarks.report import against

# Rows, smooths, family, mgcv's fitter and its k, and the most that our time may be of mgcv's.
RUNS = [
    (256, 1, "gaussian", "gam", 40, 2.0),
    (5_000, 4, "gaussian", "gam", 40, 0.15),
    (2_000, 4, "binomial", "bam", 40, 0.5),
    (100_000, 10, "gaussian", "bam", 40, 1.0),
    (1_000_000, 10, "gaussian", "bam", 40, 0.1),
    (200_000, 5, "binomial", "bam", 40, 0.25),
    (20_000, 50, "gaussian", "bam", 20, 0.7),
]
GAMRS_TARGETS = {
    (256, 1, "gaussian"): 4,
    (5_000, 4, "gaussian"): 0.6,
    (2_000, 4, "binomial"): 1,
    (100_000, 5, "gaussian"): 0.18,
}
PATIENCE = 20  # seconds that a Python peer is given for one fit
FIRST_FIT = (
    "import gamscad, numpy as np; x = np.linspace(0, 1, 200); "
    "y = np.sin(6 * x) + np.random.default_rng(0).normal(0, 0.3, 200); "
    "gamscad.gam('y ~ s(x)', {'x': x, 'y': y}).fit()"
)


def sines(rows, smooths, family="gaussian"):
    """Sines of 1 to 5.5 cycles on uniform covariates, with noise of variance 1."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"x{i}": rng.uniform(size=rows) for i in range(smooths)})
    half_cycles = np.linspace(2, min(smooths + 1, 11), smooths)
    truth = sum(
        np.sin(np.pi * c * frame[name].to_numpy())
        for c, name in zip(half_cycles, frame, strict=True)
    )
    y = rng.normal(truth) if family == "gaussian" else rng.binomial(1, special.expit(truth))
    return frame.assign(y=y), truth


def timed(work, repeats=1):
    """The shortest time, and the last answer."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def repeats_for(rows):
    return 10 if rows < 10_000 else 2


def fit(frame, family="gaussian"):
    return gamscad.gam(formula_for(frame), frame, family=family).fit()


def warm_up(fitter):
    """So that no import or loading of compiled code is timed."""
    for family in ("gaussian", "binomial"):
        fitter(sines(500, 2, family)[0], family)


def name_of(rows, smooths, family):
    return f"{rows:,} × {smooths}" + ("" if family == "gaussian" else f", {family}")


def beside_mgcv(name, frame, truth, family, fitter, k, target):
    repeats = repeats_for(len(frame))
    theirs = ours = np.inf
    for _ in range(3 if len(frame) < 3000 else 1):  # in turn, as a machine's speed drifts
        peer, their_error = run_r("speed.R", frame.assign(truth=truth), fitter, k, family, repeats)
        own, result = timed(partial(fit, frame, family), repeats)
        theirs, ours = min(theirs, peer), min(ours, own)
    error = np.mean((result.predict(which="linear") - truth) ** 2)
    return {
        "rows × smooths": name,
        "peer": f"`{fitter}`, k = {k}",
        "peer, s": f"{theirs:.3g}",
        "ours, s": f"{ours:.3g}",
        "time ratio": against(ours / theirs, high=target),
        "target": str(target),
        "error ratio": against(error / their_error, high=1.35),
    }


@in_the_docs(without=["peer, s"])
def against_mgcv():
    warm_up(fit)
    for rows, smooths, family, *peer in RUNS:
        frame, truth = sines(rows, smooths, family)
        yield beside_mgcv(name_of(rows, smooths, family), frame, truth, family, *peer)
    tied = RealData("mstate::prothr", "Tstart", "Tstop").load()
    row = beside_mgcv(f"{len(tied):,} × 1, prothr", tied, tied["y"], "gaussian", "bam", 40, 10)
    yield row | {"error ratio": ""}  # its true curve is not known


# Each of these fits, and returns a function that gives its linear predictor.


def our_fit(frame, family):
    return partial(fit(frame, family).predict, which="linear")


def pygam_fit(frame, family):
    import pygam

    model, x = (
        (pygam.LinearGAM if family == "gaussian" else pygam.LogisticGAM)(),
        frame.iloc[:, :-1],
    )
    model.gridsearch(x.to_numpy(), frame["y"].to_numpy(), progress=False)
    return lambda: model.link.link(model.predict_mu(x.to_numpy()), model.distribution)


def gamrs_fit(frame, family):
    import gamrs

    method, x = "REML" if family == "gaussian" else "fREML", frame.iloc[:, :-1]
    model = gamrs.Gam(k_default=40, family=family, method=method)
    model.fit(x, frame["y"].to_numpy(dtype=float))
    return partial(model.predict, x, scale="link")


cached_sines = lru_cache(1)(sines)


def seconds_and_error(fitter, rows, smooths, family):
    frame, truth = cached_sines(rows, smooths, family)
    seconds, predictor = timed(partial(fitter, frame, family))
    return seconds, np.mean((np.ravel(predictor()) - truth) ** 2)


def ratios_to(fitter, *case):
    """Of time and error. Ours and the peer's run in turn, so that both meet the same machine."""
    with multiprocessing.get_context("spawn").Pool(1, prepare_worker) as pool:
        for warmed in (our_fit, fitter):
            pool.apply(warm_up, (warmed,))
        runs = [
            [
                pool.apply_async(seconds_and_error, (one, *case)).get(PATIENCE)
                for one in (fitter, our_fit)
            ]
            for _ in range(repeats_for(case[0]))
        ]
    theirs, ours = np.min(runs, axis=0)
    return ours / theirs


def against_python():
    for case, target in GAMRS_TARGETS.items():
        row = {"rows × smooths": name_of(*case)}
        for peer, fitter, most in (("gamrs", gamrs_fit, target), ("pyGAM", pygam_fit, None)):
            row[f"time over {peer}'s"] = "did not finish"
            with suppress(multiprocessing.TimeoutError, MemoryError):
                seconds, error = ratios_to(fitter, *case)
                row[f"time over {peer}'s"] = against(seconds, high=most)
                row[f"error over {peer}'s"] = f"{error:.2f}"
        yield row | {"target": str(target)}


def prepare_worker():
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_DATA, (12 * 2**30,) * 2)


def in_a_fresh_process(code, repeats=5, **environment):
    command = [sys.executable, "-c", code]
    return timed(
        partial(subprocess.run, command, check=True, env=os.environ | environment), repeats
    )[0]


def measured(*triples):
    """Rows from the name, the value and the target of each."""
    for name, value, target in triples:
        cell = against(value, high=target, layout="{:.3g}")
        yield {"": name, "measured": cell, "target": str(target or "")}


def after_the_fit():
    frame, _ = sines(1_000_000, 10)
    result, row = fit(frame), frame[:1]
    means, errors = (
        timed(partial(f, frame), 3)[0] for f in (result.predict, result.get_prediction)
    )
    fit(frame[["x0", "y"]][:500]).plot_partial()  # loads the fonts
    str(result.summary())
    wide, _ = sines(20_000, 50)
    fitting, many = timed(partial(fit, wide))
    looking, _ = timed(lambda: (str(many.summary()), many.plot_partial()))
    plt.close("all")
    small, _ = sines(5_000, 4)
    fits = [timed(partial(fit, small)) for _ in range(10)]
    alone = min(seconds for seconds, _ in fits)
    summing_up = min(timed(fitted.summary)[0] for _, fitted in fits)
    return measured(
        ("The first `summary()` on 5,000 × 4, over the fit", summing_up / alone, 0.4),
        ("`get_prediction` on 1,000,000 × 10, over `predict`", errors / means, 4),
        (
            "`predict` on one row of ten smooths, ms",
            1e3 * timed(partial(result.predict, row), 200)[0],
            0.7,
        ),
        ("`summary()` and `plot_partial()` on 20,000 × 50, over the fit", looking / fitting, 1),
    )


def scaling():
    warm_up(fit)
    frame, _ = sines(1_000_000, 10)
    whole, tenth = (timed(partial(fit, frame[:rows]), 3)[0] for rows in (1_000_000, 100_000))
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
        alone = timed(partial(fit, frame), 3)[0]
    tracemalloc.start()
    fit(frame)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    usual = in_a_fresh_process(FIRST_FIT)
    start_up = usual / in_a_fresh_process("import statsmodels.api")
    with tempfile.TemporaryDirectory() as empty:
        compiling = in_a_fresh_process(FIRST_FIT, 1, NUMBA_CACHE_DIR=empty) - usual
    return measured(
        ("Time for 1,000,000 × 10 over time for 100,000 × 10", whole / tenth, 11),
        ("Time for 1,000,000 × 10 on all cores, over that on one", whole / alone, None),
        ("Peak allocation above the frame at 1,000,000 × 10, MB", megabytes, 300),
        ("Import and a first small fit, over `import statsmodels.api`", start_up, 1.5),
        ("What the very first run adds to that by compiling, s", compiling, 10),
    )
