"""Leave terms out of a model before it is fitted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from gamscad.families.continuous import Gaussian
from gamscad.fitting.start import at_null_model
from gamscad.fitting.term_selection import idle_terms
from gamscad.modelling.joint import JointModel
from gamscad.modelling.model import Model
from gamscad.options import FitOptions
from gamscad.reports.joint import columns_of
from gamscad.rows.threads import one_thread
from gamscad.solvers.aliasing import AliasedTerms


@one_thread
def without_aliased(model: Model, options: FitOptions, tick: Callable[[], object]) -> Model:
    """As far as its terms are optional. The fit refuses any aliasing that is left."""
    while model.optional:
        tick()
        data = model.input(options)
        data = replace(data, family=Gaussian.default()) if data.family.is_robust else data
        try:
            at_null_model(data, options)
            break
        except AliasedTerms as aliased:
            if not (labels := _to_drop(model, aliased)):
                break
            model = replace(model, spec=model.spec.without(labels, "collinear"))
    return model


def _to_drop(model: Model, aliased: AliasedTerms) -> list[str]:
    """The later column goes, as in R's ``lm``; and a column goes before a whole smooth."""
    spec = model.spec
    names = [
        name if term.label in model.optional and term.factors else None
        for term in spec.parametric
        for name in term.names
    ]
    groups = [spec.smooths[smooth].group for smooth in aliased.smooths]
    choices = [group for group in groups if group in model.optional]
    choices += filter(None, (names[column] for column in aliased.columns))
    return choices and [choices[-1], *filter(None, (names[column] for column in aliased.later))]


@one_thread
def without_idle(model: Model, options: FitOptions, tick: Callable[[], object]) -> Model:
    """Under ``select="all"``."""
    spec = model.spec
    if options.select != "all":
        return model
    options = replace(options, method="adaptive")
    terms = {term.label: term.positions for term in spec.parametric if term.factors}
    with model.in_plain_words():
        idle = idle_terms(
            model.input(options),
            options,
            terms,
            [t.group for t in spec.smooths],
            partial(_removable, model),
            tick,
        )
    return replace(model, spec=spec.without(idle, "no effect"))


def without_jointly_idle(joint: JointModel, tick: Callable[[], object]) -> JointModel:
    """The same for several predictors. Those that share a formula keep or lose a term together."""
    if joint.options.select != "all":
        return joint
    terms, smooths = defaultdict[str, list[int]](list), []
    for number, share in zip(joint.formulas, joint.shares, strict=True):
        spec = joint.models[number].spec
        smooths += [f"{number} {term.group}" for term in spec.smooths]
        for term in (term for term in spec.parametric if term.factors):
            terms[f"{number} {term.label}"] += list(share.columns[1:][term.positions] - 1)
    with joint.in_plain_words():
        removable = partial(_jointly_removable, joint.models)
        idle = idle_terms(joint.input, joint.options, terms, smooths, removable, tick)
    models = [
        replace(model, spec=model.spec.without(_of_formula(number, idle), "no effect"))
        for number, model in enumerate(joint.models)
    ]
    return replace(joint, models=models)


def _of_formula(number: int, labels: Collection[str]) -> list[str]:
    return [label.partition(" ")[2] for label in labels if label.startswith(f"{number} ")]


def _jointly_removable(models: Sequence[Model], gone: Collection[str]) -> Iterator[str]:
    for number, model in enumerate(models):
        yield from (f"{number} {label}" for label in _removable(model, _of_formula(number, gone)))


def _removable(model: Model, gone: Collection[str]) -> Iterator[str]:
    """A term stays while a larger one holds it, and so does whatever stands for the intercept."""
    spec = model.spec
    terms = {term.label: columns_of(term) for term in spec.parametric if term.label not in gone}
    held = [{*t.by.columns} for t in spec.smooths if t.by and t.group not in gone]
    held += [{*factor.expression.columns} for t in spec.random for factor in t.uses]
    has_constant = not model.family.has_intercept or set() in terms.values()
    for label, columns in terms.items():
        is_held = any(columns < other for other in terms.values()) or columns in held
        if columns and not is_held and (has_constant or label != spec.parametric[0].label):
            yield label
