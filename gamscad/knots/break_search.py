"""Proposals for one smooth's kinks and jumps on one grid, each with its marginal likelihood.

A proposal is a spline with a few free knots, or a smooth curve with a few jumps and kinks in it.
For the second, the curve has the covariance V of its prior, and the breaks are placed by
generalised least squares, with the deviance of ``(z - Hβ)' V⁻¹ (z - Hβ)``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.knots.break_intervals import place_profile
from gamscad.knots.free_knots import FreeKnots, Knots
from gamscad.knots.scan import next_break
from gamscad.smoothing import priors
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.posterior import SmoothPosterior
from gamscad.solvers.linalg import column_lengths, orthonormal_columns, qr
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.splines import bases
from gamscad.splines.spline_space import SplineSpace, as_spline

Places = list[tuple[float, int]]  # of knots, with their degrees
PROMISING = 0.5  # the scan's log Bayes factor for one more break


@dataclass(frozen=True)
class Proposal:
    degree: int | None  # of a spline with just these knots; None if they lie in a smooth curve
    problem: FreeKnots
    knots: Knots
    rss: float
    log_fit: float  # the log marginal likelihood against the line, if the breaks were free of cost
    log_prior: float  # what they pay for their number, sizes and places
    line_weight: float = 1.0  # the probability that the pieces are straight

    @property
    def log_evidence(self) -> float:
        return self.log_fit + self.log_prior

    @property
    def places(self) -> Places:
        return [(self.problem.place(knot), knot.degree) for knot in self.knots]


@dataclass(frozen=True)
class BreakSearch:
    partial: PartialProblem  # of the smooth without breaks
    curves: SmoothPosterior  # of the same, perhaps on a coarser grid
    least_cost: float  # of a knot in the deviance, if the user has fixed λ

    @property
    def likelihood(self) -> Likelihood:
        return self.curves.likelihood

    @property
    def space(self) -> SplineSpace:
        space = as_spline(self.partial.term_gram.space)
        assert space is not None
        return space

    @cached_property
    def curved(self) -> PartialProblem:
        return self.partial.beyond(self.partial.term_gram.line)

    def costs(self, degree: int | None) -> dict[int, float]:
        """Roughly what a break pays in `log_prior`, as a deviance. They only steer the search."""
        size = np.log(self.likelihood.problem.nobs)
        degrees = [0, 1] if degree is None else [degree]
        return {d: max(size + (4.0 if d else 6.0), self.least_cost) for d in degrees}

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
            self.likelihood.deviance,
            grid.periodic,
            sum_to_zero,
            free,
            several_values & free,
            *self.space.spans,
        )

    def propose(self, degree: int | None, start: Places, most: int) -> Proposal:
        """The best knots near these."""
        costs, count = self.costs(degree), self.space.n_knots
        if degree is None:
            problem, knots = self._start(None, start)
            return self._curve(problem.search(knots, costs, most))
        problem = self._of_spline(degree)
        knots = problem.spaced(problem.merge(sorted({problem.at(x, degree) for x, _ in start})))
        if count is not None:
            return self._spline(degree, problem.exactly(count, knots, degree))
        return self._spline(degree, problem.search(knots, costs, most))

    def polish(self, degree: int | None, start: Places, gone: Places | None = None) -> Proposal:
        """These knots at the best places near them, which are not those of any that are gone."""
        problem, knots = self._start(degree, start)
        if knots:
            rooms = problem.rooms(knots, [problem.at(*place) for place in gone or []])
            knots = problem.polish(knots, rooms=rooms)[0]
        return self._curve(knots) if degree is None else self._spline(degree, knots)

    def with_one_fewer(self, proposal: Proposal) -> list[Proposal]:
        """Without each of its knots in turn."""
        degree, places = proposal.degree, proposal.places
        return [
            self.polish(degree, places[:i] + places[i + 1 :], [one]) for i, one in enumerate(places)
        ]

    def in_a_curve(self, places: Places) -> Proposal:
        return self._curve(sorted({self._in_a_line.at(*place) for place in places}))

    def _start(self, degree: int | None, places: Places) -> tuple[FreeKnots, Knots]:
        """A problem in which these knots can be moved. Even ridges are near enough for that."""
        problem = self._in_a_line if degree is None else self._of_spline(degree)
        knots = sorted({problem.at(*place) for place in places})
        if degree is None and knots:
            problem = self._whitened(self._around(knots, only_even=True))
        return problem, [] if problem.sum_to_zero and len(knots) == 1 else knots

    def hidden_gain(self, proposal: Proposal) -> float:
        """A jump within a cell leaves a misfit that only a finer grid can remove."""
        degrees, problem = [knot.degree for knot in proposal.knots], proposal.problem
        if proposal.degree or degrees in ([], [1]):  # a jump may stand as two kinks
            return 0.0
        term_gram, grid = self.partial.term_gram, self.space.grid
        left = self.partial.at_pseudo_rows(problem.residuals(proposal.knots))
        cells = grid.unwrapped_cells(np.array([place for place, _ in proposal.places]))
        near = np.isin(term_gram.row_cells, (cells[:, None] + [-1, 0, 1]) % grid.cells)
        misfit = np.sum(left[near] ** 2) / self.likelihood.noise(proposal.rss)
        return float(max(misfit - near.sum() / 2, 0))

    # Splines with free knots alone.

    @cached_property
    def _splines(self) -> dict[int, FreeKnots]:
        return {}

    def _of_spline(self, degree: int) -> FreeKnots:
        if degree not in self._splines:
            term_gram, grid, straight = self.partial.term_gram, self.space.grid, self.space.straight
            if degree < straight.degree:
                partial = self.partial.beyond(term_gram.basis(replace(straight, degree=0)))
            else:
                whole = bases.polynomials(grid, range(2, degree + 1))
                partial = self.curved.beyond(term_gram.centre(whole))
            self._splines[degree] = self._free_knots(partial, [degree], grid.periodic)
        return self._splines[degree]

    def best_subset(self, degree: int) -> tuple[Places, float]:
        """Knots among the candidates, and roughly their log marginal likelihood."""
        dictionary, cost = Dictionary.of_degree(self.curved, degree), self.costs(degree)[degree]
        if dictionary.periodic:
            dictionary.even_ridge(lambda gain: self.likelihood.deviance(self.curved.rss - gain))
        columns = dictionary.search(self.curved.z, cost * self.likelihood.first_noise)
        if not len(columns):
            return [], 0.0
        along, knots = self.curved.z @ dictionary.span(columns)[0], dictionary.knots(columns)
        count = len(knots) - np.sum(np.diff(knots) == 1)  # two neighbours may stand for one
        evidence = self.likelihood.log_ratio(self.curved.rss, along @ along) - count * cost / 2
        return [(place, degree) for place in self.space.grid.candidates[knots]], evidence

    def _spline(self, degree: int, knots: Knots) -> Proposal:
        problem, space, rows = self._of_spline(degree), self.space, self.likelihood.problem.nobs
        rss = problem.residual(knots)
        powers = 0 if space.grid.periodic else max(degree - 1, 0) - (degree < space.straight.degree)
        log_prior = self._log_prior(problem, problem, knots, rss) - powers * np.log(rows) / 2
        if space.asked.is_plain:
            log_prior += np.log(priors.BROKEN_LINE)
        log_fit = self.likelihood.log_ratio(self.curved.rss, self.curved.rss - rss)
        return Proposal(degree, problem, knots, rss, log_fit, log_prior)

    # Breaks in a smooth curve.

    @cached_property
    def _in_a_line(self) -> FreeKnots:
        return self._free_knots(self.curved, [0, 1], False)

    def by_scans(self, most: int) -> Places:
        """Breaks are added to the curves while the next one is promising."""
        problem, posterior, knots = self._in_a_line, self.curves, Knots()
        if posterior.whole is not self.partial:
            posterior = self._around(knots, only_even=True)
        while len(knots) < most:
            knot, log_factor = next_break(posterior, problem, knots)
            if log_factor < PROMISING:
                break
            posterior = self._around(knots := sorted([*knots, knot]), only_even=True)
        return [(problem.place(knot), knot.degree) for knot in knots]

    def _around(self, knots: Knots, only_even: bool = False) -> SmoothPosterior:
        span = orthonormal_columns(self._in_a_line.design(knots)) if knots else None
        return SmoothPosterior(self.partial, self.likelihood, breaks=span, only_even=only_even)

    def _whitened(self, posterior: SmoothPosterior) -> FreeKnots:
        spec = posterior.spec
        assert spec.modes is not None and spec.ridge is not None
        if not spec.modes.size:
            return self._in_a_line
        root = self.curved.design(spec.modes) / np.sqrt(spec.ridge + 1e-14)
        return self._in_a_line.whitened(*qr(root))

    def _curve(self, knots: Knots) -> Proposal:
        # Without breaks the local variance was guarded against outliers, so it gains no more here.
        most = max(self.curves.log_evidence - self.curves.log_evidence_if_even, 0)
        posterior = self._around(knots, only_even=not most)
        problem, before = self._whitened(posterior), self.curved.rss
        rss = problem.residual(knots)
        log_fit = self.likelihood.log_ratio(before, before - posterior.curved.rss)
        log_fit += min(posterior.log_evidence, posterior.log_evidence_if_even + most)
        log_prior = self._log_prior(problem, self._in_a_line, knots, rss) - len(knots) * np.log(2)
        return Proposal(None, problem, knots, rss, log_fit, log_prior, posterior.line_weight)

    def _log_prior(self, problem: FreeKnots, plain: FreeKnots, knots: Knots, rss: float) -> float:
        """``plain`` is the problem without any curve around the breaks."""
        if not (columns := plain.design(knots)).size:
            return 0.0
        noise, lengths = self.likelihood.noise(rss), column_lengths(columns).clip(1e-150)
        design = problem.design(knots) / lengths
        sizes = np.linalg.lstsq(design, problem.z, rcond=1e-7)[0] / np.sqrt(noise)
        gram, alone = (_gram(of) for of in (design, columns / lengths))
        total = priors.log_occam_factor(gram, sizes, self.likelihood.problem.nobs)
        # The curve's own evidence has taken the breaks' sizes to have a flat prior.
        total += (np.linalg.slogdet(gram)[1] - np.linalg.slogdet(alone)[1]) / 2
        total += sum(self._log_share_of_places(problem, knots, i, noise) for i in range(len(knots)))
        return float(total + (len(knots) - 1) * np.log(priors.ONE_MORE))

    def _log_share_of_places(self, problem: FreeKnots, knots: Knots, i: int, noise: float) -> float:
        """The likelihood averaged over a place that is uniform among the rows, over its peak."""
        (places, rises), grid = place_profile(problem, knots, i, noise), self.space.grid
        # A jump lies between two rows. A kink may lie anywhere, so its ranks are interpolated.
        edges = np.arange(grid.cells + 1)
        if knots[i].degree:
            edges = np.union1d([0, grid.cells], self.space.sites + (not grid.periodic))
        below = self.partial.term_gram.rows_below[edges]
        gaps = np.diff(np.interp(grid.wrap(places), grid.edges[edges], below)) % problem.rows
        heights = np.exp(-rises / 2)
        rows = gaps @ (heights[1:] + heights[:-1]) / 2
        return float(np.log(max(rows, 1e-6 if knots[i].degree else 1.0) / problem.rows))


def _gram(columns: Floats) -> Floats:
    return columns.T @ columns + 1e-12 * np.eye(columns.shape[1])
