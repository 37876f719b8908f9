"""The basis in which everything is computed: one polynomial in each cell between candidates.

Splines of every degree, on any subset of the candidates, are vectors in this basis. So one
set of cross-products serves them all, and it stays well conditioned however many knots there are.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial, inf, perm, ulp

import numpy as np

from gamscad._cached import cached_property
from gamscad._compiled import compiled
from gamscad._typing import Bools, Floats, Ints

ORDER = 4  # coefficients in a cell: enough for a cubic
BUCKETS = 2048
RESOLUTION = 2e-9  # of the span: values closer than this are not told apart by a new edge


@dataclass(frozen=True)
class Grid:
    """Cells ``(edges[i], edges[i + 1]]``, each with its own variable running from -1 to 1.

    A curve is a vector of ``ORDER`` power coefficients for each cell, cell after cell.
    """

    edges: Floats
    periodic: bool = False
    end_slopes: tuple[float, float] = (1.0, 1.0)  # beyond each end, as shares of the tangent's

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return ORDER * self.cells

    @cached_property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def unit_edges(self) -> Floats:
        return (self.edges - self.edges[0]) / self.span

    @cached_property
    def unit_cells(self) -> tuple[Floats, Floats]:
        """Each cell's half width and centre on the unit scale, as columns."""
        half_width = np.diff(self.unit_edges)[:, None] / 2
        return half_width, self.unit_edges[:-1, None] + half_width

    @property
    def candidates(self) -> Floats:
        """Where a knot may sit. On a circle that includes the point where the ends meet."""
        return self.edges[:-1] if self.periodic else self.edges[1:-1]

    @cached_property
    def constant(self) -> Floats:
        return np.tile(np.eye(ORDER)[0], self.cells)

    def wrap(self, x: Floats) -> Floats:
        return self.edges[0] + (x - self.edges[0]) % self.span if self.periodic else x

    def nearest_turn(self, x: Floats, to: float) -> Floats:
        """On a circle, the same phases within half a turn of ``to``."""
        return x - self.span * np.round((x - to) / self.span) if self.periodic else x

    def unwrapped_cells(self, x: Floats) -> Ints:
        """The cell of each x. On a circle the count goes on from one turn to the next."""
        turns = np.floor((x - self.edges[0]) / self.span).astype(np.intp) * self.periodic
        return np.searchsorted(self.edges[1:-1], x - turns * self.span) + turns * self.cells

    def cells_between(self, first: int, last: int) -> Ints:
        cells = np.arange(first, last + 1)
        return cells % self.cells if self.periodic else cells[(cells >= 0) & (cells < self.cells)]

    def splits_at(self, values: Floats) -> Floats:
        """New edges that put each of these sorted values in a cell apart from the next."""
        gap = RESOLUTION * self.span
        values = values[np.diff(values, append=np.inf) > 4 * gap]
        # A phase is known only to rounding error, and no edge can stand at the grid's start.
        values = values + gap * (self.periodic | (values == self.edges[0]))
        following = self.edges[np.searchsorted(self.edges, values - gap / 2).clip(1, self.cells)]
        return values[following - values > 2 * gap]

    def beyond(self, x: Floats) -> Bools:
        low, high = self._reach
        return (x < low) | (x > high)

    @cached_property
    def _reach(self) -> tuple[float, float]:
        low, high = self.edges[[0, -1]].tolist()
        slack = 1e-9 * self.span + 16 * ulp(max(abs(low), abs(high)))
        return (-inf, inf) if self.periodic else (low - slack, high + slack)

    def clip(self, x: Floats) -> Floats:
        return x if self.periodic else x.clip(self.edges[0], self.edges[-1])

    def fill(self, x: Floats, by: Floats, column: int, first: Ints, values: Floats) -> None:
        """Write the ``ORDER`` basis functions that are not zero at each x, times ``by``.

        This is the one place that evaluates the basis. Beyond the ends it is straight.
        """
        _fill(
            self.edges,
            np.array(self.end_slopes),
            np.array(self.wrap(x), dtype=float),
            by.astype(float),
            column,
            first,
            values,
        )

    def cells_of(self, x: Floats) -> Ints:
        first, values = np.empty(len(x), dtype=np.intp), np.empty((len(x), ORDER))
        self.fill(x, np.ones(len(x)), 0, first, values)
        return first // ORDER

    def evaluate(self, curves: Floats, x: Floats, deriv: int = 0) -> Floats:
        """Of one curve, or of each column."""
        first, values = np.empty(len(x), dtype=np.intp), np.empty((len(x), ORDER))
        inside = self.clip(x)
        self.fill(inside if deriv else x, np.ones(len(x)), 0, first, values)
        if deriv:
            values[x < inside] *= self.end_slopes[0] * (deriv == 1)
            values[x > inside] *= self.end_slopes[1] * (deriv == 1)
        powers = self.derivative(curves, deriv)[first[:, None] + np.arange(ORDER)]
        return np.einsum("ij,ij...->i...", values, powers)

    def derivative(self, curves: Floats, deriv: int) -> Floats:
        by_cell = curves.reshape(self.cells, ORDER, -1)
        factors = np.array([perm(power, deriv) for power in range(deriv, ORDER)])
        factors = factors * (2 / np.diff(self.edges))[:, None] ** deriv
        result = np.zeros_like(by_cell)
        result[:, : ORDER - deriv] = by_cell[:, deriv:] * factors[:, :, None]
        return result.reshape(curves.shape)

    def restate(self, curve: Floats, finer: Grid) -> Floats:
        """The same curve on another grid, which must have an edge at each of its knots."""
        half_width = np.diff(finer.edges) / 2
        centre = finer.edges[:-1] + half_width
        taylor = [
            self.evaluate(curve, centre, d) * half_width**d / factorial(d) for d in range(ORDER)
        ]
        return np.column_stack(taylor).ravel()

    def edge_derivatives(self, curves: Floats, deriv: int) -> tuple[Floats, Floats]:
        """A derivative of each column at the start and the end of each cell, on the unit scale."""
        by_cell = curves.reshape(self.cells, ORDER, curves.shape[1])
        stretch = self.unit_cells[0] ** -deriv
        end = np.array([perm(power, deriv) for power in range(ORDER)], dtype=float)
        start = end * (-1.0) ** (np.arange(ORDER) - deriv)
        return stretch * (start @ by_cell), stretch * (end @ by_cell)


