"""A first fit, with each smooth as an ordinary penalised spline, tuned by REML."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from gamscad.limits import MOST_STEPS
from gamscad.smoothing import priors
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.members import EvenRidges
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines.space import GENTLE_KNOTS
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spline_space import as_spline

SAME_NOISE = 0.8  # a fall in the noise variance to this share changes few decisions


def fixed_specs(problem: WorkingProblem) -> dict[int, SplineSpec]:
    """Of the smooths that have nothing to smooth or select."""
    return {
        term: space.straight if space.is_free_knot_spline else space.full
        for term, space in enumerate(problem.layout.spaces)
        if space.is_free_knot_spline or space.lam == 0
    }


def even_ridges(
    problem: WorkingProblem,
    tick: Callable[[], object],
    known: Mapping[int, SplineSpec],
    is_default: bool = True,
) -> tuple[NormalEquations, list[int]]:
    """With the smooths that are not ``known`` as ridges; and those, in the order of their fits."""
    grams = problem.grams
    specs = [known.get(term, term_gram.space.straight) for term, term_gram in enumerate(grams)]
    equations = NormalEquations.of_specs(problem, specs)
    free = _most_promising_first(equations, set(range(len(grams))) - set(known), is_default)
    df_resid = max(problem.nobs - len(equations.rhs), 1)
    ridge = first_member if is_default else even_ridge_spec
    for _ in range(MOST_STEPS if free else 0):
        sums = []
        for term in free:
            spec = ridge(equations.partial_problem(term), problem, df_resid)
            equations.put(term, grams[term].penalised(spec))
            sums += [equations.penalised_rss()] if term in (free[0], free[-1]) else []
            tick()
        # The first smooth was judged against a noise that held the bends of all the others.
        if not is_default or max(sums[-1], problem.resolution) > SAME_NOISE * sums[0]:
            break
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


def first_member(partial: PartialProblem, problem: WorkingProblem, df_resid: float) -> SplineSpec:
    """The posterior of the even ridges of the likelier degree."""
    term_gram, space = partial.term_gram, partial.term_gram.space
    if not (as_spline(space) and space.usable_degrees):
        return even_ridge_spec(partial, problem, df_resid)
    curved = partial.beyond(term_gram.line)
    likelihood = Likelihood(problem, df_resid, problem.design_effect(term_gram.term), curved.rss)
    ridges = (EvenRidges(curved, bends, likelihood) for bends in priors.bends(term_gram))
    member = max(ridges, key=lambda found: found.log_evidence).member
    return term_gram.ridge_spec(member.curves, np.sum(member.root**2, axis=0))


def even_ridge_spec(
    partial: PartialProblem, problem: WorkingProblem, df_resid: float
) -> SplineSpec:
    """An ordinary penalised spline, by REML."""
    term_gram = partial.term_gram
    degrees = term_gram.space.usable_degrees
    if not degrees:
        return term_gram.space.straight
    curved = partial.beyond(term_gram.line)
    dictionary = Dictionary.of_degree(curved, degrees[len(degrees) // 2])

    ridge = dictionary.even_ridge(
        lambda gain: (
            problem.deviance(curved.rss - gain, df_resid) / problem.design_effect(term_gram.term)
        )
    )
    kept = np.sum(ridge.root**2, axis=0)
    return term_gram.ridge_spec(dictionary.curves @ ridge.recipes, kept)
