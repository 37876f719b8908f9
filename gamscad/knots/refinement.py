"""Finer candidates where a fit shows that its grid is too coarse."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gamscad._typing import Ints
from gamscad.knots.knot_profile import FEWEST_ROWS
from gamscad.knots.residuals import (
    Residuals,
    cell_misfit,
    misfit_by_chance,
    residuals_by_value,
    too_coarse,
)
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.candidates import subdivide
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.space import Space, SplineSpace

CROWDED = 2  # cells or fewer between two knots
STAIRS = 4  # free knots, which may stand for a narrow peak if they are that close together
MOST_CELLS = 400  # in one smooth
MOST_CELLS_IN_ALL = 1000
SPIKES = 4  # differences between neighbours that may be a jump or a peak, and not noise


def double(fit: PirlsResult) -> dict[int, SplineSpace]:
    """The splines whose grids are too coarse throughout, with every cell split."""
    spaces, misses = fit.state.problem.layout.spaces, too_coarse(fit)
    worst_first = sorted(misses, key=lambda term: -misses[term])
    cells = {term: np.arange(spaces[term].margins[0].cells) for term in worst_first}
    return _split(spaces, cells, fit.state.problem.nobs)


def refine(fit: PirlsResult, spaces: Sequence[Space]) -> dict[int, SplineSpace]:
    """Those of the ``spaces``, which have no breaks, that need finer cells here and there."""
    problem, residuals = fit.state.problem, Residuals(fit)
    by_chance = misfit_by_chance(sum(space.size // ORDER for space in problem.layout.spaces))
    wanted, misses = {}, {}
    for term, (term_gram, spec) in enumerate(zip(problem.grams, fit.specs, strict=True)):
        if not (space := spaces[term].spline) or space.pool is None:
            continue
        (fitted,), grid = term_gram.space.margins, space.grid
        misfit = cell_misfit(term_gram, residuals.plain)
        if misfit.max() > by_chance:
            misfit = np.minimum(misfit, cell_misfit(term_gram, residuals.clipped))
        cells = _around(np.flatnonzero(misfit > by_chance), 1, fitted)
        if (
            spec.gain_over_ridge and spec.gain_over_ridge > residuals.outliers
        ):  # knots crowd at those too
            cells = np.union1d(cells, _crowded_cells(fitted, spec.knots + (not grid.periodic), 2))
        cells = grid.unwrapped_cells((fitted.edges[cells] + fitted.edges[cells + 1]) / 2)
        if space.may_jump and spec.breaks:  # they may stand for detail that the grid lacks
            places = grid.unwrapped_cells(np.array([found.place for found in spec.breaks]))
            doubted = _around(places, 1, grid) if len(cells) else places[:0]
            cells = np.concatenate([cells, doubted, _crowded_cells(grid, places, STAIRS)])
        if len(cells):
            wanted[term], misses[term] = np.unique(cells), misfit.sum()
    worst_first = sorted(misses, key=lambda term: -misses[term])
    return _split(spaces, {term: wanted[term] for term in worst_first}, problem.nobs)


def _split(
    spaces: Sequence[Space], cells: Mapping[int, Ints], rows: float
) -> dict[int, SplineSpace]:
    """In the order given, for as long as the limits allow and there are more rows than cells."""
    room, finer = min(MOST_CELLS_IN_ALL, rows) - sum(space.size // ORDER for space in spaces), {}
    for term, to_split in cells.items():
        space = spaces[term].spline
        assert space and space.pool is not None
        grid = subdivide(space.grid, space.pool, to_split)
        added, asked_for = grid.cells - space.grid.cells, space.data is None
        if added and (asked_for or (added <= room and grid.cells <= MOST_CELLS)):
            finer[term], room = replace(space, grid=grid), room - added
    return finer


def local_noise(fit: PirlsResult, coarse: Sequence[Space], finer: Mapping[int, Space]) -> float:
    """The noise variance in the cells that are split, from neighbouring values of the covariate.

    Differences between neighbours (Rice, 1984) hold little of the curve. They show the noise where
    it is greater than elsewhere, or where rows are repeated. A value with enough rows to show a
    mean of its own is left out, as that mean may be worth a knot.
    """
    differences = []
    for term, (values, sums, weights, rows) in residuals_by_value(fit, list(finer)).items():
        old, new = coarse[term].margins[0], finer[term].margins[0]
        split = old.unwrapped_cells(np.setdiff1d(new.edges, old.edges))
        squares = np.diff(sums / weights) ** 2 / (1 / weights[1:] + 1 / weights[:-1])
        squares *= np.maximum(rows[1:], rows[:-1]) < FEWEST_ROWS
        differences.append(squares[np.isin(old.unwrapped_cells(values[1:]), split)])
    usual = np.sort(np.concatenate(differences))[:-SPIKES]
    return float(usual.mean()) if len(usual) else 0.0


def _crowded_cells(grid: Grid, breaks: Ints, run: int) -> Ints:
    """Cells around each ``run`` of these breaks that is about as close as the grid allows."""
    firsts, lasts = breaks[: 1 - run], breaks[run - 1 :]
    return _around(firsts[lasts - firsts <= CROWDED], CROWDED, grid)


def _around(cells: Ints, reach: int, grid: Grid) -> Ints:
    return np.unique((cells[:, None] + np.arange(-1, reach + 1)).clip(0, grid.cells - 1))
