"""A warning where a flexible trend could have taken a cycle's part."""

from __future__ import annotations

from itertools import product

import numpy as np

from gamscad.errors import ConcurvityWarning, warn
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.reports.state import FitState
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.splines.space import GENTLE_KNOTS

LEAST_SHARE = 0.5  # of what the rows say about a cycle, that the trend's bends must leave to it


def warn_of_seasons_in_trends(state: FitState) -> None:
    assert isinstance(state.uncertainty, LazyUncertainty)
    fit = state.uncertainty.own_fit
    problem, splines = fit.state.problem, fit.state.problem.layout.splines
    cycles = [term for term, space in splines.items() if space.grid.periodic]
    trends = [term for term in splines if term not in cycles and len(fit.specs[term].knots)]

    def information(cycle: int, straight: int | None) -> float:
        specs = [splines[t].straight if t == straight else s for t, s in enumerate(fit.specs)]
        partial = NormalEquations.of_specs(problem, specs).partial_problem(cycle)
        waves = partial.term_gram.basis(splines[cycle].sketch(GENTLE_KNOTS))
        return float(np.sum(partial.design(partial.term_gram.orthonormal(waves)) ** 2))

    for cycle, trend in product(cycles, trends):
        if information(cycle, None) < LEAST_SHARE * information(cycle, trend):
            season, term = state.spec.smooths[cycle].label, state.spec.smooths[trend]
            count = "3"
            if term.covariates == state.spec.smooths[cycle].covariates:
                count = f"{max(splines[trend].grid.span / splines[cycle].grid.span, 1):.0f}"
            warn(
                f"{term.label} is flexible enough to follow the cycle of {season}, so the data "
                "cannot tell how much belongs to each. To leave the cycle to its own term, allow "
                f"about one knot for each cycle, as in s({term.covariates[0].name}, "
                f"k={count}, degree=3) for {count} cycles, and give any sudden event a term "
                "of its own.",
                ConcurvityWarning,
            )
            return
