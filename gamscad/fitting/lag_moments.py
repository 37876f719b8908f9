"""The expected products of a fit's errors with those of the rows before them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.series import rows_before
from gamscad.sandwich.scores import FitAtRows
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.design_rows import Rows


def lag_moments(state: PirlsState, blocks: Sequence[PenalisedBlock], most: int) -> Floats:
    """For each order k, a matrix by lag, over the rows that follow k others without a gap.

    An error is the residual plus the fit's own error, whose posterior covariance is added.
    """
    equations = NormalEquations(state.problem, blocks)
    at = replace(FitAtRows.at_solution(state, equations), partials=None)
    noise = state.problem.noise(equations.penalised_rss(), 0)
    by_run = state.source.total(partial(_sums, at, np.sqrt(noise), most))
    return np.cumsum(by_run[::-1], axis=0)[::-1]


def _sums(at: FitAtRows, scale: float, most: int, chunks: Iterable[Rows]) -> Floats:
    sums, lags = np.zeros((most + 1,) * 3), np.arange(most + 1)
    for rows in chunks:
        working, runs = at.residuals(rows), rows_before(np.asarray(rows.gaps)).clip(max=most)
        errors = np.column_stack([working.z, scale * at.loadings(working)])
        errors *= np.sqrt(working.weights)[:, None]
        # Of each row with those before it; and then its sums over the rows of each length of run.
        products = np.array([np.einsum("ij,ij->i", errors, np.roll(errors, k, 0)) for k in lags])
        members = (runs[:, None] == lags) * rows.frequencies[:, None]
        for lag in lags:
            found = (np.roll(products[: most + 1 - lag], lag, axis=1) @ members).T
            sums[:, lag, lag:] += found
            sums[:, lag + 1 :, lag] += found[:, 1:]
    return sums
