"""Partial-effect plots: which panels there are."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamscad.errors import InputError
from gamscad.plotting import canvas, lags, levels, random, surface
from gamscad.plotting.panel import Layers, Panel, Rows
from gamscad.reports.effects import Effects
from gamscad.reports.importance import ranking
from gamscad.reports.joint import JointEffect, columns_of, widest_interactions
from gamscad.reports.state import FitState
from gamscad.reports.survival import typical_value
from gamscad.terms.lags import LagTerm
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random import RandomTerm

MOST_OVERLAID = 5  # curves of a smooth by a factor; more get a panel each
MOST_BESIDE = 30

Drawing = Callable[[Panel], None]


@dataclass(frozen=True)
class Request:
    """The arguments of ``plot_partial``."""

    terms: str | Sequence[str] | None
    reference: Any
    layers: Layers
    ax: Any
    top: int | None

    def names(self, effects: Effects) -> list[str]:
        if self.terms is None:
            return all_terms(effects, self.layers.deriv, self.layers.probabilities)
        return [self.terms] if isinstance(self.terms, str) else list(self.terms)


def draw(effects: Effects, request: Request) -> Figure:
    names = request.names(effects)
    if request.top is not None:
        names = by_importance(effects.state, names)[: request.top]
    references = references_of(effects, names, request.reference)
    if effects.state.family.plotted_scale == effects.scale == "ratio":
        pairs = zip(names, references, strict=True)
        references = [typical_value(effects.state, name) if r is None else r for name, r in pairs]
    rows = Rows(effects)
    panels = [
        (replace(effects, reference=value), rows, drawing)
        for name, value in zip(names, references, strict=True)
        for drawing in drawings_of(effects, name, request.layers, facets=request.ax is None)
    ]
    return render(panels, request)


def render(panels: Sequence[tuple[Effects, Rows, Drawing]], request: Request) -> Figure:
    if not panels:
        raise InputError("The model has no term that can be plotted.")
    layers, ax = request.layers, request.ax
    with canvas.panels(len(panels), ax) as (figure, axes):
        for one, (effects, rows, drawing) in zip(axes, panels, strict=True):
            drawing(Panel(effects, layers, rows, one))
        facets = [one for one in axes if one.get_gid()]
        for _, group in groupby(facets, Axes.get_gid):
            limits = {one: one.get_ylim() for one in group}
            for one in limits:
                one.set_ylim(np.min(list(limits.values())), np.max(list(limits.values())))
                one.set(gid=None)
        if layers.knot_probabilities and ax is None:
            # The strips shorten the panels, which changes their ticks, so one layout is too few.
            figure.draw_without_rendering()
    return figure


def by_importance(state: FitState, names: list[str]) -> list[str]:
    """Without the smooths that were set to zero."""
    sds = ranking(state)

    def sd(name: str) -> float:
        found = state.find_random(name) or state.find(name)
        return sds[state.spec.smooths[found[0]].group if isinstance(found, list) else found.label]

    return sorted(filter(sd, names), key=sd, reverse=True)


def all_terms(effects: Effects, deriv: int, probabilities: bool) -> list[str]:
    spec = effects.state.spec
    if deriv:
        return list(dict.fromkeys(term.group for term in spec.smooths if term.dimension == 1))
    joints = [JointEffect(effects.estimate, term) for term in widest_interactions(spec)]
    shown = [joint for joint in joints if joint.can_be_shown]
    within = {smooth for joint in shown for smooth in joint.smooths}
    taken = {name for joint in joints for name in columns_of(joint.term)}
    taken |= {name for t in spec.smooths if t.by and not t.is_coefficient for name in t.by.columns}
    on_response = effects.scale == "response"
    smooths = [
        t.group
        for i, t in enumerate(spec.smooths)
        if i not in within and not (on_response and t.is_coefficient)
    ]
    alone = [
        t.label
        for t in spec.parametric
        if t.has_one_input(spec.ranges) and not columns_of(t) & taken
    ]
    hosts = [t for t in spec.smooths if t.group in smooths and not probabilities]
    drawn = {id(curve) for host in hosts for _, curve in spec.curves_around(host)}
    return [
        *dict.fromkeys(smooths),
        *(joint.term.label for joint in shown),
        *alone,
        *(t.label for t in spec.random if t.parts),
        *(t.label_of(c) for t in spec.random for c in t.curves if id(c) not in drawn),
    ]


def references_of(effects: Effects, names: list[str], reference: Any) -> list[Any]:
    state = effects.state
    if not isinstance(reference, Mapping):
        if reference is not None and len(names) > 1:
            raise InputError(
                "For several terms, reference= is a dict such as {'age': 40}. Or name one term."
            )
        return [reference] * len(names)
    given = [(state.find(name), value) for name, value in reference.items()]
    found = [None if state.find_random(name) else state.find(name) for name in names]
    return [
        next(
            (v for term, v in given if term is match or (isinstance(term, list) and term == match)),
            None,
        )
        for match in found
    ]


def drawings_of(effects: Effects, name: str, layers: Layers, facets: bool) -> list[Drawing]:
    state = effects.state
    if not layers.deriv and (pair := state.find_random_curve(name)):
        return [partial(Panel.random_curves, group=pair[0], curve=pair[1])]
    if not layers.deriv and (group := state.find_random(name)):
        return [partial(_random_effects, group=group)]
    found = state.find_curves(name) if layers.deriv else state.find(name)
    if layers.probabilities and (drawings := of_probabilities(state, found)):
        return drawings
    if state.family.has_levels and effects.scale == "response":
        raise too_many_covariates(name)
    if isinstance(found, ParametricTerm):
        wider = [
            t for t in widest_interactions(state.spec) if columns_of(t) >= columns_of(found) > set()
        ]
        for joint in (JointEffect(effects.estimate, term) for term in (*wider, found)):
            if len(joint.term.factors) > 1 and joint.can_be_shown:
                return [partial(Panel.joint, joint=joint)]
        return [partial(Panel.parametric, term=found)]
    if state.spec.smooths[found[0]].dimension > 1:
        view = (
            surface.contour if layers.slices is None else partial(surface.slices, at=layers.slices)
        )
        return [partial(view, smooth=smooth) for smooth in found]
    if facets and isinstance(state.spec.smooths[found[0]], LagTerm) and not layers.deriv:
        return [partial(Panel.smooths, smooths=found), partial(lags.surface, smooth=found[0])]
    if facets and len(found) > MOST_OVERLAID:
        return [
            partial(Panel.smooths, smooths=[i], beside=[j for j in found if j != i][:MOST_BESIDE])
            for i in found
        ]
    return [partial(Panel.smooths, smooths=found)]


def too_many_covariates(name: str) -> InputError:
    return InputError(
        f"{name} has more than one covariate, so one panel cannot show each level's "
        "probability along it. Use scale='link', or partial_effect(scale='response')."
    )


def _random_effects(panel: Panel, group: RandomTerm) -> None:
    table = panel.effects.partial(group.label)
    plain = table[table["term"].isin(group.plain_names)]
    random.draw(panel.ax, plain, group.name, panel.effects.scale == "ratio")


def of_probabilities(state: FitState, found: list[int] | ParametricTerm) -> list[Drawing]:
    """None for a surface, a varying coefficient, or a term in an interaction."""
    if isinstance(found, ParametricTerm):
        is_alone = all(
            not columns_of(t) >= columns_of(found) for t in widest_interactions(state.spec)
        )
        return [partial(levels.parametric, term=found)] * (is_alone and len(found.factors) == 1)
    term = state.spec.smooths[found[0]]
    return [partial(levels.smooth, number=number) for number in found if term.is_curve]


def draw_difference(
    table: pd.DataFrame, x_label: str, y_label: str, is_ratio: bool, ax: Any
) -> Figure:
    with canvas.panels(1, ax) as (figure, (one,)):
        canvas.band(one, table, canvas.CURVE)
        if is_ratio:
            canvas.ratio_axis(one)
        one.axhline(float(is_ratio), **canvas.GUIDE)
        canvas.label_covariate(one, table["x"], x_label, y_label)
    return figure
