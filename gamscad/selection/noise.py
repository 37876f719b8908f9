"""Estimate the noise model of `solvers/noise.py` from a fit's residuals.

The fit has followed the real jumps and peaks, and perhaps some outliers. It keeps its knots, and is
refitted with the outliers weighted down, so that they lose their hold on a knot and a peak of many
rows does not. At most √n rows are clipped, so the bias of clipping vanishes as n grows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from gamscad._typing import Floats
from gamscad.selection.fit_input import FitInput
from gamscad.selection.log_variance import prior_roots, select_terms
from gamscad.solvers.gram import Gram
from gamscad.solvers.noise import LEAST_CLIP, NoiseModel
from gamscad.solvers.noise_sums import NoiseSums, noise_sums, rows_explained
from gamscad.solvers.passes import AdjustedSource, unweighted_gram
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.solvers.problem import TermGram
from gamscad.splines.space import SplineSpace, SplineSpec
from gamscad.splines.spread import Spread

HANDFUL, HANDFUL_SHARE = 4, 0.04  # rows, and at most this share of them
MOST_CLIPPING_STEPS = 25
SETTLED = 0.8  # the scale is, once a step leaves more than this share of it
VARIANCE_STEPS = 4
EVIDENCE_BESIDE_DETAIL = 4.0  # times what chance allows, on a log scale
VARIANCE_RANGE = (0.03, 30.0)  # times the mean variance


@dataclass(frozen=True)
class Noise:
    model: NoiseModel
    edf: float  # of the fit that it measures from
    clipped_rows: float = 0.0
    # Of the mean of the standardised residuals, as they are and once clipped.
    whole_variance: float = 0.0
    clipped_variance: float = 0.0


def fit_noise(
    fit: PirlsResult, data: FitInput, price: float, evidence: float, tick: Callable[[], object]
) -> Noise | None:
    """None if the noise is even and has no outliers. ``evidence`` raises the tests' thresholds."""
    estimator, grams = _Estimator(fit, data, tick, evidence), fit.state.problem.grams
    noise = estimator.run(fit)
    handful = min(HANDFUL, HANDFUL_SHARE * data.nobs)
    thinned = [
        _without_crowded_knots(*pair, handful) for pair in zip(grams, fit.specs, strict=True)
    ]
    if all(new is old for new, old in zip(thinned, fit.specs, strict=True)):
        return noise
    # Knots with a handful of rows between them may fit those rows alone. They stand if they
    # explain more rows than that, beyond their price.
    if (plain := estimator.run(pirls(fit.state, thinned, tick))) is None:
        return noise
    model = noise.model if noise else estimator.even(fit)
    needed = handful + price * (fit.edf.sum() - plain.edf) / LEAST_CLIP**2
    if rows_explained(data.source, model, plain.model.coefficients) <= needed:
        return plain
    # Such a curve has detail that the rows barely resolve, and what it misses is not noise.
    return noise and replace(estimator, evidence=EVIDENCE_BESIDE_DETAIL * evidence).run(fit)


