"""Kinks and jumps leave the grid.

Where a proposal of `break_search.py` is promising, the cells around its knots are split at the
values of x, again and again until the places are exact. The likeliest one replaces the smooth
curves if each of its breaks has the odds that a claim needs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.knots.break_intervals import describe, place_profile
from gamscad.knots.break_search import BreakSearch, Places, Proposal
from gamscad.knots.selection import threshold
from gamscad.knots.shocks import edges_at_shocks
from gamscad.limits import MOST_FREE_KNOTS, MOST_STEPS
from gamscad.rows.passes import values_in_cells
from gamscad.smoothing import priors
from gamscad.smoothing.design_effects import RIVALS, LeftOutNoise
from gamscad.smoothing.even_ridges import first_member
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.posterior import SmoothPosterior
from gamscad.smoothing.sweeps import Posteriors, Sweeps
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.pirls import PirlsResult, PirlsState
from gamscad.splines.breaks import Break
from gamscad.splines.candidates import thin_evenly
from gamscad.splines.spec import ZERO, SplineSpec
from gamscad.splines.spline_space import SplineSpace

SLACK = 2.0  # by which a proposal's log odds may fall short on a coarse grid
PLAUSIBLE = 12.0  # the rise in deviance within which places are worth resolving
# Breaks in a curve, steps, and kinks. More only approximate a curve, and their places mean nothing.
MOST_UNASKED = {None: 8, 0: 15, 1: 8}
ZOOM_CELLS, ZOOM_VALUES = 3, 48  # on each side of a knot, and the new edges among them
RESOLVED_CELLS = 8  # across a kink's plausible places


@dataclass(frozen=True)
class _Placed:
    state: PirlsState
    equations: NormalEquations
    spec: SplineSpec  # of the smooth that has changed


class _Odds(NamedTuple):
    each: Floats  # the log odds of each break against its strongest rival
    rivals: list[Proposal]
    of_all: float = np.inf  # against the smooth curves


def place_breaks(
    state: PirlsState,
    posteriors: Posteriors,
    misfits: Mapping[int, float],
    sweeps: Sweeps,
    a: float,
) -> PirlsState:
    """With breaks in the spaces of some terms. It is the same state if none has changed.

    ``misfits`` has those terms in order, each with its `lack_of_fit`.
    """
    equations, rss, first = posteriors.equations, posteriors.equations.penalised_rss(), state
    for term in (term for term in misfits if posteriors.specs[term] is not ZERO):
        space, likelihood = (
            state.problem.layout.splines[term],
            sweeps.likelihood(equations, term, rss),
        )
        least = threshold(space.lam or 0, a) ** 2 * state.problem.weight / likelihood.first_noise
        at_hand = posteriors.smooths.get(term) if state is first and not space.base else None
        placed = _Placing(state, equations, term, likelihood, least, at_hand, misfits[term]).run()
        if placed and not _are_alike(space, placed.state.problem.layout.splines[term]):
            state, equations = placed.state, placed.equations
            rss = equations.penalised_rss()
        sweeps.tick()
    return state


def place_again(fit: PirlsResult, sweeps: Sweeps) -> tuple[PirlsState, list[SplineSpec]]:
    """The kinks that it has, in the least-squares problem that approximates the deviance there."""
    state, specs = fit.state, list(fit.specs)
    equations = NormalEquations.of_specs(state.problem, specs)
    for term, space in fit.state.problem.layout.splines.items():
        if any(found.degree for found in space.straight.breaks):
            likelihood = sweeps.likelihood(equations, term, fit.rss + fit.penalty)
            placed = _Placing(state, equations, term, likelihood).polished()
            state, equations, specs[term] = placed.state, placed.equations, placed.spec
    return state, specs


def _are_alike(old: SplineSpace, new: SplineSpace) -> bool:
    before, after = old.straight.breaks, new.straight.breaks
    is_same_kind = (old.base is None, old.only_free_knots) == (
        new.base is None,
        new.only_free_knots,
    )
    return is_same_kind and len(before) == len(after) and all(map(Break.is_like, before, after))


@dataclass(frozen=True)
class _Placing:
    state: PirlsState
    equations: NormalEquations  # with the blocks of the other smooths
    term: int
    likelihood: Likelihood
    least_cost: float = 0.0
    at_hand: SmoothPosterior | None = None  # of this smooth without breaks
    lack_of_fit: float = 1.0

    @property
    def space(self) -> SplineSpace:
        return self.state.problem.layout.splines[self.term]

    @cached_property
    def _first_search(self) -> BreakSearch:
        search = BreakSearch(self._curves.whole, self._curves, self.least_cost)
        if not len(shocks := edges_at_shocks(self.state, self.equations, self.term)):
            return search
        return self._with_extras(search, np.append(self.space.extras, shocks))

    @cached_property
    def _curves(self) -> SmoothPosterior:
        return self.at_hand or SmoothPosterior(self._partial(self.state), self.likelihood)

    @property
    def _present(self) -> tuple[int | None, Places]:
        base = self.space.straight
        degree = base.degree if self.space.is_free_knot_spline else None
        return degree, [(found.place, found.degree) for found in base.breaks]

    def run(self) -> _Placed | None:
        """None if the smooth has no breaks and gets none."""
        search, space = self._first_search, self.space
        proposals = self._contenders(search, list(self._first_proposals(search)))
        for zoom in range(MOST_STEPS if space.data is not None else 0):
            if (finer := self._finer(search, proposals, first=not zoom)) is None:
                break
            search, again = finer, [self._again(finer, found) for found in proposals]
            lead = max(0.0, *map(self._margin, again)) if space.may_lose_breaks else 0.0
            proposals = self._contenders(search, again, lead)
        if space.n_knots is not None:
            best = max(proposals, key=_merit)
            return self._at_odds(best, search, self._odds_in_turn(best, search))
        while proposals:
            proposals.sort(key=lambda found: found.log_evidence)
            best = proposals.pop()
            if self._margin(best) < 0 and space.may_lose_breaks:
                continue
            odds = self._odds(best, search)
            if odds.each.min(initial=odds.of_all) >= self._needed and self._margin(best) >= 0:
                return self._at_odds(best, search, np.minimum(odds.each, odds.of_all))
            if odds.rivals:
                proposals.append(odds.rivals[odds.each.argmin()])
        return self._with(space.on_its_candidates) if space.base else None

    def polished(self) -> _Placed:
        search, (degree, places) = self._first_search, self._present
        found = search.polish(degree, places)
        for zoom in range(MOST_STEPS if self.space.data is not None else 0):
            if (finer := self._finer(search, [found], first=not zoom)) is None:
                break
            search, found = finer, finer.polish(degree, found.places)
        known = [one.probability for one in self.space.straight.breaks]
        space = self._space_for(found, search, np.array(known[: len(found.knots)]))
        return self._with(replace(space, log_prior=self.space.log_prior))

    # Proposals.

    def _most(self, degree: int | None) -> int:
        return MOST_UNASKED[degree] if self.space.may_lose_breaks else MOST_FREE_KNOTS

    def _first_proposals(self, search: BreakSearch) -> Iterator[Proposal]:
        space = self.space
        if space.base is not None:  # placed before, beside other fits of the other terms
            degree, places = self._present
            yield search.propose(degree, places, self._most(degree) + 1)
            return
        if space.n_knots is not None:
            even = thin_evenly(space.grid.candidates[1:-1], space.n_knots)
            for degree in sorted({*space.degrees, *[0] * space.asked.may_jump}):
                subset = search.best_subset(degree)[0] if space.usable_degrees else []
                trials = [[], subset, [(place, degree) for place in even]]
                yield max((search.propose(degree, t, MOST_FREE_KNOTS) for t in trials), key=_merit)
            return
        mixed = search.by_scans(self._most(None)) if space.asked.may_jump else []
        # Knots of a higher degree are no breaks, and gain little off the grid.
        for degree in (degree for degree in space.usable_degrees if degree < 2):
            if space.may_lose_breaks and not (mixed or self._curves.log_evidence > 0):
                continue
            start, evidence = search.best_subset(degree)
            is_near = start and evidence > self._curves.log_evidence - SLACK
            if space.is_piecewise_linear or (is_near and len(start) <= 2 * self._most(degree)):
                yield search.propose(degree, start, self._most(degree) + 1)
        if mixed:
            yield (found := search.propose(None, mixed, len(mixed)))
            if jumps := [place for place in found.places if not place[1]]:
                yield search.propose(0, jumps, self._most(0) + 1)

    def _contenders(
        self, search: BreakSearch, proposals: list[Proposal], lead: float = 0.0
    ) -> list[Proposal]:
        """Those that finer cells could put ahead of the smooth curves by this much."""
        return [p for p in proposals if self._margin(p) + search.hidden_gain(p) > lead - SLACK]

    def _again(self, search: BreakSearch, proposal: Proposal) -> Proposal:
        """On a finer grid, which may show a knot to be two, but not a curve to be a staircase."""
        most = self._most(proposal.degree) + 1
        if not self.space.is_piecewise_linear:
            most = min(most, len(proposal.knots) + 2)
        return search.propose(proposal.degree, proposal.places, most)

    # Their odds.

    @property
    def _needed(self) -> float:
        return priors.CLAIM if self.space.may_lose_breaks else priors.ASKED

    def _margin(self, proposal: Proposal) -> float:
        """The log odds against the smooth curves, less those that it needs."""
        space, count = self.space, len(proposal.knots)
        if space.n_knots is not None:
            return 0.0
        if not space.may_lose_breaks <= count <= self._most(proposal.degree):
            return -np.inf
        odds = proposal.log_evidence - self._curves.log_evidence
        if space.may_lose_breaks:
            return odds - priors.CLAIM
        # Straight pieces were asked for, so no curve competes with a few, or with spaced ones.
        return (
            0.0 if space.asked.minspan or space.asked.endspan or count <= MOST_UNASKED[1] else odds
        )

    def _odds(self, proposal: Proposal, search: BreakSearch) -> _Odds:
        """A rival lacks one break. In a plain ``s(x)``, it may bend in that one's place."""
        if not (rivals := search.with_one_fewer(proposal)):
            return _Odds(np.empty(0), [])
        ratios = self._noise_ratios(self._at_odds(proposal, search, np.zeros(len(rivals))))

        def against(rivals: list[Proposal]) -> Floats:
            fits, costs = np.transpose([(rival.log_fit, rival.log_prior) for rival in rivals])
            gains = self.likelihood.discounted(proposal.log_fit - fits, ratios)
            return gains + proposal.log_prior - costs

        if not self.space.may_lose_breaks:
            return _Odds(against(rivals), rivals)
        ratios = np.maximum(ratios, self.lack_of_fit)  # a break would patch what curves miss
        shares = np.maximum([proposal.log_fit - rest.log_fit for rest in rivals], 1e-9)
        gain = proposal.log_fit - self._curves.log_evidence
        of_all = gain * np.average(1 / ratios, weights=shares) + proposal.log_prior
        is_enough = against(rivals).min(initial=of_all) >= self._needed
        if proposal.degree is not None and len(rivals) > 1 and is_enough:
            bent = [search.in_a_curve(rest.places) for rest in rivals]
            choices = zip(rivals, bent, against(bent) < against(rivals), strict=True)
            rivals = [curve if is_stronger else rest for rest, curve, is_stronger in choices]
        return _Odds(against(rivals), rivals, of_all)

    def _odds_in_turn(self, proposal: Proposal, search: BreakSearch) -> Floats:
        """A spare knot could take the place of a real one, so the others are judged without it."""
        (odds, fewer, _), knots = self._odds(proposal, search), proposal.knots
        if odds.min(initial=0) >= 0:
            return odds
        spare = min(
            np.flatnonzero(odds < 0),
            key=lambda i: proposal.problem.residual(knots[:i] + knots[i + 1 :]),
        )
        if len(fewer[spare].knots) != len(knots) - 1:
            return odds
        return np.insert(self._odds_in_turn(fewer[spare], search), spare, odds[spare])

    def _at_odds(self, proposal: Proposal, search: BreakSearch, odds: Floats) -> _Placed:
        return self._with(self._space_for(proposal, search, np.exp(-np.logaddexp(0, -odds))))

    def _noise_ratios(self, placed: _Placed) -> Floats:
        """Along each break, over the noise that the smooth is judged against; at least 1.

        A break that rests on a few rows leaves them large residuals once they are left out.
        """
        state, equations, term = placed.state, placed.equations, self.term
        space = state.problem.layout.splines[term]
        if not space.straight.breaks:
            return np.empty(0)
        if (noise := LeftOutNoise.of(state, equations)) is None:
            return np.ones(len(space.straight.breaks))
        sizes = space.break_sizes(space.straight, equations.blocks[term].columns)
        moves = equations.expand(equations.covariances(term, sizes)[0])
        return np.maximum(noise.ratios(moves, RIVALS) / state.problem.design_effect(term), 1)

    # Grids and spaces.

    def _partial(self, state: PirlsState) -> PartialProblem:
        space, term = state.problem.layout.splines[self.term], self.term
        problem = state.problem.with_spaces({term: space.without_breaks})
        block = problem.grams[term].penalised(space.without_breaks.straight)
        return self.equations.with_block(problem, term, block).partial_problem(term)

    def _finer(
        self, search: BreakSearch, proposals: list[Proposal], first: bool
    ) -> BreakSearch | None:
        if (extras := self._zoom(search, proposals, first)) is None:
            return None
        return self._with_extras(search, extras)

    def _with_extras(self, search: BreakSearch, extras: Floats) -> BreakSearch:
        state = self.state.with_spaces({self.term: self.space.with_extras(extras)})
        return replace(search, partial=self._partial(state))

    def _zoom(self, search: BreakSearch, proposals: list[Proposal], first: bool) -> Floats | None:
        """The extra edges of the next grid, or None if there is nothing left to resolve."""
        grid, windows, kept = search.space.grid, list[Ints](), [np.empty(0)]
        for proposal in proposals:
            for i, (place, degree) in enumerate(proposal.places):
                places, rises = place_profile(
                    proposal.problem, proposal.knots, i, search.likelihood.noise(proposal.rss)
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

    def _space_for(
        self, proposal: Proposal, search: BreakSearch, probabilities: Floats
    ) -> SplineSpace:
        problem, degree, space = self.likelihood.problem, proposal.degree, self.space
        knots = [
            knot if knot.degree else knot._replace(position=round(knot.position))
            for knot in proposal.knots
        ]
        df = np.inf if problem.scale is not None else max(self.likelihood.df_resid - len(knots), 1)
        df = min(df, problem.design_df)
        noise, edges = self.likelihood.noise(proposal.rss), search.space.grid.edges
        breaks = describe(proposal.problem, knots, probabilities, df, noise, edges)
        log_prior, only_kinks = proposal.log_prior, all(knot.degree for knot in knots)
        if degree is None and only_kinks and proposal.line_weight > 0.5 and not space.grid.periodic:
            degree, log_prior = 1, log_prior + np.log(priors.BROKEN_LINE)
        placed = space.with_breaks(breaks, degree if breaks or not space.flat else 0)
        return replace(placed, log_prior=log_prior)

    def _with(self, space: SplineSpace) -> _Placed:
        state = self.state.with_spaces({self.term: space})
        term_gram, term = state.problem.grams[self.term], self.term
        spec = term_gram.space.straight
        equations = self.equations.with_block(state.problem, term, term_gram.penalised(spec))
        if not term_gram.space.is_free_knot_spline:
            partial = equations.partial_problem(term)
            spec = first_member(partial, state.problem, self.likelihood.df_resid)
            equations.put(term, term_gram.penalised(spec))
        return _Placed(state, equations, spec)


def _merit(proposal: Proposal) -> tuple[int, float]:
    """Under ``n_knots=``: first the number of knots, as the rows may not allow them all."""
    return len(proposal.knots), proposal.log_evidence
