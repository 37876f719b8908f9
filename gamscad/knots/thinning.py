"""Selection takes time with the cube of the candidates, so it starts from some of them.

A plain smooth starts from half, and gets the rest unless its curve is gentle. A smooth that was
given very many starts from a few hundred, and `refinement.py` adds others where they are needed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gamscad.knots.refinement import CROWDED, MOST_CELLS
from gamscad.knots.residuals import Residuals, cell_misfit, lack_of_fit, misfit_by_chance
from gamscad.rows.threads import MANY_ROWS
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.candidates import thin_evenly
from gamscad.splines.design_rows import Layout
from gamscad.splines.grid import Grid
from gamscad.splines.space import Space, SplineSpace

FEWEST_TO_HALVE = 40  # cells
GENTLE = 0.5  # degrees of freedom for each cell


def thinned(layout: Layout, rows: float, independent: bool) -> Layout:
    """Many rows make a change of grid dear, and correlated noise can hide the need of one."""

    def thin(space: SplineSpace) -> Space:
        if space.n_knots is not None or space.lam == 0:
            return space
        whole, plain = space.grid, space.may_jump and not space.shapes and space.lam is None
        if space.data is None and whole.cells > MOST_CELLS:
            inner = thin_evenly(whole.edges[1:-1], MOST_CELLS - 1)
        elif space.data and plain and whole.cells >= FEWEST_TO_HALVE and may_halve:
            inner = whole.edges[2:-2:2]
        else:
            return space
        breaks = np.concatenate([whole.edges[:1], inner, whole.edges[-1:]])
        return replace(space, grid=Grid(breaks, whole.periodic), whole_grid=whole)

    may_halve = independent and rows <= MANY_ROWS
    return Layout(layout.shift, [thin(s.spline) if s.spline else s for s in layout.spaces])


def not_gentle(fit: PirlsResult) -> dict[int, SplineSpace]:
    """The halved splines that show a need of their whole grids, on those."""
    residuals, spaces = Residuals(fit), {}
    for term, (term_gram, spec) in enumerate(zip(fit.state.problem.grams, fit.specs, strict=True)):
        if not (space := term_gram.space.spline) or not (space.data and space.whole_grid):
            continue
        if space.base or not np.isin(space.grid.edges, space.whole_grid.edges).all():
            continue  # an earlier selection has changed the grid
        misfit, cells = cell_misfit(term_gram, residuals.plain), space.grid.cells
        if (
            fit.edf[term] > GENTLE * cells
            or np.any(spec.knots[2:] - spec.knots[:-2] <= 2 * CROWDED)
            or misfit.max() > misfit_by_chance(cells)
            or lack_of_fit(fit, term, misfit)
        ):
            spaces[term] = replace(space, grid=space.whole_grid, whole_grid=None)
    return spaces


def as_given(layout: Layout) -> dict[int, SplineSpace]:
    """The splines that were given very many candidates, on all of them. The unused stay idle."""
    return {
        term: replace(
            space,
            grid=space.whole_grid,
            whole_grid=None,
            extras=np.setdiff1d(space.whole_grid.candidates, space.grid.candidates),
        )
        for term, space in layout.splines.items()
        if space.data is None and space.whole_grid
    }
