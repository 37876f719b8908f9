"""The formulas of further linear predictors, which options such as ``dispersion=`` give."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gamscad.data.columns import unused_name
from gamscad.data.sample import Sample
from gamscad.errors import FormulaError, InputError
from gamscad.families.base import Family
from gamscad.families.continuous import Gamma
from gamscad.families.joint import JointFamily
from gamscad.formula import all_smooths
from gamscad.formula.expressions import Scope
from gamscad.formula.parser import Parsed
from gamscad.modelling.model import Model
from gamscad.terms.registry import parse_formula


def further_formulas(
    given: Mapping[str, Any],
    family: Family,
    first: Parsed,
    columns: Sequence[str],
    not_in_dot: Collection[str],
) -> list[Parsed]:
    """In the order of the family's predictors. One that is not ``given`` is a constant."""
    wanted: list[tuple[str | None, str]] = [("dispersion", "squared_residual")]
    if isinstance(family, JointFamily):
        wanted = [(p.option, str(p.name)) for p in family.predictors if p.option != "formula"]
    elif "dispersion" not in given:
        wanted = []
    for option in sorted(given.keys() - dict(wanted).keys()):
        cure = "Use family='bccg', or leave it out." if option == "skewness" else "Leave it out."
        raise InputError(f"{option}= does not go with {family.title}. {cure}")
    unoffered = [*not_in_dot, *first.response.columns]
    return [
        _parsed(f"{option}=", given.get(str(option), "1"), name, columns, unoffered)
        for option, name in wanted
    ]


def _parsed(
    option: str, text: Any, name: str, columns: Sequence[str], not_in_dot: Collection[str]
) -> Parsed:
    if not isinstance(text, str) or "~" in (text := text.strip().removeprefix("~")) or not text:
        raise FormulaError(f"{option} is a right-hand side alone, such as 's(age) + sex' or '1'.")
    if all_smooths.options_of(f"~ {text}") is not None:
        raise FormulaError(f"s(.) does not go in {option}. Name the few columns that matter there.")
    response = unused_name(name, columns)
    formula = parse_formula(f"{response} ~ {text}", [*columns, response], not_in_dot)
    if response in formula.predictor_columns:
        raise FormulaError(f"{option} uses {response!r}, which is not a column. Leave it out.")
    return formula


def further_model(formula: Parsed, scope: Scope, first: Model) -> Model:
    """With a stand-in for the response, which it does not have."""
    ones = first.partitions.mapped(partial(_with_ones, formula.response.label))
    return replace(
        Model.of(formula, scope, Gamma.default(), ones),
        clusters=first.clusters,
        strata=first.strata,
    )


def _with_ones(name: str, sample: Sample) -> Sample:
    return sample.with_response(name, np.ones(len(sample.columns)))
