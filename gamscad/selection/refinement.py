"""Finer candidates where a fit shows that its grid is too coarse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.selection.residuals import Residuals
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import TermGram
from gamscad.splines.candidates import subdivide
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.space import Space, SplineSpace, SplineSpec

CROWDED = 2  # cells or fewer between two knots
MOST_EDF = 400  # beyond this, another round of selection takes too long
MOST_CELLS = 400  # in one smooth
MOST_CELLS_IN_ALL = 1000


def refine(
    fit: PirlsResult, residuals: Residuals, spaces: Sequence[Space]
) -> dict[int, SplineSpace]:
    """Those of the ``spaces``, which have no breaks, that need a finer grid, and on that grid."""
    if fit.edf.sum() > MOST_EDF:
        return {}
    problem = fit.state.problem
    in_all = sum(space.size // ORDER for space in problem.layout.spaces)
    by_chance = 12.5 + 2 * np.log(in_all)  # some cell's χ² on 4 df passes this once in 50 fits
    grids = {}
    for term, own in enumerate(problem.grams):
        if not isinstance(own.space, SplineSpace) or (sketch := own.space.data) is None:
            continue
        misfit = np.minimum(_misfit(own, residuals.plain), _misfit(own, residuals.clipped))
        cells = _around(np.flatnonzero(misfit > by_chance), 1, own.space.grid)
        if fit.specs[term].abruptness > residuals.outliers:  # knots also crowd around an outlier
            cells = np.union1d(cells, _crowded_cells(own.space.grid, fit.specs[term]))
        space, fitted = spaces[term], own.space.grid
        assert isinstance(space, SplineSpace)
        middles = (fitted.breaks[cells] + fitted.breaks[cells + 1]) / 2
        grid = subdivide(space.grid, sketch, np.unique(space.grid.unwrapped_cells(middles)))
        if space.grid.cells < grid.cells <= MOST_CELLS:
            grids[term] = replace(space, grid=grid)
            in_all += grid.cells - space.grid.cells
    return grids if in_all <= MOST_CELLS_IN_ALL else {}


def _misfit(own: TermGram, products: Floats) -> Floats:
    """How much of the residuals a cubic of its own would explain in each cell."""
    along = own.pseudo_response(products[own.block, None])[:, 0]
    return np.bincount(own.row_cells, along**2, own.space.size // ORDER).astype(float)


def _crowded_cells(grid: Grid, spec: SplineSpec) -> Ints:
    """Cells around knots that sit about as close together as the grid lets them."""
    breaks = spec.knots + (not grid.periodic)
    return _around(breaks[:-1][np.diff(breaks) <= CROWDED], CROWDED, grid)


def _around(cells: Ints, reach: int, grid: Grid) -> Ints:
    return np.unique((cells[:, None] + np.arange(-1, reach + 1)).clip(0, grid.cells - 1))
