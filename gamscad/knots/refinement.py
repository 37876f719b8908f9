"""Finer candidates where a fit shows that its grid is too coarse.

As in Wood's (2017, section 5.9) check of a basis, the signs are a pattern in the residuals, and a
curve that uses nearly all the knots that it is offered. Here both are looked for cell by cell.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.families.base import Family
from gamscad.smoothing.posterior import SmoothPosterior
from gamscad.solvers.linalg import orthonormal_span, unit_columns
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.candidates import subdivide, thin_evenly
from gamscad.splines.design_rows import Layout, Rows
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spline_space import SplineSpace
from gamscad.terms.spline import ADAPTIVE_CANDIDATES, allowance

MOST_CELLS = 400  # in one smooth, as a round takes time with their cube
ROWS_A_CELL = 8  # on average, past twice the first cells; a random walk would take one for each row
MOST_CELLS_IN_ALL = 1000  # as the cross-products take memory with their square
# A cell with this many rows is split only for a pattern in its residuals. Crowding alone
# would cost several passes over the rows, and buy no accuracy there.
ROWS_FOR_A_PATTERN = 500
CROWDED = 0.9  # degrees of freedom in one cell
FALSE_SPLITS = 0.02  # the chance that noise alone shows a pattern in some cell of a smooth


def thinned(layout: Layout) -> Layout:
    """A smooth that was given very many candidates starts from some, and gets others as needed."""
    spaces = list(layout.spaces)
    for term, space in layout.splines.items():
        if space.asked.given_grid and space.grid.cells > MOST_CELLS and space.n_knots is None:
            inner = thin_evenly(space.grid.edges[1:-1], MOST_CELLS - 1)
            edges = np.union1d(space.grid.edges[[0, -1]], inner)
            spaces[term] = replace(space, grid=Grid(edges, space.grid.periodic))
    return replace(layout, spaces=spaces)


def as_given(layout: Layout) -> dict[int, SplineSpace]:
    """Those smooths on all their candidates, for the tables. The unused ones stay idle."""
    spaces = {}
    for term, space in layout.splines.items():
        if space.asked.given_grid and len(
            idle := np.setdiff1d(space.asked.given_grid.edges, space.grid.edges)
        ):
            grid = Grid(np.union1d(space.grid.edges, idle), space.grid.periodic)
            spaces[term] = replace(space, grid=grid, extras=np.union1d(space.extras, idle))
    return spaces


def split_cells(
    fit: PirlsResult, posteriors: Mapping[int, SmoothPosterior]
) -> dict[int, SplineSpace]:
    """The splines that need finer cells, with those."""
    problem, finer = fit.state.problem, {}
    splines = {t: s for t, s in problem.layout.splines.items() if s.pool is not None}
    in_all = min(MOST_CELLS_IN_ALL * allowance(problem.nobs), problem.nobs)
    room = int(in_all) - problem.layout.size // ORDER
    most = np.clip(problem.nobs / ROWS_A_CELL, 2 * (ADAPTIVE_CANDIDATES + 1), MOST_CELLS)
    for term in sorted(splines, key=lambda term: -fit.edf[term]):
        space, grid = splines[term], splines[term].on_its_candidates.grid
        cells = _patterned(fit, term, grid)
        if term in posteriors and len(posteriors[term].kept):
            cells = np.union1d(cells, _crowded(fit, posteriors[term], term, grid))
        if not len(cells):
            continue
        # A break may stand for detail that the grid lacks.
        places = np.array([found.place for found in fit.specs[term].breaks])
        cells = np.append(cells, grid.unwrapped_cells(places))
        cells = np.unique((cells[:, None] + [-1, 0, 1]).clip(0, grid.cells - 1))
        limit = np.inf if space.asked.given_grid else min(most, grid.cells + room)
        assert space.pool is not None
        splits = (subdivide(grid, space.pool, cells, parts) for parts in (3, 2))
        if split := next((s for s in splits if grid.cells < s.cells <= limit), None):
            finer[term], room = space.on_finer(split), room - (split.cells - grid.cells)
    return finer


def _crowded(fit: PirlsResult, posterior: SmoothPosterior, term: int, grid: Grid) -> Ints:
    """The cells in which the curve uses most of the one degree of freedom that each has."""
    term_gram = fit.state.problem.grams[term]
    edges = term_gram.space.margins[0].edges
    owner = grid.unwrapped_cells((edges[1:] + edges[:-1]) / 2)
    edf, rows = (
        np.bincount(owner, v, grid.cells) for v in (posterior.edf_by_cell, term_gram.row_counts)
    )
    return np.flatnonzero((edf > CROWDED) & (rows < ROWS_FOR_A_PATTERN))


def _misfit_by_cell(
    fit: PirlsResult, term: int, grid: Grid, beyond: SplineSpec | None = None
) -> tuple[Floats, Floats]:
    """The χ² that a cubic in each cell would take from the residuals, and its df.

    The residuals may first have the spline ``beyond`` taken out of them.
    """
    state, term_gram = fit.state, fit.state.problem.grams[term]
    fitted, scores = term_gram.space.margins[0], state.scores[term_gram.block, None]
    residuals, edf = term_gram.pseudo_response(scores)[:, 0], fit.edf[term]
    if beyond is not None:
        span = orthonormal_span(
            unit_columns(term_gram.pseudo_rows(term_gram.space.columns(beyond))), 1e-7
        )
        residuals, edf = residuals - span @ (residuals @ span), span.shape[1]
    squares = residuals**2 / fit.noise_of(term)
    owner = grid.unwrapped_cells((fitted.edges[1:] + fitted.edges[:-1]) / 2)[term_gram.row_cells]
    misfit, df = (np.bincount(owner, v, grid.cells).astype(float) for v in (squares, None))
    return misfit, df * max(1 - edf / max(df.sum(), 1), 1 / ORDER)


def lack_of_fit(fit: PirlsResult, term: int) -> float:
    """How many times the noise a spline misses in a cell, but for the worst, as a break has few.

    A smooth misfit lies along one direction in each cell, so it is not shared among the cell's df.
    """
    misfit, df = _misfit_by_cell(fit, term, fit.state.problem.layout.splines[term].grid)
    excess = np.sort((misfit - df)[df > 0])
    return 1 + max(float(excess[: -1 - len(excess) // 8].mean()), 0) if len(excess) > 1 else 1.0


def _patterned(fit: PirlsResult, term: int, grid: Grid) -> Ints:
    """The cells in which cubics would explain more of the residuals than chance allows."""
    state, space = fit.state, fit.state.problem.layout.splines[term]
    # A constraint may forbid a pattern that the present cells could follow. Finer ones cannot help.
    misfit, df = _misfit_by_cell(fit, term, grid, space.full if space.shapes else None)
    if not len(cells := _scan(misfit, df)):
        return cells
    # Against each cell's own residuals, neither an outlier nor greater noise is a pattern.
    where = state.problem.layout.predictor_of(term), term, grid
    sums, rows = state.fitted().total(partial(_squares_by_cell, state.family, *where))
    return _scan(misfit / np.maximum(sums / rows.clip(1e-300) / fit.noise, 1), df)


def _scan(misfit: Floats, df: Floats) -> Ints:
    """The cells of each run of 1, 2, 4, ... whose χ² is too large, unless a shorter run is."""
    from scipy import special

    found, width = np.zeros(len(misfit), dtype=bool), 1
    while width < 2 * len(misfit):
        run = np.arange(len(misfit)) // width
        totals, counts = np.bincount(run, misfit * ~found), np.bincount(run, df * ~found)
        tails = special.chdtrc(counts.clip(1), totals)
        found, width = found | (tails < FALSE_SPLITS / 2 / len(misfit))[run], 2 * width
    return np.flatnonzero(found)


def _squares_by_cell(
    family: Family, predictor: Any, term: int, grid: Grid, chunks: Iterable[Rows]
) -> Floats:
    """Of the Pearson residuals; and the number of rows."""
    sums = np.zeros((2, grid.cells))
    for rows in chunks:
        working = family.working_rows(rows.y, rows.inputs.offset, rows.weights)
        assert working is not None
        cells = grid.cells_of(rows.inputs.x[term][0])
        counts = rows.frequencies * (rows.inputs.by[term] != 0)
        squares = (working.weights * working.residuals**2)[predictor]
        sums += [np.bincount(cells, counts * v, grid.cells) for v in (squares, 1)]
    return sums
