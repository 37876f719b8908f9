"""The loop of the default method. It ends when no step raises the marginal likelihood."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from gamscad.families.continuous import Gaussian
from gamscad.fitting.alternation import SELECT_AGAIN, with_first_covariance
from gamscad.fitting.exact_places import at_exact_places
from gamscad.fitting.history import History
from gamscad.fitting.leverage import allowing_for_leverage
from gamscad.fitting.parameters import tuned, with_robust_loss
from gamscad.fitting.reml import estimate_covariance
from gamscad.fitting.rounds import Round, Step, run_round
from gamscad.fitting.sampling import as_counted
from gamscad.fitting.start import beside_pilot, start
from gamscad.knots.places import place_breaks
from gamscad.knots.refinement import lack_of_fit, split_cells, thinned
from gamscad.limits import MOST_STEPS
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.smoothing.sweeps import Sweeps
from gamscad.solvers.pirls import PirlsResult, PirlsState
from gamscad.splines.spline_space import SplineSpace

REFINING_ROUNDS = 7  # enough to split a cell into 700; later gains come from memorising tied values
WORTHWHILE = 6.0  # the fall in the criterion that finer cells need, and that reopens other steps


@dataclass(frozen=True)
class Loop:
    data: FitInput
    options: FitOptions
    sweeps: Sweeps

    @classmethod
    def of(cls, data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Loop:
        gamma = options.inflation(data.nobs, data.layout.candidate_count)
        most_edf = data.family.most_edf(data.nobs)
        return cls(data, options, Sweeps(gamma, bool(options.select), tick, most_edf))

    def run(self, history: History) -> tuple[Round, bool]:
        """The best round, and whether the loop has ended by itself."""
        best = self.first()
        history.add("start", best.criterion)
        steps: list[Step] = [self.finer_cells, self.covariance, self.breaks]
        untried, refinements = [*steps, self.breaks_for_correlation], 0
        while untried and len(history.entries) < MOST_STEPS:
            step = untried.pop(0)
            trial, refines = step(best), step == self.finer_cells
            fall = best.criterion - trial.criterion if trial else 0
            best = trial if trial and fall > WORTHWHILE * refines else best
            if trial or (step == self.breaks and self._with_free_knots(best)):
                history.add(step.__name__.replace("_", " "), best.criterion, best is trial)
            if refines and (refinements := refinements + 1) == REFINING_ROUNDS:
                steps.remove(step)
            if fall > WORTHWHILE:
                # Beside the breaks just placed, only those of another smooth may stand out.
                is_done = step == self.breaks and len(self.data.layout.spaces) == 1
                again = [other for other in steps if not (is_done and other == step)]
                untried = again + [other for other in untried if other not in again]
        return best, not untried

    # The start.

    def first(self) -> Round:
        """With the family's parameters held from here on, so that the rounds can be compared."""
        data, tick = self.data, self.sweeps.tick
        if data.family.is_robust:
            return self._after_least_squares()
        if data.layout.owners:
            return self._of_several_predictors()
        state = start(replace(data, layout=thinned(data.layout)), self.options, tick)
        structure = data.structure
        # Under a link, the residuals of straight lines are mostly their misfit, which ρ would take.
        is_series = structure.start.partials is not None and not structure.start.roots
        waits = is_series and bool(data.layout.spaces) and not data.family.least_squares
        if not (structure.start.is_independent or waits):
            state = with_first_covariance(structure, state, tick)
        if waits or data.family.is_tuned or data.family.estimate_parameter:
            fit = run_round(state, self.sweeps).fit
            state = (tuned(fit) if data.family.is_tuned else fit.state).with_dispersion(fit.noise)
        if waits:
            state = state.with_covariance(structure.start)
            state = state.with_covariance(estimate_covariance(structure, state, None, tick)[0])
        state = replace(state, family=replace(state.family, estimate_parameter=False))
        return self._with_asked_breaks(run_round(state, self.sweeps))

    def _after_least_squares(self) -> Round:
        """A robust loss would take a jump for outliers, so least squares goes before it."""
        data = self.data
        mean = Loop.of(replace(data, family=Gaussian.default()), self.options, self.sweeps.tick)
        fit = mean.run(History())[0].fit
        state = with_robust_loss(fit, data.family, data.source, self.sweeps.tick)
        if not data.family.is_central:
            state = state.with_spaces(_for_a_quantile(fit))
        first = run_round(state, self.sweeps)
        placed = [t for t, space in state.problem.layout.splines.items() if space.base]
        return self._with_breaks(first, placed) or first

    def _of_several_predictors(self) -> Round:
        data, options, tick = self.data, self.options, self.sweeps.tick
        if data.pilot:  # or a model of the spread would take the mean's missed bends for noise
            pilot = Loop.of(as_counted(data.pilot, options, tick), options, tick)
            state = beside_pilot(data, pilot.run(History())[0].fit.state, options)
        else:
            state = start(replace(data, layout=thinned(data.layout)), options, tick)
        state = allowing_for_leverage(state, tick)
        if state.family.estimate_parameter:
            state = run_round(state, self.sweeps).fit.state
            state = replace(state, family=replace(state.family, estimate_parameter=False))
        first = run_round(state, self.sweeps)
        placed = [t for t, space in state.problem.layout.splines.items() if space.base]
        return self._with_asked_breaks(self._with_breaks(first, placed) or first)

    def _with_asked_breaks(self, last: Round) -> Round:
        """``degree=`` and ``n_knots=`` ask for them, whatever the criterion says."""
        splines = self._with_free_knots(last)
        spaces = last.start.problem.layout.splines
        asked = [t for t in splines if not (spaces[t].may_lose_breaks or spaces[t].base)]
        return self._with_breaks(last, asked) or last

    # The steps.

    def finer_cells(self, last: Round) -> Round | None:
        if not (spaces := split_cells(last.fit, last.posteriors.smooths)):
            return None
        state = last.fit.state.on_other_grids(spaces)
        return self._with_asked_breaks(run_round(state, self.sweeps, last))

    def covariance(self, last: Round) -> Round | None:
        state, specs = last.fit.state, last.fit.specs
        if not (state.errors and specs):
            return None
        covariance, gain = estimate_covariance(self.data.structure, state, specs, self.sweeps.tick)
        if gain < SELECT_AGAIN:
            return None
        return run_round(state.with_covariance(covariance), self.sweeps, last, keeps_effects=True)

    def breaks(self, last: Round) -> Round | None:
        return self._with_breaks(last, self._with_free_knots(last))

    def breaks_for_correlation(self, last: Round) -> Round | None:
        """A break that was missed looks like correlation, which then hides it.

        So breaks are sought at ρ = 0 too. ρ is estimated beside them, and they are placed again.
        """
        state, structure = last.fit.state, self.data.structure
        if not (state.errors and structure.orders and self._with_free_knots(last)):
            return None
        if state.family.is_robust:
            return None
        state = _without_breaks(state).with_covariance(
            replace(state.errors.covariance, partials=(0.0,))
        )
        if (trial := self.breaks(run_round(state, self.sweeps, keeps_effects=True))) is None:
            return None
        state = trial.fit.state
        covariance = estimate_covariance(structure, state, None, self.sweeps.tick)[0]
        trial = run_round(state.with_covariance(covariance), self.sweeps, keeps_effects=True)
        return self.breaks(trial) or trial

    def _with_free_knots(self, last: Round) -> list[int]:
        splines = last.start.problem.layout.splines.items()
        return [term for term, space in splines if space.has_free_knots and space.lam != 0]

    def _with_breaks(self, last: Round, terms: Collection[int]) -> Round | None:
        trial = self._placed(last, terms)
        if not trial or trial.start.family.least_squares:
            return trial
        # The breaks have changed the working weights by which they were judged.
        trial = self._placed(trial, [t for t in terms if trial.fit.specs[t].breaks]) or trial
        if not any(spec.breaks for spec in trial.fit.specs):
            return trial
        state = at_exact_places(trial.fit, self.sweeps)
        return run_round(state, self.sweeps, trial, keeps_effects=True)

    def _placed(self, last: Round, terms: Collection[int]) -> Round | None:
        terms = sorted(terms, key=lambda term: -last.fit.edf[term])
        misfits = {term: lack_of_fit(last.fit, term) for term in terms}
        state = place_breaks(last.start, last.posteriors, misfits, self.sweeps, self.options.a)
        if state is last.start:
            return None
        return run_round(state, self.sweeps, last, keeps_effects=True)


def _without_breaks(state: PirlsState) -> PirlsState:
    splines = state.problem.layout.splines.items()
    return state.on_other_grids({t: space.on_its_candidates for t, space in splines if space.base})


def _for_a_quantile(mean: PirlsResult) -> dict[int, SplineSpace]:
    """The spread may bend it where the mean is straight, so its breaks lie in a curve."""
    return {
        term: space.with_breaks(space.straight.breaks, None)
        for term, space in mean.state.problem.layout.splines.items()
        if space.asked.may_jump and space.only_free_knots and space.n_knots is None
    }
