"""Leave terms out of a model before it is fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.families.continuous import Gaussian
from gamscad.fitting.start import at_null_model
from gamscad.modelling.model import Model
from gamscad.options import FitOptions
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
