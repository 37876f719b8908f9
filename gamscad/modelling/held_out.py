"""Fit a model again to some of its rows, and score it on others."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.data.columns import unused_name
from gamscad.data.sample import InMemory, Sample
from gamscad.families.base import Family
from gamscad.formula.expressions import Expression
from gamscad.formula.names import alias
from gamscad.formula.parser import Parsed
from gamscad.modelling.assembly import Assembly, Recipe
from gamscad.options import FitOptions
from gamscad.reports.several import estimate_of
from gamscad.reports.training import TrainingRows


def held_out_deviances(
    assembly: Assembly,
    options: FitOptions,
    rows: Sample,
    train: Ints,
    test: Ints,
    judge: Family | None,
) -> Floats:
    """Of each test row, by the deviance of ``judge`` or its own. A Cox model's are all alike."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the fit to all rows has given them
        state = _on_fewer_rows(assembly.recipe, rows.take(train)).fit(options, _nothing)
        predictor = replace(estimate_of(state, None).predictor.with_unseen("average"), warns=False)
        tested = TrainingRows(predictor, rows.take(test))
        if state.family.is_partial:
            return np.full(len(test), _partial_deviance(assembly.recipe, tested) / len(test))
    sample = tested.sample
    with np.errstate(all="ignore"):
        if judge is None:
            deviances = state.family.deviances(tested.y, tested.eta, sample.weights)
        else:
            deviances = judge.deviance_residuals(tested.y, tested.fittedvalues, sample.weights) ** 2
    sampling = sample.sampling / np.average(rows.sampling, weights=rows.frequencies)
    return deviances * sample.frequencies * sampling


def _nothing() -> None:
    pass


def _on_fewer_rows(recipe: Recipe, sample: Sample) -> Assembly:
    """Terms that are constant or aliased in these rows are left out."""
    constant = {name for name, column in sample.columns.values.items() if column.nunique(False) < 2}

    def varying(formula: Parsed) -> Parsed:
        return formula.without(formula.terms_of(constant))

    assembly = replace(recipe, formulas=list(map(varying, recipe.formulas))).on(InMemory(sample))
    models = [replace(m, optional=frozenset(m.spec.part_labels)) for m in assembly.models]
    return replace(assembly, models=models)


def _partial_deviance(recipe: Recipe, tested: TrainingRows) -> float:
    """-2 log partial likelihood among the test rows alone, with the predictions as an offset."""
    if not np.any(tested.y > 0):
        return 0.0
    sample = tested.sample
    name = unused_name("prediction", sample.columns.values)
    columns = replace(sample.columns, values=sample.columns.values | {name: pd.Series(tested.eta)})
    formula = replace(
        recipe.formulas[0], products=[], smooths=[], offsets=[Expression(alias(name))]
    )
    null = Recipe([formula], recipe.scopes, recipe.family).on(
        InMemory(replace(sample, columns=columns))
    )
    return -2 * null.fit(FitOptions(), _nothing).statistics.llf
