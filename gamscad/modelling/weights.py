"""Weights that count as trials or as repeated rows, but look like a survey's."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.sample import Sample
from gamscad.errors import WeightsWarning, warn
from gamscad.modelling.model import Model
from gamscad.reports.state import FitState
from gamscad.terms.spec import ModelSpec

SMALL_WEIGHTS = (
    2.0  # on average; whole ones may well be counts, and others change the errors little
)
SHORT_TABLE = 100  # rows; a model may use only some of the columns of a table of counts


class _Sums(NamedTuple):
    rows: float
    total: float
    fractions: float  # how many weights are not whole
    fractional_responses: float


def warn_of_survey_weights(model: Model, state: FitState, given: Collection[str]) -> None:
    """Where the scale is estimated, the size of ``weights=`` does not matter."""
    family, spec = model.family, model.spec
    has_sandwich = state.cov_type != "nonrobust" and not spec.smooths
    for option in ("weights", "freq_weights"):
        if option not in given or (
            option == "weights" and (has_sandwich or not family.has_unit_scale)
        ):
            continue
        sums = _Sums(*model.partitions.total(partial(_sums, model, option)))
        is_large = sums.total > SMALL_WEIGHTS * sums.rows
        if option == "freq_weights":
            is_doubtful = bool(sums.fractions)
        elif sums.fractional_responses:  # shares of trials, or rates of exposures
            is_doubtful = False
        elif sums.fractions:
            is_doubtful = is_large or family.takes_labels or family.has_levels
        else:
            is_doubtful = is_large and not _is_table_of_counts(model, sums.rows)
        if is_doubtful:
            warn(
                f"With {option}=, these {sums.rows:,.0f} rows count as {sums.total:,.0f}, and the "
                "standard errors are those of so many. If they are survey or balancing weights, "
                "use sampling_weights= instead, with any survey_strata= and clusters=."
                + " If they count identical rows, use freq_weights= instead."
                * (not sums.fractions),
                WeightsWarning,
            )


def _sums(model: Model, option: str, sample: Sample) -> Floats:
    if not len(sample.columns):
        return np.zeros(4)
    weights = sample.weights if option == "weights" else sample.frequencies
    y = model.spec.response(sample, model.family)
    return np.array([len(y), weights.sum(), *(np.count_nonzero(v % 1) for v in (weights, y))])


def _is_table_of_counts(model: Model, rows: float) -> bool:
    """Such a table has one row for each outcome of each combination of the predictors."""
    cells, combinations = model.partitions.total(partial(_distinct, model.spec))
    return combinations < 0.8 * cells and (cells == rows or rows <= SHORT_TABLE)


def _distinct(spec: ModelSpec, sample: Sample) -> Floats:
    table = pd.DataFrame(sample.columns.values)
    names = spec.formula.columns, spec.formula.predictor_columns
    return np.array([len(table[some].drop_duplicates()) if some else 1 for some in names])
