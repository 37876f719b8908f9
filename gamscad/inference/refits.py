"""The final fit without one of its breaks. These read the rows, so they are made at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats
from gamscad.fitting.alternation import converge_under
from gamscad.fitting.outcome import Fit
from gamscad.inference.covariance import ChosenCovariance, covariance
from gamscad.inference.evidence import evidence_of
from gamscad.inference.statistics import Statistics
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.solvers.aliasing import AliasedTerms, check_smooths
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, pirls
from gamscad.splines.spec import SplineSpec


def with_gain_ratios(found: Fit, tick: Callable[[], object]) -> Fit:
    """A Wald statistic fades as a rate or a chance beyond a break nears 0. Deviance does not."""
    from scipy import special

    fit, family = found.selection.fit, found.selection.fit.state.family
    if family.least_squares or family.is_robust or not fit.state.has_objective:
        return found
    state, specs = (
        replace(fit.state, family=replace(family, estimate_parameter=False)),
        [*fit.specs],
    )
    for term, space in state.problem.layout.splines.items():
        spec, breaks = fit.specs[term], []
        for i, one in enumerate(spec.breaks if space.only_free_knots else ()):
            fewer = [*fit.specs]
            fewer[term] = space.reduced(
                replace(spec, breaks=spec.breaks[:i] + spec.breaks[i + 1 :])
            )
            working = NormalEquations.of_specs(state.problem, fewer).fit_summary()[0] - fit.rss
            true = pirls(state, fewer, tick, small=0.01).state.deviance - state.deviance
            is_clear = min(true, working) > 0 and true > fit.noise  # else rounding decides
            odds = special.logit(one.probability) + max(true - working, 0) / fit.noise_of(term) / 2
            weighed = replace(
                one, gain_ratio=true / max(working, 1e-300), probability=special.expit(odds)
            )
            breaks.append(weighed if is_clear else one)
        specs[term] = replace(spec, breaks=tuple(breaks)) if breaks else spec
    return replace(found, selection=replace(found.selection, fit=replace(fit, specs=specs)))


@dataclass(frozen=True)
class OneLine:
    """The fit with a straight line in place of a line with one kink."""

    slope: float
    se: float
    df: float
    pvalue: float  # of two lines against this one


def one_lines(
    found: Fit,
    data: FitInput,
    statistics: Statistics,
    chosen: ChosenCovariance,
    options: FitOptions,
    line_beside: Callable[[int], Floats],
) -> dict[int, OneLine]:
    """By smooth, for those that have one kink and nothing else.

    ``line_beside`` is `ModelSpec.line_beside`, by the number of the smooth.
    """
    fit, lines = found.selection.fit, {}
    if options.cov_type == "auto" and not (chosen.of_the_paper or data.has_design):
        options = replace(options, cov_type=chosen.cov_type)
    for term, space in fit.state.problem.layout.splines.items():
        spec = fit.specs[term]
        degrees = [spec.degree] * len(spec.knots) + [one.degree for one in spec.breaks]
        if spec.degree != 1 or degrees != [1] or space.grid.periodic:
            continue
        # Both pieces must have a slope, which may be a parametric term's.
        beside = line_beside(term)
        is_held = bool(beside.any()) and _holds_line(fit, term)
        free = replace(space, flat=space.flat if is_held else None, shapes=())
        state = replace(fit.state, problem=fit.state.problem.with_spaces({term: free}))
        two = replace(found.selection, fit=replace(fit, state=state))
        pvalue = (
            evidence_of(replace(found, selection=two), statistics, chosen)[term].p_values().item()
        )
        specs = [
            SplineSpec(int(not is_held)) if other == term else s
            for other, s in enumerate(fit.specs)
        ]
        line = pirls(state, specs, lambda: None, roughly=False)
        line = converge_under(data.structure, line, lambda: None)
        one = replace(found, selection=replace(found.selection, fit=line))
        lines[term] = OneLine(*_slope(one, term, beside, data, statistics, options), pvalue)
    return lines


def _holds_line(fit: PirlsResult, term: int) -> bool:
    """Whether the other terms can make this smooth's straight line."""
    specs = [SplineSpec(1) if other == term else s for other, s in enumerate(fit.specs)]
    try:
        check_smooths(fit.state.problem, specs)
    except AliasedTerms:
        return True
    return False


def _slope(
    found: Fit,
    term: int,
    beside: Floats,
    data: FitInput,
    statistics: Statistics,
    options: FitOptions,
) -> tuple[float, float, float]:
    """With its error, and the degrees of freedom of that."""
    fit = found.selection.fit
    scale = fit.noise if statistics.scale_is_estimated else statistics.scale
    chosen = covariance(
        found, data, replace(statistics, edf=float(fit.edf.sum()), scale=scale), options
    )
    problem, equations = fit.state.problem, NormalEquations.of_specs(fit.state.problem, fit.specs)
    grid, block = problem.layout.splines[term].grid, problem.layout.block(term)
    slopes = np.zeros(problem.layout.size)
    slopes[problem.layout.parametric][1:] = beside
    slopes[block] = grid.evaluate(np.eye(grid.size), grid.edges[:1], 1)[0]
    root = equations.solve()[1]
    errors = slopes @ equations.expand(root)
    move, variance = root @ errors, scale * float(errors @ errors)
    if chosen.scores:
        variance = chosen.scores.along(equations.expand(move[:, None])).item()
        variance += scale * float(move @ equations.penalty @ move)
    return float(slopes @ fit.state.coefficients), float(np.sqrt(variance)), float(chosen.df)
