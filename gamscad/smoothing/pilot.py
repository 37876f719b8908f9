"""Step 1 of the default method: a pilot curve for each smooth.

Each smooth is fitted by several linear smoothers S_m, with all other terms refitted around it.
Its pilot curve is their exponentially weighted average (Leung and Barron, 2006)::

    f = Σ_m w_m S_m z,    w_m ∝ exp(-score_m / T)
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.criterion import Criterion
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.linearity import p_values
from gamscad.smoothing.smoothers import SmootherComparison
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.problem import PenalisedBlock, TermGram, WorkingProblem
from gamscad.splines.space import GENTLE_KNOTS, ZERO, SplineSpec

LEAST_GAIN = 6.0  # in noise variances, for a smooth to stay under `select=True`
NOT_LINEAR = 0.005  # the p-value at which a curve displaces the line, whatever their scores
SAME_NOISE = 0.8  # a fall in the noise variance to this share changes few decisions

# A straight, zero or unpenalised smooth, or a surface, needs no selection and is known by its spec.
PilotCurve = SmootherComparison | SplineSpec


@dataclass(frozen=True)
class Pilot:
    problem: WorkingProblem
    curves: list[PilotCurve]
    rss: float
    edf_by_term: Floats  # and last of the parametric terms
    converged: bool = True

    @property
    def edf(self) -> float:
        return float(self.edf_by_term.sum())

    @property
    def noise(self) -> float:
        return self.problem.noise(self.rss, self.edf)


def fit_pilot(problem: WorkingProblem, criterion: Criterion, tick: Callable[[], object]) -> Pilot:
    """By backfitting, until a sweep no longer lowers the noise by much."""
    grams, known = problem.grams, _fixed(problem)
    curves = [known.get(term, term_gram.space.straight) for term, term_gram in enumerate(grams)]
    equations, free = even_ridges(problem, tick, is_default=criterion.is_default)
    pilot = Pilot(problem, curves, *equations.fit_summary())
    for _ in range(MOST_STEPS):
        noise = pilot.noise
        for term in free:
            other_df = min(float(np.sum(equations.owner != term)), pilot.edf)
            curve = _curve(equations.partial_problem(term), pilot, other_df, criterion)
            if isinstance(curve, SmootherComparison) and not curve.dictionaries:
                curve = curve.as_spec()
            curves[term] = curve
            equations.put(term, block_of(grams[term], curve))
            tick()
        pilot = Pilot(problem, curves, *equations.fit_summary())
        # The same fall in the noise is worth more degrees of freedom to a complex curve.
        if pilot.noise > np.clip(1 - len(grams) / max(pilot.edf, 1), SAME_NOISE, 0.95) * noise:
            return pilot
    return replace(pilot, converged=False)


def _fixed(problem: WorkingProblem) -> dict[int, PilotCurve]:
    """The smooths that have nothing to smooth or select."""
    return {
        term: space.straight if space.is_free_knot_spline else space.full
        for term, space in enumerate(problem.layout.spaces)
        if space.is_free_knot_spline or space.lam == 0
    }


def block_of(term_gram: TermGram, curve: PilotCurve) -> PenalisedBlock:
    return term_gram.penalised(curve) if isinstance(curve, SplineSpec) else curve.block


def even_ridges(
    problem: WorkingProblem, tick: Callable[[], object], is_default: bool = True
) -> tuple[NormalEquations, list[int]]:
    """A first fit, with an even ridge for each smooth that is not known; and those in order."""
    grams, known = problem.grams, _fixed(problem)
    blocks = [
        block_of(term_gram, known.get(term, term_gram.space.straight))
        for term, term_gram in enumerate(grams)
    ]
    equations = NormalEquations(problem, blocks)
    free = _most_promising_first(equations, set(range(len(grams))) - set(known), is_default)
    df_resid = max(problem.nobs - len(equations.rhs), 1)
    for term in free:
        equations.put(term, even_ridge_block(equations.partial_problem(term), problem, df_resid))
        tick()
    return equations, free


def _most_promising_first(
    equations: NormalEquations, terms: set[int], is_default: bool
) -> list[int]:
    """An order taken from the data, so that the order of terms in the formula does not matter."""

    def gain(term: int) -> tuple[bool, bool, float]:
        partial = equations.partial_problem(term)
        space = partial.term_gram.space
        # The order can move a fit, so method="lqa" keeps the one that it was released with.
        sketch = space.sketch(GENTLE_KNOTS if is_default else 4)
        # A trend could follow a season too, so a cycle goes before it.
        return (
            not space.is_departure,
            is_default and space.knots_sum_to_zero,
            partial.rss - partial.beyond(partial.term_gram.basis(sketch)).rss,
        )

    return sorted(terms, key=gain, reverse=True) if len(terms) > 1 else list(terms)


def even_ridge_block(
    partial: PartialProblem, problem: WorkingProblem, df_resid: float
) -> PenalisedBlock:
    """An ordinary penalised spline, by REML. It gives the first estimate of the noise."""
    term_gram = partial.term_gram
    degrees = term_gram.space.usable_degrees
    if not degrees:
        return term_gram.penalised(term_gram.space.straight)
    curved = partial.beyond(term_gram.line)
    dictionary = Dictionary.of_degree(curved, degrees[len(degrees) // 2])

    ridge = dictionary.even_ridge(
        lambda gain: (
            problem.deviance(curved.rss - gain, df_resid) / problem.design_effect(term_gram.term)
        )
    )
    return term_gram.ridge_block(dictionary.curves @ ridge.recipes, np.sum(ridge.root**2, axis=0))


def _curve(
    partial: PartialProblem, pilot: Pilot, other_df: float, criterion: Criterion
) -> PilotCurve:
    problem, effect = pilot.problem, pilot.problem.design_effect(partial.term_gram.term)
    comparison = SmootherComparison(partial, effect * pilot.noise, criterion)
    if partial.term_gram.space.n_knots is not None and comparison.dictionaries:
        return comparison
    if criterion.select and comparison.gain_over_zero < LEAST_GAIN:
        return ZERO
    if comparison.best.kind != "line":
        return comparison
    straight = partial.term_gram.space.straight
    tested = criterion.is_default and not straight.breaks
    if not (tested and p_values(partial, problem, other_df, problem.scale, effect)[1] < NOT_LINEAR):
        return straight
    if len(comparison.smoothers) == 1:  # every ridge has shrunk to the line
        comparison = SmootherComparison(partial, comparison.noise / 2, criterion)
    return comparison.without_line() if len(comparison.smoothers) > 1 else straight
