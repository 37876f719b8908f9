"""The search for knots and the noise, in turn; and then the fit to the rows as given.

Under uneven noise or outliers, the search runs on the rows of `noise/adjusted_rows.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamscad.families.continuous import Gaussian
from gamscad.fitting.correlated import select_under
from gamscad.fitting.final_fit import on_given_rows
from gamscad.fitting.outcome import Fit, Selection
from gamscad.fitting.paper import fit_by_lqa
from gamscad.fitting.start import start
from gamscad.knots.thinning import thinned
from gamscad.noise import sampling
from gamscad.noise.estimation import Noise, fit_noise
from gamscad.noise.parameters import tuned, with_robust_loss
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.rows.passes import AdjustedSource
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.space import SplineSpace

MOST_NOISE_MODELS = 3
NOISE_AGAIN = 0.3  # if the noise falls below this share, outliers may have hidden part of the curve


def estimate(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Fit:
    if data.is_sampled:
        straight = replace(data, family=Gaussian.default()) if data.family.is_robust else data
        data = sampling.at_effective_size(data, start(straight, options))
    if options.method == "lqa":
        best = fit_by_lqa(data, options, tick)
        return Fit(best, best.fit)
    steps = _with_robust_loss if data.family.is_robust else _with_noise
    best, noise = steps(data, options, tick)
    if noise is None and data.family.is_central:
        return Fit(best, best.fit)
    final, scores = on_given_rows(best, data, options, tick)
    spaces = dict(enumerate(final.fit.state.problem.layout.spaces))  # some may have lost breaks
    state = replace(best.fit.state, problem=best.fit.state.problem.with_spaces(spaces))
    return Fit(final, replace(best.fit, state=state), noise, scores)


def _select(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Selection:
    layout = thinned(data.layout, data.nobs, data.structure.start.is_independent)
    data = replace(data, layout=layout)
    return select_under(data.structure, start(data, options), options, tick)


def _with_noise(
    data: FitInput, options: FitOptions, tick: Callable[[], object]
) -> tuple[Selection, Noise | None]:
    best = _select(data, options, tick)
    if data.family.is_tuned:
        data = replace(data, family=tuned(best.fit).family)
        best = _select(data, options, tick)
    problem, noise = best.fit.state.problem, None
    selects = any(space.lam != 0 and space.n_knots != 0 for space in data.layout.spaces)
    free_scale = problem.scale is None or (data.family.estimate_parameter and not options.scale)
    for _ in range(MOST_NOISE_MODELS * (selects and free_scale)):
        if (found := _fit_noise(best, data, tick)) is None:
            break
        before, noise = best.fit.noise, found
        adjusted = replace(data, source=AdjustedSource(data.source, noise.model.adjust))
        best = _select(adjusted, options, tick)
        if best.fit.noise > NOISE_AGAIN * before:
            break
    return best, noise


def as_independent(fit: PirlsResult, data: FitInput) -> tuple[PirlsResult, FitInput, float]:
    """The fit and its rows given any random effects, and the factor on the evidence for noise."""
    if (errors := fit.state.errors) is None:
        return fit, data, 1.0
    # Correlated residuals have correlated squares, which look like uneven noise.
    squared = (errors.covariance.rho or 0) ** 2
    given = replace(data, source=fit.state.given_effects(data.source).source)
    return fit.independent(), given, (1 + squared) / (1 - squared)


def _fit_noise(best: Selection, data: FitInput, tick: Callable[[], object]) -> Noise | None:
    fit, given, evidence = as_independent(best.fit, data)
    noise = fit_noise(fit, given, best.criterion.price, evidence, tick)
    return noise and replace(noise, model=replace(noise.model, effects=best.fit.state.effects))


def _with_robust_loss(
    data: FitInput, options: FitOptions, tick: Callable[[], object]
) -> tuple[Selection, Noise | None]:
    """Such a loss would take a jump for outliers, so least squares goes first."""
    first, rough = _with_noise(replace(data, family=Gaussian.default()), options, tick)
    fit, noise, source = first.fit, None, data.source
    if rough and rough.model.spread:
        noise = Noise(replace(rough.model, clip=np.inf, mean_correction=0.0), rough.edf)
        source = AdjustedSource(source, noise.model.adjust)
    state = with_robust_loss(fit, data.family, source, tick)
    if (
        noise and not data.family.is_central
    ):  # the spread bends this curve where the mean is straight
        state = state.with_spaces(_with_curves_around_breaks(fit))
    best = select_under(data.structure, state, options, tick)
    fit = best.fit.resume(tick, state=tuned(best.fit))
    return replace(best, fit=fit), noise


def _with_curves_around_breaks(fit: PirlsResult) -> dict[int, SplineSpace]:
    return {
        term: space.with_breaks([b for b in space.straight.breaks if b.degree < 2], None)
        for term, space in fit.state.problem.layout.splines.items()
        if space.may_jump and space.only_free_knots
        if space.n_knots is None and space.straight.degree < 2
    }
