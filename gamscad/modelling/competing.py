"""Competing risks. Their partial likelihood is a product of one for each cause (Prentice and
others, 1978), so each cause is fitted by itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from gamscad.errors import InputError
from gamscad.families.cox import Cox
from gamscad.modelling.model import Model
from gamscad.reports.state import FitState


def fit_causes(model: Model, fit: Callable[[Model], FitState]) -> FitState:
    """The state of the first cause, which has the others'."""
    assert model.outcomes is not None
    states = []
    for cause in model.outcomes.causes:
        outcomes, family = (
            model.outcomes.of_cause(cause),
            replace(cast(Cox, model.family), cause=cause),
        )
        partitions = model.partitions.mapped(outcomes.numbered)
        try:
            state = fit(replace(model, family=family, outcomes=outcomes, partitions=partitions))
        except InputError as error:
            error.args = (f"For the cause {cause!r}: {error}",)
            raise
        advice = state.separation or "Merge or drop the level or term behind it."
        states.append(replace(state, separation=f"This is for the cause {cause!r}. {advice}"))
    return replace(states[0], others=states[1:])
