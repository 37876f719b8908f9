"""The outer loop of the default method.

Each round starts from one change to the working model (`changes.py`). It fits the pilot curves,
places breaks, and lets SCAD select the knots. The loop ends when no change lowers the criterion::

    -2 log likelihood + 2γ (effective degrees of freedom, and those of the breaks' places)
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamscad.correlation.structure import Structure
from gamscad.fitting.changes import Change, Changes, Round
from gamscad.fitting.history import History
from gamscad.fitting.outcome import Fit, Selection
from gamscad.knots.criteria import folds_of
from gamscad.knots.places import place_breaks
from gamscad.knots.selection import select_knots
from gamscad.noise.alternation import converge_under
from gamscad.noise.estimation import Noise
from gamscad.noise.parameters import tuned
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.smoothing.criterion import Criterion, knot_df
from gamscad.smoothing.pilot import SWEEP_AGAIN, fit_pilot
from gamscad.solvers.pirls import PirlsResult, pirls
from gamscad.solvers.scad_problem import identifiable

MOST_ROUNDS = 30  # far more than it takes to split cells down to single values
LEAST_FALL = 1.0  # in the criterion, for a round to count as progress


def search(
    data: FitInput, options: FitOptions, history: History, tick: Callable[[], object]
) -> Fit:
    changes = Changes(data, options, tick)
    best, untried = _round(changes.first(), options, tick), changes.in_order()
    history.add("start", best.score)
    while untried and len(history.entries) < MOST_ROUNDS:
        propose = untried.pop(0)
        if (change := propose(best)) is None:
            continue
        trial = _round(change, options, tick)
        is_lower = trial.score < best.score - LEAST_FALL
        if is_lower or not change.must_pay:
            best = trial
        if is_lower or change.has_other_rows:
            untried = changes.in_order()
        history.add(propose.__name__.replace("_", " "), trial.score, best is trial)
    fit = _converged(best.selection.fit, data.structure, tick)
    fit = replace(fit, converged=fit.converged and best.pilot_converged and not untried)
    return Fit(replace(best.selection, fit=fit), fit, best.noise)


def _round(change: Change, options: FitOptions, tick: Callable[[], object]) -> Round:
    state = change.state
    gamma = options.inflation(state.problem.nobs, state.problem.layout.candidate_count)
    criterion = Criterion(gamma, options.select, is_default=True)
    pilot = smooth = fit_pilot(state.problem, criterion, tick)
    if change.seeks_breaks:
        state = place_breaks(state, pilot, criterion.price, options.a, tick)
    if state is not change.state:
        pilot = fit_pilot(state.problem, criterion, tick)
    folds = [(fit_pilot(train, criterion, tick), test) for train, test in folds_of(state, options)]
    specs, lam, path = select_knots(pilot, folds, options, gamma)
    fit = pirls(state, identifiable(state.problem, specs).specs, tick, small=pilot.edf)
    # The breaks of one smooth can hide those of another, by looking like noise.
    uncovered = len(specs) > 1 and pilot.noise < SWEEP_AGAIN * smooth.noise
    has_moved = not state.family.least_squares and (state.is_at_response or fit.is_far_from(state))
    return Round(
        Selection(fit, lam, criterion, path),
        change.noise,
        score_of(fit, change.noise, criterion),
        is_outdated=uncovered or has_moved,
        pilot_converged=pilot.converged,
    )


def score_of(fit: PirlsResult, noise: Noise | None, criterion: Criterion) -> float:
    """The likelihood is that of the rows as the search sees them, with their scale profiled out."""
    problem, errors = fit.state.problem, fit.state.errors
    misfit = problem.deviance(fit.rss + problem.deviance_gap, problem.nobs)
    misfit += (errors.log_determinant if errors else 0) + (noise.log_determinant if noise else 0)
    places = [sum(knot_df(found.degree) - 1 for found in spec.breaks) for spec in fit.specs]
    return float(misfit + criterion.price * problem.layout.priced(fit.edf + np.append(places, 0)))


def _converged(fit: PirlsResult, structure: Structure, tick: Callable[[], object]) -> PirlsResult:
    """On the selected knots, with the family's parameters and the errors' covariance."""
    family = fit.state.family
    fit = converge_under(structure, fit if family.least_squares else fit.resume(tick), tick)
    return fit.resume(tick, state=tuned(fit)) if family.is_tuned or family.is_robust else fit
