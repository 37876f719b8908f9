"""The fit and its noise, in turn: `estimator.py` on the rows as `solvers/noise.py` adjusts them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.continuous import Gaussian
from gamscad.options import FitOptions
from gamscad.selection import sampling
from gamscad.selection.correlated import select_under
from gamscad.selection.estimator import Selection
from gamscad.selection.fit_input import FitInput
from gamscad.selection.noise import Noise, fit_noise
from gamscad.selection.start import start
from gamscad.selection.thinning import thinned
from gamscad.solvers.noise import NoiseModel, Standardised
from gamscad.solvers.passes import AdjustedSource
from gamscad.solvers.pirls import PirlsResult, pirls
from gamscad.solvers.tuning import tuned
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.space import SplineSpace

MOST_NOISE_MODELS = 3
NOISE_AGAIN = 0.3  # if the noise falls below this share, outliers may have hidden part of the curve


@dataclass(frozen=True)
class Fit:
    """The score X'Wz of the working problem has variance ``inflation (φ X'WX + excess)``."""

    selection: Selection
    noise: Noise | None = None
    inflation: float = 1.0
    excess: Floats | None = None


def estimate(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Fit:
    if data.is_sampled:
        straight = replace(data, family=Gaussian.default()) if data.family.is_robust else data
        data = sampling.at_effective_size(data, start(straight, options))
    if data.family.is_robust:
        found = _with_robust_loss(data, options, tick)
    else:
        found = _with_noise(data, options, tick)
    if data.is_sampled:
        excess = sampling.excess_variance(found.selection.fit)
        return replace(found, excess=excess if found.excess is None else excess + found.excess)
    return found


def _select(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Selection:
    if options.method == "adaptive":
        layout = thinned(data.layout, data.nobs, data.structure.start.is_independent)
        data = replace(data, layout=layout)
    return select_under(data.structure, start(data, options), options, tick)


def _with_noise(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Fit:
    best = _select(data, options, tick)
    if data.family.is_tuned:
        data = replace(data, family=tuned(best.fit).family)
        best = _select(data, options, tick)
    problem, noise = best.fit.state.problem, None
    selects = options.method == "adaptive" and any(
        space.lam != 0 and space.n_knots != 0 for space in data.layout.spaces
    )
    free_scale = problem.scale is None or (data.family.estimate_parameter and not options.scale)
    for _ in range(MOST_NOISE_MODELS * (selects and free_scale)):
        if (found := _fit_noise(best, data, tick)) is None:
            break
        before, noise = best.fit.noise, found
        adjusted = replace(data, source=AdjustedSource(data.source, noise.model.adjust))
        best = _select(adjusted, options, tick)
        if best.fit.noise > NOISE_AGAIN * before:
            break
    if noise is None or not noise.clipped_rows:
        return Fit(best, noise)
    # A clipped row tells nothing of where the curve is, and the mean put back has an error too.
    inflation = (1 - noise.clipped_rows / data.nobs) ** -2
    along = data.source.total(partial(_put_back_score, noise.model, best.fit.state.problem.layout))
    if best.fit.state.errors:  # as if the mean put back were the same in every row
        whole, plain = (fit.state.problem.cross.gram for fit in (best.fit, independent(best.fit)))
        along = whole.first_row * along[0] / plain.first_row[0]
    variance = max(noise.whole_variance / inflation - noise.clipped_variance, 0)
    return Fit(best, noise, inflation, variance * np.outer(along, along))


def independent(fit: PirlsResult) -> PirlsResult:
    """With any random effects held, and the rows then taken as independent."""
    state = fit.state
    return replace(fit, state=state.given_effects(state.source).at(state.coefficients))


def _fit_noise(best: Selection, data: FitInput, tick: Callable[[], object]) -> Noise | None:
    state, price = best.fit.state, best.criterion.price
    if state.errors is None:
        return fit_noise(best.fit, data, price, 1.0, tick)
    # Correlated residuals have correlated squares, which look like uneven noise.
    squared = (state.errors.covariance.rho or 0) ** 2
    given = replace(data, source=state.given_effects(data.source).source)
    noise = fit_noise(independent(best.fit), given, price, (1 + squared) / (1 - squared), tick)
    return noise and replace(noise, model=replace(noise.model, effects=state.effects))


def _put_back_score(noise: NoiseModel, layout: Layout, chunks: Iterable[Rows]) -> Floats:
    """The derivative of X'Wz by the mean that is put back."""
    total = np.zeros(layout.size)
    for rows in chunks:
        weights = noise.scale * Standardised(noise, rows).root_weights * rows.frequencies
        total += DesignRows.of(layout, rows.inputs).transposed_times(weights)
    return total


def _with_robust_loss(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Fit:
    """Such a loss would take a jump for outliers, so least squares goes first."""
    first = _with_noise(replace(data, family=Gaussian.default()), options, tick)
    fit, noise, source = first.selection.fit, None, data.source
    if first.noise and first.noise.model.spread:
        noise = Noise(replace(first.noise.model, clip=np.inf, put_back=0.0), first.noise.edf)
        source = AdjustedSource(source, noise.model.adjust)
    state = tuned(replace(fit, state=replace(fit.state, source=source, family=data.family)))
    state = tuned(pirls(state, fit.specs, tick))
    if (
        noise and not data.family.is_central
    ):  # the spread bends this curve where the mean is straight
        state = state.with_spaces(_unsettled(fit))
    best = select_under(data.structure, state, options, tick)
    fit = best.fit.resume(tick, state=tuned(best.fit))
    return Fit(replace(best, fit=fit), noise)


def _unsettled(fit: PirlsResult) -> dict[int, SplineSpace]:
    return {
        term: space.with_breaks([b for b in space.straight.breaks if b.degree < 2], None)
        for term, space in enumerate(fit.state.problem.layout.spaces)
        if isinstance(space, SplineSpace) and space.may_jump and space.settled
        if space.n_knots is None and space.straight.degree < 2
    }
