"""The linear smoothers that a pilot curve averages, scored as in `criterion.py`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.smoothing.criterion import KNOT_DF, Criterion
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.ridge import WINDOW, against_noise, localise
from gamscad.smoothing.tensor_ridges import tensor_ridges
from gamscad.solvers.constraints import NO_ROWS, project
from gamscad.solvers.linalg import orthonormal_span, unit_columns, whitener
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.shapes import inequalities
from gamscad.splines.space import SplineSpec

FIRST_KNOT_REBATE = 0.6  # of one knot's price: a near tie goes to free knots
SEARCH_DISCOUNT = 0.8  # on that price while searching, to get past shallow local minima
LINE_MARGIN = 0.5  # what a curve must gain, beyond its price, to displace the straight line
LEAST_EDF = 0.5  # a smoother with less is the straight line again
# A constraint smooths too. So under one, a ridge's degrees of freedom cost less, and ridges for a
# lower noise variance are tried as well.
CONSTRAINED_PRICE, CONSTRAINED_NOISE = 0.5, 1 / 3
UNEVEN = 15.0  # the margin of a local ridge over an even one that marks a burst or a jump


@dataclass(frozen=True)
class Smoother:
    """A linear smoother ``root @ root.T``.

    ``curves`` has the curve behind each column. Times the noise variance, ``curves @ curves.T``
    is the posterior covariance.
    """

    kind: str
    root: Floats
    curves: Floats
    cost: float
    subset: tuple[Dictionary, Ints] | None = None
    # Under a constraint: the fit beyond the line, and the sum of squares that the line gives up.
    constrained: tuple[Floats, float] | None = None

    def fit(self, z: Floats) -> Floats:
        return self.constrained[0] if self.constrained else self.root @ (z @ self.root)

    def gain(self, z: Floats) -> float:
        """The fall in the residual sum of squares."""
        fit = self.fit(z)
        return float(fit @ (2 * z - fit)) - (self.constrained[1] if self.constrained else 0)


class SmootherComparison:
    """The smoothers of what a term adds to its straight line, and the line alone."""

    def __init__(self, partial: PartialProblem, noise: float, criterion: Criterion) -> None:
        self.whole, self.noise, self.criterion, term_gram = (
            partial,
            noise,
            criterion,
            partial.term_gram,
        )
        self.partial = curved = partial.beyond(term_gram.line)
        degrees = term_gram.space.usable_degrees if term_gram.space.spline else []
        self.dictionaries = [Dictionary.of_degree(curved, degree) for degree in degrees]
        price = criterion.price * (CONSTRAINED_PRICE if term_gram.space.shapes else 1)
        line = Smoother("line", np.empty((len(partial.z), 0)), term_gram.line[:, :0], -LINE_MARGIN)
        self.smoothers = [
            replace(s, cost=s.cost + term_gram.wiggliness(s.curves))
            for s in (line, *self._curves(price))
        ]
        if term_gram.space.shapes:
            self._active = NO_ROWS
            self.smoothers = [self._constrain(s, price) for s in self.smoothers]
        self.scores = np.array([s.cost - s.gain(curved.z) / noise for s in self.smoothers])
        self.gain_over_zero = (
            (partial.rss - curved.rss) / noise + self.scores[0] - self.scores.min()
        )

    def _curves(self, price: float) -> Iterator[Smoother]:
        """The smoothers that compete with the line."""
        space, noise, criterion = self.partial.term_gram.space, self.noise, self.criterion
        yield from self._surfaces()
        for dictionary in self.dictionaries:
            yield from _ridges(dictionary, noise, price, criterion)
            if space.shapes:
                yield from _ridges(dictionary, CONSTRAINED_NOISE * noise, price, criterion)
            if not space.is_departure:  # only its shrinkage tells it from the common curve
                yield from _free_knots(dictionary, self.partial.z, noise, KNOT_DF * criterion.price)

    def _surfaces(self) -> Iterator[Smoother]:
        if basis := self.partial.term_gram.space.ridge_basis:
            for root, curves in tensor_ridges(self.partial, basis, self.noise):
                if (edf := np.sum(root**2)) > LEAST_EDF:
                    yield Smoother("even", root, curves, self.criterion.price * edf)

    def _constrain(self, smoother: Smoother, price: float) -> Smoother:
        """Its fit and cost under the shapes, so that the knots suit a curve that has them."""
        whole, term_gram = self.whole, self.whole.term_gram
        design = whole.design(term_gram.line)
        white = whitener(design.T @ design).T
        line, frame, count = term_gram.line @ white, design @ white, term_gram.line.shape[1]
        curves = np.hstack(
            [line, smoother.curves - line @ (frame.T @ whole.design(smoother.curves))]
        )
        point = np.append(whole.z @ frame, self.partial.z @ smoother.root)
        if not point.size:
            return smoother
        cone = inequalities(term_gram.space.margins[0], term_gram.space.shapes, curves)
        held, self._active = project(cone, point, self._active)
        if not len(self._active):
            return smoother
        fixed = orthonormal_span(unit_columns(cone[self._active].T), 1e-8)
        freed = np.sum(fixed[:count] ** 2) + np.sum((smoother.root @ fixed[count:]) ** 2)
        fit, lost = smoother.root @ held[count:], float(np.sum((held - point)[:count] ** 2))
        return replace(smoother, cost=smoother.cost - price * freed, constrained=(fit, lost))

    def without_line(self) -> Self:
        self.smoothers, self.scores = self.smoothers[1:], self.scores[1:]
        return self

    @property
    def best(self) -> Smoother:
        return self.smoothers[self.scores.argmin()]

    @property
    def weights(self) -> Floats:
        is_even = np.array([smoother.kind == "even" for smoother in self.smoothers])
        best_edf = float(np.vdot(self.best.root, self.best.root))
        return self.criterion.weights(self.scores, is_even, best_edf)

    @property
    def searched_df(self) -> float:
        knots = [s.root.shape[1] if s.subset else 0 for s in self.smoothers]
        return (KNOT_DF - 1) * float(self.weights @ knots)

    @cached_property
    def fitted(self) -> Floats:
        return self.weights @ np.array([s.fit(self.partial.z) for s in self.smoothers])

    @cached_property
    def block(self) -> PenalisedBlock:
        """The best smoother, for the other smooths to be fitted beside."""
        root, curves = self.best.root, self.best.curves
        if self.best.kind != "local":  # whose columns alone are not orthogonal
            return self.partial.term_gram.ridge_block(curves, np.sum(root**2, axis=0))
        kept, axes = np.linalg.eigh(root.T @ root)
        return self.partial.term_gram.ridge_block(curves @ axes, kept)

    def shrinkage(self, span: Floats) -> Floats:
        """The quadratic penalty under which a fit within ``span`` shrinks as the average does."""
        pairs = zip(self.smoothers, np.sqrt(self.weights), strict=True)
        within = np.hstack([factor * (span.T @ smoother.root) for smoother, factor in pairs])
        kept, axes = np.linalg.eigh(within @ within.T)
        return self.partial.functionals(span @ axes * np.sqrt(1 / kept.clip(1e-6, 1) - 1))

    def as_spec(self) -> SplineSpec:
        """A whole surface, under the penalty whose posterior covariance is the smoothers' mean."""
        term_gram = self.partial.term_gram
        basis = term_gram.space.ridge_basis
        assert basis is not None
        coordinates = basis.coordinates
        pairs = zip(self.smoothers, self.weights, strict=True)
        root = coordinates @ np.hstack([np.sqrt(weight) * s.curves for s, weight in pairs])
        design = self.partial.design(term_gram.centre(basis.columns))
        white = whitener(root @ root.T)
        seen = design @ np.linalg.inv(white)
        kept, axes = np.linalg.eigh(seen.T @ seen)
        shrinkage = np.sqrt((1 - kept).clip(1e-10))[:, None] * axes.T @ white @ coordinates
        return replace(term_gram.space.full, shrinkage=shrinkage)

    def _best(self, *kinds: str) -> float:
        return self.scores[[smoother.kind in kinds for smoother in self.smoothers]].min(
            initial=np.inf
        )

    @property
    def gain_over_ridge(self) -> float:
        """The best smoother's margin over the even ridges, if a few kinks or bursts explain it."""
        even = self._best("line", "even")
        if even == np.inf:  # the line was ruled out, and every even ridge has shrunk to it
            return 0.0
        subset = self.best.subset
        few = (
            subset is not None
            and len(subset[1]) < self.partial.term_gram.space.margins[0].cells / 5
        )
        return even - self.scores.min() if few or even - self._best("local") > UNEVEN else 0.0


def _ridges(
    dictionary: Dictionary, noise: float, price: float, criterion: Criterion
) -> Iterator[Smoother]:
    """A ridge with one variance for all knots, and one whose variances follow the curve."""
    even, first = dictionary.even_ridge(against_noise(noise)), dictionary.first_knot
    ridges = {"even": even}
    if even.column_edf[first:].sum() > WINDOW:  # else one window would hold all of it
        rescale = not criterion.is_default
        ridges["local"] = localise(dictionary.design, dictionary.z, even, first, noise, rescale)
    for kind, ridge in ridges.items():
        if ridge.edf > LEAST_EDF:
            yield Smoother(kind, *dictionary.smoother(ridge), price * ridge.edf)


def _free_knots(
    dictionary: Dictionary, z: Floats, noise: float, price: float
) -> Iterator[Smoother]:
    columns = dictionary.search(z, SEARCH_DISCOUNT * price * noise)
    if len(columns) > dictionary.first_knot:
        cost = price * (len(columns) - FIRST_KNOT_REBATE)
        yield Smoother("subset", *dictionary.span(columns), cost, (dictionary, columns))
