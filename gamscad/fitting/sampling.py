"""Sampling weights s: the fit solves the weighted score equations Σ s x W r = 0 (Binder, 1983).

The score then has variance Σ s² W² r² x x', and not φ X'WX. Knots are selected as if the rows were
fewer by the mean ratio of the two, the design effect (Rao and Scott, 1981). Bands use the whole.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.families.continuous import Gaussian
from gamscad.fitting.start import start
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.rows.passes import AdjustedSource, fitted, row_sums
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.design_rows import Rows


def as_counted(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> FitInput:
    """Rows with sampling weights count for less than their number."""
    if not data.is_sampled:
        return data
    straight = replace(data, family=Gaussian.default()) if data.family.is_robust else data
    return at_effective_size(data, start(straight, options, tick))


def at_effective_size(data: FitInput, state: PirlsState) -> FitInput:
    statistic = partial(_squared_scores, state.family)
    unweighted, weighted = row_sums(
        fitted(data.source, data.layout, state.coefficients), statistic, 2
    )
    fewest = data.layout.parametric.stop + 2 * len(data.layout.spaces) + 2
    share = min(max(unweighted / weighted if weighted else 1, fewest / data.nobs), 1)
    source = AdjustedSource(data.source, partial(_scaled, share))
    return replace(data, source=source, nobs=share * data.nobs, weight=share * data.weight)


def _scaled(share: float, rows: Rows) -> Rows:
    return replace(rows, frequencies=share * rows.frequencies, sampling=share * rows.sampling)


def _squared_scores(family: Family, rows: Rows, eta: Floats) -> list[Floats]:
    working = family.working_rows(rows.y, eta, rows.weights)
    assert working is not None
    squares = (working.weights * working.residuals) ** 2
    if squares.ndim > 1:  # several predictors, whose scores have different units
        squares = np.sum(working.weights * working.residuals**2, axis=1)
    return [squares, squares * rows.sampling]
