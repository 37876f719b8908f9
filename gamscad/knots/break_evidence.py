"""How far each kink and jump can be believed, on the rows as given and under their noise.

A break's Bayes factor averages over its size, and over its place among the rows. Against no break,
the prior odds are even. In a plain ``s(x)`` it must also beat smooth rivals: the same break spread
over a wide stretch of x, a ridge in its place, and a ridge in the place of all breaks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.knots.bayes_factors import Null
from gamscad.knots.break_tests import searched_p_value
from gamscad.limits import MOST_FREE_KNOTS
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.ridge import against_noise, ridge_at
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.splines import bases
from gamscad.splines.breaks import PROBABLE, Break
from gamscad.splines.candidates import thin_evenly
from gamscad.splines.space import SplineSpace, SplineSpec

WIDE = 0.4  # of the rows; a break that is spread over fewer counts as sharp
MOST_PLACES = 100  # in the averages, which change little with more


@dataclass(frozen=True, eq=False)
class _Knot:
    edge: int  # of the grid
    degree: int
    free: Break | None = None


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

        NaN leaves the first to the chain over knot sets, and the last to the search for breaks.
        """
        table, is_plain = np.full((len(self._knots), 3), np.nan), self.space.is_plain
        weighed = [i for i, knot in enumerate(self._knots) if knot.free or knot.degree < 2]
        if len(weighed) > MOST_FREE_KNOTS + len(self.spec.breaks):  # so many only follow a curve
            table[weighed, 0] = 0 if is_plain else np.nan
            weighed = [i for i in weighed if self._knots[i].free]
        knots = [self._knots[i] for i in weighed]
        probabilities, table[weighed, 1] = self._weigh(knots)
        has_own = np.array([is_plain or knot.free is not None for knot in knots], dtype=bool)
        table[weighed, 0] = np.where(has_own, probabilities, np.nan)
        probable = [knot for knot, row in zip(self._knots, table, strict=True) if row[0] > PROBABLE]
        for knot, row in zip(self._knots, table, strict=True):
            if is_plain and knot.free and not knot.degree:
                row[2] = self._error_over_shapes(knot, probable, curve)
        return table

    def probabilities(self) -> Floats:
        """Of the knots in order, if all are breaks."""
        return self._weigh(self._knots)[0]

    def p_values(self) -> Floats:
        """Of the knots in order."""
        return np.array([self._against_none(knot, self._null(knot))[1] for knot in self._knots])

    def _weigh(self, knots: list[_Knot]) -> tuple[Floats, Floats]:
        nulls = [self._null(knot) for knot in knots]
        odds, p_values = np.reshape(list(map(self._against_none, knots, nulls)), (-1, 2)).T
        if self.space.is_plain and knots:
            odds = self._against_curves(knots, nulls, odds)
        return special.expit(odds), p_values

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

    def _null(self, knot: _Knot) -> Null:
        in_a_curve = knot.free is not None and not self.space.only_free_knots
        others = [k for k in self._knots if k is not knot and (k.free or not in_a_curve)]
        degree = self.space.straight.degree if in_a_curve else self.spec.degree
        null = self._beside(knot, self._basis(degree, others), in_a_curve)
        return replace(null, noise=null.noise / knot.free.gain_ratio) if knot.free else null

    def _beside(self, knot: _Knot, basis: Floats, in_a_curve: bool) -> Null:
        """The null of these columns and, ``in_a_curve``, of the ridge that suits the knot."""
        partial, column = self._partial.beyond(basis), self._columns(knot.degree, knot.edge)
        shrunk, curves = np.empty((len(partial.z), 0)), basis
        if in_a_curve:
            around = self._curves(partial.beyond(column))
            ridge = around.even_ridge(against_noise(self._noise_along(column, basis)))
            shrunk = ridge_at(partial.design(around.curves), partial.z, ridge.variances).root
            curves = np.hstack([basis, around.curves @ ridge.recipes[:, : int(ridge.edf)]])
        null = Null(partial, shrunk, self._noise_along(column, curves), min(self.df, 1e7))
        return replace(null, explained=null.squares(column).item())

    # The comparisons.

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

    def _shares(self, edges: Ints) -> Floats:
        """Of the rows, those that are nearest to each of these rising edges."""
        below = self._rows_below[edges] / self._rows_below[-1]
        return np.diff(np.concatenate([[0], (below[1:] + below[:-1]) / 2, [1]]))

    def _against_none(self, knot: _Knot, null: Null) -> tuple[float, float]:
        """The log Bayes factor, and the p-value."""
        edges = self._places(knot)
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
        p_value = searched_p_value(null.explained / null.noise, correlations, rows, null.df)
        # A better place may stand for another knot, and is no evidence for this one.
        squares = np.minimum((matches / lengths) ** 2, null.explained)
        return null.log_bayes_factor(squares, self._shares(edges)), p_value

    def _spread_out(self, knot: _Knot, null: Null) -> float:
        """The log Bayes factor of a knot of the next degree, with an opposite one far from it."""
        grid = self.space.grid
        sites = thin_evenly(self.space.sites + (not grid.periodic), MOST_PLACES)
        edges = np.union1d(sites, [0, grid.cells])
        matches, gram = null.products(self._columns(knot.degree + 1, edges))
        first, last = np.triu_indices(len(edges), 1)
        lengths = gram[first, first] + gram[last, last] - 2 * gram[first, last]
        squares = (matches[first] - matches[last]) ** 2 / np.abs(lengths).clip(1e-300)
        widths = (
            self._rows_below[edges[last]] - self._rows_below[edges[first]]
        ) / self._rows_below[-1]
        holds = (edges[first] <= knot.edge) & (knot.edge <= edges[last])
        if grid.periodic:  # the stretch may run the other way round
            widths, holds = np.where(holds, widths, 1 - widths), np.ones_like(holds)
        shares = self._shares(edges)
        prior = shares[first] * shares[last] * (widths >= WIDE)
        return null.log_bayes_factor(squares, prior * holds / max(prior.sum(), 1e-300))

    def _against_curves(self, knots: list[_Knot], nulls: list[Null], factors: Floats) -> Floats:
        """The log odds of each break, from its log Bayes factor against none."""
        odds, against_all = factors.copy(), self._ridge_over_all(knots, nulls, factors)
        for i, (knot, null) in enumerate(zip(knots, nulls, strict=True)):
            if knot.degree < 2:
                ridge = null.log_bayes_factor_of_ridge(self._curves(null.partial))
                rivals = np.array([self._spread_out(knot, null), ridge, against_all + factors[i]])
                odds[i] -= np.logaddexp(0, special.logsumexp(rivals, b=1 / len(rivals)))
        return odds

    def _ridge_over_all(self, knots: list[_Knot], nulls: list[Null], factors: Floats) -> float:
        """The log Bayes factor of a ridge alone, against the spline with just these knots."""
        if len(knots) < 2 or any(null.shrunk.size for null in nulls):
            return -np.inf
        partial = self._partial.beyond(self._basis(self.spec.degree, []))
        columns = np.hstack([self._columns(knot.degree, knot.edge) for knot in knots])
        explained = partial.rss - partial.beyond(columns).rss
        noise = max(null.noise for null in nulls)
        line = Null(partial, nulls[0].shrunk, noise, nulls[0].df, explained)
        # Each knot pays for its size and place what it paid beside the others.
        paid = sum(null.log_ratio(np.array(null.explained)) for null in nulls) - factors.sum()
        fitted = float(line.log_ratio(np.array(explained)) - paid)
        return line.log_bayes_factor_of_ridge(self._curves(partial)) - fitted

    def _error_over_shapes(self, knot: _Knot, probable: list[_Knot], curve: Floats) -> float:
        """The root mean square error of a jump's size, if a smooth curve lies around it."""
        assert knot.free is not None
        others = [other for other in probable if other is not knot]
        null = self._beside(knot, self._basis(1, others), in_a_curve=True)
        (match,), ((length,),) = null.products(self._columns(0, knot.edge))
        fitted = self.space.break_sizes(SplineSpec(0, breaks=(knot.free,)), curve[:, None]).item()
        error = null.noise / abs(length) + (match / length - fitted) ** 2
        return max(knot.free.se, float(np.sqrt(error)))
