"""Fit a model whose family has several linear predictors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from gamscad.families.joint import JointFamily
from gamscad.families.refusals import refuse
from gamscad.modelling.joint import JointModel
from gamscad.modelling.model import Model
from gamscad.modelling.reduction import without_aliased, without_jointly_idle
from gamscad.modelling.separation import missing_outcomes
from gamscad.options import FitOptions
from gamscad.reports.state import FitState
from gamscad.rows.threads import one_thread


@one_thread
def fit_several(
    family: JointFamily, models: Sequence[Model], options: FitOptions, tick: Callable[[], object]
) -> FitState:
    """The state of the first predictor, which has the whole family and the others' states."""
    refuse(family, {"scale=": options.scale is not None, "method='lqa'": options.method == "lqa"})
    formulas, alone = JointModel(family, models, options).formulas, []
    for number, model in enumerate(models):
        model = replace(model, family=family.alone(formulas.index(number), ""))
        alone.append(without_aliased(model, options, tick))
    joint = without_jointly_idle(JointModel(family, alone, options), tick)
    with joint.in_plain_words():
        fit = joint.fit(tick)
        statistics = fit.statistics.whole()
        first, *others = fit.states(statistics, fit.statistics.are_doubted())
    separation = ""
    if (number_off := fit.statistics.running_off()) is not None:
        predictor = family.predictors[number_off]
        separation = (
            missing_outcomes(family, [m.spec for m in joint.models], models[0].partitions)
            or predictor.runs_off
            or f"Drop or simplify the term behind it, which is among those for {predictor.name!r}."
        )
    pairs = zip(family.predictors[1:], others, strict=True)
    constants = [float(state.coefficients[0]) for one, state in pairs if one.option is None]
    others = [
        replace(
            state,
            spec=replace(state.spec, response_labels=None),
            statistics=replace(state.statistics, overdispersed=False),
            separation=separation,
        )
        for state in others
    ]
    family = fit.statistics.family.with_constants(constants)
    return replace(
        first, family=family, statistics=statistics, separation=separation, others=others
    )
