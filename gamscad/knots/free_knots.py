"""A few knots at any real places, by least squares.

Between two neighbouring candidates, the truncated power at a place is taken to be::

    h(u) = (1 - u) h_j + u h_(j+1),    0 ≤ u ≤ 1

For a hinge this is exact if no row lies between the two, and the best u has a closed form (Hudson,
1966). Knots are moved one at a time to their best place, and all at once by Gauss-Newton steps
(Muggeo, 2003). A knot stays if it lowers the deviance by more than its cost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats
from gamscad.knots.knot_profile import Profile, cell_products, keep_apart
from gamscad.limits import MOST_STEPS
from gamscad.solvers.linalg import column_lengths, invert_lower, orthonormal_columns, svd, with_rows

TOLERANCE = 1e-3  # on the deviance


class Knot(NamedTuple):
    position: float  # among the candidates, with a fraction if it lies between two
    degree: int


Knots = list[Knot]


@dataclass(frozen=True)
class FreeKnots:
    """On a circle, the first candidate comes again at the end of each array."""

    z: Floats
    rss: float  # with no knot
    columns: Mapping[int, Floats]  # by degree, a column for each candidate
    places: Floats
    rows_below: Floats  # at or below each candidate
    rows: float
    deviance: Callable[[float], float]  # of a residual sum of squares, in noise variances
    periodic: bool
    sum_to_zero: bool  # the coefficients must, as in a periodic spline
    off_grid: bool  # whether a knot of degree 1 or more may lie between candidates
    unresolved: Bools  # whether the cell after each candidate has several values, to jump between
    minspan: int
    endspan: int

    def whitened(self, frame: Floats, root: Floats) -> FreeKnots:
        """With noise of covariance ``I + R @ R.T``, where ``R = frame @ root``."""
        identity = np.eye(len(root))
        taken = frame @ (identity - invert_lower(with_rows(identity, root.T)))
        z = self.z - taken @ (self.z @ frame)
        columns = {d: design - taken @ (frame.T @ design) for d, design in self.columns.items()}
        return replace(self, z=z, rss=self.rss - float(self.z @ self.z - z @ z), columns=columns)

    def place(self, knot: Knot) -> float:
        return float(np.interp(knot.position, self._positions, self.places))

    def at(self, place: float, degree: int) -> Knot:
        return self._knot(float(np.interp(place, self.places, self._positions)), degree)

    def _knot(self, position: float, degree: int) -> Knot:
        slides = self.off_grid if degree else self.unresolved[int(position)]
        return Knot(position if slides else round(position), degree)

    @cached_property
    def _positions(self) -> Floats:
        return np.arange(len(self.places), dtype=float)

    def _cell(self, knot: Knot) -> int:
        return max(min(int(knot.position), len(self.places) - 2), 0)

    def _direction(self, knot: Knot) -> Floats:
        """The derivative of its column by its position."""
        columns, cell = self.columns[knot.degree], self._cell(knot)
        return columns[:, min(cell + 1, len(self.places) - 1)] - columns[:, cell]

    @cached_property
    def _columns(self) -> dict[Knot, Floats]:
        return {}

    def _column(self, knot: Knot) -> Floats:
        if (column := self._columns.get(knot)) is None:
            cell = self._cell(knot)
            step = (knot.position - cell) * self._direction(knot)
            column = self._columns[knot] = self.columns[knot.degree][:, cell] + step
        return column

    def design(self, knots: Knots, directions: bool = False) -> Floats:
        """With ``directions``, also what the knots of degree 1 or more would add by moving."""
        columns = [self._column(knot) for knot in knots]
        if self.sum_to_zero:
            columns = [column - columns[0] for column in columns[1:]]
        if directions:
            columns += [self._direction(knot) for knot in knots if knot.degree]
        return np.array(columns).reshape(-1, len(self.z)).T

    def residual(self, knots: Knots) -> float:
        along = self.z @ orthonormal_columns(self.design(knots))
        return self.rss - float(along @ along)

    def residuals(self, knots: Knots) -> Floats:
        span = orthonormal_columns(self.design(knots))
        return self.z - span @ (self.z @ span)

    def misfit(self, knots: Knots) -> float:
        return self.deviance(self.residual(knots))

    def coefficients(self, knots: Knots) -> tuple[Floats, Floats]:
        """Those of the knots and then of their directions, and a root of their covariance."""
        design = self.design(knots, directions=True)
        lengths = np.maximum(column_lengths(design), 1e-300)
        left, sizes, right = svd(design / lengths)
        seen = sizes > 1e-10 * sizes.max(initial=0)
        root = (right[seen].T / sizes[seen] / lengths[:, None]) @ left[:, seen].T
        if self.sum_to_zero:
            root = np.vstack([-root[: len(knots) - 1].sum(axis=0), root])
        return root @ self.z, root

    @cached_property
    def _cell_products(self) -> dict[int, Floats]:
        return {degree: cell_products(columns) for degree, columns in self.columns.items()}

    def profile(self, others: Knots, degree: int, directions: bool = False) -> Profile:
        span = orthonormal_columns(self.design(others, directions))
        trial, products = self.columns[degree], self._cell_products[degree]
        if self.sum_to_zero:
            trial = trial - self._column(others[0])[:, None] if others else 0 * trial
            products = cell_products(trial)
        along = self.z @ span
        left = products - cell_products(span.T @ trial)
        left[0] = np.maximum(left[0], 1e-14 * products[0] + 1e-300)
        return Profile(self.rss - float(along @ along), (self.z - span @ along) @ trial, left)

    @cached_property
    def _inner(self) -> Bools:
        below = self.rows_below
        return self.periodic | (np.minimum(below, self.rows - below) >= self.endspan)

    def allowed(self, others: Knots, degree: int) -> Bools:
        """By candidate. Enough rows must lie on each side, but a jump and a kink may share one."""
        allowed = self._inner.copy()
        if others:
            theirs = np.array([int(knot.position) for knot in others])
            differ = np.array([knot.degree != degree for knot in others])
            circle = float(self.rows) if self.periodic else np.inf
            keep_apart(allowed, self.rows_below, theirs, differ, circle, float(self.minspan))
        return allowed

    def best_addition(
        self, others: Knots, degree: int, within: Bools | bool = True
    ) -> tuple[Knot, float]:
        """The knot, and the deviance with it. That is infinite if no place is allowed."""
        profile = self.profile(others, degree)
        slides = np.full(len(self.places), self.off_grid) if degree else self.unresolved
        position, gain = profile.best(self.allowed(others, degree) & within, slides)
        return Knot(position, degree), self.deviance(profile.rss - gain) if gain >= 0 else np.inf

    def polish(
        self, knots: Knots, near: Knot | None = None, rooms: Bools | None = None
    ) -> tuple[Knots, float]:
        """The knots at their best places, and the deviance there.

        With ``near``, only the few around that one move, and roughly. ``rooms`` has a row for each
        knot, with the candidates that it may move to.
        """
        knots, misfit, tolerance = list(knots), np.inf, TOLERANCE if near is None else 1.0
        moving = np.argsort([abs(knot.position - (near or knot).position) for knot in knots])
        for _ in range(MOST_STEPS):
            before = misfit
            for i in moving if near is None else moving[:3][::-1]:
                others, room = knots[:i] + knots[i + 1 :], True if rooms is None else rooms[i]
                moved, found = self.best_addition(others, knots[i].degree, room)
                knots[i] = moved if found < np.inf else knots[i]
            misfit = self.misfit(knots)
            if len(knots) < 2 or misfit > before - tolerance:
                break
            trial = self._gauss_newton(knots)
            stay = rooms is None or all(rooms[i, int(k.position)] for i, k in enumerate(trial))
            if stay and (found := self.misfit(trial)) < misfit and self._are_allowed(trial):
                knots, misfit = trial, found
        return sorted(knots), misfit

    def rooms(self, knots: Knots, gone: Knots) -> Bools:
        """For `polish`: the candidates that no other knot is nearer to, nor one that has gone."""
        apart = np.abs(self._positions - np.floor([[knot.position] for knot in knots + gone]))
        apart = np.minimum(apart, len(self.places) - 1 - apart) if self.periodic else apart
        return (apart <= apart.min(axis=0) + 1)[: len(knots)]

    def _are_allowed(self, knots: Knots) -> bool:
        return all(self.allowed(knots[:i], k.degree)[int(k.position)] for i, k in enumerate(knots))

    def spaced(self, knots: Knots) -> Knots:
        """Those with too few rows beside them move, or go if there is no room."""
        kept: Knots = []
        for knot in knots if self._are_allowed(knots) else self.polish(knots)[0]:
            kept += [knot] * bool(self.allowed(kept, knot.degree)[int(knot.position)])
        return kept

    def _gauss_newton(self, knots: Knots) -> Knots:
        coefficients, _ = self.coefficients(knots)
        steps, moved = iter(coefficients[len(knots) :]), []
        for knot, size in zip(knots, coefficients, strict=False):
            cell, step = self._cell(knot), next(steps) if knot.degree else 0
            shift = step / size * np.ptp(self.places[cell : cell + 2]) if step and size else 0
            moved.append(self.at(self.place(knot) + shift, knot.degree))
        return moved

    def without(self, knots: Knots, i: int) -> tuple[Knots, float]:
        rest = knots[:i] + knots[i + 1 :]
        return self.polish([] if self.sum_to_zero and len(rest) == 1 else rest, knots[i])

    def merge(self, knots: Knots) -> Knots:
        """Neighbouring candidates that pull the same way are one knot between them."""
        if not knots:
            return []
        sizes = np.linalg.lstsq(self.design(knots), self.z, rcond=None)[0]
        sizes = np.append(-sizes.sum(), sizes) if self.sum_to_zero else sizes
        merged, last = [knots[0]], sizes[0]
        for knot, size in zip(knots[1:], sizes[1:], strict=True):
            if knot.position - merged[-1].position <= 1 and size * last > 0:
                position = (last * merged[-1].position + size * knot.position) / (last + size)
                merged[-1] = self._knot(position, knot.degree)
                last += size
            else:
                merged.append(knot)
                last = size
        return merged

    def search(self, start: Knots, costs: Mapping[int, float], most: int) -> Knots:
        """Drop and add knots while that lowers the deviance plus their costs."""

        def total(found: tuple[Knots, float]) -> float:
            return found[1] + sum(costs[knot.degree] for knot in found[0])

        def trials(knots: Knots, least: float) -> Iterator[tuple[Knots, float]]:
            yield from (
                self.without(knots, i) for i in self._weakest(knots, 3 * max(costs.values()))
            )
            # One knot in place of two, as a jump may stand as two kinks; or one knot more.
            rests = self._without_close_pairs(knots) if len(costs) > 1 else []
            for rest in rests + [knots] * (len(knots) < most):
                additions = [self.best_addition(rest, degree) for degree in costs]
                knot, misfit = min(additions, key=lambda found: found[1] + costs[found[0].degree])
                # The moves of its neighbours may gain the last two thirds of its cost.
                if total(([*rest, knot], misfit)) < least + 2 / 3 * costs[knot.degree] * (
                    rest is knots
                ):
                    yield self.polish([*rest, knot], knot)

        best = first = self.polish(start)
        for _ in range(4 * most):
            least = total(best) - 10 * TOLERANCE
            if (
                better := next((t for t in trials(best[0], least) if total(t) < least), None)
            ) is None:
                break
            best = better
        return best[0] if best is first else self.polish(best[0])[0]

    def exactly(self, count: int, start: Knots, degree: int) -> Knots:
        """As near to ``count`` knots as the rows allow."""
        knots = self.polish(start)[0]
        while len(knots) > count:
            knots = min((self.without(knots, i) for i in self._weakest(knots)), key=lambda t: t[1])[
                0
            ]
        while len(knots) < count:
            knot, misfit = self.best_addition(knots, degree)
            if misfit == np.inf:
                break
            knots = self.polish([*knots, knot], knot)[0]
        return self.polish(knots)[0]

    def _without_close_pairs(self, knots: Knots) -> list[Knots]:
        gaps = np.diff([self.rows_below[int(knot.position)] for knot in knots])
        return [knots[:i] + knots[i + 2 :] for i in np.argsort(gaps)[:2]]

    def _weakest(self, knots: Knots, most: float = np.inf) -> list[int]:
        """The three that the deviance would miss least, if it would rise by at most ``most``."""
        if not knots:
            return []
        (coefficients, root), rss = self.coefficients(knots), self.residual(knots)
        losses = (coefficients**2 / np.maximum(np.sum(root**2, axis=1), 1e-300))[: len(knots)]
        limit = self.deviance(rss) + most
        return [
            i for i in np.argsort(losses)[:3].tolist() if self.deviance(rss + losses[i]) < limit
        ]
