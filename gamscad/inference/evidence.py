"""The evidence for a finished fit's knots, under the covariance that it was given."""

from __future__ import annotations

from gamscad.fitting.outcome import Fit
from gamscad.inference.covariance import ChosenCovariance, with_break_errors
from gamscad.inference.statistics import Statistics
from gamscad.knots.break_evidence import Evidence
from gamscad.solvers.normal_equations import NormalEquations


def working_scale(found: Fit, statistics: Statistics) -> float:
    fit = found.selection.fit
    return fit.noise if fit.state.family.is_robust else statistics.scale


def evidence_of(
    found: Fit, statistics: Statistics, chosen: ChosenCovariance
) -> dict[int, Evidence]:
    """By spline."""
    state, scale = found.selection.fit.state, working_scale(found, statistics)
    specs = with_break_errors(found, chosen.scores, scale)
    equations, along = (
        NormalEquations.of_specs(state.problem, specs),
        chosen.scores.along if chosen.scores else None,
    )
    # A few clusters near an end, or a run of zeros, can be fitted without any residual.
    least = scale * bool(state.problem.clusters or state.family.edges)
    return {
        term: Evidence(
            equations,
            term,
            space,
            specs[term],
            along,
            scale,
            chosen.df,
            least * state.problem.design_effect(term),
        )
        for term, space in state.problem.layout.splines.items()
    }
