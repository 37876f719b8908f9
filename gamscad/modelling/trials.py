"""``cbind(wins, losses) ~ ...``: a proportion, with its number of trials in the weights."""

from __future__ import annotations

import ast
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad.data.sample import Partitions, Sample
from gamscad.errors import DataError, FormulaError
from gamscad.families.base import Family
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.values import evaluate


def with_trials(
    partitions: Partitions, response: Expression, scope: Scope, family: Family
) -> Partitions:
    call = response.tree
    if (
        not (isinstance(call, ast.Call) and ast.unparse(call.func) == "cbind")
        or "cbind" in scope.context
    ):
        return partitions
    if len(call.args) != 2 or call.keywords or not family.takes_labels:
        raise FormulaError(
            f"{response.label} needs two columns, wins and losses, and "
            "family='binomial' or 'quasibinomial'."
        )
    counts = [Expression(ast.unparse(argument)) for argument in call.args]
    return partitions.mapped(partial(_weighted, counts, scope))


def _weighted(counts: list[Expression], scope: Scope, sample: Sample) -> Sample:
    """A row without trials is left out, as one of weight 0 is."""
    if not len(sample.columns):
        return sample
    values = [evaluate(count, sample.columns, scope).numbers() for count in counts]
    for count, numbers in zip(counts, values, strict=True):
        if numbers.min() < 0:
            raise DataError(
                f"{count.label} is negative in some rows, but cbind() takes counts "
                "of wins and of losses."
            )
    trials = values[0] + values[1]
    kept = replace(sample, weights=sample.weights * trials).take(np.flatnonzero(trials))
    return replace(kept, missing=sample.missing, lacking=sample.lacking)
