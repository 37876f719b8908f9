"""Choose each smooth's degree, knots and shrinkage, for the joint SCAD fit to start from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gamscad._typing import Floats
from gamscad.selection.dictionary import Dictionary
from gamscad.selection.smoothers import Criterion, SmootherComparison
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.problem import PenalisedBlock, WorkingProblem
from gamscad.splines.grid import ORDER
from gamscad.splines.space import ZERO, SplineSpec

MOST_SWEEPS = 5
LEAST_GAIN = 6.0  # in noise variances, for a smooth to stay under `select=True`
THINNING_COST = 0.2  # in noise variances: the fidelity to the blend that a knot must buy


def propose(
    problem: WorkingProblem,
    criterion: Criterion,
    settled: Mapping[int, SplineSpec],
    tick: Callable[[], object],
) -> list[SplineSpec]:
    """Visit the smooths that are not ``settled``, each with all the others refitted around it."""
    grams = problem.grams
    in_full = {t: own.space.full for t, own in enumerate(grams) if own.space.lam == 0}
    settled = {**in_full, **settled}
    specs = [settled.get(term, own.space.straight) for term, own in enumerate(grams)]
    equations = NormalEquations.of_specs(problem, specs)
    free = _most_promising_first(equations, set(range(len(grams))) - set(settled))
    unpenalised = len(equations.rhs)
    # With few rows for each candidate, the first terms visited are flattened by the others' signal.
    scarce = problem.nobs < 20 * sum(own.space.size // ORDER for own in grams)
    for term in free * (2 if scarce and len(free) > 1 else 1):
        equations.put(term, _rough_part(equations.partial_problem(term), problem, unpenalised))
        tick()
    noise = problem.noise(*equations.fit_summary())
    for _ in range(MOST_SWEEPS):
        for term in free:
            specs[term] = _choose_shape(equations.partial_problem(term), noise, criterion)
            equations.put(term, grams[term].penalised(specs[term]))
            tick()
        before, noise = noise, problem.noise(*equations.fit_summary())
        if noise > 0.8 * before:  # else the rivals were judged against too much noise
            break
    return specs


def _most_promising_first(equations: NormalEquations, terms: set[int]) -> list[int]:
    """An order taken from the data, so that the order of terms in the formula does not matter."""

    def gain(term: int) -> float:
        partial = equations.partial_problem(term)
        count = partial.own.space.candidate_count
        sketch = SplineSpec(
            min(partial.own.space.usable_degrees, default=1),
            np.arange(count)[count // 8 :: count // 4 + 1],
        )
        return partial.rss - partial.beyond(partial.own.basis(sketch)).rss

    return sorted(terms, key=gain, reverse=True) if len(terms) > 1 else list(terms)


def _rough_part(
    partial: PartialProblem, problem: WorkingProblem, unpenalised: int
) -> PenalisedBlock:
    """An ordinary penalised spline: enough to learn the noise and to stand in for a neighbour."""
    own = partial.own
    degrees = own.space.usable_degrees
    if not degrees:
        return own.penalised(own.space.straight)
    curved = partial.beyond(own.line)
    dictionary = Dictionary.of_degree(curved, degrees[len(degrees) // 2])

    def misfit(gain: Floats) -> Floats:
        if problem.scale is not None:
            return -gain / problem.scale
        spare = max(problem.nobs - unpenalised, 1)
        rss = np.maximum(curved.rss - gain, problem.resolution)
        noise = np.maximum(rss / spare, problem.least_scale)
        return spare * np.log(noise) + rss / noise

    ridge = dictionary.even_ridge(misfit)
    used = ridge.kept > 0.01
    return own.line_and(dictionary.curves @ ridge.recipes[:, used], 1 - ridge.kept[used])


def _choose_shape(partial: PartialProblem, noise: float, criterion: Criterion) -> SplineSpec:
    comparison = SmootherComparison(partial, noise, criterion)
    if criterion.select and comparison.gain_over_zero < LEAST_GAIN:
        return ZERO
    if comparison.best.kind == "line":
        return partial.own.space.straight
    return _thin(comparison, THINNING_COST * noise)


def _thin(comparison: SmootherComparison, cost: float) -> SplineSpec:
    """The fewest knots that reproduce the rivals' weighted average, on the rows and between."""
    partial, shares = (
        comparison.partial,
        list(zip(comparison.smoothers, np.sqrt(comparison.weights), strict=True)),
    )
    blend = np.hstack([share * smoother.root for smoother, share in shares])
    along = partial.z @ blend
    target = blend @ along
    target_curve = (
        np.hstack([share * smoother.curves for smoother, share in shares]) @ along[:, None]
    )
    starts = dict([comparison.best.subset] if comparison.best.subset else [])
    least, spec = target @ target + partial.own.swing(target_curve), partial.own.space.straight
    for dictionary in comparison.dictionaries:
        columns = dictionary.search(target, cost, starts.get(dictionary))
        span, curves = dictionary.span(columns)
        along = target @ span
        loss = np.sum((target - span @ along) ** 2) + cost * len(columns)
        loss += partial.own.swing(target_curve - curves @ along[:, None])
        if len(columns) and loss < least:
            shrinkage = _shrinkage(partial, span, blend)
            least, spec = loss, SplineSpec(dictionary.degree, dictionary.knots(columns), shrinkage)
    return replace(spec, abruptness=comparison.abruptness)


def _shrinkage(partial: PartialProblem, span: Floats, smoother: Floats) -> Floats:
    """The quadratic penalty under which a fit within ``span`` shrinks as the blend does."""
    within = span.T @ smoother
    kept, axes = np.linalg.eigh(within @ within.T)
    factor = span @ axes * np.sqrt(1 / kept.clip(1e-6, 1) - 1)
    return partial.functionals(factor)
