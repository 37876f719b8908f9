"""Shape constraints as linear inequalities on a curve's coefficients.

A polynomial is at least the least of its Bernstein coefficients. So a derivative keeps its sign
throughout a cell if those do, and across cells if the one below it never steps the wrong way.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gamscad._typing import Floats
from gamscad.splines.grid import ORDER, Grid

# The derivative that each constrains, and its sign.
SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}


def inequalities(grid: Grid, shapes: Sequence[str], curves: Floats) -> Floats:
    """Rows that are all at least 0 for a combination of these curves that has the shapes."""
    widths, rows = np.diff(grid.unit_edges)[:, None], []
    (value, last_value), (slope, last_slope), (bend, last_bend) = (
        grid.edge_derivatives(curves, d) for d in range(3)
    )
    steps = _unless_rounding(value[1:], last_value[:-1], np.abs(curves).max(axis=0))
    for shape in shapes:
        derivative, sign = SHAPES[shape]
        if derivative == 1:
            rows += [
                sign * slope,
                sign * (slope + bend * widths / 2),
                sign * last_slope,
                sign * steps,
            ]
        else:
            kinks = _unless_rounding(slope[1:], last_slope[:-1], np.abs(slope).max(axis=0))
            rows += [sign * bend, sign * last_bend, sign * kinks, steps, -steps]
    return np.vstack(rows)


def overshoots(grid: Grid, curve: Floats) -> bool:
    """Whether it bends further within one cell than it does over all the cells' ends.

    A spline that follows a few rows closely can do so across a gap, by any amount.
    """
    by_cell = curve.reshape(-1, ORDER)
    ends = np.append(by_cell[0] @ [1, -1, 1, -1], by_cell.sum(axis=1))
    bends = ends - grid.unit_edges * (ends[-1] - ends[0])
    return bool(np.abs(by_cell[:, 2:]).max() > np.ptp(bends) and grid.cells > 2)


def _unless_rounding(after: Floats, before: Floats, sizes: Floats) -> Floats:
    return np.where(np.abs(after - before) > 1e-7 * sizes, after - before, 0)