@compiled(inner=True)
def _bucket(place: float) -> int:
    """Within the table, for an infinite or undefined place too."""
    return BUCKETS if place > BUCKETS else int(place) if place > 0 else 0


@compiled()
def _fill(
    edges: Floats, slopes: Floats, x: Floats, by: Floats, column: int, first: Ints, values: Floats
) -> None:
    # Even buckets narrow the search to one cell for most rows, which bisection alone mispredicts.
    start, per_unit = edges[0], BUCKETS / (edges[-1] - edges[0])
    cells_before = np.zeros(BUCKETS + 2, dtype=np.intp)
    for inner in range(1, len(edges) - 1):
        cells_before[_bucket((edges[inner] - start) * per_unit) + 1] += 1
    for bucket in range(BUCKETS + 1):
        cells_before[bucket + 1] += cells_before[bucket]
    for row in range(len(x)):
        here, value = x[row], by[row]
        bucket = _bucket((here - start) * per_unit)
        cell, last = cells_before[np.uintp(bucket)], cells_before[np.uintp(bucket + 1)]
        while cell < last:
            middle = (cell + last + 1) >> 1
            cell, last = (middle, last) if edges[np.uintp(middle)] < here else (cell, middle - 1)
        low, high = edges[np.uintp(cell)], edges[np.uintp(cell + 1)]
        local = 2 * (here - low) / (high - low) - 1
        first[row] = column + ORDER * cell if value != 0 else -1
        if -1 <= local <= 1:
            for power in range(ORDER):
                values[row, power] = value
                value *= local
            continue
        end, slope = (1.0, slopes[1]) if local > 0 else (-1.0, slopes[0])
        for power in range(ORDER):
            values[row, power] = value + power * value * end * (local - end) * slope
            value *= end
