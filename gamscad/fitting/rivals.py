"""Rival accounts of one smooth, and how they are weighed against each other.

Scores and costs are in noise variances: the residual sum of squares, plus a price for each
degree of freedom.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.fitting.joint import View
from gamscad.fitting.knobs import O
from gamscad.fitting.linalg import invert_lower
from gamscad.fitting.problem import Space
from gamscad.fitting.ridge import Misfit, Ridge, fit_ridge, localise
from gamscad.fitting.search import best_subset
from gamscad.splines import bases


UNEVEN = 15.0  # the lead of a local ridge over an even one that marks a burst or a jump


@dataclass(frozen=True)
class Judge:
    gamma: float
    select: bool = False
    heavy_tails: float = 0.0  # how far outliers can distort a score; see `residuals.py`

    @property
    def price(self) -> float:
        return 2 * self.gamma

    def weights(self, scores: Floats) -> Floats:
        weights = np.exp((scores.min() - scores) / (O["T"] + O["kt"] * self.heavy_tails))
        return weights / weights.sum()


class Dictionary:
    """A smooth's truncated powers of one degree, as one view sees them, compressed to a square."""

    def __init__(self, view: View, degree: int) -> None:
        grid = view.space.grid
        self.degree, self.periodic = degree, grid.periodic
        whole = bases.polynomials(grid, range(2, degree + 1))
        knots = bases.truncated_powers(grid, degree)
        if grid.periodic:
            knots -= knots.mean(axis=1, keepdims=True)
        self.first_knot = whole.shape[1]
        self.curves = view.space.centre(np.hstack([whole, knots]))
        self.frame, self.design = np.linalg.qr(view.design(self.curves))
        self.z = view.z @ self.frame
        self.anchor = 0

    def even_ridge(self, misfit: Misfit) -> Ridge:
        """Also anchors a periodic smooth where this fit bends most."""
        profile = np.ones(self.design.shape[1])
        profile[: self.first_knot] = len(profile)  # as much curvature as all the knots could add
        ridge = fit_ridge(self.design, self.z, profile, misfit)
        if self.periodic:
            self.anchor = int(np.abs(ridge.standardised).argmax())
        return ridge

    def anchored(self, columns: Floats) -> Floats:
        """On a circle no knot stands alone: each is balanced by an opposite one at the anchor."""
        return columns - columns[:, [self.anchor]] if self.periodic else columns

    def search(self, z: Floats, cost: float, start: Ints | None = None) -> Ints:
        return best_subset(self.anchored(self.design), z @ self.frame, self.first_knot, cost, start)

    def span(self, columns: Ints) -> tuple[Floats, Floats]:
        """An orthonormal basis for these columns in the view, and the curves that it stands for."""
        basis, triangle = np.linalg.qr(self.anchored(self.design)[:, columns])
        curves = self.anchored(self.curves)[:, columns] @ invert_lower(triangle.T).T
        return self.frame @ basis, curves

    def knots(self, columns: Ints) -> Ints:
        knots = columns[columns >= self.first_knot] - self.first_knot
        return np.union1d(knots, [self.anchor]) if self.periodic and len(knots) else knots


@dataclass(frozen=True)
class Rival:
    """A linear smoother ``root @ root.T``, with orthogonal columns in ``root``.

    ``curves`` has the curve behind each column. Times the noise variance, ``curves @ curves.T``
    is the posterior covariance.
    """

    root: Floats
    curves: Floats
    cost: float
    free_knots: tuple[Dictionary, Ints] | None = None

    def score(self, z: Floats, noise: float) -> float:
        fit = self.root @ (z @ self.root)
        return self.cost - float(fit @ (2 * z - fit)) / noise


class Contest:
    """The rivals for what a smooth adds to a straight line. The first is the line itself."""

    def __init__(self, view: View, noise: float, judge: Judge) -> None:
        self.view = curved = view.beyond(view.space.line)
        self.dictionaries = [Dictionary(curved, d) for d in usable_degrees(view.space)]
        self.rivals = [Rival(np.empty((len(view.z), 0)), view.space.line[:, :0], -O["lin"])]
        even: list[float] = []
        local: list[float] = []
        for dictionary in self.dictionaries:
            ridges = list(_ridges(dictionary, noise, judge.price))
            for kind, ridge in zip((even, local), ridges, strict=False):
                kind.append(ridge.score(curved.z, noise))
            self.rivals += [
                *ridges,
                *_free_knots(dictionary, curved.z, noise, O["c"] * judge.price),
            ]
        scores = np.array([rival.score(curved.z, noise) for rival in self.rivals])
        self.weights = judge.weights(scores)
        scores[0] -= O["margin"]
        self.winner = self.rivals[scores.argmin()]
        uneven = bool(local) and min(even) - min(local) > UNEVEN
        few = (
            self.winner.free_knots is not None
            and len(self.winner.free_knots[1]) < view.space.grid.cells / 5
        )
        self.abruptness = min(even, default=scores[0]) - scores.min() if uneven or few else 0.0
        self.gain_over_zero = (view.rss - curved.rss) / noise + scores[0] - scores.min()


def usable_degrees(space: Space) -> list[int]:
    """The degrees at which the smooth can be more than a straight line."""
    has_knots = len(space.grid.candidates) > space.grid.periodic
    return [d for d in space.smooth.degrees if has_knots or (d > 1 and not space.grid.periodic)]


def _ridges(dictionary: Dictionary, noise: float, price: float) -> Iterator[Rival]:
    """A ridge with one variance for all knots, and one whose variances follow the curve."""
    ridges = [dictionary.even_ridge(lambda gain: -gain / noise)]
    if ridges[0].column_edf[dictionary.first_knot :].sum() > O["minloc"]:
        first = dictionary.first_knot
        ridges.append(localise(dictionary.design, dictionary.z, ridges[0], first, noise))
    for ridge in ridges:
        if ridge.kept.sum() > 0.5:  # anything less is the straight line again
            root = dictionary.frame @ (ridge.directions * np.sqrt(ridge.kept))
            yield Rival(root, dictionary.curves @ ridge.recipes, price * ridge.kept.sum())


def _free_knots(dictionary: Dictionary, z: Floats, noise: float, price: float) -> Iterator[Rival]:
    columns = dictionary.search(z, O["search"] * price * noise)
    if len(columns) > dictionary.first_knot:
        cost = price * (len(columns) + O["sc"] / 10)
        yield Rival(*dictionary.span(columns), cost, (dictionary, columns))
