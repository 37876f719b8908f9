"""Predictions of mgcv, earth and pyGAM on an accuracy case."""

import hashlib
import inspect
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import in_parallel

HERE = Path(__file__).parent
CACHE = HERE / ".cache"


def peers_for(case):
    names = ["mgcv_default", "mgcv_large_k", "earth", "pygam"]
    train, _ = next(case.splits())
    return [*names, "mgcv_adaptive"] if train.shape[1] == 2 else names


def run_r(script, frame, *arguments):
    """Run ``Rscript script ARGUMENTS input output`` and return the numbers it wrote."""
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "input.csv"), Path(folder, "output.txt")
        frame.to_csv(given, index=False)
        subprocess.run(["Rscript", HERE / script, *map(str, arguments), given, answer], check=True)
        return np.loadtxt(answer)


def pygam_predictions(train, test, family):
    import pygam

    inputs = [name for name in train if name != "y"]
    both = pd.concat([train, test])[inputs]
    coded = both.apply(lambda column: pd.factorize(column)[0] if column.name[0] == "g" else column)
    x = coded.to_numpy(float)
    terms = [pygam.f(i) if name[0] == "g" else pygam.s(i) for i, name in enumerate(inputs)]
    kind = {"gaussian": pygam.LinearGAM, "binomial": pygam.LogisticGAM, "poisson": pygam.PoissonGAM}
    model = kind[family](pygam.terms.TermList(*terms))
    model.gridsearch(x[: len(train)], train["y"].to_numpy(), progress=False)
    return model.predict_mu(x[len(train) :])


def cached(name, rows, compute, recipe=""):
    """A peer's numbers, computed once for these rows and this recipe."""
    content = hashlib.sha256(pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes())
    content.update(f"{list(rows)} {recipe}".encode())
    stored = CACHE / f"{name}-{content.hexdigest()[:16]}.npy"
    if not stored.exists():
        CACHE.mkdir(exist_ok=True)
        np.save(stored, compute())
    return np.load(stored)


def cached_r(script, rows, *arguments):
    """`run_r`, but only if the rows, the arguments or the script have changed."""
    name, recipe = "-".join(map(str, arguments)), (HERE / script).read_text(encoding="utf-8")
    return cached(name, rows, lambda: run_r(script, rows, *arguments), recipe)


def _stacked(case):
    return pd.concat(
        part.assign(split=number, train=flag)
        for number, split in enumerate(case.splits())
        for part, flag in zip(split, (1, 0), strict=True)
    )


def on_splits(case, script, *arguments):
    """What an R script gives for the test rows of all splits, end to end."""
    return cached_r(script, _stacked(case), *arguments)


def peer_predictions(case, peer):
    if peer != "pygam":
        return on_splits(case, "peers.R", peer, case.family)
    predict = partial(pygam_predictions, family=case.family)
    return cached(
        f"pygam-{case.family}",
        _stacked(case),
        lambda: np.concatenate(in_parallel(predict, *zip(*case.splits(), strict=True))),
        inspect.getsource(pygam_predictions),
    )
