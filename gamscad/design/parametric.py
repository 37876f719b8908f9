"""Parametric terms. formulaic decides how they are coded; the result is kept as plain arrays."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers import FactorValues
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C, encode_contrasts

from gamscad._typing import Floats
from gamscad.design import names
from gamscad.design.columns import Level
from gamscad.design.expressions import Expression, Marked
from gamscad.design.formula import Product
from gamscad.design.limits import MOST_PARAMETRIC_COLUMNS
from gamscad.design.values import Value
from gamscad.errors import DataError, FormulaError, InputError


@dataclass(frozen=True)
class Variable:
    """What the data showed about one factor of a parametric term."""

    levels: list[Level] | None  # None if it is numeric
    fields: list[str]
    marked: Marked | None = None
    drop_field: str | None = None

    @property
    def width(self) -> int:
        return len(self.fields if self.levels is None else self.levels)


@dataclass(frozen=True)
class Coding:
    """``matrix`` takes one factor's levels, or its numeric fields, to its columns."""

    expression: Expression
    levels: list[Level] | None
    fields: list[str]
    matrix: Floats

    def columns(self, value: Value) -> Floats:
        if self.levels is None:
            return value.matrix() @ self.matrix
        return self.matrix[value.codes(self.levels)]


@dataclass(frozen=True)
class ParametricTerm:
    """Columns that are products of coded factors, the first factor varying fastest."""

    label: str
    names: list[str]
    start: int  # among all parametric columns
    blocks: list[list[Coding]]
    scale: float

    @property
    def positions(self) -> slice:
        return slice(self.start, self.start + len(self.names))

    @property
    def factors(self) -> list[Coding]:
        return list({c.expression: c for block in self.blocks for c in block}.values())

    def has_one_input(self, numeric_columns: Collection[str]) -> bool:
        """Whether the term is a function of one factor's level, or of one numeric column."""
        if len(self.factors) != 1:
            return False
        first, *others = self.factors[0].expression.columns
        return self.factors[0].levels is not None or (not others and first in numeric_columns)

    def only_factor(self, numeric_columns: Collection[str]) -> Coding:
        if not self.has_one_input(numeric_columns):
            raise InputError(
                f"{self.label} is not a function of one factor or numeric column, so it has no "
                "curve of its own. Use predict(which='terms')."
            )
        return self.factors[0]

    def matrix(self, value_of: Callable[[Expression], Value], rows: int) -> Floats:
        parts = [np.empty((rows, 0))]
        for block in self.blocks:
            product = np.full((rows, 1), self.scale)
            for coding in block:
                columns = coding.columns(value_of(coding.expression))
                product = (columns[:, :, None] * product[:, None, :]).reshape(rows, -1)
            parts.append(product)
        return np.hstack(parts)


def code_terms(
    products: Sequence[Product], variables: Mapping[Expression, Variable], rows: float
) -> list[ParametricTerm]:
    _check_width(products, variables, rows)
    if not products:
        return []
    by_code = {expression.code: expression for expression in variables}
    terms = [
        Term(
            [Factor(f.code, eval_method="lookup") for f in p.factors]
            or [Factor("1", eval_method="literal")]
        )
        for p in products
    ]
    stand_ins = {f.code: _stand_in(f, variables[f]) for p in products for f in p.factors}
    spec = ModelSpec(
        formula=SimpleFormula(terms, _ordering="none"), na_action="ignore", output="numpy"
    )
    structure = spec.get_model_matrix(
        pd.DataFrame(index=[0]), context=stand_ins
    ).model_spec.structure
    assert structure is not None

    coded: list[ParametricTerm] = []
    for product, (_, scoped_terms, columns) in zip(products, structure, strict=True):
        blocks = [
            [_coding(e := by_code[f.factor.expr], variables[e], f.reduced) for f in scoped.factors]
            for scoped in scoped_terms
        ]
        start = coded[-1].positions.stop if coded else 0
        labels = [_column_name(str(column), product) for column in columns]
        coded.append(ParametricTerm(product.label, labels, start, blocks, product.scale))
    return coded


def _column_name(name: str, product: Product) -> str:
    for factor in sorted(product.factors, key=lambda factor: -len(factor.code)):
        name = name.replace(factor.code, factor.label)
    return name


def _check_width(
    products: Sequence[Product], variables: Mapping[Expression, Variable], rows: float
) -> None:
    widths = {p.label: prod(variables[f].width for f in p.factors) for p in products}
    if sum(widths.values()) > MOST_PARAMETRIC_COLUMNS:
        widest = max(widths, key=lambda label: widths[label])
        raise DataError(
            f"The parametric terms need more than the limit of {MOST_PARAMETRIC_COLUMNS:,} "
            f"columns; {widest} alone has {widths[widest]:,}. If it is an identifier, leave it "
            "out; else merge its rare levels."
        )
    for expression, variable in variables.items():
        if variable.levels is not None and variable.width >= rows:
            raise DataError(
                f"{expression.label} has a level for every row, so it would explain everything. "
                "If it is an identifier, leave it out."
            )


def _stand_in(expression: Expression, variable: Variable) -> Any:
    """One row with the structure of the real values."""
    if variable.levels is None:
        if variable.fields == [""]:
            return pd.Series([0.0])
        fields = {name: np.zeros(1) for name in variable.fields}
        spans = variable.drop_field is not None
        return FactorValues(
            fields, kind="numerical", spans_intercept=spans, drop_field=variable.drop_field
        )
    if len(variable.levels) < 2:
        raise DataError(
            f"{expression.label} has the one level {variable.levels[0]!r} in the rows used, so "
            "it has no effect to estimate. Leave it out."
        )
    _coding(expression, variable, reduced=True)  # a bad contrast is reported there, by name
    marked = variable.marked or Marked(None)
    first = pd.Series(variable.levels[:1], dtype=object)
    return C(
        first, marked.contrasts, levels=variable.levels, spans_intercept=marked.spans_intercept
    )


def _coding(expression: Expression, variable: Variable, reduced: bool) -> Coding:
    if variable.levels is None:
        kept = [not reduced or name != variable.drop_field for name in variable.fields]
        return Coding(expression, None, variable.fields, np.eye(len(kept))[:, kept])
    try:
        matrix = encode_contrasts(
            pd.Series(variable.levels, dtype=object),
            variable.marked.contrasts if variable.marked else None,
            levels=variable.levels,
            reduced_rank=reduced,
            output="numpy",
        )
    except Exception as error:
        reason = names.as_written(str(error))
        raise FormulaError(f"The contrast in {expression.label} cannot be used: {reason}") from None
    return Coding(expression, variable.levels, [], np.array(matrix.__wrapped__, dtype=float))
