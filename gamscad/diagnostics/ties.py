"""Whether rows with one value of a covariate share their noise, as those of one town do.

A flexible fit memorises such noise. So, as in `serial.py`, two accounts of a smooth's partial
residuals are scored: the fit as it is, and a stiffer curve with a random intercept for each value.
"""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats
from gamscad.diagnostics.serial import EXACT, FREQUENCIES, LEAST_MARGIN
from gamscad.rows.by_value import sums_by_value
from gamscad.rows.threads import one_thread
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.candidates import EXACT_VALUES

RATIOS = np.append(0, 2.0 ** np.arange(-2, 12))  # of the shared variance to that of a typical mean
# Of the values, those with one row. With more, it is a measurement whose ties come from rounding.
MOST_SINGLE = 0.3


@one_thread
def shared_by_ties(fit: PirlsResult, price: float) -> int | None:
    """The smooth with the clearest case."""
    state, problem = fit.state, fit.state.problem
    tied = {
        term: space.data.values
        for term, space in problem.layout.splines.items()
        if space.data and not space.grid.periodic
        if len(space.data.values) <= min(space.data.rows, EXACT_VALUES) / 2
        if np.mean(space.data.counts <= 1) < MOST_SINGLE
    }
    if not tied or fit.rss <= EXACT * problem.cross.total:
        return None
    gains = {}
    for term, (weights, products) in sums_by_value(state.fitted(), state.family, tied).items():
        values = tied[term]
        seen, space = weights > 0, problem.layout.splines[term]
        curve = space.grid.evaluate(state.coefficients[problem.layout.block(term)], values[seen])
        residuals = products[seen] / weights[seen]
        within = (fit.rss - residuals @ products[seen]) / max(problem.nobs - seen.sum(), 1)
        noise = problem.scale or max(
            within, problem.least_scale, EXACT * problem.cross.total / problem.nobs
        )
        precisions = weights[seen] / noise
        # The knots were chosen from many, and so cost more than their degrees of freedom.
        as_fitted = precisions @ residuals**2 + price * (2 * fit.edf[term])
        scores = _scores(values[seen], curve + residuals, precisions, price)
        gains[term] = min(as_fitted, scores[0]) - min(scores[1:]) - price
    best = max(gains, key=gains.__getitem__)
    return best if gains[best] > LEAST_MARGIN else None


def _scores(x: Floats, means: Floats, precisions: Floats, price: float) -> list[float]:
    """Of the best stiff curve through the values' means, at each of the `RATIOS`."""
    n, scores = len(x), []
    counts = np.array([k for k in FREQUENCIES if k <= n / 4])
    waves = np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, np.arange(1, counts[-1] + 1)))
    columns = np.column_stack([np.ones(n), (x - x[0]) / np.ptp(x), waves, means])
    for inflation in 1 + np.outer(RATIOS, precisions / np.median(precisions)):
        last = np.asarray(np.linalg.qr(columns * np.sqrt(precisions / inflation)[:, None], "r"))[
            :, -1
        ]
        left = np.append(np.cumsum(last[::-1] ** 2)[::-1], [0, 0])[counts + 2]
        scores.append(float(np.min(left + price * (counts + 1)) + np.log(inflation).sum()))
    return scores
