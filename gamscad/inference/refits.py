"""The final fit without one of its breaks. These read the rows, so they are made at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.fitting.outcome import Fit
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import pirls


def with_gain_ratios(found: Fit, tick: Callable[[], object]) -> Fit:
    """A Wald statistic fades as a rate or a chance beyond a break nears 0. Deviance does not."""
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
            breaks.append(replace(one, gain_ratio=true / working) if is_clear else one)
        specs[term] = replace(spec, breaks=tuple(breaks)) if breaks else spec
    weighed = replace(fit, specs=specs)
    searched = weighed if found.searched is fit else found.searched
    return replace(found, selection=replace(found.selection, fit=weighed), searched=searched)
