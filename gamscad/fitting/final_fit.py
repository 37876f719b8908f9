"""The final fit: the family's own penalised equations, on the rows as the user gave them.

The search for knots may have seen clipped and reweighted rows, whose curve need not be that of the
mean. So its smoother is only a proposal, which competes with even ridges on the given rows. SCAD
then selects the knots for their average.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gamscad.fitting.alternation import converge_under
from gamscad.fitting.outcome import Selection
from gamscad.fitting.parameters import tuned
from gamscad.fitting.sparsity import at_equal_densities, at_local_density
from gamscad.knots.criteria import folds_of
from gamscad.knots.influence import without_knots_on_a_few_tail_rows
from gamscad.knots.selection import select_knots
from gamscad.noise.takeuchi import TakeuchiComparison
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.sandwich.cluster_scores import score_variance
from gamscad.sandwich.scores import Correction, FitAtRows, ScoreVariance
from gamscad.smoothing.criterion import Criterion, places_df
from gamscad.smoothing.pilot import Pilot, PilotCurve, block_of
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, pirls
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.scad_problem import identifiable
from gamscad.splines.space import SplineSpec


def on_given_rows(
    searched: Selection, data: FitInput, options: FitOptions, tick: Callable[[], object]
) -> tuple[Selection, ScoreVariance]:
    """With the variance of the score that its smoothers were compared by."""
    fit, criterion = _refitted(searched.fit, data, tick), searched.criterion
    scores = score_variance(
        fit.state,
        FitAtRows.of(fit),
        Correction(left_out=True, guarded=True, own_squares=True),
        fit.noise,
    )
    fit = _without_beaten_breaks(fit, scores, criterion)
    problem = fit.state.problem
    # Ridges make no search, so at the default γ of 2 they pay Takeuchi's own price.
    halved = replace(criterion, gamma=criterion.gamma / 2)
    pilot = _pilot(problem, fit.specs, scores, halved)
    folds = [
        (_pilot(train, fit.specs, scores, halved), test)
        for train, test in folds_of(fit.state, options)
    ]
    specs, lam, path = select_knots(pilot, folds, options, criterion.gamma)
    is_quantile = not data.family.is_central
    fit = pirls(fit.state, identifiable(problem, specs).specs, tick, roughly=is_quantile)
    fit = at_local_density(fit, data.source, tick) if is_quantile else fit
    fit = converge_under(data.structure, fit, tick)
    if is_quantile and options.cov_type == "nonrobust":
        fit = at_equal_densities(fit, data.source)
    return Selection(fit, lam, criterion, path), scores


def _refitted(searched: PirlsResult, data: FitInput, tick: Callable[[], object]) -> PirlsResult:
    """On the same knots. A penalty is a prior precision times the noise, so it is rescaled."""
    if not data.family.is_central:
        fit = at_local_density(without_knots_on_a_few_tail_rows(searched, tick), data.source, tick)
        return converge_under(data.structure, fit, tick)
    state = replace(searched.state, source=data.source).at(searched.state.coefficients)
    fit = replace(searched, state=state)
    for _ in range(2):  # the first residuals are from the clipped fit, and overstate the noise
        fit = replace(fit, state=tuned(fit)) if state.family.is_tuned else fit
        specs = [spec.with_penalty(fit.noise / searched.noise) for spec in searched.specs]
        fit = pirls(fit.state.with_dispersion(fit.noise), specs, tick)
    return converge_under(data.structure, fit, tick)


def _without_beaten_breaks(
    fit: PirlsResult, scores: ScoreVariance, criterion: Criterion
) -> PirlsResult:
    """Kinks and jumps that were not asked for must beat the smooth curves on these rows too."""
    problem, beaten = fit.state.problem, {}
    for term, space in enumerate(problem.layout.spaces):
        breaks = fit.specs[term].breaks
        if not (space.may_lose_breaks and any(found.degree < 2 for found in breaks)):
            continue
        smooth = problem.with_spaces({term: space.without_breaks})
        equations = NormalEquations.of_specs(smooth, fit.specs)
        proposal = equations.blocks[term]
        equations.put(term, smooth.grams[term].penalised(space.without_breaks.straight))
        comparison = TakeuchiComparison(
            equations, term, proposal, scores, criterion, places_df(fit.specs[term])
        )
        if comparison.best.kind != "proposed":
            beaten[term] = space.without_breaks
    specs = [beaten[t].straight if t in beaten else spec for t, spec in enumerate(fit.specs)]
    return replace(fit, state=replace(fit.state, problem=problem.with_spaces(beaten)), specs=specs)


def _pilot(
    problem: WorkingProblem,
    specs: Sequence[SplineSpec],
    scores: ScoreVariance,
    criterion: Criterion,
) -> Pilot:
    equations, curves = NormalEquations.of_specs(problem, specs), list[PilotCurve](specs)
    for term in np.argsort(-equations.edf_by_term(equations.solve()[1])[:-1]).tolist():
        space = problem.layout.spaces[term]
        if (
            space.lam == 0
            or space.is_free_knot_spline
            or space.n_knots is not None
            or specs[term].degree < 0
        ):
            continue
        curve = TakeuchiComparison(
            equations, term, equations.blocks[term], scores, criterion, places_df(specs[term])
        )
        if any(smoother.kind == "proposed" for smoother in curve.smoothers):
            curve = curve.without_line()  # the search has seen more clearly that it is none
        if curve.best.kind == "line":
            curves[term] = space.straight
        else:
            curves[term] = curve if curve.dictionaries else curve.as_spec()
        equations.put(term, block_of(problem.grams[term], curves[term]))
    return Pilot(problem, curves, *equations.fit_summary())
