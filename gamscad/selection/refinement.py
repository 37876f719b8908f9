"""Finer candidates where a fit shows that its grid is too coarse."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.selection.residuals import Residuals
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import SplineSpec, TermGram
from gamscad.splines.candidates import QuantileSketch, subdivide
from gamscad.splines.grid import Grid

CROWDED = 2  # cells or fewer between two knots
MOST_EDF = 400  # beyond this, another round of selection takes too long
MOST_CELLS = 400  # in one smooth
MOST_CELLS_IN_ALL = 1000


def refine(
    fit: PirlsResult, residuals: Residuals, sketches: Sequence[QuantileSketch | None]
) -> dict[int, Grid]:
    """The smooths that need a finer grid, and that grid. One without a tally keeps its own."""
    if fit.edf.sum() > MOST_EDF:
        return {}
    problem = fit.working.problem
    in_all = sum(grid.cells for grid in problem.layout.grids)
    by_chance = 12.5 + 2 * np.log(in_all)  # some cell's χ² on 4 df passes this once in 50 fits
    grids = {}
    for term, (space, sketch) in enumerate(zip(problem.spaces, sketches, strict=True)):
        if sketch is None:
            continue
        misfit = np.minimum(_misfit(space, residuals.plain), _misfit(space, residuals.clipped))
        cells = _around(np.flatnonzero(misfit > by_chance), 1, space.grid)
        if fit.specs[term].abruptness > residuals.outliers:  # knots also crowd around an outlier
            cells = np.union1d(cells, _crowded_cells(space.grid, fit.specs[term]))
        grid = subdivide(space.grid, sketch, cells)
        if space.grid.cells < grid.cells <= MOST_CELLS:
            grids[term] = grid
            in_all += grid.cells - space.grid.cells
    return grids if in_all <= MOST_CELLS_IN_ALL else {}


def _misfit(space: TermGram, products: Floats) -> Floats:
    """How much of the residuals a cubic of its own would explain in each cell."""
    along = space.pseudo_response(products[space.block, None])[:, 0]
    return np.bincount(space.row_cells, along**2, space.grid.cells).astype(float)


def _crowded_cells(grid: Grid, spec: SplineSpec) -> Ints:
    """Cells around knots that sit about as close together as the grid lets them."""
    breaks = spec.knots + (not grid.periodic)
    return _around(breaks[:-1][np.diff(breaks) <= CROWDED], CROWDED, grid)


def _around(cells: Ints, reach: int, grid: Grid) -> Ints:
    return np.unique((cells[:, None] + np.arange(-1, reach + 1)).clip(0, grid.cells - 1))