def _without_crowded_knots(own: TermGram, spec: SplineSpec, handful: float) -> SplineSpec:
    space = own.space
    if not isinstance(space, SplineSpace) or space.n_knots is not None or space.lam == 0:
        return spec
    knots = np.append(spec.knots, [space.position(found) for found in spec.breaks]).astype(np.intp)
    below, periodic = np.append(0, np.cumsum(own.row_counts)), space.grid.periodic
    places = below[knots + (not periodic)]
    apart = np.abs(places[:, None] - np.append(places, [] if periodic else below[[0, -1]]))
    apart = np.minimum(apart, below[-1] - apart) if periodic else apart
    kept = np.sum(apart < handful + 1.5, axis=1) == 1
    if kept.all():
        return spec
    breaks = tuple(compress(spec.breaks, kept[len(spec.knots) :]))
    return replace(spec, knots=spec.knots[kept[: len(spec.knots)]], breaks=breaks)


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
        at_hand = state.family.least_squares and state.source is data.source
        problem = state.problem
        gram = problem.cross.gram if at_hand else unweighted_gram(data.source, problem.layout)
        return gram if (rows := gram.first_row[0]) == data.nobs else gram * (data.nobs / rows)

    @cached_property
    def roots(self) -> list[Floats]:
        problem = self.fit.state.problem
        if self.gram is not problem.cross.gram:
            problem = replace(problem, cross=replace(problem.cross, gram=self.gram))
        return list(prior_roots(problem))

    def even(self, fit: PirlsResult) -> NoiseModel:
        state, weight = fit.state, self.data.usual_weight
        return NoiseModel(state.problem.layout, state.family, state.coefficients, fit.noise, weight)

    def run(self, fit: PirlsResult) -> Noise | None:
        data, state, edf = self.data, fit.state, float(fit.edf.sum())
        spare = max(1 - edf / data.nobs, 1 / data.nobs)
        model = self.even(fit)
        sums = noise_sums(data.source, model)
        # One huge row inflates the Pearson scale more than that of the deviance.
        variance = max(min(sums.mean_square, sums.deviance / data.nobs), self.floor / model.scale)
        if data.always_clips or sums.has_outliers(variance / spare):
            # The outliers go first, or the variances would rise around them.
            model = replace(model, clip=max(sums.clip, 1e-9))
            for step in range(MOST_CLIPPING_STEPS):
                state, model = self._refit(state, fit.specs, model)
                before, sums = model.scale, noise_sums(data.source, model)
                model = self._update(model, sums, spare, None)
                if step and model.scale > SETTLED * before:
                    break
            sums = noise_sums(data.source, model)
        # What a number of knots that the user has fixed cannot follow is not noise either.
        free = all(space.n_knots is None for space in data.layout.spaces)
        for _ in range(VARIANCE_STEPS * (data.equal_weights and free)):
            if (slopes := self._slopes(sums)) is None and model.spread is None:
                break
            state, model = self._refit(state, fit.specs, self._update(model, sums, spare, slopes))
            sums = noise_sums(data.source, model)
        variance = max(sums.mean_square, self.floor / model.scale) / spare
        if model.clip == np.inf or not (
            data.always_clips or sums.has_outliers(variance, self.evidence)
        ):
            return Noise(replace(model, clip=np.inf), edf) if model.spread else None
        model = replace(model, put_back=sums.mean_clipped_off)
        whole, clipped = (variance / spare for variance in sums.variances_of_the_mean)
        return Noise(model, edf, sums.rows_beyond(model.clip), whole, clipped)

    def _refit(
        self, state: PirlsState, specs: list[SplineSpec], model: NoiseModel
    ) -> tuple[PirlsState, NoiseModel]:
        state = replace(state, source=AdjustedSource(self.data.source, model.downweight))
        state = pirls(state.at(state.coefficients), specs, self.tick).state
        return state, replace(model, coefficients=state.coefficients, family=state.family)

    def _slopes(self, sums: NoiseSums) -> Floats | None:
        """Of the log variance, after a step of Fisher scoring."""
        if not sums.mean_square > 0:
            return None
        rhs = sums.squares / sums.mean_square - self.gram.first_row + sums.log_variances
        slopes = select_terms(self.roots, self.gram, rhs, max(sums.kurtosis - 1, 2), self.evidence)
        if slopes is not None:
            slopes[0] += rhs[0] / sums.rows
        return slopes

    def _update(
        self, model: NoiseModel, sums: NoiseSums, spare: float, slopes: Floats | None
    ) -> NoiseModel:
        scale, spread = max(model.scale * sums.mean_variance, self.floor), None
        mean_square = max(sums.mean_square, self.floor / model.scale)
        if slopes is not None:
            slopes[0] += np.log(mean_square * model.scale / scale)
            low, high = np.log([max(VARIANCE_RANGE[0], self.floor / scale), VARIANCE_RANGE[1]])
            spread = Spread(slopes, low, high)
        clip = max(sums.clip / np.sqrt(mean_square), LEAST_CLIP / np.sqrt(spare))
        return replace(model, scale=scale, spread=spread, clip=clip)
