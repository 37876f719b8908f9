"""Truncated powers and B-splines as columns on a grid, and the map from one to the other.

All of them take x on the unit scale. ``knots`` are positions in ``grid.candidates``.
"""

from __future__ import annotations

from math import comb, factorial

import numpy as np
from scipy.linalg import null_space

from gamscad._typing import Floats, Ints
from gamscad.splines.grid import ORDER, Grid


def powers(grid: Grid, degree: int, origins: Floats, side: Floats | int | None = None) -> Floats:
    """Columns ``(x - t)^degree`` for each origin t, cut off on one side of it.

    ``side=1`` keeps the part right of t and ``None`` keeps both. ``side=-1`` keeps minus the
    part left of t, which has the same knot as the right part and differs by a polynomial.
    """
    half_width, centre = grid.unit_cells
    distance = centre - origins
    columns = np.zeros((grid.cells, ORDER, len(origins)))
    kept = np.ones_like(distance) if side is None else side * (side * distance > 0)
    for power in range(degree, -1, -1):
        columns[:, power] = kept * (comb(degree, power) * half_width**power)
        kept = kept * distance
    return columns.reshape(grid.size, len(origins))


def polynomials(grid: Grid, degrees: range) -> Floats:
    """Whole powers about the middle break. A circle has none but the constant."""
    middle = grid.unit_edges[[grid.cells // 2]]
    columns = [powers(grid, d, middle) for d in degrees if d == 0 or not grid.periodic]
    return np.hstack([np.empty((grid.size, 0)), *columns])


def truncated_powers(grid: Grid, degree: int, positions: Ints) -> Floats:
    """One column for each of these candidates, pointing away from the middle break.

    On a circle the knots' coefficients must sum to zero. Each column there is balanced by an
    opposite knot where the ends meet, so the first column is zero.
    """
    knots = (grid.candidates[positions] - grid.edges[0]) / grid.span
    if not grid.periodic:
        outward = np.where(positions >= grid.cells // 2, 1.0, -1.0)
        return powers(grid, degree, knots, outward)
    columns = powers(grid, degree, knots, 1)
    if degree:
        whole = np.hstack([powers(grid, d, np.zeros(1)) for d in range(1, degree + 1)])
        gaps = wrap_gaps(grid, columns, degree)
        columns -= whole @ np.linalg.solve(wrap_gaps(grid, whole, degree), gaps)
    columns[:, positions == 0] = 0
    return columns


def lone_knots(grid: Grid, degree: int, edges: Ints) -> Floats:
    """A column for each of these edges, with a knot there and nowhere else.

    On a circle that takes a polynomial of one degree more: a jump becomes a sawtooth. A cubic knot
    would need a quartic, so it is balanced by an opposite knot where the ends meet.
    """
    columns = powers(grid, degree, grid.unit_edges[edges], 1)
    if not grid.periodic:
        return columns
    count = min(degree + 1, ORDER - 1)
    whole = np.hstack([powers(grid, d, np.zeros(1)) for d in range(1, count + 1)])
    columns[:, edges == grid.cells] = powers(grid, degree, np.zeros(1), 1)
    gaps = wrap_gaps(grid, columns, count)
    if degree < count:  # a knot where the ends meet is that gap
        gaps[degree, edges % grid.cells == 0] -= factorial(degree)
    return columns - whole @ np.linalg.solve(wrap_gaps(grid, whole, count), gaps)


def b_splines(grid: Grid, degree: int, knots: Ints) -> Floats:
    """A well-conditioned basis of the splines with these knots, the constant included."""
    if not grid.periodic:
        return _clamped_b_splines(grid, degree, knots + 1)
    if len(knots) < 2:
        return grid.constant[:, None]
    columns = _clamped_b_splines(grid, degree, knots[knots > 0])
    gaps = wrap_gaps(grid, columns, degree + (0 not in knots))
    if not len(gaps):
        return columns
    return columns @ null_space(gaps / np.linalg.norm(gaps, axis=1, keepdims=True))


def jumps(grid: Grid, degree: int, knots: Ints, curves: Floats) -> Floats:
    """Each knot's truncated-power coefficient in each column: the jump of the top derivative."""
    start, end = grid.edge_derivatives(curves, degree)
    after = knots if grid.periodic else knots + 1
    return (start[after] - end[after - 1]) / factorial(degree)


def wrap_gaps(grid: Grid, curves: Floats, count: int) -> Floats:
    """How far the first ``count`` derivatives of each column differ between the two ends."""
    edges = [grid.edge_derivatives(curves, deriv) for deriv in range(count)]
    return np.array([start[0] - end[-1] for start, end in edges]).reshape(count, curves.shape[1])


def _clamped_b_splines(grid: Grid, degree: int, inner_edges: Ints) -> Floats:
    """The Cox-de Boor recursion, run on the cells' coefficients instead of on values."""
    edges, (half_width, centre) = grid.unit_edges, grid.unit_cells
    knots = np.concatenate([np.zeros(degree + 1), edges[inner_edges], np.ones(degree + 1)])
    cells = np.arange(grid.cells)
    piece = np.searchsorted(inner_edges, cells, side="right")

    local = np.zeros((grid.cells, ORDER, 1))  # the B-splines that are not zero in each cell
    local[:, 0] = 1
    for step in range(1, degree + 1):
        first = piece[:, None] + degree - step + 1 + np.arange(step)
        low, width = knots[first], knots[first + step] - knots[first]
        rising = local * ((centre - low) / width)[:, None]
        rising[:, 1:] += local[:, :-1] * (half_width / width)[:, None]
        falling, local = local - rising, np.zeros((grid.cells, ORDER, step + 1))
        local[:, :, :-1] = falling
        local[:, :, 1:] += rising

    columns = np.zeros((grid.cells, ORDER, len(inner_edges) + degree + 1))
    for offset in range(degree + 1):
        columns[cells, :, piece + offset] = local[:, :, offset]
    return columns.reshape(grid.size, -1)
