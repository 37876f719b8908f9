"""A response with levels: their counts, and the cut points of a finished fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.data.sample import Partitions, Sample
from gamscad.families.base import Family
from gamscad.inference.uncertainty import LazyUncertainty, centred
from gamscad.reports.state import FitState
from gamscad.terms.spec import ModelSpec


def for_its_levels(family: Family, spec: ModelSpec, partitions: Partitions) -> Family:
    counts = partitions.total(partial(_counts, spec, family))
    return family.for_levels(spec.response_labels or [], counts)


def _counts(spec: ModelSpec, family: Family, sample: Sample) -> Floats:
    y = spec.response(sample, family) if len(sample.columns) else np.empty(0)
    counts = sample.weights * sample.frequencies * sample.sampling
    return np.bincount(y.astype(np.intp), counts, len(spec.response_labels or ())).astype(float)


def with_constant_in_cutpoints(state: FitState) -> FitState:
    """The solver needed a constant of its own."""
    assert isinstance(state.uncertainty, LazyUncertainty)
    family, row = state.family, np.zeros(state.layout.size)
    row[state.layout.parametric] = 1, *-state.shift
    statistics = replace(state.statistics, edf=state.statistics.edf + len(family.free))
    return replace(
        state,
        family=family.with_cutpoints(family.cutpoints - row @ state.coefficients),
        coefficients=centred(state.coefficients, row),
        statistics=statistics,
        uncertainty=replace(state.uncertainty, zero_row=row, statistics=statistics),
    )
