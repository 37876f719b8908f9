"""Partial-effect plots of a fit with several linear predictors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from gamscad.data.columns import Level
from gamscad.errors import InputError
from gamscad.plotting.panel import Panel, Rows
from gamscad.plotting.partial import (
    Drawing,
    Request,
    drawings_of,
    of_probabilities,
    render,
    too_many_covariates,
)
from gamscad.reports.effects import Effects
from gamscad.reports.importance import ranking
from gamscad.reports.response_effects import ResponseEffects
from gamscad.reports.several import JointEstimate


def draw(whole: JointEstimate, effects: Effects, request: Request) -> Figure:
    """On the response's scale a term has one panel. Otherwise it has one in each predictor."""
    parts = [replace(effects, estimate=part) for part in whole.in_tables]
    names = list(dict.fromkeys(name for part in parts for name in request.names(part)))
    if effects.scale == "response" and request.terms is None:  # x and s(x) are then one panel
        names = list({_covariate(whole, name): name for name in names[::-1]}.values())[::-1]
    if request.top is not None:
        names = sorted(names, key=lambda name: -_sd(whole, name))[: request.top]
    references = request.reference
    if not isinstance(references, Mapping):
        if references is not None and len(names) > 1:
            raise InputError(
                "For several terms, reference= is a dict such as {'age': 40}. Or name one term."
            )
        references = dict.fromkeys(names, references)
    rows = {name: Rows(replace(effects, estimate=part)) for name, part in whole.parts.items()}
    panels = []
    for name in names:
        value = next((v for term, v in references.items() if _is_same(whole, term, name)), None)
        for host, of_term, drawing in _panels(
            whole, replace(effects, reference=value), name, request
        ):
            panels.append((of_term, rows[host], drawing))
    return render(panels, request)


def _label(whole: JointEstimate, host: Level, name: str) -> str:
    state = whole.parts[host].state
    found = state.find(name)
    return state.spec.smooths[found[0]].group if isinstance(found, list) else found.label


def _covariate(whole: JointEstimate, name: str) -> str:
    state = whole.parts[whole.hosts(name, exactly=True)[0]].state
    found = state.find(name)
    is_plain = isinstance(found, list) and state.spec.smooths[found[0]].is_curve
    return state.spec.smooths[found[0]].covariates[0].label if is_plain else name  # type: ignore[index]


def _is_same(whole: JointEstimate, one: str, other: str) -> bool:
    shared = [host for host in whole.hosts(one) if host in whole.hosts(other)]
    return any(_label(whole, host, one) == _label(whole, host, other) for host in shared)


def _sd(whole: JointEstimate, name: str) -> float:
    hosts = whole.hosts(name)
    return max(ranking(whole.parts[host].state)[_label(whole, host, name)] for host in hosts)


def _panels(
    whole: JointEstimate, effects: Effects, name: str, request: Request
) -> Iterator[tuple[Level, Effects, Drawing]]:
    layers, facets = request.layers, request.ax is None
    hosts = whole.hosts(name, bool(layers.deriv), exactly=request.terms is None)
    first = whole.parts[hosts[0]]
    options = effects.alpha, effects.simultaneous, "response", effects.reference, effects.means
    on_response = ResponseEffects(first, *options, whole=whole)
    if layers.probabilities and (found := of_probabilities(first.state, first.state.find(name))):
        yield from ((hosts[0], on_response, drawing) for drawing in found)
    elif effects.scale == "response" and whole.family.has_levels:
        raise too_many_covariates(name)
    elif effects.scale == "response":
        for drawing in drawings_of(on_response, name, layers, facets):
            yield hosts[0], on_response, partial(_of_the_mean, drawing)
    else:
        for host in hosts:
            own = replace(effects, estimate=whole.parts[host])
            for drawing in drawings_of(own, name, replace(layers, probabilities=False), facets):
                yield host, own, partial(_titled, drawing)


def _titled(drawing: Drawing, panel: Panel) -> None:
    drawing(panel)
    title = ", ".join(
        filter(None, [panel.effects.state.predictor_name, panel.ax.get_title("left")])
    )
    panel.ax.set_title(title, loc="left", fontsize="medium", parse_math=False)


def _of_the_mean(drawing: Drawing, panel: Panel) -> None:
    assert isinstance(panel.effects, ResponseEffects)
    drawing(replace(panel, layers=replace(panel.layers, residuals=False)))
    response, reference = panel.effects.whole.state.spec.formula.response, panel.effects.reference
    against = f" against {reference}" * (reference is not None)
    panel.ax.set_ylabel(f"mean of {response.label}{against}", parse_math=False)
