"""Estimate the noise model of `noise/adjusted_rows.py` from a fit's residuals.

The fit has followed the real jumps and peaks, and perhaps some outliers. It keeps its knots, and is
refitted with the outliers weighted down, so that they lose their hold on a knot and a peak of many
rows does not. At most √n rows are clipped, so the search sees nearly the mean as n grows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.knots.influence import handful, with_even_knots, without_knots_on_few_rows
from gamscad.limits import MOST_STEPS
from gamscad.noise.adjusted_rows import LEAST_CLIP, NoiseModel
from gamscad.noise.conditional import with_even_leverage
from gamscad.noise.log_variance import EVIDENCE, prior_roots, select_terms
from gamscad.noise.residual_sums import NoiseSums, noise_sums, rows_explained
from gamscad.rows.fit_input import FitInput
from gamscad.rows.gram import Gram
from gamscad.rows.passes import AdjustedSource, unweighted_gram
from gamscad.smoothing.criterion import KNOT_DF
from gamscad.smoothing.pilot import SAME_NOISE
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.splines.space import SplineSpec
from gamscad.splines.spread import Spread

VARIANCE_STEPS = 4
FEW_FOR_A_LINK = 5000  # rows; among more, only a sharp curve can reach one of them
EVIDENCE_BESIDE_DETAIL = 4.0  # times what chance allows, on a log scale
VARIANCE_RANGE = (0.03, 30.0)  # times the mean variance


@dataclass(frozen=True)
class Noise:
    model: NoiseModel
    edf: float  # of the fit that it measures from
    clipped_rows: float = 0.0
    log_determinant: float = 0.0  # of the rows' variances


def as_independent(fit: PirlsResult, data: FitInput) -> tuple[PirlsResult, FitInput, float]:
    """The fit and its rows given any random effects, and the factor on the evidence for noise."""
    if (errors := fit.state.errors) is None:
        return fit, data, 1.0
    # Correlated residuals have correlated squares, which look like uneven noise.
    squared = (errors.covariance.rho or 0) ** 2
    source = fit.state.given_effects(data.source).source
    if errors.covariance.rho is None and len(errors.covariance.roots[0]) > 1:
        source = with_even_leverage(fit.state, data.source)
    return fit.independent(), replace(data, source=source), (1 + squared) / (1 - squared)


def noise_of_fit(
    fit: PirlsResult, data: FitInput, price: float, tick: Callable[[], object]
) -> Noise | None:
    """None if the noise is even and has no outliers."""
    independent, given, evidence = as_independent(fit, data)
    if (noise := _fit_noise(independent, given, price, evidence, tick)) is None:
        return None
    model = replace(noise.model, effects=fit.state.effects)
    return replace(noise, model=model)


def _fit_noise(
    fit: PirlsResult, data: FitInput, price: float, evidence: float, tick: Callable[[], object]
) -> Noise | None:
    """``evidence`` raises the tests' thresholds."""
    estimator = _Estimator(fit, data, tick, evidence)
    noise = estimator.run(fit)
    thinned = without_knots_on_few_rows(fit, KNOT_DF * price * fit.noise)
    same_knots = all(new is old for new, old in zip(thinned, fit.specs, strict=True))
    # Under a link even a gentle curve can reach a far row, and so hide it.
    may_hide = not fit.state.family.least_squares and data.nobs < FEW_FOR_A_LINK
    if same_knots and not may_hide:
        return noise
    state = estimator.without_far_rows() if may_hide else fit.state

    def is_needless(plain: Noise) -> bool:
        """Whether the first fit explains at most a handful of rows, beyond its knots' price."""
        model = noise.model if noise else estimator.even(fit)
        if may_hide and plain.clipped_rows:  # the first fit's scale is then far too small
            model = replace(model, scale=plain.model.scale)
        needed = handful(data.nobs) + price * max(fit.edf.sum() - plain.edf, 0) / LEAST_CLIP**2
        return rows_explained(data.source, model, plain.model.coefficients) <= needed

    refit = pirls(state, thinned, tick)
    if (same_knots and not estimator.has_outliers(refit)) or not (plain := estimator.run(refit)):
        return noise
    if is_needless(plain):
        return plain
    if not same_knots:
        plain = estimator.run(pirls(state, with_even_knots(fit, thinned), tick))
        if plain and plain.clipped_rows and is_needless(plain):
            return plain
    # Such a curve has detail that the rows barely resolve, and what it misses is not noise.
    return noise and replace(estimator, evidence=EVIDENCE_BESIDE_DETAIL * evidence).run(fit)


@dataclass(frozen=True)
class Departures:
    """How the residuals differ from those of the family."""

    uneven: bool = False
    heavy_tails: bool = False


def departures(fit: PirlsResult, data: FitInput, evidence: float) -> Departures:
    """The tests that the noise model starts from, with each row's weight taken at its word."""
    if fit.rss <= fit.state.problem.nobs * fit.state.problem.resolution or fit.noise <= 1e-200:
        return Departures()  # the residuals are rounding error
    estimator = _Estimator(fit, replace(data, usual_weight=np.inf), lambda: None, evidence)
    sums = noise_sums(data.source, estimator.even(fit))
    if not sums.mean_square > 0:
        return Departures()
    uneven = estimator.slopes(sums) is not None or sums.trend_in_weights > evidence * EVIDENCE + 3
    return Departures(bool(uneven), sums.has_outliers(estimator.core_variance(fit, sums), evidence))


