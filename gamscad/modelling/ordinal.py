"""``family="ordinal"``: where its cut points start, and its finished fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.data.sample import Partitions, Sample
from gamscad.families.ordinal import Ordinal
from gamscad.inference.uncertainty import LazyUncertainty, centred
from gamscad.reports.state import FitState
from gamscad.terms.spec import ModelSpec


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
