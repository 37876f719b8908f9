"""What each mechanism of the default fit buys: the error without it, over the error with it."""

from functools import cache, partial
from itertools import islice

import numpy as np
import pandas as pd

import gamscad
from benchmarks import regressions
from benchmarks.cases import CASES, GROUPS, formula_for
from benchmarks.mechanisms import MECHANISMS, without
from benchmarks.report import in_parallel

MOST_REPLICATES = {"doppler": 1, "heavisine": 4, "eight": 4}
REPLICATES, MOST_ROWS = 12, 600
SIMULATED = [case.name for group in ("published", "ordinary") for case in GROUPS[group]]


@cache
def real():
    """The shorter ones of those that were seen in design, with their rows."""
    loaded = ((case, case.load()) for case in regressions.listed()[::2])
    return {case.item: (case, frame) for case, frame in loaded if len(frame) <= MOST_ROWS}


def error(name):
    if name in real():
        case, frame = real()[name]
        return case.deviance(frame["y"].to_numpy(), case.held_out(frame)).mean()
    splits = islice(CASES[name].splits(), MOST_REPLICATES.get(name, REPLICATES))
    fits = ((gamscad.gam(formula_for(train), train).fit(), test) for train, test in splits)
    return np.mean([np.mean((fit.predict(test) - test["y"]) ** 2) for fit, test in fits])


def outcome(mechanism, name):
    with without(mechanism):
        return error(name)


@cache
def outcomes(mechanism):
    names = [*SIMULATED, *real()]
    return pd.Series(in_parallel(partial(outcome, mechanism), names), names)


def geometric_mean(ratios):
    return f"{np.exp(np.log(ratios).mean()):.3f}"


def ablation():
    for mechanism in MECHANISMS:
        errors = outcomes(mechanism) / outcomes(None)
        yield {
            "without": mechanism,
            "simulated": geometric_mean(errors[SIMULATED]),
            "real": geometric_mean(errors[list(real())]),
            "most harmed": ", ".join(f"{n} {r:.2f}" for n, r in errors.nlargest(2).items()),
        }
