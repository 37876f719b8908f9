from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gamscad.solvers.normal_equations import NormalEquations
from tests.support import close, fit, with_response


@cache
def selected():
    frame = with_response("gaussian", 600).assign(level=np.arange(600) % 5)
    result = fit("y ~ s(z) + s(x, by=C(level)) + s(w) + prior", frame)
    return result._state.uncertainty.found.selection.fit


@pytest.fixture
def both():
    """The same equations by level, and with a Gram matrix that does not know of the levels."""
    problem, specs = selected().state.problem, selected().specs
    gram = problem.cross.gram
    whole = replace(gram, above=gram.like(gram.dense()).above)
    assert (len(gram.levels), len(whole.levels)) == (5, 1)
    plain = replace(problem, cross=replace(problem.cross, gram=whole))
    pair = NormalEquations.of_specs(problem, specs), NormalEquations.of_specs(plain, specs)
    for term in (2, 0, 4):
        for equations in pair:
            term_gram = equations.problem.grams[term]
            equations.put(term, term_gram.penalised(term_gram.space.sketch(3)))
    return pair


@pytest.mark.parametrize("term", [0, 1, 4, 6])
def test_a_partial_problem_is_that_of_the_whole_matrix(both, term):
    def summary(equations):
        partial, curves = equations.partial_problem(term), equations.blocks[term].columns
        design = partial.design(curves)
        carried = equations.carried(term, curves)
        return design.T @ design, partial.z @ design, partial.rss, carried

    for ours, expected in zip(*map(summary, both), strict=True):
        close(ours, expected, 1e-6)


def test_solutions_are_those_of_the_whole_matrix(both):
    by_level, plain = both
    rhs = np.random.default_rng(0).normal(size=(len(plain.rhs), 2))
    close((plain.gram + plain.penalty) @ by_level.solved(rhs), rhs, 1e-6)
    for ours, expected in zip(by_level.fit_summary(), plain.fit_summary(), strict=True):
        close(ours, expected, 1e-6)
