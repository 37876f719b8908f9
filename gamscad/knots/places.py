"""Kinks and jumps leave the grid.

Where a proposal of `break_search.py` is promising, the cells around its knots are split at the
values of x, again and again until the places are exact. It replaces the smooth if it then scores
better than every smoother of the pilot fit, and its breaks are probable.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.knots.break_evidence import Evidence
from gamscad.knots.break_intervals import describe, place_profile
from gamscad.knots.break_search import BreakSearch, Places, Proposal, Scoring
from gamscad.knots.influence import rows_lacking
from gamscad.knots.refinement import lack_of_fit
from gamscad.knots.selection import threshold
from gamscad.limits import MOST_FREE_KNOTS, MOST_STEPS
from gamscad.rows.passes import values_in_cells
from gamscad.smoothing.pilot import Pilot, PilotCurve, block_of, even_ridge_block
from gamscad.smoothing.smoothers import Smoother, SmootherComparison
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, PirlsState
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.breaks import Break
from gamscad.splines.candidates import thin_evenly
from gamscad.splines.space import SplineSpace

LEAST_PROBABILITY = 0.95  # of a break that was not asked for; else the pilot predicts better
MARGIN_IF_ASKED = -8.0  # in noise variances, for very many straight pieces that were asked for
SLACK = 4.0  # by which a proposal may fall short of that on the coarse grid
UNSEEN = 2.0  # a misplaced jump's misfit, over the part that cubics in its cells can show
PLAUSIBLE = 12.0  # the rise in deviance within which places are worth resolving
# Breaks in a curve, steps, and kinks. More only approximate a curve, and their places mean nothing.
MOST_UNASKED = {None: 5, 0: 15, 1: 8}
ZOOM_CELLS, ZOOM_VALUES = 3, 48  # on each side of a knot, and the new edges among them
RESOLVED_CELLS = 8  # across a kink's plausible places


def place_breaks(
    state: PirlsState,
    pilot: Pilot,
    fit: PirlsResult,
    price: float,
    a: float,
    tick: Callable[[], object],
) -> PirlsState:
    """With breaks in its spaces. It is the same state if no new ones are found.

    ``pilot`` was fitted at ``state``, and ``fit`` is what SCAD made of it.
    """
    blocks = [block_of(*pair) for pair in zip(state.problem.grams, pilot.curves, strict=True)]
    equations = NormalEquations(state.problem, blocks)
    splines = {t: s for t, s in state.problem.layout.splines.items() if s.has_free_knots}
    for term in sorted(splines, key=lambda term: -pilot.edf_by_term[term]):
        scoring = _scoring(state, fit, term, price, a)
        placed = _Placing(state, equations, term, splines[term], pilot.curves[term], scoring).run()
        if placed and not _are_alike(splines[term], placed[0].problem.layout.splines[term]):
            state, equations = placed
        tick()
    return state


def place_again(fit: PirlsResult, price: float, a: float) -> PirlsState:
    """The breaks that it has, in the least-squares problem that approximates the deviance there."""
    state = fit.state
    blocks = [block_of(*pair) for pair in zip(state.problem.grams, fit.specs, strict=True)]
    equations = NormalEquations(state.problem, blocks)
    for term, space in fit.state.problem.layout.splines.items():
        if any(found.degree for found in space.straight.breaks):
            scoring = _scoring(state, fit, term, price, a)
            placed = _Placing(state, equations, term, space, fit.specs[term], scoring).run()
            state, equations = placed or (state, equations)
    return state


def _scoring(state: PirlsState, fit: PirlsResult, term: int, price: float, a: float) -> Scoring:
    problem, space = state.problem, state.problem.layout.splines[term]
    least = threshold(space.lam or 0, a) ** 2 * problem.weight / fit.noise_of(term)
    # A break would patch whatever the curves miss all along, so that counts as noise.
    inflation = lack_of_fit(fit, term) if space.may_lose_breaks else 1
    df_resid = max(problem.nobs - fit.edf.sum(), 1)
    return Scoring(problem, price, df_resid, least, inflation * problem.design_effect(term))


def _are_alike(old: SplineSpace, new: SplineSpace) -> bool:
    before, after = old.straight.breaks, new.straight.breaks
    same_count = old.base is not None and len(before) == len(after)
    return same_count and all(map(Break.is_like, before, after))


@dataclass(frozen=True)
class _Placing:
    state: PirlsState
    equations: NormalEquations  # with the blocks of the other smooths
    term: int
    space: SplineSpace
    curve: PilotCurve
    scoring: Scoring

    def run(self) -> tuple[PirlsState, NormalEquations] | None:
        """The state and the equations with this smooth's breaks, if it gets any."""
        if self.space.base is not None:  # placed before, beside other fits of the other terms
            search, base = self._search(self.state), self.space.base
            start = [(found.place, found.degree) for found in base.breaks]
            proposals = [
                self._propose(
                    search, base.degree if self.space.is_free_knot_spline else None, start
                )
            ]
        elif isinstance(self.curve, SmootherComparison):
            pilot = self.curve
            search = BreakSearch(
                pilot.whole, pilot.partial, self.space, self.scoring, pilot.dictionaries
            )
            first = self._first_proposals(search, pilot)
            proposals = [
                p
                for p in first
                if self._margin(p, search) > -SLACK or self._may_have_jumps(p, search)
            ]
        else:
            return None
        for zoom in range(MOST_STEPS if self.space.data is not None else 0):
            extras = self._zoom(search, proposals, first=not zoom)
            if extras is None:
                break
            search = self._search(
                self.state.with_spaces({self.term: self.space.with_extras(extras)})
            )
            proposals = [self._again(search, proposal) for proposal in proposals]
            proposals = [p for p in proposals if self._margin(p, search) > -SLACK]
        accepted = [proposal for proposal in proposals if self._margin(proposal, search) >= 0]
        if self.space.n_knots is not None:
            accepted = [max(accepted, key=_merit)]
        while accepted:
            accepted.sort(key=lambda proposal: proposal.score)
            best = accepted.pop(0)
            state, equations = self._with(self._space_for(best, search))
            if (weakest := self._weakest(best, state, equations)) is None:
                return state, equations
            rest = search.without(best, weakest)
            if self._margin(rest, search) >= 0:
                accepted.append(rest)
        return None

    def _with(self, space: SplineSpace) -> tuple[PirlsState, NormalEquations]:
        state, term = self.state.with_spaces({self.term: space}), self.term
        block = state.problem.grams[term].penalised(space.straight)
        equations = self.equations.with_block(state.problem, term, block)
        if not space.is_free_knot_spline:
            partial = equations.partial_problem(term)
            equations.put(term, even_ridge_block(partial, state.problem, self.scoring.df_resid))
        return state, equations

    def _weakest(
        self, proposal: Proposal, state: PirlsState, equations: NormalEquations
    ) -> int | None:
        """A knot that rests on a handful of rows, or that was not asked for and is in doubt."""
        if self.space.n_knots is not None or not proposal.knots:
            return None
        space = state.problem.layout.splines[self.term]
        doubts = rows_lacking(state, equations, self.term, space.straight)
        if space.is_plain and not doubts.any():
            noise, df = self.scoring.noise(proposal.rss), self.scoring.df_resid
            evidence = Evidence(equations, self.term, space, space.straight, None, noise, df)
            doubts = (LEAST_PROBABILITY - evidence.probabilities()).clip(0)
        if not doubts.any():
            return None
        found = space.straight.breaks[doubts.argmax()]
        places, degrees = np.transpose(proposal.places)
        apart = np.abs(self.space.grid.nearest_turn(places, found.place) - found.place)
        return int(np.where(degrees == found.degree, apart, np.inf).argmin())

    def _may_have_jumps(self, proposal: Proposal, search: BreakSearch) -> bool:
        """A jump within a cell leaves a misfit that only a finer grid can remove."""
        degrees, problem = [knot.degree for knot in proposal.knots], proposal.problem
        if proposal.degree or degrees in ([], [1]):  # a jump may stand as two kinks
            return False
        term_gram, grid = search.partial.term_gram, search.space.grid
        left = search.partial.at_pseudo_rows(problem.residuals(proposal.knots))
        cells = grid.unwrapped_cells(np.array([place for place, _ in proposal.places]))
        near = np.isin(term_gram.row_cells, (cells[:, None] + [-1, 0, 1]) % grid.cells)
        misfit = UNSEEN * np.sum(left[near] ** 2) / self.scoring.noise(proposal.rss)
        return bool(self._margin(proposal, search) + misfit > -SLACK)

    def _most(self, degree: int | None) -> int:
        is_asked = self.space.is_piecewise_linear or self.space.n_knots is not None
        return MOST_FREE_KNOTS if is_asked else MOST_UNASKED[degree]

    def _propose(self, search: BreakSearch, degree: int | None, start: Places) -> Proposal:
        return search.propose(degree, start, self._most(degree) + 1)

    def _again(self, search: BreakSearch, proposal: Proposal) -> Proposal:
        """On a finer grid, which may show a knot to be two, but not a curve to be a staircase."""
        most = self._most(proposal.degree) + 1
        if not self.space.is_piecewise_linear:
            most = min(most, len(proposal.knots) + 2)
        return search.propose(proposal.degree, proposal.places, most)

    def _search(self, state: PirlsState) -> BreakSearch:
        term_gram = state.problem.grams[self.term]
        space = replace(state.problem.layout.splines[self.term], base=None)
        block = PenalisedBlock.free(term_gram.basis(space.straight))
        partial = self.equations.with_block(state.problem, self.term, block).partial_problem(
            self.term
        )
        return BreakSearch(partial, partial.beyond(block.columns), space, self.scoring)

    def _first_proposals(
        self, search: BreakSearch, pilot: SmootherComparison
    ) -> Iterator[Proposal]:
        space, starts = self.space, dict[int, Places]()
        for smoother in pilot.smoothers:
            if smoother.subset:
                dictionary, columns = smoother.subset
                places = space.grid.candidates[dictionary.knots(columns)]
                starts[dictionary.degree] = [(place, dictionary.degree) for place in places]
        if space.n_knots is not None:
            even = thin_evenly(space.grid.candidates[1:-1], space.n_knots)
            for degree in sorted({*space.degrees, *[0] * space.may_jump}):
                trials = [[], starts.get(degree, []), [(place, degree) for place in even]]
                yield max((self._propose(search, degree, start) for start in trials), key=_merit)
            return
        # Knots of a higher degree are no breaks, and gain little off the grid.
        for degree in (degree for degree in space.degrees if degree < 2):
            start = starts.get(degree, [])
            if space.is_piecewise_linear or 0 < len(start) <= 2 * self._most(
                degree
            ):  # two may be one
                yield self._propose(search, degree, start)
        if space.may_jump:
            yield (mixed := self._propose(search, None, []))
            if mixed.knots:  # jumps alone, on a level line
                jumps = [place for place in mixed.places if not place[1]]
                many = len(jumps) > self._most(None)
                yield search.propose(0, jumps, self._most(0) + 1 if many else len(mixed.knots))

    def _margin(self, proposal: Proposal, search: BreakSearch) -> float:
        """Over the best smoother of the pilot, less the margin that it needs."""
        space, fewest = self.space, not self.space.is_piecewise_linear
        if space.base is not None or space.n_knots is not None:
            return 0.0
        if not fewest <= len(proposal.knots) <= self._most(proposal.degree):
            return -np.inf
        is_spaced = space.minspan or space.endspan  # which SCAD's knots would not be
        if space.is_piecewise_linear and (is_spaced or len(proposal.knots) <= MOST_UNASKED[1]):
            return 0.0  # straight pieces were asked for, so no curve competes with a few
        return self._score_to_beat(proposal, search) - proposal.score

    def _score_to_beat(self, proposal: Proposal, search: BreakSearch) -> float:
        pilot, degree = self.curve, proposal.degree
        assert isinstance(pilot, SmootherComparison)
        others = [s for s in pilot.smoothers if not _is_a_break(s, degree)]
        scores = [self.scoring.of(smoother, pilot, search.curved.rss) for smoother in others]
        return min(scores, default=np.inf) - MARGIN_IF_ASKED * self.space.is_piecewise_linear

    def _zoom(self, search: BreakSearch, proposals: list[Proposal], first: bool) -> Floats | None:
        """The extra edges of the next grid, or None if there is nothing left to resolve."""
        grid, windows, kept = search.space.grid, list[Ints](), [np.empty(0)]
        for proposal in proposals:
            for i, (place, degree) in enumerate(proposal.places):
                places, rises = place_profile(
                    proposal.problem, proposal.knots, i, self.scoring.noise(proposal.rss)
                )
                low, here, high = grid.unwrapped_cells(
                    np.array([places[rises < PLAUSIBLE][0], place, places[rises < PLAUSIBLE][-1]])
                )
                near = grid.cells_between(
                    max(low - 1, here - ZOOM_CELLS), min(high + 1, here + ZOOM_CELLS)
                )
                wide = thin_evenly(grid.cells_between(low - 1, high + 1), ZOOM_VALUES // 2)
                kept += [grid.edges[near], grid.edges[near + 1], grid.edges[wide]]
                if first or not degree or high - low < RESOLVED_CELLS:
                    windows.append(near)
        if not windows:
            return None
        values = values_in_cells(self.state.source, self.term, grid, np.concatenate(windows))
        values = grid.splits_at(values)
        cells = grid.unwrapped_cells(values)
        added = np.concatenate(
            [thin_evenly(values[np.isin(cells, near)], ZOOM_VALUES) for near in windows]
        )
        return np.concatenate([added, *kept]) if len(added) else None

    def _space_for(self, proposal: Proposal, search: BreakSearch) -> SplineSpace:
        scoring, problem = self.scoring, proposal.problem
        knots = [
            knot if knot.degree else knot._replace(position=round(knot.position))
            for knot in proposal.knots
        ]
        df_resid = (
            np.inf if scoring.problem.scale is not None else max(scoring.df_resid - len(knots), 1)
        )
        if scoring.problem.clusters:
            df_resid = min(df_resid, scoring.problem.clusters - 1)
        noise = scoring.noise(proposal.rss)
        breaks = describe(
            problem, knots, scoring.costs(proposal.degree), df_resid, noise, search.space.grid.edges
        )
        if not breaks and self.space.may_lose_breaks:
            return self.space.on_its_candidates
        return self.space.with_breaks(
            breaks, proposal.degree if breaks or not self.space.flat else 0
        )


def _merit(proposal: Proposal) -> tuple[int, float]:
    """Under ``n_knots=``: first the number of knots, as the rows may not allow them all."""
    return len(proposal.knots), -proposal.score


def _is_a_break(smoother: Smoother, degree: int | None) -> bool:
    """Free knots of that degree are the proposal on the grid. Two adjacent ones make a break."""
    if smoother.subset is None:
        return False
    dictionary, columns = smoother.subset
    return dictionary.degree == degree or 1 in np.diff(dictionary.knots(columns))
