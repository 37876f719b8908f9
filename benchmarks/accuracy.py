"""Our error beside mgcv's, earth's and pyGAM's, and how well the true structure is found."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod import families

import gamscad
from benchmarks import curves
from benchmarks.cases import GROUPS, Simulation, formula_for
from benchmarks.digest import DETAIL, in_the_docs
from benchmarks.peers import peer_predictions, peers_for
from benchmarks.ratios import Ratio
from benchmarks.report import against, in_parallel

FAMILIES = {
    "gaussian": families.Gaussian,
    "binomial": families.Binomial,
    "poisson": families.Poisson,
}
PEERS = ["mgcv_default", "mgcv_large_k", "mgcv_adaptive", "earth", "pygam"]
# The most that fit() and averaged() may reach: in error, or as a ratio to the best peer's.
ERROR_TARGETS = {"heavisine": (0.036, 0.030), "doppler": (0.080, 0.068)}
RATIO_TARGETS = {"published": (1.35, 1.10), "real": (1.07, 1.04)}
REAL_MEAN_TARGETS = (1.00, 0.97)


def loss(family, test, predictions):
    """The mean deviance, which for the Gaussian family is the mean squared error."""
    return FAMILIES[family]().deviance(test["y"].to_numpy(), np.asarray(predictions)) / len(test)


def our_losses(family, split):
    train, test = split
    result = gamscad.gam(formula_for(train), train, family=family).fit()
    return [loss(family, test, fit.predict(test)) for fit in (result, result.averaged())]


def errors(case):
    """On each split: those of `fit()` and `averaged()`, and each peer's."""
    splits = list(case.splits())
    ours = np.transpose(in_parallel(partial(our_losses, case.family), splits))
    theirs, ends = {}, np.cumsum([len(test) for _, test in splits])[:-1]
    for peer in peers_for(case):
        pairs = zip(splits, np.split(peer_predictions(case, peer), ends), strict=True)
        theirs[peer] = [loss(case.family, test, p) for (_, test), p in pairs]
    return ours, theirs


class Compared(NamedTuple):
    """A case's row of the table, and the ratios of `fit()` and `averaged()` to the best peer."""

    row: dict
    fit: Ratio
    averaged: Ratio


def comparison(group, rivals=PEERS, targets=(None, None)):
    for case in GROUPS[group]:
        ours, theirs = errors(case)
        best = min((p for p in rivals if p in theirs), key=lambda p: case.average(theirs[p]))
        ratios = [Ratio.of(own, theirs[best], case.average) for own in ours]
        row = {"cases": case.name, "best peer": best}
        row["its error"] = f"{case.average(theirs[best]):.4g}"
        limits = ERROR_TARGETS.get(case.name, (None, None))
        for name, own, limit in zip(("fit()", "averaged()"), ours, limits, strict=True):
            row[name] = against(case.average(own), high=limit, layout="{:.4g}")
        yield Compared(row | ratio_cells(ratios, targets), *ratios)


def mean_cells(found, targets=(None, None)):
    by_fit = [case.fit for case in found], [case.averaged for case in found]
    return ratio_cells(map(Ratio.geometric_mean, by_fit), targets)


def ratio_cells(ratios, targets):
    cells = zip(("ratio, fit()", "ratio, averaged()"), ratios, targets, strict=True)
    return {name: ratio.against(target, "{:.2f}") for name, ratio, target in cells}


@in_the_docs(without=["its error", "fit()", "averaged()"])
def published():
    found = list(comparison("published", PEERS, RATIO_TARGETS["published"]))
    yield from (case.row for case in found)
    yield {"cases": "geometric mean"} | mean_cells(found)


def summed_up(name, found, targets=(None, None)):
    found = sorted(found, key=lambda case: case.fit.value)
    yield from (case.row | {DETAIL: "yes"} for case in found)
    best, worst = (f"{end.fit.value:.2f} ({end.row['cases']})" for end in (found[0], found[-1]))
    cells = mean_cells(found, targets) | {"best": best, "worst": worst}
    yield {"cases": f"{len(found)} {name}"} | cells


def others():
    yield from summed_up("simulations", comparison("ordinary"))
    real = comparison("real", PEERS, RATIO_TARGETS["real"])
    yield from summed_up("real", real, REAL_MEAN_TARGETS)
    yield from summed_up("more real", comparison("more_real"))
    discrete = comparison("binary_and_count", PEERS[:3], (1.02, None))
    yield from summed_up("real, yes/no or counts", discrete)


def structure_found(replicate):
    kinked, _ = Simulation("kinks", [curves.broken_line], 0.3, 500, 0).draw(replicate)
    knots = gamscad.gam("y ~ s(x0, degree=1)", kinked).fit().knots["knot"]
    straight, _ = Simulation("straight", [curves.line], 0.5, 300, 0).draw(replicate)
    shape = gamscad.gam("y ~ s(x0)", straight).fit().smooths["shape"].iloc[0]
    parts = [curves.sine, curves.growth, curves.line, *[curves.flat] * 7]
    noisy, _ = Simulation("noise", parts, 1.0, 500, 0).draw(replicate)
    zero = gamscad.gam(formula_for(noisy), noisy).fit(select=True).smooths["shape"] == "zero"
    return [
        len(knots) == 2 and np.abs(knots - curves.KINKS).max() <= 0.03,
        shape == "linear",
        not zero.iloc[:3].any(),
        zero.iloc[3:].mean(),
    ]


def structure():
    targets = {
        "A broken line gets exactly two knots, each within 3% of the range": 0.80,
        'A straight line is `"linear"`': 0.85,
        "`select=True` keeps all 3 effects": 0.95,
        "`select=True` zeroes a noise term, of 7": 0.90,
    }
    rates = pd.DataFrame(in_parallel(structure_found, range(100))).mean()
    for (claim, target), rate in zip(targets.items(), rates, strict=True):
        yield {"": claim, "rate": against(rate, target, layout="{:.0%}"), "target": f"{target:.0%}"}
