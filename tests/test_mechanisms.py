"""Each mechanism of the default fit lowers the error on a case, and so fails here if it is lost.

benchmarks/ablation.py measures what each buys on average.
"""

from functools import partial

import numpy as np
import pytest

import gamscad
from benchmarks import curves
from benchmarks.cases import CASES, Simulation, correlated, formula_for, grid
from benchmarks.mechanisms import MECHANISMS, without


def error(case, replicates):
    """Against the truth at the rows."""
    found = []
    for frame, truth in map(case.draw, range(replicates)):
        found.append(
            np.mean((gamscad.gam(formula_for(frame), frame).fit().fittedvalues - truth) ** 2)
        )
    return np.mean(found)


def error_between_rows(draw_x, curve, noise, replicates=8, average=np.mean):
    """Against the truth on an even grid over the range. ``noise`` draws the errors."""
    found = []
    for rng in map(np.random.default_rng, range(replicates)):
        x = np.sort(draw_x(rng))
        result, at = (
            gamscad.gam("y ~ s(x)", {"x": x, "y": curve(x) + noise(rng, len(x))}).fit(),
            np.linspace(x[0], x[-1], 400),
        )
        found.append(np.mean((result.predict({"x": at}) - curve(at)) ** 2))
    return average(found)


def normal(rng, n):
    return rng.normal(0, 0.2, n)


def swing_after_an_outlier():
    """How far a wild last row takes the curve, if nothing clips it."""
    x = np.linspace(0, 1, 100)
    y = normal(np.random.default_rng(0), 100) + 20 * (x == 1)
    return gamscad.gam("y ~ s(x, k=50)", {"x": x, "y": y}).fit(scale=4).fittedvalues.iloc[-1]


def curved_lines():
    frames = [CASES["line"].draw(replicate)[0][:60] for replicate in range(80)]
    return sum(gamscad.gam("y ~ s(x0)", frame).fit().edf > 2.01 for frame in frames)


def lines_that_fail_the_test():
    x, count = np.linspace(0, 1, 100), 0
    for rng in map(np.random.default_rng, range(25)):
        y = np.sin(35 * x) * 0.13 + normal(rng, 100)
        row = gamscad.gam("y ~ s(x)", {"x": x, "y": y}).fit().smooths.iloc[0]
        count += row["shape"] == "linear" and row["pvalue_nonlinear"] < 1e-3
    return count


DOPPLER = partial(error, Simulation("d", [curves.doppler], 1, 600, 0, grid), 2)
SHARP = Simulation(
    "s", [curves.line_bump, curves.broken_line, curves.two_peaks], 0.02, 150, 0, correlated
)
KEPT_FOR_LQA = "flatter weights for complex curves"
LOSSES = {
    "local ridge": partial(error, CASES["line_bump"], 8),
    "longer steps for the local ridge": partial(error, CASES["sine_bump"], 12),
    "least squares on the best few knots": partial(error, CASES["broken_line"], 8),
    "averaging the pilot's fits": partial(error, CASES["gu_wahba"], 6),
    "the even ridges' prior weight": partial(error, CASES["gu_wahba"], 12),
    "a lower penalty for the first free knot": partial(error, CASES["skewed"], 12),
    "the search for breaks": partial(error, CASES["heavisine"], 1),
    "the noise model's variance": partial(
        error_between_rows,
        lambda rng: rng.uniform(size=300),
        curves.line,
        lambda rng, n: normal(rng, n) * np.linspace(0.1, 2, n) ** 2,
    ),
    "the test of knots on few rows": partial(
        error_between_rows,
        lambda _: np.linspace(0, 1, 200),
        curves.sine,
        lambda rng, n: normal(rng, n) + 5 * (np.arange(n) // 2 == 50),
        3,
    ),
    "the noise model": partial(
        error_between_rows,
        lambda rng: rng.uniform(size=100),
        curves.sine,
        lambda rng, n: rng.standard_t(2, n) / 3,
        20,
    ),
    "the penalty for swings across gaps in x": partial(
        error_between_rows,
        lambda rng: np.r_[rng.uniform(0, 0.2, 150), rng.uniform(0.8, 1, 50)],
        lambda x: np.sin(60 * x) * (x < 0.21),
        normal,
        average=np.median,
    ),
    "the test of a line": lines_that_fail_the_test,
    "the line's head start in the score": curved_lines,
    "repeated sweeps over the smooths": partial(error, SHARP, 10),
    "finer candidates": DOPPLER,
    "finer candidates where knots crowd": DOPPLER,
    "five rows beyond the outer candidates": swing_after_an_outlier,
    "candidates spread by distance": partial(
        error_between_rows, lambda rng: rng.exponential(size=600) ** 1.5, np.sin, normal, 16
    ),
}


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::gamscad.ConvergenceWarning")  # a loop is cut short
@pytest.mark.parametrize("mechanism", [name for name in MECHANISMS if name != KEPT_FOR_LQA])
def test_the_fit_is_worse_without(mechanism):
    loss = LOSSES[mechanism]()
    with without(mechanism):
        assert LOSSES[mechanism]() > 1.02 * loss


def test_the_bands_of_lqa_depend_on_the_mechanism_that_is_kept_for_them():
    frame, _ = DOPPLER.args[0].draw(0)

    def errors():
        result = gamscad.gam(formula_for(frame), frame).fit(method="lqa")
        return result.get_prediction().summary_frame()["mean_se"]

    released = errors()
    with without(KEPT_FOR_LQA):
        assert not np.allclose(errors(), released, rtol=0.005)
