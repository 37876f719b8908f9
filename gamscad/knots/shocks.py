"""The gaps between rows where a series is likeliest to jump.

Under autoregressive errors, most of the evidence for a jump lies in the one row that follows it. A
step at the nearest edge of a cell shows none of that, so these gaps become edges before the search.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.whitening import Partials, filtered, whitening
from gamscad.sandwich.scores import FitAtRows
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.design_rows import Rows

MOST_SHOCKS = 12


def edges_at_shocks(state: PirlsState, equations: NormalEquations, term: int) -> Floats:
    """Where the score of a step is greatest, with at most one in a cell."""
    space, errors = state.problem.layout.splines[term], state.errors
    partials = errors.covariance.partials if errors else None
    if partials is None or space.data is None or space.grid.periodic:
        return np.empty(0)
    if not (space.asked.may_jump or 0 in space.degrees):
        return np.empty(0)
    values, at = space.data.values, FitAtRows.at_solution(state, equations)
    by_value = state.source.total(
        partial(_scores, replace(at, partials=None), partials, term, values)
    )
    steps = np.abs(np.cumsum(by_value))[: len(values) - 1]
    ranked = values[np.argsort(-steps, kind="stable")]
    firsts = np.sort(np.unique(space.grid.cells_of(ranked), return_index=True)[1])
    return space.grid.splits_at(np.sort(ranked[firsts[:MOST_SHOCKS]]))


def _scores(
    at: FitAtRows, partials: Partials, term: int, values: Floats, chunks: Iterable[Rows]
) -> Floats:
    """V⁻¹ times the residuals, summed between each two values."""
    sums = np.zeros(len(values) + 1)
    for rows in chunks:
        working, factors = at.residuals(rows), whitening(partials, np.asarray(rows.gaps))
        roots = np.sqrt(working.weights)
        white = filtered(roots * working.z, factors) * rows.frequencies
        back = sum(np.roll(row * white, -lag) for lag, row in enumerate(factors))
        places = np.searchsorted(values, rows.inputs.x[term][0])
        sums += np.bincount(places, roots * back * rows.inputs.by[term], len(sums))
    return sums
