"""Errors and knots under ``clusters=``."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import gamscad
from benchmarks import curves
from benchmarks.digest import in_the_docs
from benchmarks.report import against, in_parallel

REPLICATES, PERCENT = 200, "{:.1%}"


@dataclass(frozen=True)
class Clustered:
    """Each cluster has its own level and slope in x. ``z`` and ``treated`` are the cluster's."""

    clusters: int
    unequal: bool = False
    family: str = "gaussian"

    def draw(self, replicate, curve=curves.line):
        rng, count = np.random.default_rng([replicate, self.clusters]), self.clusters
        sizes = np.ceil(rng.lognormal(2.4, 0.8, count)) if self.unequal else np.full(count, 15)
        firm = np.repeat(np.arange(count), sizes.astype(int))
        z, x = rng.uniform(size=count)[firm], rng.uniform(size=len(firm))
        treated = (rng.permutation(count) < count / 3)[firm] * 1.0
        level, slope = rng.normal(0, 0.5, (2, count))[:, firm]
        eta = curve(z) + curves.sine(x) + level + slope * (x - 0.5)
        y = (
            rng.normal(eta, 0.5)
            if self.family == "gaussian"
            else rng.binomial(1, special.expit(eta - 1))
        )
        return pd.DataFrame({"firm": firm, "x": x, "z": z, "treated": treated, "y": y})

    def fit(self, frame):
        return gamscad.gam(
            "y ~ s(x) + s(z) + treated", frame, family=self.family, clusters="firm"
        ).fit()


def band_covers(result, frame, name, curve):
    band, truth = result.partial_effect(name, frame[name]), curve(frame[name].to_numpy())
    truth = truth - truth.mean()
    return np.mean((band["ci_lower"] <= truth) & (truth <= band["ci_upper"]))


def outcomes(case, replicate):
    result = case.fit(frame := case.draw(replicate))
    low, high = result.conf_int().loc["treated"]
    line = result.smooths.loc["s(z)"]
    found = [low <= 0 <= high, line["knots"] <= 1, line["pvalue_nonlinear"] < 0.05]
    curved = case.fit(frame := case.draw(replicate, curves.sine))
    bands = [band_covers(curved, frame, name, curves.sine) for name in ("z", "x")]
    return [*found, curved.smooths.loc["s(z)", "shape"] == "nonlinear", *bands]


@in_the_docs(by=[], without=["clusters"])
def clusters():
    cases = [Clustered(count, unequal) for count in (30, 100) for unequal in (False, True)]
    for case in [*cases, Clustered(50, True, "binomial"), Clustered(10)]:
        rates = np.mean(in_parallel(partial(outcomes, case), range(REPLICATES)), axis=0)
        covered, straight, rejected, found, between, within = rates
        judged = case.clusters >= 30
        yield {
            "clusters": f"{case.clusters}{', unequal' * case.unequal}, {case.family}",
            "the effect is covered": against(covered, 0.92 * judged, layout=PERCENT),
            "a line has at most one knot": against(straight, 0.9 * judged, layout=PERCENT),
            "linearity rejected": PERCENT.format(rejected),
            "a sine is found": PERCENT.format(found),
            "its band covers": PERCENT.format(between),
            "the band of `s(x)` covers": PERCENT.format(within),
        }
