"""What each mechanism of the default fit buys: the error without it, over the error with it."""

import time
from functools import cache, partial
from itertools import islice

import numpy as np
import pandas as pd

import gamscad
from benchmarks.cases import CASES, GROUPS, formula_for
from benchmarks.mechanisms import MECHANISMS, without
from benchmarks.report import in_parallel, main

MOST_REPLICATES = {"doppler": 3, "heavisine": 5}
REPLICATES = 24
SIMULATED = [case.name for group in ("published", "ordinary") for case in GROUPS[group]]
REAL = [case.name for case in GROUPS["wide"]]


def outcome(mechanism, name):
    """The mean error, number of knots and time. Extrapolation would swamp the first."""
    found = []
    for train, test in islice(CASES[name].splits(), MOST_REPLICATES.get(name, REPLICATES)):
        with without(mechanism):
            start = time.process_time()
            result = gamscad.gam(formula_for(train), train).fit()
            seconds = time.process_time() - start
        error = np.mean((result.predict(test, extrapolate="constant") - test["y"]) ** 2)
        found.append([error, 1 + len(result.knots), seconds])
    return np.mean(found, axis=0)


@cache
def outcomes(mechanism):
    names = SIMULATED + REAL
    found = in_parallel(partial(outcome, mechanism), names)
    return pd.DataFrame(found, names, ["error", "knots", "time"])


def geometric_mean(ratios):
    return f"{np.exp(np.log(ratios).mean()):.3f}"


def ablation():
    for mechanism in MECHANISMS:
        ratios = outcomes(mechanism) / outcomes(None)
        errors = ratios["error"]
        yield {
            "without": mechanism,
            "simulated": geometric_mean(errors[SIMULATED]),
            "real": geometric_mean(errors[REAL]),
            "most harmed": ", ".join(f"{n} {r:.2f}" for n, r in errors.nlargest(3).items()),
            "knots": geometric_mean(ratios["knots"]),
            "time": geometric_mean(ratios["time"]),
        }


if __name__ == "__main__":
    main(ablation)
