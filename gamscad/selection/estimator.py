"""The whole fit: pass over the rows, choose the knots, settle the coefficients, and repeat.

A Gaussian model repeats only if its grid is refined. Other families choose their knots on the
working problem of penalised IRLS, and repeat until the choice stops moving the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.options import FitOptions
from gamscad.selection import adaptive
from gamscad.selection.path import Fold, LambdaSearch, Step
from gamscad.selection.refinement import refine
from gamscad.selection.residuals import examine
from gamscad.selection.smoothers import Criterion
from gamscad.solvers import aliasing, lqa
from gamscad.solvers.design_rows import Layout
from gamscad.solvers.passes import FOLDS, Source, linearise
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.scad_problem import ScadProblem, identifiable
from gamscad.solvers.threads import one_thread
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.space import ZERO, Space, SplineSpec

MOST_SELECTIONS = 3  # on one grid, for a family other than the Gaussian
FAR_OFF = 3.0
MOST_REFINEMENTS = 8


@dataclass(frozen=True)
class FitInput:
    source: Source
    family: Family
    shift: Floats  # the means of the parametric columns
    spaces: Sequence[Space]
    sketches: Sequence[QuantileSketch | None]  # for the smooths whose grid may be refined
    nobs: float
    weight: float
    mean: float  # of the response
    level: float  # a constant linear predictor to start from
    scale: float | None
    least_scale: float


@dataclass(frozen=True)
class Selection:
    fit: PirlsResult
    proposed: list[SplineSpec]  # what the SCAD fit started from
    lam: Floats
    criterion: Criterion
    path: list[Step]


@one_thread
def estimate(task: FitInput, options: FitOptions, tick: Callable[[], object]) -> Selection:
    state = _start(task, options)
    select = partial(_select_and_settle, options=options, tick=tick)
    best = select(
        state,
        Criterion(
            options.inflation(task.nobs, state.problem.layout.candidate_count), options.select
        ),
        {},
    )
    for _ in range(0 if task.family.least_squares else MOST_SELECTIONS - 1):
        if best.fit.state.distance(state.coefficients) <= best.fit.edf.sum() * best.fit.noise:
            break
        state = best.fit.state.with_dispersion(best.fit.noise)
        best = select(state, best.criterion, {})
    if options.method == "adaptive" and any(smooth.lam != 0 for smooth in task.spaces):
        best = _follow_residuals(best, task.sketches, select)
    if task.family.least_squares:
        return best
    return replace(best, fit=best.fit.resume(tick, roughly=False))


def _follow_residuals(
    best: Selection, sketches: Sequence[QuantileSketch | None], select: Callable[..., Selection]
) -> Selection:
    """Refine the grids while that pays, and weigh the rivals again if the tails are heavy."""
    criterion, residuals = best.criterion, examine(best.fit)
    for _ in range(MOST_REFINEMENTS):
        grids = refine(best.fit, residuals, sketches)
        if not grids:
            break
        others = {term: spec for term, spec in enumerate(best.proposed) if term not in grids}
        finer = select(best.fit.state.on_grids(grids), criterion, others)
        noise = finer.fit.noise
        if finer.fit.risk(criterion.price, noise) > best.fit.risk(criterion.price, noise) - 1:
            break
        best, residuals = finer, examine(finer.fit)
    if not residuals.heavy_tails:
        return best
    return select(best.fit.state, replace(criterion, heavy_tails=residuals.heavy_tails), {})


def _start(task: FitInput, options: FitOptions) -> PirlsState:
    """The working problem at the fit in which every smooth is as simple as it can be."""
    layout = Layout(task.shift, task.spaces)
    level = task.level
    while True:
        start = np.zeros(layout.size)
        start[0] = task.level
        linearised = linearise(task.source, layout, task.family, start, level)
        parametric, constant = aliasing.parametric_basis(linearised.cross, layout)
        if constant is not None or level == 0:
            break
        level = 0.0  # without an intercept, nothing would absorb it
    problem = WorkingProblem(
        linearised.cross,
        layout,
        parametric,
        task.nobs,
        task.weight,
        task.scale,
        task.least_scale,
    )
    origin = np.zeros(layout.size)
    if constant is not None:
        origin[layout.parametric] = level * constant
    state = PirlsState(
        task.source,
        task.family,
        problem,
        constant is not None,
        level,
        origin,
        start,
        linearised.deviance,
    )
    straight = [own.space.straight for own in problem.grams]
    polynomial = [SplineSpec(own.space.full.degree) for own in problem.grams]
    aliasing.check_smooths(problem, straight if options.method == "adaptive" else polynomial)
    if task.family.least_squares:
        return state
    nothing = np.empty(0)
    no_penalty = lqa.Penalty(nothing, nothing, task.weight, options.a)
    state = state.with_dispersion(problem.noise(linearised.deviance, 0))
    state = pirls(state, straight, no_penalty, nothing, lambda: None).state
    state = state.with_dispersion(state.problem.noise(state.deviance, 0))
    # Lines that miss by orders of magnitude give working residuals that would drown the signal.
    return state.at_response() if state.deviance > FAR_OFF * _unit_deviance(task) else state


def _unit_deviance(task: FitInput) -> float:
    """The deviance to expect at a scale of 1 or, if that is free, at a sd equal to the mean."""
    if not task.family.has_free_scale:
        return task.nobs
    mean = np.array([task.mean])
    return task.weight * float((mean**2 / task.family.variance(mean))[0]) if task.mean else np.inf


def _select_and_settle(
    state: PirlsState,
    criterion: Criterion,
    settled: Mapping[int, SplineSpec],
    options: FitOptions,
    tick: Callable[[], object],
) -> Selection:
    def start(problem: WorkingProblem) -> ScadProblem:
        specs = [own.space.full for own in problem.grams]
        if options.method == "adaptive":
            specs = adaptive.propose(problem, criterion, settled, tick)
        elif options.select:
            verdicts = adaptive.propose(problem, criterion, settled, tick)
            specs = [ZERO if v is ZERO else s for v, s in zip(verdicts, specs, strict=True)]
        return identifiable(problem, specs)

    problem, folds = state.problem, []
    for number in range(FOLDS if options.criterion == "cv" else 0):
        held_out = state.cross_products_of_fold(options.random_state, number)
        train = problem.on_share(problem.cross - held_out, 1 - 1 / FOLDS)
        folds.append(Fold(start(train), problem.on_share(held_out, 1 / FOLDS)))
    scad = start(problem)
    search = LambdaSearch(scad, options, folds, tick)
    trial = search.run()
    penalty = trial.penalty.of(trial.solution.knots)
    fit = pirls(state, scad.survivors(trial.solution), penalty, trial.solution.sizes, tick)
    return Selection(fit, scad.specs, trial.lam, criterion, search.path)
