"""A knot whose place was estimated, with the profile-likelihood intervals of that place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from gamscad._typing import Floats
from gamscad.splines.grid import Grid

# The intervals are kept at these values of alpha.
ALPHAS = np.array([0.8, 0.5, 0.32, 0.2, 0.1, 0.05, 0.02, 0.01, 1e-3, 1e-4, 1e-6])
REACHES = np.array([NormalDist().inv_cdf(1 - alpha / 2) for alpha in ALPHAS])
PROBABLE = 0.5  # above this, the summary and the plots call a knot a break


def rung(alpha: float) -> int:
    """The position in `ALPHAS` of that interval, or of the next wider one."""
    return min(int(np.sum(alpha * (1 + 1e-9) < ALPHAS)), len(ALPHAS) - 1)


@dataclass(frozen=True)
class Break:
    """A jump stands at the last x of the old level. Its ``upper`` limits are x of the new one."""

    place: float
    degree: int
    probability: float  # that it is there at all
    se: float  # of its coefficient, with x on the unit scale
    lower: Floats
    upper: Floats
    gain_ratio: float = 1.0  # what it gains in deviance, over what it gains in the working problem

    @property
    def neighbourhood(self) -> Floats:
        """The place, and a few on each side for the grid to resolve its uncertainty."""
        some = np.isin(ALPHAS, [0.5, 0.2, 0.05])
        return np.concatenate([[self.place], self.lower[some], self.upper[some]])

    def moved_to(self, place: float) -> Break:
        """By a rounding error, or by whole turns of a circle."""
        lower, upper = (ends + (place - self.place) for ends in (self.lower, self.upper))
        return replace(
            self, place=float(place), lower=np.minimum(lower, place), upper=np.maximum(upper, place)
        )

    def is_like(self, other: Break) -> bool:
        """Whether the other is well within this one's interval, with much the same error."""
        low, high = self.interval(0.5)
        same_place = low <= other.place <= high
        return (
            self.degree == other.degree and same_place and abs(self.se - other.se) <= self.se / 10
        )

    def interval(self, alpha: float) -> tuple[float, float]:
        if not self.degree:  # places come in steps, so take the next wider interval
            wider = rung(alpha)
            return float(self.lower[wider]), float(self.upper[wider])
        reach, reaches = -NormalDist().inv_cdf(alpha / 2), np.append(0, REACHES)
        low, high = (
            np.interp(reach, reaches, np.append(self.place, e)) for e in (self.lower, self.upper)
        )
        return float(low), float(high)

    def first_rungs(self, x: Floats) -> Floats:
        """The narrowest interval that leaves open which side each x is on."""
        return np.where(
            x > self.place,
            np.searchsorted(self.upper, x, side="right"),
            np.searchsorted(-self.lower, -x, side="right"),
        )

    def shares(self, grid: Grid) -> Floats:
        """For each candidate, the confidence that it is the nearest; for a jump, the next below."""
        places = grid.nearest_turn(grid.candidates, self.place)
        order = np.argsort(places)
        edges = places[order][:-1] + np.diff(places[order]) / 2
        if self.degree:
            ladder = np.concatenate([self.lower[::-1], [self.place], self.upper])
            below = np.interp(
                edges, ladder, np.concatenate([ALPHAS[::-1] / 2, [0.5], 1 - ALPHAS / 2]), 0, 1
            )
        else:  # the limits of an interval leave out alpha / 2 each
            following = places[order][1:, None]
            left = np.where(self.lower < following, ALPHAS / 2, 0).max(axis=1)
            right = np.where(self.upper > following, ALPHAS / 2, 0).max(axis=1)
            below = np.where(edges < self.place, left, 1 - right)
        return np.diff(below, prepend=0, append=1)[np.argsort(order)]
