"""The basis in which everything is computed: one polynomial in each cell between candidates.

Splines of every degree, on any subset of the candidates, are vectors in this basis. So one
set of cross-products serves them all, and it stays well conditioned however many knots there are.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial, perm

import numpy as np

from gamscad._typing import Floats, Ints

ORDER = 4  # coefficients in a cell: enough for a cubic


@dataclass(frozen=True)
class Grid:
    """Cells ``(breaks[i], breaks[i + 1]]``, each with its own variable running from -1 to 1.

    A curve is a vector of ``ORDER`` power coefficients for each cell, cell after cell.
    """

    breaks: Floats
    periodic: bool = False

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    @property
    def size(self) -> int:
        return ORDER * self.cells

    @property
    def span(self) -> float:
        return float(self.breaks[-1] - self.breaks[0])

    @property
    def unit_breaks(self) -> Floats:
        return (self.breaks - self.breaks[0]) / self.span

    @property
    def candidates(self) -> Floats:
        """Where a knot may sit. On a circle that includes the point where the ends meet."""
        return self.breaks[:-1] if self.periodic else self.breaks[1:-1]

    @property
    def constant(self) -> Floats:
        return np.tile(np.eye(ORDER)[0], self.cells)

    def wrap(self, x: Floats) -> Floats:
        return self.breaks[0] + (x - self.breaks[0]) % self.span if self.periodic else x

    def basis_rows(self, x: Floats, deriv: int = 0) -> tuple[Ints, Floats]:
        """Positions and values of the ``ORDER`` basis functions that are not zero at each x.

        Beyond the outer breaks the curve goes on along its tangent.
        """
        x = self.wrap(x)
        inside = np.clip(x, self.breaks[0], self.breaks[-1])
        cell = np.searchsorted(self.breaks[1:-1], inside)
        half_width = np.diff(self.breaks)[cell] / 2
        local = (inside - self.breaks[cell]) / half_width - 1
        values = _power_derivatives(local, deriv) / half_width[:, None] ** deriv
        beyond = np.flatnonzero(x != inside)
        if deriv == 0:
            overshoot = (x - inside)[beyond] / half_width[beyond]
            values[beyond] += overshoot[:, None] * _power_derivatives(local[beyond], 1)
        elif deriv > 1:
            values[beyond] = 0
        return ORDER * cell[:, None] + np.arange(ORDER), values

    def evaluate(self, curve: Floats, x: Floats, deriv: int = 0) -> Floats:
        positions, values = self.basis_rows(x, deriv)
        return np.einsum("ij,ij->i", values, curve[positions])

    def restate(self, curve: Floats, finer: Grid) -> Floats:
        """The same curve on a grid that has all of these breaks, and more."""
        half_width = np.diff(finer.breaks) / 2
        centre = finer.breaks[:-1] + half_width
        taylor = [
            self.evaluate(curve, centre, d) * half_width**d / factorial(d) for d in range(ORDER)
        ]
        return np.column_stack(taylor).ravel()

    def edge_derivatives(self, curves: Floats, deriv: int) -> tuple[Floats, Floats]:
        """A derivative of each column at the start and the end of each cell, on the unit scale."""
        by_cell = curves.reshape(self.cells, ORDER, curves.shape[1])
        stretch = (2 / np.diff(self.unit_breaks))[:, None] ** deriv
        start, end = _power_derivatives(np.array([-1.0, 1.0]), deriv)
        return stretch * (start @ by_cell), stretch * (end @ by_cell)


def _power_derivatives(local: Floats, deriv: int) -> Floats:
    values = np.zeros((len(local), ORDER))
    running = np.ones(len(local))
    for power in range(deriv, ORDER):
        values[:, power] = perm(power, deriv) * running
        running = running * local
    return values
