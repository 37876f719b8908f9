"""Proposals for one smooth's kinks and jumps, on one grid.

A proposal is a spline with a few free knots, or a smooth curve with a few jumps and kinks in it.
For the second, the curve is a ridge with covariance V, and the breaks are found by generalised
least squares, with the deviance of ``(z - Hβ)' V⁻¹ (z - Hβ)``. Both are scored as smoothers are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.knots.free_knots import FreeKnots, Knots
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.criterion import KNOT_DF, knot_df
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.ridge import WINDOW, Ridge, Spectrum, even_profile, localise
from gamscad.smoothing.smoothers import FIRST_KNOT_REBATE, Smoother, SmootherComparison
from gamscad.solvers.linalg import orthonormal_columns, qr
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines import bases
from gamscad.splines.space import SplineSpace

Places = list[tuple[float, int]]  # of knots, with their degrees


@dataclass(frozen=True)
class Scoring:
    """Deviances and costs for one smooth, in noise variances."""

    problem: WorkingProblem
    price: float  # of a degree of freedom
    df_resid: float  # the rows less the degrees of freedom of the fit so far
    least_cost: float  # of a knot, if the user has fixed λ
    design_effect: float

    def deviance(self, rss: Any) -> Any:
        return self.problem.deviance(rss, self.df_resid) / self.design_effect

    def noise(self, rss: float) -> float:
        return self.design_effect * self.problem.noise(rss, self.problem.nobs - self.df_resid)

    def costs(self, degree: int | None) -> dict[int, float]:
        degrees = [0, 1] if degree is None else [degree]
        # Chance jumps grow with the rows, so Schwarz's (1978) price is the least for one.
        least = {d: max(self.least_cost, 2 * np.log(self.problem.nobs) * (d == 0)) for d in degrees}
        return {d: max(self.price * knot_df(d), least[d]) for d in degrees}

    def of(self, smoother: Smoother, comparison: SmootherComparison, rss: float) -> float:
        """``rss`` is that of the straight line."""
        rebate = (
            FIRST_KNOT_REBATE * KNOT_DF * self.price * bool(smoother.subset)
        )  # none is given here
        return self.deviance(rss - smoother.gain(comparison.partial.z)) + smoother.cost + rebate


@dataclass(frozen=True)
class Proposal:
    degree: int | None  # of a spline with just these knots; None if they lie in a smooth curve
    problem: FreeKnots
    knots: Knots
    rss: float
    score: float

    @property
    def places(self) -> Places:
        return [(self.problem.place(knot), knot.degree) for knot in self.knots]


@dataclass(frozen=True)
class BreakSearch:
    partial: PartialProblem
    curved: PartialProblem  # beyond the straight line
    space: SplineSpace  # without breaks
    scoring: Scoring
    dictionaries: Sequence[Dictionary] = ()  # of `curved`, if the pilot has made them

    def _free_knots(
        self, partial: PartialProblem, degrees: list[int], sum_to_zero: bool
    ) -> FreeKnots:
        grid, term_gram = self.space.grid, partial.term_gram
        inner = np.arange(grid.cells + 1) if grid.periodic else np.arange(1, grid.cells)
        columns = {d: partial.design(self.space.lone_knots(d, inner)) for d in degrees}
        counts = term_gram.rows_below
        several_values = np.bincount(term_gram.row_cells, minlength=grid.cells + 1)[inner] > 1
        free = self.space.data is not None
        return FreeKnots(
            partial.z,
            partial.rss,
            columns,
            grid.edges[inner],
            counts[inner],
            counts[-1],
            self.scoring.deviance,
            grid.periodic,
            sum_to_zero,
            free,
            several_values & free,
            *self.space.spans,
        )

    def propose(self, degree: int | None, start: Places, most: int) -> Proposal:
        if degree is None:
            return self._in_a_curve(start, most)
        grid, line = self.space.grid, self.space.straight.degree
        whole = self.partial.term_gram.centre(bases.polynomials(grid, range(2, degree + 1)))
        constant = self.partial.term_gram.basis(replace(self.space.straight, degree=0))
        partial = self.partial.beyond(constant) if degree < line else self.curved.beyond(whole)
        problem, costs = (
            self._free_knots(partial, [degree], grid.periodic),
            self.scoring.costs(degree),
        )
        knots = problem.merge(sorted({problem.at(place, degree) for place, _ in start}))
        knots = problem.spaced(knots)
        powers = whole.shape[1] - (degree < line)

        def scored(knots: Knots) -> Proposal:
            rss, cost = problem.residual(knots), costs[degree] * len(knots)
            score = self.scoring.deviance(rss) + cost + self.scoring.price * powers
            return Proposal(degree, problem, knots, rss, score)

        if self.space.n_knots is not None:
            return scored(problem.exactly(self.space.n_knots, knots, degree))
        return scored(problem.search(knots, costs, most))

    def without(self, proposal: Proposal, i: int) -> Proposal:
        """With the other knots held in their places, or they would move to where this one was."""
        problem, costs = proposal.problem, self.scoring.costs(proposal.degree)
        rest = proposal.knots[:i] + proposal.knots[i + 1 :]
        rest = [] if problem.sum_to_zero and len(rest) == 1 else rest
        before, after = (
            problem.misfit(knots) + sum(costs[knot.degree] for knot in knots)
            for knots in (proposal.knots, rest)
        )
        rss = proposal.rss + problem.residual(rest) - problem.residual(proposal.knots)
        return replace(proposal, knots=rest, rss=rss, score=proposal.score + after - before)

    @cached_property
    def _curve(self) -> Dictionary:
        """What the curve around the breaks is made of."""
        degree = self.space.degrees[-1]
        at_hand = (dictionary for dictionary in self.dictionaries if dictionary.degree == degree)
        return next(at_hand, None) or Dictionary.of_degree(self.curved, degree)

    def _ridge(self, breaks: Floats) -> tuple[Ridge, float, float]:
        """Of what these columns leave, with its residual sum of squares and score."""
        curve, scoring, rss = self._curve, self.scoring, self.curved.rss

        def misfit(gain: Floats) -> Floats:
            return scoring.deviance(rss - gain)

        def scored(ridge: Ridge, z: Floats) -> tuple[Ridge, float, float]:
            left = rss - ridge.gain(z)
            return ridge, left, scoring.deviance(left) + scoring.price * ridge.edf

        if not breaks.size:
            return scored(curve.spectrum.best(misfit), curve.z)
        span, whole = orthonormal_columns(breaks), curve.first_knot
        frame, triangle = qr(curve.frame - span @ (span.T @ curve.frame))
        design, along = triangle @ curve.design, self.curved.z @ span
        z, rss = (self.curved.z - span @ along) @ frame, rss - float(along @ along)
        even = Spectrum(design, z, even_profile(design.shape[1], whole)).best(misfit)
        fits = [scored(even, z)]
        if even.column_edf[whole:].sum() > WINDOW:
            fits.append(scored(localise(design, z, even, whole, scoring.noise(fits[0][1])), z))
        return min(fits, key=lambda fit: fit[2])

    def _in_a_curve(self, start: Places, most: int) -> Proposal:
        plain, costs = self._free_knots(self.curved, [0, 1], False), self.scoring.costs(None)
        knots = sorted({plain.at(*place) for place in start})
        ridge, rss, score = self._ridge(plain.design(knots))
        for _ in range(MOST_STEPS):
            problem = plain.whitened(
                self._curve.frame, self._curve.design * np.sqrt(ridge.variances)
            )
            before = knots
            if before:
                knots = problem.search(before, costs, most)
            else:  # a ridge fitted without the breaks has bent to them, so the first come cheaply
                knots = problem.search([], {degree: cost / 2 for degree, cost in costs.items()}, 3)
            if knots or before:
                ridge, rss, score = self._ridge(plain.design(knots))
            if len(knots) in (0, len(before), most):
                break
        return Proposal(
            None, problem, knots, rss, score + sum(costs[knot.degree] for knot in knots)
        )
