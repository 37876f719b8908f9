"""Where the fit starts: outside least squares, near enough for its approximation to hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily
from gamscad.knots.refinement import thinned
from gamscad.limits import MOST_STEPS
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.rows.joint_input import Share, averages
from gamscad.rows.passes import fitted, linearise
from gamscad.smoothing.even_ridges import even_ridges, fixed_specs
from gamscad.solvers import aliasing
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState, pirls
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines.design_rows import Rows
from gamscad.splines.space import GENTLE_KNOTS
from gamscad.splines.spec import SplineSpec

EVENTS_A_DIRECTION = 40  # in a test of a smooth; with fewer, its scores are too skewed for a χ²
FAR_OFF = 3.0  # times `_unit_deviance`


def at_null_model(data: FitInput, options: FitOptions) -> PirlsState:
    """Raises `AliasedTerms` if the rows cannot tell some terms apart."""
    state = _at_constants(data) if data.layout.owners else _at_constant(data, options)
    spaces = data.layout.spaces
    if options.method == "adaptive":
        aliasing.check_smooths(state.problem, [space.straight for space in spaces])
    else:
        aliasing.check_smooths(state.problem, [SplineSpec(space.full.degree) for space in spaces])
    return state


def start(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> PirlsState:
    state = at_null_model(data, options)
    problem, spaces = state.problem, data.layout.spaces
    straight = [space.straight for space in spaces]
    if data.family.least_squares:
        return state
    state = state.with_dispersion(problem.noise(state.deviance, 0))
    far_off = FAR_OFF * _unit_deviance(data)
    curves = options.method == "adaptive" and not data.structure.start.roots
    if not curves or _misfit(state) > far_off:
        state = pirls(state, straight, tick).state
        state = state.with_dispersion(state.problem.noise(state.deviance, 0))
    # Where lines miss by orders of magnitude, their working residuals are mostly that misfit.
    if _misfit(state) > far_off and options.method == "lqa":
        return state.at_response()
    if _misfit(state) > far_off:
        fit = pirls(state, [space.sketch(GENTLE_KNOTS) for space in spaces], tick)
        state = fit.state.with_dispersion(fit.noise)
    if not curves:
        return state
    equations, _ = even_ridges(state.problem, tick, fixed_specs(state.problem))
    return near_the_fit(state, equations, tick)[0]


def near_the_fit(
    state: PirlsState, equations: NormalEquations, tick: Callable[[], object]
) -> tuple[PirlsState, NormalEquations]:
    """Newton steps with these equations' blocks, until a step is within the fit's own error."""
    if state.family.least_squares:
        return state, equations
    blocks = [equations.blocks[term] for term in range(len(state.problem.grams))]
    for _ in range(MOST_STEPS):
        tick()
        solution, root = equations.solve()
        proposal = state.origin + equations.expand(solution)
        noise = state.problem.noise(state.deviance, 0)
        if state.distance(proposal) <= equations.edf_by_term(root).sum() * noise / 4:
            break
        if not (trial := state.at(proposal)).deviance < state.deviance:
            break
        state = trial.with_dispersion(trial.problem.noise(trial.deviance, 0))
        equations = NormalEquations(state.problem, blocks)
    return state, equations


def _at_constant(data: FitInput, options: FitOptions) -> PirlsState:
    layout, family = data.layout, data.family
    coefficients, origin = np.zeros((2, layout.size))
    coefficients[0] = family.starting_level(data.mean_response) - data.mean_offset
    for level in (coefficients[0], 0.0):  # without an intercept, nothing would absorb the level
        linearised = linearise(data.source, layout, family, coefficients, level)
        parametric, constant = aliasing.parametric_basis(linearised, layout)
        if constant is not None:
            origin[layout.parametric] = level * constant
            break
    # Counts may vary more than their family says, and knots must not be spent on that.
    known, least = None if isinstance(options.scale, str) else options.scale, 0.0
    if options.scale is None and family.has_unit_scale:
        # The paper's method keeps its numbers, and with them an estimated scale for Poisson rows.
        binary = data.only_zeros_and_ones and (options.method != "lqa" or family.takes_labels)
        overdispersed = family.can_be_overdispersed(binary)
        known, least = (None, 1.0) if overdispersed else (1.0, 0.0)
    problem = WorkingProblem(
        linearised.cross,
        layout,
        parametric,
        data.nobs,
        data.weight,
        known,
        least,
        clusters=data.clusters,
        strata=data.strata,
        lags=data.lags,
        most_directions=max(data.nobs / EVENTS_A_DIRECTION, 2) if family.is_partial else np.inf,
    )
    return PirlsState(
        data.source,
        linearised.family,
        problem,
        constant is not None,
        level,
        origin,
        coefficients,
        linearised.deviance,
    )


def _at_constants(data: FitInput) -> PirlsState:
    """Of several linear predictors. Their family has no scale to estimate."""
    layout, levels = data.layout, data.levels
    assert layout.owners is not None and levels is not None
    coefficients, origin = np.zeros((2, layout.size))
    coefficients[layout.owners.constants] = levels
    for _ in range(2):  # a predictor without an intercept has nothing to absorb its level
        linearised = linearise(data.source, layout, data.family, coefficients, levels)
        parametric, constants = aliasing.joint_basis(linearised, layout)
        if is_whole := constants.any(axis=0).all():
            break
        levels = levels * constants.any(axis=0)
    origin[layout.parametric] = constants @ levels
    problem = WorkingProblem(
        linearised.cross,
        layout,
        parametric,
        data.nobs,
        data.weight,
        scale=1.0,
        deviance_gap=linearised.deviance - linearised.pearson,
        clusters=data.clusters,
        strata=data.strata,
        lags=data.lags,
    )
    where = bool(is_whole), levels, origin, coefficients
    return PirlsState(data.source, data.family, problem, *where, linearised.deviance)


def _misfit(state: PirlsState) -> float:
    """Several predictors have no deviance from a perfect fit, so Pearson's statistic stands in."""
    return state.rss if state.problem.layout.owners else state.deviance


