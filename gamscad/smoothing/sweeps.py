"""The posteriors of all smooths, each found in turn beside the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gamscad.limits import MOST_STEPS
from gamscad.smoothing.design_effects import LeftOutNoise
from gamscad.smoothing.even_ridges import SAME_NOISE, fixed_specs
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.posterior import SmoothPosterior
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines.spec import ZERO, SplineSpec

KEEPS_AN_EFFECT = 1.0  # the log odds that a smooth needs under `select=True`


@dataclass(frozen=True)
class Sweeps:
    gamma: float
    select: bool
    tick: Callable[[], object]
    most_edf: float = np.inf

    def likelihood(self, equations: NormalEquations, term: int, rss: float) -> Likelihood:
        problem = equations.problem
        tempering = problem.design_effect(term) * self.gamma / 2
        return Likelihood(problem, df_resid(problem), tempering, rss, self.most_edf)

    def run(
        self, equations: NormalEquations, order: Sequence[int], noise: LeftOutNoise | None = None
    ) -> Posteriors:
        """From a first fit, which is updated, until a sweep no longer lowers the noise by much."""
        problem, smooths, rss = equations.problem, {}, equations.penalised_rss()
        specs = fixed_specs(problem)
        for _ in range(MOST_STEPS):
            before = rss
            for term in order:
                along = partial(noise.along, equations, term) if noise else None
                likelihood = self.likelihood(equations, term, rss)
                found = smooths[term] = SmoothPosterior(
                    equations.partial_problem(term), likelihood, along
                )
                is_zero = self.select and found.log_evidence_of_an_effect < KEEPS_AN_EFFECT
                space = problem.layout.spaces[term]
                specs[term] = (
                    ZERO
                    if is_zero and space.n_knots is None and not space.straight.breaks
                    else found.spec
                )
                equations.put(term, problem.grams[term].penalised(specs[term]))
                self.tick()
            rss = equations.penalised_rss()
            needs_noise = len(order) > 1 or any(not found.ridges for found in smooths.values())
            if not needs_noise or max(rss, problem.resolution) > SAME_NOISE * before:
                break
        specs_in_order = [specs[term] for term in range(len(problem.grams))]
        return Posteriors(equations, smooths, specs_in_order, list(order))


def df_resid(problem: WorkingProblem) -> float:
    """The rows less the unpenalised columns. Breaks and lines count alike in every model."""
    unpenalised = (
        term_gram.basis(term_gram.space.full).shape[1] if term_gram.space.lam == 0 else 1
        for term_gram in problem.grams
    )
    return max(problem.nobs - problem.parametric.shape[1] - sum(unpenalised), 1)


@dataclass(frozen=True)
class Posteriors:
    equations: NormalEquations  # of `specs`
    smooths: dict[int, SmoothPosterior]  # those that have anything to smooth
    specs: list[SplineSpec]
    order: list[int]

    @property
    def problem(self) -> WorkingProblem:
        return self.equations.problem

    @property
    def complexity(self) -> float:
        """What -2 log marginal likelihood has beside the penalised deviance."""
        problem = self.problem
        costs = -2 * np.array([space.log_prior for space in problem.layout.spaces])
        for term, found in self.smooths.items():
            costs[term] += found.complexity if self.specs[term] is not ZERO else 0
        return float(costs @ problem.all_design_effects)
