"""Time and memory, as ratios to peers that run here, on the same data and cores."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special

import gamscad
from benchmarks.cases import formula_for
from benchmarks.peers import run_r
from benchmarks.report import against, main

# Rows, smooths, family, mgcv's fitter and its k, and the most that our time may be of mgcv's.
RUNS = [
    (256, 1, "gaussian", "gam", 40, 2.0),
    (5_000, 4, "gaussian", "gam", 40, 0.15),
    (100_000, 10, "gaussian", "bam", 40, 1.0),
    (1_000_000, 10, "gaussian", "bam", 40, 0.33),
    (200_000, 5, "binomial", "bam", 40, 1.0),
    (20_000, 50, "gaussian", "bam", 10, 2.0),
]
PATIENCE = 20  # seconds that a Python peer is given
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
    return 5 if rows < 1000 else 2


def fit(frame, family="gaussian"):
    return gamscad.gam(formula_for(frame), frame, family=family).fit()


@cache
def our_run(rows, smooths, family):
    frame, truth = sines(rows, smooths, family)
    fit(frame[:500], family).plot_partial()  # load the compiled code and the fonts
    seconds, result = timed(partial(fit, frame, family), repeats_for(rows))
    looking, _ = timed(lambda: (str(result.summary()), result.plot_partial()))
    plt.close("all")
    return seconds, looking, np.mean((result.predict(which="linear") - truth) ** 2)


def name_of(rows, smooths, family):
    return f"{rows:,} × {smooths}" + ("" if family == "gaussian" else f", {family}")


def against_mgcv():
    for rows, smooths, family, fitter, k, target in RUNS:
        frame, truth = sines(rows, smooths, family)
        theirs, their_error = run_r(
            "speed.R", frame.assign(truth=truth), fitter, k, family, repeats_for(rows)
        )
        ours, looking, error = our_run(rows, smooths, family)
        yield {
            "rows × smooths": name_of(rows, smooths, family),
            "peer": f"`{fitter}`, k = {k}",
            "peer, s": f"{theirs:.3g}",
            "ours, s": f"{ours:.3g}",
            "time ratio": against(ours / theirs, high=target),
            "target": str(target),
            "error ratio": against(error / their_error, high=1.35),
            "summary and plot, s": against(looking, high=max(3 * ours, 1)),
        }


def time_python_peer(peer, rows, smooths, family):
    frame, _ = sines(rows, smooths, family)
    x, y = frame.drop(columns="y").to_numpy(), frame["y"].to_numpy(dtype=float)
    if peer == "pyGAM":
        import pygam

        model = (pygam.LinearGAM if family == "gaussian" else pygam.LogisticGAM)()
        return timed(partial(model.gridsearch, x, y, progress=False))[0]
    import mgcv_rust

    model = mgcv_rust.Gam(predictors=list(frame.columns[:-1]), k_default=40, family=family)
    return timed(partial(model.fit, frame.drop(columns="y"), y))[0]


def against_python():
    for rows, smooths, family, *_ in RUNS:
        row = {"rows × smooths": name_of(rows, smooths, family)}
        ours = our_run(rows, smooths, family)[0]
        for peer in ("pyGAM", "mgcv-rust"):
            with multiprocessing.get_context("spawn").Pool(1, limit_memory) as pool:
                job = pool.apply_async(time_python_peer, (peer, rows, smooths, family))
                try:
                    row[f"our time / {peer}'s"] = f"{ours / job.get(PATIENCE):.2f}"
                except (multiprocessing.TimeoutError, MemoryError):
                    row[f"our time / {peer}'s"] = "did not finish"
        yield row


def limit_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (12 * 2**30,) * 2)


def in_a_fresh_process(code, repeats=5, **environment):
    command = [sys.executable, "-c", code]
    return timed(
        partial(subprocess.run, command, check=True, env=os.environ | environment), repeats
    )[0]


def scaling():
    tenfold = our_run(1_000_000, 10, "gaussian")[0] / our_run(100_000, 10, "gaussian")[0]
    frame, _ = sines(1_000_000, 10)
    tracemalloc.start()
    fit(frame)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    start_up = in_a_fresh_process(FIRST_FIT) / in_a_fresh_process("import statsmodels.api")
    with tempfile.TemporaryDirectory() as empty:
        compiling = in_a_fresh_process(FIRST_FIT, 1, NUMBA_CACHE_DIR=empty)
    for name, value, target in [
        ("Time for 1,000,000 × 10 over time for 100,000 × 10", tenfold, 11),
        ("Peak allocation above the frame at 1,000,000 × 10, MB", megabytes, 300),
        ("Import and a first small fit, over `import statsmodels.api`", start_up, 1.5),
        ("The same on the very first run, which compiles, s", compiling, None),
    ]:
        yield {
            "": name,
            "measured": against(value, high=target, layout="{:.3g}"),
            "target": str(target or ""),
        }


if __name__ == "__main__":
    main(against_mgcv, against_python, scaling)
