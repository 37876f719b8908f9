"""Whether correlated noise along a covariate explains the data better than a smooth's knots do.

A flexible fit absorbs such noise, so its residuals hide it. So two accounts of the smooth's partial
residuals are scored as smoothers are: the fit as it is, and a stiffer spline with AR(1) or AR(2)
errors.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.correlation.whitening import filtered, whitening
from gamscad.families.base import Family
from gamscad.fitting.autoregression import RHO_STARTS, ROUGHLY, best_rho
from gamscad.rows.threads import one_thread
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.spline_space import as_spline

MOST_ROWS, FEWEST_ROWS = 2000, 20  # neighbours along the covariate, in one partition
LEAST_MARGIN = 12.0  # in noise variances
FREQUENCIES = (0, 2, 4, 8, 16, 32)  # cosines beside the line, in the stiffer curve
SECOND_STARTS = np.arctanh([-0.6, 0.0, 0.3])
EXACT = 1e-7  # of the response's variance: smaller residuals are the spline's own error


@dataclass(frozen=True)
class _Window:
    term: int
    low: float
    high: float
    edf_a_row: float


@one_thread
def correlated_along(fit: PirlsResult, price: float) -> tuple[int, float] | None:
    """The smooth with the clearest case, and the correlation of neighbouring rows."""
    state, problem, windows = fit.state, fit.state.problem, []
    for term, term_gram in enumerate(problem.grams):
        if (space := as_spline(term_gram.space)) and not space.grid.periodic:
            below = term_gram.rows_below
            first, last = np.searchsorted(below, (below[-1] + np.array([-1, 1]) * MOST_ROWS) / 2)
            low, high = space.grid.edges[[max(first - 1, 0), min(last, space.grid.cells)]]
            rows = max(below[min(last, space.grid.cells)] - below[max(first - 1, 0)], 1)
            high = high if rows < 4 * MOST_ROWS else low + (high - low) * 2 * MOST_ROWS / rows
            windows.append(_Window(term, low, high, fit.edf[term] / max(below[-1], 1)))
    if not windows or fit.rss <= EXACT * problem.cross.total:
        return None
    compare = partial(_compare, problem.layout, state.family, state.coefficients, windows, price)
    # Neighbours may lie in different chunks, so rows in memory are not shared among threads.
    source = state.source
    gains, rhos, rows = (
        source.total(compare) if source.cached is None else compare(source.cached)
    ).T
    best = int(gains.argmax())
    return (windows[best].term, rhos[best] / rows[best]) if gains[best] > LEAST_MARGIN else None


def _compare(
    layout: Layout,
    family: Family,
    coefficients: Floats,
    windows: list[_Window],
    price: float,
    chunks: Iterable[Rows],
) -> Floats:
    found: list[list[Floats]] = [[np.empty((4, 0))] for _ in windows]
    for rows in chunks:
        inside = [_inside(window, rows) for window in windows]
        wanted = np.flatnonzero(np.any(inside, axis=0))
        rows = rows.take(wanted, range(len(layout.spaces)))
        eta = DesignRows.of(layout, rows.inputs).times(coefficients) + rows.inputs.offset
        working = family.working_rows(rows.y, eta, rows.weights)
        assert working is not None
        for window, within, parts in zip(windows, inside, found, strict=True):
            x, by = rows.inputs.x[window.term][0], rows.inputs.by[window.term]
            kept = np.flatnonzero(within[wanted])
            curve = layout.spaces[window.term].evaluate(
                coefficients[layout.block(window.term)], [x[kept]]
            )
            roots = np.sqrt(working.weights[kept])
            parts.append(
                np.array([x[kept], roots * by[kept], curve, roots * working.residuals[kept]])
            )
    return np.array(
        [
            _gain(np.hstack(parts), w.edf_a_row, price)
            for parts, w in zip(found, windows, strict=True)
        ]
    )


def _inside(window: _Window, rows: Rows) -> Bools:
    (x,), by = rows.inputs.x[window.term], rows.inputs.by[window.term]
    return (window.low <= x) & (x <= window.high) & (by != 0)


def _gain(table: Floats, edf_a_row: float, price: float) -> Floats:
    """That of the second account; and, to average it over partitions, ρ times the rows."""
    x, roots, curve, residuals = table[:, np.argsort(table[0])[:MOST_ROWS]]
    n, rss = len(x), residuals @ residuals
    if n < FEWEST_ROWS or not rss > 0 or (np.diff(x) == 0).any():  # tied rows have no order
        return np.zeros(3)
    if residuals.sum() ** 2 > 0.1 * n * rss:  # a partition whose rows were chosen by their response
        return np.zeros(3)
    # Smoothing takes about this much from the residuals' autocorrelation.
    if residuals[1:] @ residuals[:-1] / rss + 2 * edf_a_row < 2 / np.sqrt(n):
        return np.zeros(3)
    place, counts = (x - x[0]) / (x[-1] - x[0]), np.array([k for k in FREQUENCIES if k < n / 8])
    waves = np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, np.arange(1, counts[-1] + 1)))
    rows = np.column_stack([np.ones(n), place, waves, curve]) * roots[:, None]
    rows[:, -1] += residuals
    gaps = np.append(np.inf, np.ones(n - 1))

    def score(*partials: float) -> float:
        factors = whitening(partials, gaps)
        left = np.cumsum(np.linalg.qr(filtered(rows.T, factors).T)[1][::-1, -1] ** 2)[::-1]
        misfits = n * np.log(left[counts + 2].clip(1e-300) / rss) - 2 * np.log(factors[0]).sum()
        return float(np.min(misfits + price * (counts + len(partials) + 1)))

    rho = max(best_rho(score, RHO_STARTS, ROUGHLY), 0)
    # Smooth noise has a second partial autocorrelation, beside which the first may be greater.
    second = best_rho(partial(score, rho), SECOND_STARTS, ROUGHLY)
    first = best_rho(lambda first: score(first, second), RHO_STARTS, ROUGHLY)
    least, rho = min((score(rho), rho), (score(first, second) if first > 0 else np.inf, first))
    # The knots were chosen from many, and so cost more than their degrees of freedom.
    gain = min(2 * price * edf_a_row * n, score(0)) - least
    return np.array([gain, n * rho, n])