def _unit_deviance(data: FitInput) -> float:
    """The deviance to expect at a scale of 1 or, if that is free, at a sd equal to the mean."""
    if data.layout.owners:
        return data.nobs * len(data.layout.owners.constants)
    if not data.family.has_intercept:  # such a likelihood is not measured from a perfect fit
        return np.inf
    if not data.family.has_free_scale:
        return data.nobs
    mean = np.array([data.mean_response])
    return data.weight * float((mean**2 / data.family.variance(mean))[0]) if mean[0] else np.inf


def beside_pilot(data: FitInput, pilot: PirlsState, options: FitOptions) -> PirlsState:
    """With the first predictor at a fit of its own, and the others at their best constants."""
    layout, family = pilot.problem.layout, data.family
    assert isinstance(family, JointFamily) and data.layout.owners and data.levels is not None
    constants = data.layout.owners.constants
    data = replace(data, layout=thinned(data.layout).with_spaces(dict(enumerate(layout.spaces))))
    state = at_null_model(data, options)
    coefficients = state.coefficients.copy()
    coefficients[Share.of(data.layout, 0).rows] = pilot.coefficients
    rows = fitted(data.source, data.layout, coefficients)
    offsets = averages(data.source, partial(_offsets))
    family, levels = family.started(averages(rows, partial(_moments, family, pilot.family)), "")
    coefficients[constants[1:]] = (levels - offsets)[1:]
    if not np.isfinite(levels).all():
        return state
    trial = replace(state, family=family).at(coefficients)
    return trial if np.isfinite(trial.deviance) else state


def _offsets(rows: Rows) -> list[Floats]:
    return list(rows.inputs.offset.T)


def _moments(family: JointFamily, pilot: Family, rows: Rows) -> list[Floats]:
    with np.errstate(all="ignore"):  # the pilot may have left the range of the means
        return family.moments(rows.y, pilot.link.mean(rows.inputs.offset[:, 0]), rows.weights)
