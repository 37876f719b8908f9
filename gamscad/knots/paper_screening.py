"""Which smooths ``select=True`` removes under ``method="lqa"``, which keeps its released numbers.

Each smooth is fitted by a line, by even and local ridges, and on the best few knots. It is removed
unless one of those lowers Mallows' (1973) criterion, RSS / σ² + 2γ df, by enough.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.even_ridges import even_ridges, fixed_specs
from gamscad.smoothing.ridge import Ridge, Spectrum, against_noise
from gamscad.solvers.constraints import NO_ROWS, project
from gamscad.solvers.linalg import orthonormal_span, unit_columns, whitener
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.solvers.problem import TermGram, WorkingProblem
from gamscad.splines.grid import ORDER
from gamscad.splines.shapes import inequalities
from gamscad.splines.spec import ZERO, SplineSpec

LEAST_GAIN = 6.0  # in noise variances
KNOT_DF = 2.6  # a chosen knot is charged for its place too, as in MARS (Friedman, 1991)
WINDOW = 1.5  # the standard deviation of a local ridge's window, in degrees of freedom


@dataclass(frozen=True)
class _Smoother:
    """The linear smoother ``root @ root.T``, with the curve behind each column."""

    root: Floats
    curves: Floats
    cost: float
    is_local: bool = False


def removed_smooths(problem: WorkingProblem, gamma: float, tick: Callable[[], object]) -> set[int]:
    equations, free = even_ridges(problem, tick, fixed_specs(problem), is_default=False)
    (rss, edf), removed = equations.fit_summary(), dict[int, bool]()
    for _ in range(MOST_STEPS):
        noise = problem.noise(rss, edf.sum())
        for term in free:
            partial = equations.partial_problem(term)
            spec = _best(partial, problem.design_effect(term) * noise, 2 * gamma)
            equations.put(term, partial.term_gram.penalised(spec))
            removed[term] = spec is ZERO
            tick()
        rss, edf = equations.fit_summary()
        enough = np.clip(1 - len(problem.grams) / max(edf.sum(), 1), 0.8, 0.95)
        if problem.noise(rss, edf.sum()) > enough * noise:
            break
    return {term for term in removed if removed[term]}


def _best(partial: PartialProblem, noise: float, price: float) -> SplineSpec:
    term_gram, curved = partial.term_gram, partial.beyond(partial.term_gram.line)
    line = _Smoother(np.empty((len(partial.z), 0)), term_gram.line[:, :0], -0.5)
    # A constraint smooths too, so under one a ridge's degrees of freedom cost half.
    of_ridges = price / (2 if term_gram.space.shapes else 1)
    smoothers, scores, active = [line, *_smoothers(curved, noise, price, of_ridges)], [], NO_ROWS
    for one in smoothers:
        fit, lost, freed = one.root @ (curved.z @ one.root), 0.0, 0.0
        if term_gram.space.shapes:
            fit, lost, freed, active = _constrained(partial, curved, one, active)
        gain = fit @ (2 * curved.z - fit) - lost
        scores.append(
            one.cost + _wiggliness(term_gram, one.curves) - of_ridges * freed - gain / noise
        )
    if (partial.rss - curved.rss) / noise + scores[0] - min(scores) < LEAST_GAIN:
        return ZERO
    best = smoothers[np.argmin(scores)]
    if best.is_local:  # whose columns alone are not orthogonal
        kept, axes = np.linalg.eigh(best.root.T @ best.root)
        return term_gram.ridge_spec(best.curves @ axes, kept)
    return term_gram.ridge_spec(best.curves, np.sum(best.root**2, axis=0))


def _smoothers(
    curved: PartialProblem, noise: float, price: float, of_ridges: float
) -> Iterator[_Smoother]:
    space = curved.term_gram.space
    for dictionary in (Dictionary.of_degree(curved, degree) for degree in space.usable_degrees):
        for variance in (noise, noise * (1 / 3)) if space.shapes else (noise,):
            ridges = [dictionary.even_ridge(against_noise(variance))]
            if ridges[0].column_edf[dictionary.first_knot :].sum() > WINDOW:
                ridges.append(_localised(dictionary, ridges[0], variance))
            for is_local, ridge in enumerate(ridges):
                if ridge.edf > 0.5:
                    yield _Smoother(
                        *dictionary.smoother(ridge), of_ridges * ridge.edf, bool(is_local)
                    )
        columns = dictionary.search(curved.z, 0.8 * (KNOT_DF * price) * noise)
        if len(columns) > dictionary.first_knot:
            yield _Smoother(*dictionary.span(columns), KNOT_DF * price * (len(columns) - 0.6))


def _localised(dictionary: Dictionary, fit: Ridge, noise: float) -> Ridge:
    """The variances follow the curve, by MacKay's (1992) update within a moving window."""
    first = dictionary.first_knot
    for _ in range(3):
        sums = np.column_stack([fit.standardised**2 / noise, fit.column_edf])
        edf = fit.column_edf[first:]
        place = (np.cumsum(edf) - edf / 2) * (0.5**0.5 / WINDOW)
        sums[first:] = np.exp(-np.square(place[:, None] - place)) @ sums[first:]
        squares, edf = sums.T + 0.1
        variances = fit.variances * (squares / edf) ** 1.5
        fit = Spectrum(dictionary.design, dictionary.z, variances).best(against_noise(noise))
    return fit


def _constrained(
    whole: PartialProblem, curved: PartialProblem, smoother: _Smoother, active: Ints
) -> tuple[Floats, float, float, Ints]:
    """Its fit, the sum of squares that the line gives up, and the degrees of freedom that go."""
    term_gram = whole.term_gram
    design = whole.design(term_gram.line)
    white = whitener(design.T @ design).T
    line, frame, count = term_gram.line @ white, design @ white, term_gram.line.shape[1]
    curves = np.hstack([line, smoother.curves - line @ (frame.T @ whole.design(smoother.curves))])
    held = point = np.append(whole.z @ frame, curved.z @ smoother.root)
    freed = 0.0
    if point.size:
        cone = inequalities(term_gram.space.margins[0], term_gram.space.shapes, curves)
        held, active = project(cone, point, active)
        fixed = orthonormal_span(unit_columns(cone[active].T), 1e-8)
        freed = np.sum(fixed[:count] ** 2) + np.sum((smoother.root @ fixed[count:]) ** 2)
    return smoother.root @ held[count:], float(np.sum((held - point)[:count] ** 2)), freed, active


def _wiggliness(term_gram: TermGram, curves: Floats) -> float:
    """The sum of squares about each cell's chord, were its rows spread evenly."""
    quadratic, cubic = (np.sum(curves[power::ORDER] ** 2, axis=1) for power in (2, 3))
    wide = np.minimum(np.diff(term_gram.space.margins[0].unit_edges) / 0.02, 1) ** 2
    return float(term_gram.cell_weights * wide @ (8 / 15 * quadratic + 8 / 105 * cubic))