@dataclass(frozen=True)
class _Estimator:
    fit: PirlsResult
    data: FitInput
    tick: Callable[[], object]
    evidence: float

    @property
    def floor(self) -> float:
        problem = self.fit.state.problem
        return max(problem.resolution, problem.least_scale, problem.scale or 0)

    @cached_property
    def gram(self) -> Gram:
        state, data = self.fit.state, self.data
        at_hand = state.family.least_squares and state.source is data.source and data.equal_weights
        problem = state.problem
        gram = problem.cross.gram if at_hand else unweighted_gram(data.source, problem.layout)
        return gram if (rows := gram.first_row[0]) == data.nobs else gram * (data.nobs / rows)

    @cached_property
    def roots(self) -> dict[int, Floats]:
        problem = self.fit.state.problem
        if self.gram is not problem.cross.gram:
            problem = replace(problem, cross=replace(problem.cross, gram=self.gram))
        return dict(prior_roots(problem))

    def even(self, fit: PirlsResult) -> NoiseModel:
        state, weight = fit.state, self.data.usual_weight
        return NoiseModel(state.problem.layout, state.family, state.coefficients, fit.noise, weight)

    def core_variance(self, fit: PirlsResult, sums: NoiseSums) -> float:
        """One huge row inflates the Pearson scale more than that of the deviance."""
        n = self.data.nobs
        variance = max(min(sums.mean_square, sums.deviance / n), self.floor / fit.noise)
        return variance / max(1 - fit.edf.sum() / n, 1 / n)

    def has_outliers(self, fit: PirlsResult) -> bool:
        sums = noise_sums(self.data.source, self.even(fit))
        return sums.has_outliers(self.core_variance(fit, sums))

    def without_far_rows(self) -> PirlsState:
        """The fit of straight lines, with the √n rows that are farthest from it weighted down."""
        spaces = self.fit.state.problem.layout.spaces
        lines = pirls(
            self.fit.state, [space.without_breaks.straight for space in spaces], self.tick
        )
        model = self.even(lines)
        model = replace(model, clip=max(noise_sums(self.data.source, model).clip, 1e-9))
        state = replace(lines.state, source=AdjustedSource(self.data.source, model.downweight))
        return state.at(state.coefficients)

    def run(self, fit: PirlsResult) -> Noise | None:
        data, state, edf = self.data, fit.state, float(fit.edf.sum())
        residual_share = max(1 - edf / data.nobs, 1 / data.nobs)
        model = self.even(fit)
        sums = noise_sums(data.source, model)
        if data.always_clips or sums.has_outliers(self.core_variance(fit, sums)):
            # The outliers go first, or the variances would rise around them.
            model = replace(model, clip=max(sums.clip, 1e-9))
            for step in range(MOST_STEPS):
                state, model = self._refit(state, fit.specs, model)
                before, sums = model.scale, noise_sums(data.source, model)
                model = self._update(model, sums, residual_share, None)
                if step and model.scale > SAME_NOISE * before:
                    break
            sums = noise_sums(data.source, model)
        for _ in range(0 if data.spread_is_given else VARIANCE_STEPS):
            if (slopes := self.slopes(sums)) is None and model.spread is None:
                break
            state, model = self._refit(
                state, fit.specs, self._update(model, sums, residual_share, slopes)
            )
            sums = noise_sums(data.source, model)
        variance = max(sums.mean_square, self.floor / model.scale) / residual_share
        logs = float(sums.log_variances[0])
        if model.clip == np.inf or not (
            data.always_clips or sums.has_outliers(variance, self.evidence)
        ):
            return Noise(replace(model, clip=np.inf), edf, 0.0, logs) if model.spread else None
        model = replace(model, mean_correction=sums.mean_clipped_off)
        return Noise(model, edf, sums.rows_beyond(model.clip), logs)

    def _refit(
        self, state: PirlsState, specs: list[SplineSpec], model: NoiseModel
    ) -> tuple[PirlsState, NoiseModel]:
        state = replace(state, source=AdjustedSource(self.data.source, model.downweight))
        state = pirls(state.at(state.coefficients), specs, self.tick).state
        return state, replace(model, coefficients=state.coefficients, family=state.family)

    def slopes(self, sums: NoiseSums) -> Floats | None:
        """Of the log variance, after a step of Fisher scoring."""
        if not sums.mean_square > 0:
            return None
        rhs = sums.squares / sums.mean_square - self.gram.first_row + sums.log_variances
        slopes = select_terms(self.roots, self.gram, rhs, max(sums.kurtosis - 1, 2), self.evidence)
        if slopes is not None:
            slopes[0] += rhs[0] / sums.rows
        return slopes

    def _update(
        self, model: NoiseModel, sums: NoiseSums, residual_share: float, slopes: Floats | None
    ) -> NoiseModel:
        scale, spread = max(model.scale * sums.mean_variance, self.floor), None
        mean_square = max(sums.mean_square, self.floor / model.scale)
        if slopes is not None:
            slopes[0] += np.log(mean_square * model.scale / scale)
            low, high = np.log([max(VARIANCE_RANGE[0], self.floor / scale), VARIANCE_RANGE[1]])
            spread = Spread(slopes, low, high)
        clip = max(sums.clip / np.sqrt(mean_square), LEAST_CLIP / np.sqrt(residual_share))
        return replace(model, scale=scale, spread=spread, clip=clip)
