"""Surfaces beside mgcv's, the screen for interactions, and shape constraints."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import gamscad
from benchmarks import curves
from benchmarks.cases import RealData, Simulation, correlated, formula_for, uniform
from benchmarks.peers import cached, on_splits, peer_predictions, run_r
from benchmarks.ratios import Ratio
from benchmarks.report import against, in_parallel
from benchmarks.speed import timed

REPLICATES, PERCENT = 50, "{:.0%}"
TRUTHS = {
    "gentle": lambda x, z: 2 * np.exp(-((x - 0.4) ** 2 + (z - 0.6) ** 2) / 0.2),
    "product": lambda x, z: np.sin(2 * np.pi * x) * np.cos(np.pi * z) * 1.5,
    "ridge": lambda x, z: 2 * np.exp(-(((x - z) / 0.2) ** 2)),
    "crease": lambda x, z: 4 * np.abs(x + 0.5 * z - 0.75),
    "additive": lambda x, z: np.sin(2 * np.pi * x) + 2 * z**2,
}
REAL = [
    RealData("datasets::quakes", "depth", "long lat", rounds=1),
    RealData("lattice::ethanol", "NOx", "E C"),
    RealData("datasets::airquality", "Ozone", "Wind Temp"),
    RealData("ISLR::Auto", "mpg", "weight year", rounds=1),
]


@dataclass(frozen=True)
class Surface:
    name: str

    def splits(self):
        for replicate in range(REPLICATES):
            rng = np.random.default_rng([replicate, *self.name.encode()])
            frame = pd.DataFrame(rng.uniform(size=(400, 2))).add_prefix("x")
            truth = TRUTHS[self.name](frame["x0"], frame["x1"])
            yield frame.assign(y=rng.normal(truth, 0.3)), frame.assign(y=truth)


def outcomes(formula, split):
    train, test = split
    band = gamscad.gam(formula, train).fit().get_prediction(test).summary_frame()
    return np.column_stack(
        [
            (band["mean"] - test["y"]) ** 2,
            test["y"].between(band["mean_ci_lower"], band["mean_ci_upper"]),
        ]
    )


def error_and_coverage(formula, case):
    """The sum of squared errors on each split, and the share covered in all."""
    found = in_parallel(partial(outcomes, formula), case.splits())
    return [own[:, 0].sum() for own in found], np.vstack(found)[:, 1].mean()


def error_of(predictions, case):
    truths = [test["y"] for _, test in case.splits()]
    starts = np.cumsum([0, *map(len, truths)])[:-1]
    return np.add.reduceat((predictions - np.concatenate(truths)) ** 2, starts)


def surfaces():
    ratios = []
    for case in [*map(Surface, TRUTHS), *REAL]:
        error, covered = error_and_coverage("y ~ te(x0, x1)", case)
        peers = (on_splits(case, "surfaces.R", peer) for peer in ("te", "te10", "tp"))
        ratio = Ratio.of(error, min((error_of(peer, case) for peer in peers), key=sum))
        row = {
            "case": case.name,
            "error over the best of mgcv's": ratio.against(1.1 if case.name in TRUTHS else 1.03),
        }
        if case.name in TRUTHS:
            ratios.append(ratio)
            row["bands cover"] = against(covered, 0.91, 0.98, PERCENT)
        yield row
    yield {
        "case": "the five simulations",
        "error over the best of mgcv's": Ratio.geometric_mean(ratios).against(0.95),
    }


def seconds(call):
    return timed(call, 2)[0]


PARTS = (*curves.GU_WAHBA, curves.line, curves.sine, curves.plateau, curves.broken_line)


def screened(design, strength, replicate):
    frame, _ = Simulation("screen", PARTS, 1.0, 500, 0, design).draw(replicate)
    frame["y"] += strength * np.sin(np.pi * (frame["x1"] - 0.5)) * (frame["x5"] - 0.5)
    table = gamscad.gam(formula_for(frame), frame).fit().interactions()
    return tuple(table.iloc[0, :2]) == ("x1", "x5"), table["pvalue"].min() < 0.05


def screens():
    rates = {
        "Of eight covariates, `interactions()` puts the true pair first": (
            uniform,
            1.5,
            0,
            0.9,
            None,
        ),
        "It flags a pair in an additive model": (uniform, 0, 1, None, 0.08),
        "The same with correlated covariates": (correlated, 0, 1, None, 0.08),
    }
    for claim, (design, strength, which, low, high) in rates.items():
        found = np.mean(in_parallel(partial(screened, design, strength), range(REPLICATES)), axis=0)
        yield {"": claim, "measured": against(found[which], low, high, PERCENT)}


def surfaces_speed():
    frame, _ = Simulation("large", PARTS, 1.0, 100_000, 0).draw(0)
    fit = gamscad.gam(formula_for(frame), frame).fit
    yield {
        "": "`interactions()` on 100,000 rows, over the fit",
        "measured": against(seconds(fit().interactions) / seconds(fit), high=3),
    }
    frame, _ = Simulation(
        "large", [curves.flat] * 2 + [curves.sine, curves.growth, curves.arch], 1.0, 100_000, 0
    ).draw(0)
    frame["y"] += TRUTHS["product"](frame["x0"], frame["x1"])
    ours = seconds(lambda: gamscad.gam("y ~ te(x0, x1) + s(x2) + s(x3) + s(x4)", frame).fit())
    claim = "A surface and three smooths on 100,000 rows, over `bam`"
    yield {
        "": claim,
        "measured": against(ours / float(run_r("surfaces.R", frame, "seconds")), high=1),
    }


def hinge(x):
    return 4 * (x - 0.5).clip(0) ** 1.5


def sigmoid(x):
    return 2 / (1 + np.exp(-25 * (x - 0.5)))


def two_rises(x):
    return np.clip(5 * x - 1, 0, 1) + np.clip(5 * x - 3.5, 0, 1)


def pygam_monotone(case):
    import pygam

    def predictions(train, _):
        model = pygam.LinearGAM(pygam.s(0, constraints="monotonic_inc"))
        return model.gridsearch(train[["x0"]].to_numpy(), train["y"], progress=False).predict(
            train[["x0"]]
        )

    rows = pd.concat(train for train, _ in case.splits())
    return cached(
        "pygam-monotone", rows, lambda: np.concatenate([predictions(*s) for s in case.splits()])
    )


def constraints():
    for truth in (hinge, sigmoid, two_rises):
        case = Simulation(truth.__name__, [truth], 0.4, 200, REPLICATES)
        error, covered = error_and_coverage("y ~ s(x0, constraint='increasing')", case)
        mgcv = error_of(peer_predictions(case, "mgcv_default"), case)
        yield {
            "truth": case.name,
            "error over mgcv's": Ratio.of(error, mgcv).against(0.85),
            "over constrained pyGAM's": Ratio.of(
                error, error_of(pygam_monotone(case), case)
            ).against(1),
            "bands cover": against(covered, 0.9, layout=PERCENT),
        }
