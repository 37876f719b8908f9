"""From the rows to a fit, by either method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.fitting.alternation import converge_under
from gamscad.fitting.history import History
from gamscad.fitting.loop import Loop
from gamscad.fitting.outcome import Fit, Selection
from gamscad.fitting.paper import fit_by_lqa, penalised_deviance
from gamscad.fitting.parameters import tuned
from gamscad.fitting.reml import estimate_covariance
from gamscad.fitting.rounds import Round, run_round
from gamscad.fitting.sampling import as_counted
from gamscad.fitting.sparsity import at_equal_densities, at_local_density
from gamscad.knots.criteria import folds_of
from gamscad.knots.refinement import as_given
from gamscad.knots.selection import select_knots
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.smoothing.even_ridges import even_ridges, fixed_specs
from gamscad.smoothing.sweeps import Sweeps
from gamscad.solvers.pirls import PirlsResult, pirls
from gamscad.solvers.scad_problem import identifiable


def estimate(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Fit:
    history = History()
    data = as_counted(data, options, tick)
    if options.method == "lqa":
        selection = fit_by_lqa(data, options, tick)
        history.add("final fit", penalised_deviance(selection))
        return Fit(selection, selection.fit, history=history.entries)
    loop = Loop.of(data, options, tick)
    (best, ended), sweeps, gamma = loop.run(history), loop.sweeps, loop.sweeps.gamma
    last, data = _at_the_chosen_order(best, data, sweeps)
    last = _for_the_selection(last, data, sweeps)
    folds = [
        (sweeps.run(*even_ridges(train, tick, fixed_specs(train))), test)
        for train, test in folds_of(last.start, options)
    ]
    specs, lam, path = select_knots(last.posteriors, folds, options, gamma)
    state = last.fit.state
    state = replace(
        state, family=replace(state.family, estimate_parameter=data.family.estimate_parameter)
    )
    specs = identifiable(state.problem, specs).specs
    fit = _converged(pirls(state, specs, tick, roughly=state.family.is_robust), data, options, tick)
    fit = replace(fit, converged=fit.converged and ended)
    history.add("final fit", best.criterion)
    return Fit(Selection(fit, lam, gamma, path), last.fit, last.posteriors.smooths, history.entries)


def _at_the_chosen_order(best: Round, data: FitInput, sweeps: Sweeps) -> tuple[Round, FitInput]:
    """The prior that chose the order of `AR` understates the correlation, and would narrow the
    bands. So the correlation is estimated again without it, beside the curves that it led to.
    """
    state, specs, orders = best.fit.state, best.fit.specs, data.structure.orders
    if not (state.errors and specs and orders and len(orders) > 1):
        return best, data
    data = replace(data, structure=data.structure.at_the_order_of(state.errors.covariance))
    covariance = estimate_covariance(data.structure, state, specs, sweeps.tick)[0]
    return run_round(state.with_covariance(covariance), sweeps, best, keeps_effects=True), data


def _for_the_selection(best: Round, data: FitInput, sweeps: Sweeps) -> Round:
    """On all candidates that the user gave and, for a quantile, with its true information."""
    state = best.fit.state
    if not data.family.is_central and best.posteriors.order:
        state = at_local_density(best.fit, data.source, sweeps.tick).state
        best = run_round(state, sweeps)
    if spaces := as_given(state.problem.layout):
        best = run_round(best.fit.state.with_spaces(spaces), sweeps, best, keeps_effects=True)
    return best


def _converged(
    fit: PirlsResult, data: FitInput, options: FitOptions, tick: Callable[[], object]
) -> PirlsResult:
    """On the selected knots, with the family's parameters and the errors' covariance."""
    family = fit.state.family
    if not family.is_central:
        fit = converge_under(data.structure, at_local_density(fit, data.source, tick), tick)
        return at_equal_densities(fit, data.source) if options.cov_type == "nonrobust" else fit
    fit = converge_under(data.structure, fit.resume(tick) if family.is_robust else fit, tick)
    return fit.resume(tick, state=tuned(fit)) if family.is_tuned or family.is_robust else fit
