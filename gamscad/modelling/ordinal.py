"""``family="ordinal"``: what goes with it, where its cut points start, and its finished fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.data.sample import Partitions, Sample
from gamscad.errors import InputError
from gamscad.families.ordinal import Ordinal
from gamscad.inference.uncertainty import LazyUncertainty, centred
from gamscad.options import FitOptions
from gamscad.reports.state import FitState
from gamscad.rows.fit_input import FitInput
from gamscad.terms.spec import ModelSpec


def check_options(options: FitOptions, data: FitInput) -> None:
    start, is_sandwich = data.structure.start, options.cov_type.startswith("HC")
    refusals = {
        "scale=, as its probabilities fix its variance. Leave it out": options.scale is not None,
        "criterion='cv', as the folds would share their cut points. Leave out criterion=": (
            options.criterion == "cv"
        ),
        "AR1. For rows that are alike within a series, use clusters=": start.rho is not None,
        "random effects together with clusters= or a sandwich cov_type. Keep one of them": (
            start.roots and (data.clusters or is_sandwich)
        ),
    }
    for refused in (refused for refused, is_used in refusals.items() if is_used):
        raise InputError(f"The ordinal family does not go with {refused}.")


def with_first_cutpoints(family: Ordinal, spec: ModelSpec, partitions: Partitions) -> Ordinal:
    return family.for_counts(partitions.total(partial(_counts, spec, family)))


def _counts(spec: ModelSpec, family: Ordinal, sample: Sample) -> Floats:
    y = spec.response(sample, family) if len(sample.columns) else np.empty(0)
    counts = sample.weights * sample.frequencies * sample.sampling
    return np.bincount(y.astype(np.intp), counts, len(spec.response_labels or ())).astype(float)


def finish(state: FitState, family: Ordinal) -> FitState:
    """With the constant that the solver needed moved into the cut points."""
    assert isinstance(state.uncertainty, LazyUncertainty)
    row = np.zeros(state.layout.size)
    row[state.layout.parametric] = 1, *-state.shift
    statistics = replace(state.statistics, edf=state.statistics.edf + len(family.free))
    return replace(
        state,
        family=replace(family, cutpoints=family.cutpoints - row @ state.coefficients),
        coefficients=centred(state.coefficients, row),
        statistics=statistics,
        uncertainty=replace(state.uncertainty, zero_row=row, statistics=statistics),
    )
