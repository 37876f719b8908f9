"""What a round of `loop.py` may change. Each method gives None if the last fit shows no need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gamscad.families.continuous import Gaussian
from gamscad.fitting.alternation import SELECT_AGAIN, with_first_covariance
from gamscad.fitting.outcome import Selection
from gamscad.fitting.paper_clusters import (
    first_design_effects,
    lower_design_effects,
    with_design_effects,
)
from gamscad.fitting.parameters import tuned, with_robust_loss
from gamscad.fitting.reml import CLOSELY, estimate_covariance
from gamscad.fitting.start import start
from gamscad.knots.exact_jumps import move_jumps
from gamscad.knots.places import place_again, place_breaks
from gamscad.knots.refinement import as_given, local_noise, split_cells, thinned
from gamscad.limits import MOST_STEPS
from gamscad.noise.estimation import Noise, noise_of_fit
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.rows.passes import AdjustedSource
from gamscad.smoothing.criterion import KNOT_DF
from gamscad.smoothing.pilot import Pilot
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.splines.design_rows import Layout
from gamscad.splines.space import Space, SplineSpace, SplineSpec

REFINING_ROUNDS = 7  # enough to split a cell into 700; later gains come from memorising tied values


@dataclass(frozen=True)
class Change:
    state: PirlsState
    noise: Noise | None  # that has adjusted the rows
    least_fall: float = -np.inf  # in the criterion, or the change is undone
    starts_afresh: bool = False  # with another likelihood, so that all else is worth trying again
    noise_ratio: float = 1.0  # where it adds knots, over the noise that the criterion assumes
    then: Sequence[Proposer] = ()  # changes that follow it before it is judged


@dataclass(frozen=True)
class Round:
    start: PirlsState
    noise: Noise | None
    pilot: Pilot
    selection: Selection
    score: float

    @property
    def fit(self) -> PirlsResult:
        return self.selection.fit

    @property
    def knot_price(self) -> float:
        """A round searches among many knots, so a smaller fall in the criterion may be chance."""
        return KNOT_DF * self.selection.criterion.price


Proposer = Callable[[Round], Change | None]


@dataclass(frozen=True)
class Changes:
    data: FitInput
    options: FitOptions
    tick: Callable[[], object]
    _tried_independence: set[bool] = field(default_factory=set)  # with and without a noise model

    def in_order(self, after: Proposer | None = None, rounds: int = 0) -> list[Proposer]:
        """The curves come before the noise, as whatever they miss would be taken for noise."""
        refines = rounds < REFINING_ROUNDS
        # Beside the breaks just placed, those of another smooth may stand out.
        seeks = after != self.breaks or (refines and len(self.data.layout.spaces) > 1)
        seeks &= after != self.exact_places
        curves = [self.breaks] * seeks + [self.finer_cells] * refines
        if after == self.finer_cells:  # a break must beat the curves on the finest cells
            curves.reverse()
        # Weights are renewed before knots are sought on them, and otherwise once, at the end.
        is_new = after not in (
            self.breaks,
            self.finer_cells,
            self.working_weights,
            self.exact_places,
        )
        return [
            self.first_estimates,
            *[self.working_weights] * is_new,
            self.first_correlation,
            *curves,
            self.covariance,
            self.breaks_for_correlation,
            self.design_effects,
            self.noise_model,
            self.robust_loss,
            *[self.working_weights] * (refines and not is_new),
            *[self.exact_places] * (after != self.exact_places),
            self.given_candidates,
        ]

    def first(self) -> Change:
        """A robust loss would take a jump for outliers, so least squares goes before it."""
        family = Gaussian.default() if self.data.family.is_robust else self.data.family
        return self._start(
            replace(self.data, family=family, layout=thinned(self.data.layout)), None
        )

    def _start(self, data: FitInput, noise: Noise | None) -> Change:
        state = start(data, self.options, self.tick)
        if not (data.structure.start.is_independent or _waits_for_the_curves(data)):
            state = with_first_covariance(data.structure, state, self.tick)
        if data.clusters and data.layout.spaces:
            state = with_design_effects(state, first_design_effects(state, self.tick))
        return Change(state, noise, starts_afresh=True)

    def first_estimates(self, last: Round) -> Change | None:
        """If the last round had a default for the family's parameter, or weights from y alone."""
        state, family = last.fit.state, last.fit.state.family
        if family.is_tuned and family == self.data.family:
            state = tuned(last.fit)
        elif not last.start.is_at_response:
            return None
        return Change(state.with_dispersion(last.fit.noise), last.noise, starts_afresh=True)

    def first_correlation(self, last: Round) -> Change | None:
        if (
            last.start.errors
            or not _waits_for_the_curves(self.data)
            or last.start.family.least_squares
        ):
            return None
        state = last.fit.state.with_covariance(self.data.structure.start)
        covariance = estimate_covariance(self.data.structure, state, None, self.tick)[0]
        return Change(state.with_covariance(covariance), last.noise, starts_afresh=True)

    def breaks(self, last: Round) -> Change | None:
        price = last.selection.criterion.price
        state = place_breaks(last.start, last.pilot, last.fit, price, self.options.a, self.tick)
        if state is last.start:
            return None
        pairs = zip(state.problem.layout.spaces, last.start.problem.layout.spaces, strict=True)
        is_asked = any(new is not old and not old.may_lose_breaks for new, old in pairs)
        return Change(state, last.noise, -np.inf if is_asked else -last.knot_price)

    def working_weights(self, last: Round) -> Change | None:
        state = last.fit.state
        if state.family.least_squares or not last.fit.is_far_from(last.start):
            return None
        return Change(state.with_dispersion(last.fit.noise), last.noise, least_fall=0)

    def finer_cells(self, last: Round) -> Change | None:
        if not (spaces := split_cells(last.fit)):
            return None
        state, ratio = last.fit.state.on_other_grids(spaces), local_noise(last.fit, spaces)
        return Change(state, last.noise, last.knot_price, noise_ratio=ratio)

    def covariance(self, last: Round) -> Change | None:
        if not (last.fit.state.errors and last.fit.specs):
            return None
        covariance, gain = estimate_covariance(
            self.data.structure, last.fit.state, last.fit.specs, self.tick
        )
        if gain < SELECT_AGAIN:
            return None
        return Change(last.fit.state.with_covariance(covariance), last.noise, starts_afresh=True)

    def breaks_for_correlation(self, last: Round) -> Change | None:
        """A break that was missed looks like correlation, which then hides it.

        So breaks are sought at ρ = 0 too. ρ is estimated beside them, and they are placed again.
        """
        state, splines = last.fit.state, last.start.problem.layout.splines.values()
        if not (
            state.errors
            and self.data.structure.estimates_rho
            and any(s.has_free_knots for s in splines)
        ):
            return None
        if state.family.is_robust or bool(last.noise) in self._tried_independence:
            return None
        self._tried_independence.add(bool(last.noise))
        state = _without_breaks(state).with_covariance(replace(state.errors.covariance, rho=0.0))
        return Change(state, last.noise, 0, then=(self.breaks, self._with_ridges, self.breaks))

    def _with_ridges(self, last: Round) -> Change:
        covariance = estimate_covariance(self.data.structure, last.fit.state, None, self.tick)[0]
        return Change(last.fit.state.with_covariance(covariance), last.noise)

    def design_effects(self, last: Round) -> Change | None:
        if not (
            self.data.clusters and last.fit.specs and (lower := lower_design_effects(last.fit))
        ):
            return None
        return Change(
            with_design_effects(_without_breaks(last.fit.state), lower),
            last.noise,
            starts_afresh=True,
        )

    def noise_model(self, last: Round) -> Change | None:
        fit, data = last.fit, replace(self.data, family=last.fit.state.family)
        selects = any(space.lam != 0 and space.n_knots != 0 for space in data.layout.spaces)
        estimates_scale = data.family.estimate_parameter and not self.options.scale
        if (
            last.noise
            or data.family.is_robust
            or not (selects and (fit.state.problem.scale is None or estimates_scale))
        ):
            return None
        if (noise := noise_of_fit(fit, data, last.selection.criterion.price, self.tick)) is None:
            return None
        layout = fit.state.problem.layout
        layout = replace(layout, spaces=[space.on_its_candidates for space in layout.spaces])
        source = AdjustedSource(data.source, noise.model.adjust)
        return self._start(replace(data, source=source, layout=layout), noise)

    def robust_loss(self, last: Round) -> Change | None:
        family, source, noise = self.data.family, self.data.source, None
        if not family.is_robust or last.fit.state.family.is_robust:
            return None
        if last.noise and last.noise.model.spread:  # the loss itself deals with outliers
            model = replace(last.noise.model, clip=np.inf, mean_correction=0.0)
            noise = replace(last.noise, model=model, clipped_rows=0.0)
            source = AdjustedSource(source, model.adjust)
        state = with_robust_loss(last.fit, family, source, self.tick)
        if noise and not family.is_central:  # the spread bends it where the mean is straight
            state = state.with_spaces(_with_curves_around_breaks(state.problem.layout))
        return Change(state, noise, starts_afresh=True)

    def exact_places(self, last: Round) -> Change | None:
        """Outside least squares, breaks were placed in an approximation to the deviance."""
        fit, price = last.fit, last.selection.criterion.price
        if fit.state.family.least_squares or not any(spec.breaks for spec in fit.specs):
            return None
        for _ in range(MOST_STEPS):
            if (state := place_again(fit, price, self.options.a)) is fit.state:
                break
            specs = [
                _carried_over(spec, old, new)
                for spec, old, new in zip(
                    fit.specs,
                    fit.state.problem.layout.spaces,
                    state.problem.layout.spaces,
                    strict=True,
                )
            ]
            trial = pirls(state, specs, self.tick, small=CLOSELY)
            fall = (fit.state.deviance - trial.state.deviance) / fit.noise
            fit = trial if fall > -CLOSELY else fit
            if fall < CLOSELY:
                break
        spaces = move_jumps(fit) if fit.state.has_objective else {}
        return Change(fit.state.with_spaces(spaces) if spaces else fit.state, last.noise)

    def given_candidates(self, last: Round) -> Change | None:
        if not (spaces := as_given(last.fit.state.problem.layout)):
            return None
        return Change(last.fit.state.with_spaces(spaces), last.noise)


def _without_breaks(state: PirlsState) -> PirlsState:
    splines = state.problem.layout.splines.items()
    return state.on_other_grids({t: space.on_its_candidates for t, space in splines if space.base})


def _with_curves_around_breaks(layout: Layout) -> dict[int, SplineSpace]:
    return {
        term: space.with_breaks([b for b in space.straight.breaks if b.degree < 2], None)
        for term, space in layout.splines.items()
        if space.may_jump and space.only_free_knots
        if space.n_knots is None and space.straight.degree < 2
    }


def _carried_over(spec: SplineSpec, old: Space, new: Space) -> SplineSpec:
    """With the same knots on the new grid, unshrunk, and the new space's breaks."""
    if new is old:
        return spec
    knots = np.searchsorted(new.margins[0].candidates, old.margins[0].candidates[spec.knots])
    return SplineSpec(spec.degree, knots, breaks=new.straight.breaks)


def _waits_for_the_curves(data: FitInput) -> bool:
    """Under a link, the residuals of straight lines are mostly their misfit, which ρ would take."""
    is_series = data.structure.start.rho is not None and not data.structure.start.roots
    return is_series and bool(data.layout.spaces) and not data.family.least_squares
