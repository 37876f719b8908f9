"""A model for the scale, log φ = Zγ. For the beta family φ is one over the precision.

It is a second linear predictor of one likelihood. Where there is none, as for quasi-likelihoods and
beside correlated errors, and under ``method="lqa"``, it is fitted in turn with the mean (Smyth,
1989): the squared residuals as a Gamma response, and then the mean with weights 1 / φ.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.data.sample import Sample
from gamscad.diagnostics.departures import Departures, departures
from gamscad.errors import InputError
from gamscad.families.location_scale import SCALE_OF_SQUARES, LocationScale
from gamscad.fitting.autoregression import EXACTLY
from gamscad.inference.statistics import Statistics, measure
from gamscad.limits import MOST_STEPS
from gamscad.modelling.joint import JointModel
from gamscad.modelling.model import Model
from gamscad.options import FitOptions
from gamscad.reports.scales import Scales, SquaredResiduals
from gamscad.reports.state import FitState
from gamscad.rows.passes import row_sums
from gamscad.rows.threads import one_thread
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.design_rows import Rows

ROUNDS = 2


def fit_with_dispersion(
    mean: Model, scale: Model, options: FitOptions, tick: Callable[[], object]
) -> FitState:
    if options.scale != "X2" and (mean.family.has_unit_scale or options.scale is not None):
        raise InputError(
            f"dispersion= needs a scale that is estimated from the squared residuals. With the "
            f"{mean.family.name} family, use fit(scale='X2') or leave out dispersion=."
        )
    is_independent = not (mean.series or mean.spec.random or scale.spec.random)
    if mean.family.has_scale_likelihood and is_independent and options.method != "lqa":
        return _jointly(
            JointModel(LocationScale.of(mean.family), [mean, scale], replace(options, scale=None)),
            tick,
        )
    return _in_turn(mean, scale, options, tick)


@one_thread
def _jointly(model: JointModel, tick: Callable[[], object]) -> FitState:
    """Reported as the fits in turn are, with weights that are 1 at the typical scale."""
    with model.in_plain_words():
        fit = model.fit(tick)
        joint, (mean, scale) = fit.statistics.likelihood(), (part.fit for part in fit.parts)
        seen = Departures()
        if not mean.state.family.is_robust:
            given = replace(model.inputs[0], source=mean.state.source, equal_weights=False)
            seen = departures(mean, given)[0]
        is_doubted = mean.state.family.is_robust or seen.uneven or seen.heavy_tails
        first, second = fit.states(joint, is_doubted or fit.statistics.are_doubted())
    typical = row_sums(scale.state.fitted(), _scales, 1).item() / joint.nobs
    of_squares = _statistics(scale, SCALE_OF_SQUARES)
    statistics = replace(_statistics(mean, typical), scale=typical, llf=joint.llf)
    is_exact = first.family.least_squares and (first.fits or first.cov_type == "nonrobust")
    return replace(
        first,
        family=first.family.with_scale(typical, None),
        statistics=statistics,
        df=statistics.df_resid if is_exact and not (first.clusters or first.survey) else first.df,
        noise=replace(first.noise, departures=seen),
        dispersion=replace(second, statistics=of_squares),
    )


def _scales(rows: Rows, eta: Floats) -> list[Floats]:
    return [np.exp(eta)]


def _statistics(fit: PirlsResult, unit: float) -> Statistics:
    """For weights that are so many times the fit's."""
    found = measure(fit, fit.state.source, None)
    names = ("scale", "deviance", "null_deviance", "pearson_chi2")
    return replace(found, **{name: unit * getattr(found, name) for name in names})


def _in_turn(
    mean: Model, scale: Model, options: FitOptions, tick: Callable[[], object]
) -> FitState:
    state, scale_options = mean.fit(options, tick), replace(options, lam=None, scale=None)
    to_convergence = state.is_by_maximum_likelihood and not scale.spec.smooths
    for _ in range(MOST_STEPS if to_convergence else ROUNDS):
        before = state.statistics.llf
        squares = SquaredResiduals.of(state, scale.spec.formula.response.label)
        model = replace(scale, partitions=mean.partitions.mapped(squares), of_squares=True)
        fitted = model.fit(scale_options, tick)
        typical = fitted.statistics.response_sums[0] / fitted.statistics.nobs
        weighted = partial(_weighted, Scales.of(replace(state, dispersion=fitted)), typical)
        model = replace(mean, partitions=mean.partitions.mapped(weighted), spread_is_given=True)
        state = replace(model.fit(options, tick), dispersion=fitted)
        if to_convergence and abs(state.statistics.llf - before) < EXACTLY:
            break
    return state


def _weighted(scales: Scales, typical: float, sample: Sample) -> Sample:
    return replace(sample, weights=sample.weights * typical / scales(sample.columns))
