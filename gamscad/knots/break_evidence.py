"""Each kink's and jump's p-value, and the error of a jump's size, under the fit's covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.knots.break_tests import searched_p_value
from gamscad.limits import MOST_FREE_KNOTS
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.ridge import against_noise
from gamscad.solvers.linalg import invert_lower, with_rows
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.splines import bases
from gamscad.splines.breaks import PROBABLE, Break
from gamscad.splines.candidates import thin_evenly
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spline_space import SplineSpace

MOST_PLACES = 100  # in a test, which changes little with more


@dataclass(frozen=True, eq=False)
class _Knot:
    edge: int  # of the grid
    degree: int
    free: Break | None = None


@dataclass(frozen=True)
class _Null:
    """One smooth without a knot. ``shrunk`` is the root of any ridge in it."""

    partial: PartialProblem
    shrunk: Floats
    noise: float

    def products(self, curves: Floats) -> tuple[Floats, Floats]:
        """Of these curves with the response and with each other, by generalised least squares."""
        design = self.partial.design(curves)
        taken = self.shrunk.T @ design
        matches = self.partial.z @ design - (self.partial.z @ self.shrunk) @ taken
        gram = design.T @ design - taken.T @ taken
        # What the null holds already is left as rounding error, which must explain nothing.
        lengths = np.sum(self.partial.term_gram.pseudo_rows(curves) ** 2, axis=0)
        return matches, gram + np.diag(1e-14 * lengths + 1e-300)


@dataclass(frozen=True)
class Evidence:
    """For one spline. Without ``scores``, the noise has the variance ``scale`` in all rows."""

    equations: NormalEquations
    term: int
    space: SplineSpace
    spec: SplineSpec
    scores: Callable[[Floats], Floats] | None  # the variance of the score along these columns
    scale: float
    df: float
    least_noise: float = 0.0  # where the scores can vanish by chance

    def table(self, curve: Floats) -> Floats:
        """For each knot in order: its probability, its p-value, and the error of its size.

        A knot on the grid leaves the first to the chain over knot sets. NaN leaves the last to the
        search for breaks.
        """
        table, is_plain = np.full((len(self._knots), 3), np.nan), self.space.asked.is_plain
        # So many knots only follow a curve, as do all that SCAD selects in a plain smooth.
        tests_all = (
            not is_plain and self.spec.degree < 2 and len(self.spec.knots) <= MOST_FREE_KNOTS
        )
        probable = [k for k in self._knots if k.free and k.free.probability > PROBABLE]
        for knot, row in zip(self._knots, table, strict=True):
            row[0] = knot.free.probability if knot.free else np.nan
            row[1] = self._p_value(knot) if knot.free or tests_all else np.nan
            if is_plain and knot.free and not knot.degree:
                row[2] = self._error_over_shapes(knot, probable, curve)
        return table

    def p_values(self) -> Floats:
        """Of the knots in order."""
        return np.array([self._p_value(knot) for knot in self._knots])

    @cached_property
    def _knots(self) -> list[_Knot]:
        first = int(not self.space.grid.periodic)
        knots = [_Knot(first + position, self.spec.degree) for position in self.spec.knots.tolist()]
        knots += [_Knot(first + self.space.position(b), b.degree, b) for b in self.spec.breaks]
        return sorted(knots, key=lambda knot: knot.edge)

    # The null models.

    @cached_property
    def _partial(self) -> PartialProblem:
        return self.equations.partial_problem(self.term)

    def _columns(self, degree: int, edges: Ints | int) -> Floats:
        return self._partial.term_gram.centre(self.space.lone_knots(degree, np.atleast_1d(edges)))

    def _basis(self, degree: int, knots: list[_Knot]) -> Floats:
        """That polynomial and these knots. A free kink may move a little, which adds a step."""
        kinds = {(knot.degree, knot.edge) for knot in knots}
        kinds |= {(0, knot.edge) for knot in knots if knot.free and knot.degree == 1}
        polynomial = self._partial.term_gram.basis(self.space.reduced(SplineSpec(degree)))
        return np.hstack([polynomial, *(self._columns(*kind) for kind in sorted(kinds))])

    def _curves(self, partial: PartialProblem) -> Dictionary:
        """Those of a smooth ridge, which has the line too, as steps lack it."""
        expansion = self.space.without_breaks.expansion(2)
        whole = bases.polynomials(self.space.grid, range(1, 3))
        return Dictionary(partial, replace(expansion, whole=whole))

    def _noise_along(self, curve: Floats, beside: Floats) -> float:
        """The variance of the score for what this curve adds to those."""
        if self.scores is None:
            return max(self.scale, self.equations.problem.resolution)
        design = self._partial.design(np.hstack([curve, beside]))
        lengths = np.linalg.norm(design[:, 1:], axis=0).clip(1e-150)
        left = (
            curve
            - beside / lengths @ np.linalg.lstsq(design[:, 1:] / lengths, design[:, :1], 1e-7)[0]
        )
        direction = self.equations.orthonormal_beyond_others(self.term, left)
        return max(
            self.scores(direction).item(), self.least_noise, self.equations.problem.resolution
        )

    def _null(self, knot: _Knot) -> _Null:
        in_a_curve = knot.free is not None and not self.space.only_free_knots
        others = [k for k in self._knots if k is not knot and (k.free or not in_a_curve)]
        degree = self.space.straight.degree if in_a_curve else self.spec.degree
        null = self._beside(knot, self._basis(degree, others), in_a_curve)
        return replace(null, noise=null.noise / knot.free.gain_ratio) if knot.free else null

    def _beside(self, knot: _Knot, basis: Floats, in_a_curve: bool) -> _Null:
        """The null of these columns and, ``in_a_curve``, of the ridge that suits the knot."""
        partial, column = self._partial.beyond(basis), self._columns(knot.degree, knot.edge)
        shrunk, curves = np.empty((len(partial.z), 0)), basis
        if in_a_curve:
            around = self._curves(partial.beyond(column))
            ridge = around.even_ridge(against_noise(self._noise_along(column, basis)))
            design = partial.design(around.curves) * np.sqrt(ridge.variances)
            shrunk = design @ invert_lower(with_rows(np.eye(design.shape[1]), design)).T
            curves = np.hstack([basis, around.curves @ ridge.recipes[:, : int(ridge.edf)]])
        return _Null(partial, shrunk, self._noise_along(column, curves))

    # The tests.

    @cached_property
    def _rows_below(self) -> Floats:
        return self._partial.term_gram.rows_below

    def _places(self, knot: _Knot) -> Ints:
        """The edges where it could have been put, with all those near it."""
        below, (minspan, endspan) = self._rows_below, self.space.spans
        allowed = self.space.grid.periodic | (np.minimum(below, below[-1] - below) >= endspan)
        for other in self._knots:
            if other is not knot and other.degree == knot.degree:
                allowed &= np.abs(below - below[other.edge]) >= minspan
        edges = np.flatnonzero(allowed)
        return np.union1d(
            thin_evenly(edges, MOST_PLACES), [*edges[abs(edges - knot.edge) < 5], knot.edge]
        )

    def _p_value(self, knot: _Knot) -> float:
        edges, null = self._places(knot), self._null(knot)
        matches, gram = null.products(self._columns(knot.degree, edges))
        lengths = np.sqrt(np.abs(gram.diagonal()))
        correlations = np.abs(gram.diagonal(1)) / (lengths[1:] * lengths[:-1])
        rows = None if knot.degree else np.diff(self._rows_below[edges])
        if rows is not None and not self.space.grid.periodic:  # the outer cells hold places too
            outer = np.array(
                [self._rows_below[edges[0]], self._rows_below[-1] - self._rows_below[edges[-1]]]
            )
            correlations = np.append(correlations, np.sqrt(self.space.spans[1] / outer.clip(1)))
            rows = np.append(rows, np.sqrt(self.space.spans[1] * outer))
        gain = (matches / lengths)[edges == knot.edge].item() ** 2 / null.noise
        return searched_p_value(gain, correlations, rows, min(self.df, 1e7))

    def _error_over_shapes(self, knot: _Knot, probable: list[_Knot], curve: Floats) -> float:
        """The root mean square error of a jump's size, if a smooth curve lies around it."""
        assert knot.free is not None
        others = [other for other in probable if other is not knot]
        null = self._beside(knot, self._basis(1, others), in_a_curve=True)
        (match,), ((length,),) = null.products(self._columns(0, knot.edge))
        fitted = self.space.break_sizes(SplineSpec(0, breaks=(knot.free,)), curve[:, None]).item()
        error = null.noise / abs(length) + (match / length - fitted) ** 2
        return max(knot.free.se, float(np.sqrt(error)))
