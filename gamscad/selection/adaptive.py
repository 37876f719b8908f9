"""Choose each smooth's degree, knots and shrinkage, for the joint SCAD fit to start from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gamscad._typing import Floats
from gamscad.selection.dictionary import Dictionary
from gamscad.selection.smoothers import Criterion, SmootherComparison, usable_degrees
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.problem import ZERO, PenalisedBlock, SplineSpec, WorkingProblem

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
    spaces = problem.spaces
    in_full = {t: space.full for t, space in enumerate(spaces) if space.smooth.lam == 0}
    settled = {**in_full, **settled}
    specs = [settled.get(term, space.straight) for term, space in enumerate(spaces)]
    joint = NormalEquations.of_specs(problem, specs)
    free = _most_promising_first(joint, set(range(len(spaces))) - set(settled))
    unpenalised = len(joint.rhs)
    # With few rows for each candidate, the first terms visited are flattened by the others' signal.
    scarce = problem.nobs < 20 * sum(space.grid.cells for space in spaces)
    for term in free * (2 if scarce and len(free) > 1 else 1):
        joint.put(term, _rough_part(joint.view(term), problem, unpenalised))
        tick()
    noise = problem.noise(*joint.fit_summary())
    for _ in range(MOST_SWEEPS):
        for term in free:
            specs[term] = _choose_shape(joint.view(term), noise, criterion)
            joint.put(term, spaces[term].part(specs[term]))
            tick()
        before, noise = noise, problem.noise(*joint.fit_summary())
        if noise > 0.8 * before:  # else the rivals were judged against too much noise
            break
    return specs


def _most_promising_first(joint: NormalEquations, terms: set[int]) -> list[int]:
    """An order taken from the data, so that the order of terms in the formula does not matter."""

    def gain(term: int) -> float:
        view = joint.view(term)
        count = len(view.space.grid.candidates)
        sketch = SplineSpec(
            view.space.smooth.degrees[0], np.arange(count)[count // 8 :: count // 4 + 1]
        )
        return view.rss - view.beyond(view.space.basis(sketch)).rss

    return sorted(terms, key=gain, reverse=True) if len(terms) > 1 else list(terms)


def _rough_part(view: PartialProblem, problem: WorkingProblem, unpenalised: int) -> PenalisedBlock:
    """An ordinary penalised spline: enough to learn the noise and to stand in for a neighbour."""
    space = view.space
    degrees = usable_degrees(space)
    if not degrees:
        return space.part(space.straight)
    curved = view.beyond(space.line)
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
    return space.line_and(dictionary.curves @ ridge.recipes[:, used], 1 - ridge.kept[used])


def _choose_shape(view: PartialProblem, noise: float, criterion: Criterion) -> SplineSpec:
    comparison = SmootherComparison(view, noise, criterion)
    if criterion.select and comparison.gain_over_zero < LEAST_GAIN:
        return ZERO
    if comparison.best.kind == "line":
        return view.space.straight
    return _thin(comparison, THINNING_COST * noise)


def _thin(comparison: SmootherComparison, cost: float) -> SplineSpec:
    """The fewest knots that reproduce the rivals' weighted average, on the rows and between."""
    view, shares = (
        comparison.view,
        list(zip(comparison.smoothers, np.sqrt(comparison.weights), strict=True)),
    )
    blend = np.hstack([share * smoother.root for smoother, share in shares])
    along = view.z @ blend
    target = blend @ along
    target_curve = (
        np.hstack([share * smoother.curves for smoother, share in shares]) @ along[:, None]
    )
    starts = dict([comparison.best.subset] if comparison.best.subset else [])
    least, spec = target @ target + view.space.bulge(target_curve), view.space.straight
    for dictionary in comparison.dictionaries:
        columns = dictionary.search(target, cost, starts.get(dictionary))
        span, curves = dictionary.span(columns)
        along = target @ span
        loss = np.sum((target - span @ along) ** 2) + cost * len(columns)
        loss += view.space.bulge(target_curve - curves @ along[:, None])
        if len(columns) and loss < least:
            shrinkage = _shrinkage(view, span, blend)
            least, spec = loss, SplineSpec(dictionary.degree, dictionary.knots(columns), shrinkage)
    return replace(spec, abruptness=comparison.abruptness)


def _shrinkage(view: PartialProblem, span: Floats, smoother: Floats) -> Floats:
    """The quadratic penalty under which a fit within ``span`` shrinks as the blend does."""
    within = span.T @ smoother
    kept, axes = np.linalg.eigh(within @ within.T)
    factor = span @ axes * np.sqrt(1 / kept.clip(1e-6, 1) - 1)
    return view.functionals(factor)
