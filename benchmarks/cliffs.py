"""Fits that could take far longer than their size suggests."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import GROUPS
from benchmarks.digest import in_the_docs
from benchmarks.report import against
from benchmarks.speed import fit, measured, timed, warm_up

ROOT = Path(__file__).parents[1]
FIRST_RELEASE, THIRD_RELEASE = "a45b309", "465a00f"
# Prints the seconds that `work` takes, the most memory that the process held in kB, and the error.
SCRIPT = """
import resource, gamscad
from benchmarks.speed import fit, sines, timed, warm_up
warm_up(fit)
frame, truth = sines({rows}, {smooths})
seconds, result = timed(lambda: {work})
print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(((result.fittedvalues - truth) ** 2).mean())
"""


@in_the_docs(by=[], without=["case", "rows × smooths"])
def slowest():
    """The slowest fits of wide.csv, beside a median regression of log time on log size."""
    from statsmodels.formula.api import quantreg

    warm_up(fit)
    fits = pd.DataFrame(
        {"case": case.name, "rows": len(train), "smooths": train.shape[1] - 1}
        | {"seconds": timed(partial(fit, train), 2)[0]}
        for case in GROUPS["wide"]
        for train, _ in case.splits()
    )
    usual = quantreg("np.log(seconds) ~ np.log(rows) + np.log(smooths)", fits).fit().fittedvalues
    fits["ratio"] = fits["seconds"] / np.exp(usual)
    slowest = fits.sort_values("ratio", ascending=False).drop_duplicates("case")
    for row in slowest.head(max(np.sum(slowest["ratio"] > 10), 5)).itertuples():
        yield {
            "case": row.case,
            "rows × smooths": f"{row.rows:,} × {row.smooths}",
            "slowest fold, s": f"{row.seconds:.2f}",
            "over the median for its size": against(row.ratio, high=10, layout="{:.0f}"),
            "target": "10",
        }


def in_own_process(package, **script):
    """``package`` is the folder that gamscad is imported from."""
    command, environment = (
        [sys.executable, "-c", SCRIPT.format(**script)],
        {"PYTHONPATH": str(ROOT)},
    )
    printed = subprocess.check_output(command, cwd=package, env=os.environ | environment)
    return [float(number) for number in printed.split()]


@contextmanager
def released(commit):
    """A folder with the package as it was."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "gamscad"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder


def paper_estimator():
    work = "gamscad.gam('y ~ s(x0) + s(x1) + s(x2) + s(x3)', frame).fit(method='lqa')"
    with released(THIRD_RELEASE) as folder:
        for rows in (500, 5_000):
            runs = [
                [
                    in_own_process(place, rows=rows, smooths=4, work=work)[0]
                    for place in (ROOT, folder)
                ]
                for _ in range(3)
            ]
            now, then = np.min(runs, axis=0)
            yield from measured((f"{rows:,} × 4, over the time of release 0.3.0", now / then, 0.25))


def large_models():
    many_smooths = {"rows": 1_000_000, "smooths": 66, "work": "fit(frame)"}
    now, _, error = in_own_process(ROOT, **many_smooths)
    with released(FIRST_RELEASE) as folder:
        first, _, first_error = in_own_process(folder, **many_smooths)
    work = "[fitted := gamscad.gam('y ~ s(x0, k=2000)', frame).fit(), fitted.summary()][0]"
    seconds, kilobytes, _ = in_own_process(ROOT, rows=20_000, smooths=1, work=work)
    return measured(
        ("1,000,000 × 66, s", now, None),
        ("The same, over the time of release 0.1.0", now / first, 0.33),
        ("Its error, over that of release 0.1.0", error / first_error, 1),
        ("`k=2000` on 20,000 rows, fit and summary, s", seconds, 60),
        ("Its peak resident memory, GB", kilobytes / 1e6, 2),
    )
