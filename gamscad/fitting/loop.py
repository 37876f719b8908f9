"""The outer loop of the default method.

Each round starts from one change to the working model (`changes.py`). It fits the pilot curves,
and lets SCAD select the knots. The loop ends when no change lowers the criterion::

    -2 log likelihood + 2γ (effective degrees of freedom, and those of the breaks' places)
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamscad.correlation.structure import Structure
from gamscad.fitting.alternation import converge_under
from gamscad.fitting.changes import Change, Changes, Round
from gamscad.fitting.history import History
from gamscad.fitting.outcome import Fit, Selection
from gamscad.fitting.parameters import tuned
from gamscad.knots.criteria import folds_of
from gamscad.knots.selection import select_knots
from gamscad.limits import MOST_STEPS
from gamscad.noise.estimation import Noise
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.smoothing.criterion import Criterion, places_df
from gamscad.smoothing.pilot import fit_pilot
from gamscad.solvers.pirls import PirlsResult, pirls
from gamscad.solvers.scad_problem import identifiable


def search(
    data: FitInput, options: FitOptions, history: History, tick: Callable[[], object]
) -> Fit:
    changes = Changes(data, options, tick)
    best, untried = _round(changes.first(), options, tick), changes.in_order()
    history.add("start", best.score)
    while untried and len(history.entries) < MOST_STEPS:
        propose = untried.pop(0)
        if (change := propose(best)) is None:
            continue
        trial = _round(change, options, tick)
        for follow in change.then:
            if further := follow(trial):
                trial = _round(further, options, tick)
        added = max(trial.fit.edf.sum() - best.fit.edf.sum(), 0) * best.selection.criterion.price
        fall = best.score - trial.score - (change.noise_ratio - 1) * added
        if fall >= change.least_fall:
            best = trial
        history.add(propose.__name__.replace("_", " "), trial.score, best is trial)
        allowed = changes.in_order(propose, len(history.entries))
        starts_again = fall > best.knot_price or change.starts_afresh
        untried = allowed if starts_again else [other for other in untried if other in allowed]
    fit = _converged(best.fit, data.structure, tick)
    ended = best.pilot.converged and not untried
    fit = replace(fit, converged=fit.converged and ended)
    return Fit(replace(best.selection, fit=fit), fit, best.noise, ended)


def _round(change: Change, options: FitOptions, tick: Callable[[], object]) -> Round:
    state = change.state
    gamma = options.inflation(state.problem.nobs, state.problem.layout.candidate_count)
    criterion = Criterion(gamma, options.select, is_default=True)
    pilot = fit_pilot(state.problem, criterion, tick)
    folds = [(fit_pilot(train, criterion, tick), test) for train, test in folds_of(state, options)]
    specs, lam, path = select_knots(pilot, folds, options, gamma)
    fit = pirls(state, identifiable(state.problem, specs).specs, tick, small=pilot.edf)
    score = score_of(fit, change.noise, criterion)
    return Round(state, change.noise, pilot, Selection(fit, lam, criterion, path), score)


def score_of(fit: PirlsResult, noise: Noise | None, criterion: Criterion) -> float:
    """The likelihood is that of the rows as the search sees them, with their scale profiled out."""
    problem, errors = fit.state.problem, fit.state.errors
    misfit = problem.deviance(fit.rss + problem.deviance_gap, problem.nobs)
    misfit += (errors.log_determinant if errors else 0) + (noise.log_determinant if noise else 0)
    places = [places_df(spec) for spec in fit.specs]
    return float(
        misfit
        + criterion.price * (fit.edf + np.append(places, 0)) @ [*problem.all_design_effects, 1]
    )


def _converged(fit: PirlsResult, structure: Structure, tick: Callable[[], object]) -> PirlsResult:
    """On the selected knots, with the family's parameters and the errors' covariance."""
    family = fit.state.family
    fit = converge_under(structure, fit if family.least_squares else fit.resume(tick), tick)
    return fit.resume(tick, state=tuned(fit)) if family.is_tuned or family.is_robust else fit
