"""What one more free knot would gain at each place, in closed form (Hudson, 1966).

With h_j the column of candidate j beyond the other knots, and d_j = h_(j+1) - h_j, a knot at the
fraction u of the cell after it lowers the sum of squares of z by::

    (z'h + u z'd)² / (h'h + 2u h'd + u² d'd)
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Bools, Floats, Ints


class Profile(NamedTuple):
    rss: float  # without the knot
    matches: Floats  # z'h
    products: Floats  # as from `cell_products`

    def gain(self, positions: Floats) -> Floats:
        j, steps = positions.astype(int), np.diff(self.matches, append=self.matches[-1])
        return _gain(self.matches[j], steps[j], *self.products[:, j], positions - j)

    def best(self, allowed: Bools, slides: Bools) -> tuple[float, float]:
        """The position and its gain, which is -1 if none is allowed."""
        return _best(self.matches, self.products, allowed, slides)


@compiled(inner=True)
def _gain(zh: Any, zd: Any, hh: Any, hd: Any, dd: Any, u: Any) -> Any:
    return (zh + u * zd) ** 2 / (abs(hh + u * (2 * hd + u * dd)) + 1e-12 * hh)


@compiled()
def _best(matches: Floats, products: Floats, allowed: Bools, slides: Bools) -> tuple[float, float]:
    position, best, last = 0.0, -1.0, len(matches) - 1
    for between in range(2):  # the candidates first, so that a tie goes to one of them
        for j in range(len(matches)):
            zh, zd = matches[j], matches[j + (j < last)] - matches[j]
            hh, hd, dd = products[0, j], products[1, j], products[2, j]
            u = (zh * hd - zd * hh) / (zd * hd - zh * dd) if between and slides[j] else 0.0
            gain = _gain(zh, zd, hh, hd, dd, u)
            if allowed[j] and 0 <= u < 1 and gain > best:
                position, best = j + u, gain
    return position, best


def cell_products(columns: Floats) -> Floats:
    """Rows of h'h, h'd and d'd."""
    products = np.zeros((3, columns.shape[1]))
    _add_products(np.ascontiguousarray(columns), products)
    return products


@compiled()
def _add_products(columns: Floats, products: Floats) -> None:
    last = columns.shape[1] - 1
    for row in range(len(columns)):
        for j in range(last):
            step = columns[row, j + 1] - columns[row, j]
            products[0, j] += columns[row, j] ** 2
            products[1, j] += columns[row, j] * step
            products[2, j] += step**2
        products[0, last] += columns[row, last] ** 2


@compiled()
def keep_apart(
    allowed: Bools,
    below: Floats,
    others: Ints,
    may_share: Bools,
    rows_in_circle: float,
    minspan: float,
) -> None:
    """Forbid the candidates with too few rows between them and one of the ``others``."""
    for other in range(len(others)):
        for j in range(len(allowed)):
            apart = abs(below[j] - below[others[other]])
            if apart > rows_in_circle - apart:
                apart = rows_in_circle - apart
            if apart < minspan and not (apart == 0 and may_share[other]):
                allowed[j] = False
