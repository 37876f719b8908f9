"""Code the parametric terms. formulaic gives each factor's contrasts, which are kept as arrays."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from math import prod

import numpy as np
import pandas as pd
from formulaic.transforms import encode_contrasts

from gamscad.data.columns import Level
from gamscad.errors import DataError, FormulaError
from gamscad.formula import names
from gamscad.formula.expressions import Expression, Marked
from gamscad.formula.parser import Product
from gamscad.limits import MOST_PARAMETRIC_COLUMNS
from gamscad.terms.margins import full_rank_parts
from gamscad.terms.parametric import Coding, ParametricTerm


@dataclass(frozen=True)
class Variable:
    """What the data showed about one factor of a parametric term."""

    levels: list[Level] | None  # None if it is numeric
    fields: list[str]
    marked: Marked | None = None
    drop_field: str | None = None

    @property
    def spans_intercept(self) -> bool:
        if self.levels is None:
            return self.drop_field is not None
        return self.marked is None or self.marked.spans_intercept

    @property
    def width(self) -> int:
        return len(self.fields if self.levels is None else self.levels)


def code_terms(
    products: Sequence[Product],
    variables: Mapping[Expression, Variable],
    rows: float,
    in_smooths: Collection[frozenset[Expression]],
) -> list[ParametricTerm]:
    """``in_smooths`` has the products that smooths hold already, such as x beside ``s(x)``."""
    _check_levels(variables, rows)
    spanned, width = set(in_smooths), 0
    codings = cache(lambda factor, reduced: _coding(factor, variables[factor], reduced))
    coded: list[ParametricTerm] = []
    for product in products:
        _check_width(product, prod(variables[factor].width for factor in product.factors))
        spanning = [factor for factor in product.factors if variables[factor].spans_intercept]
        parts = full_rank_parts(product.factors, spanning, spanned)
        blocks = [[codings(*factor) for factor in part.items()] for part in parts]
        start, width = width, width + sum(prod(len(n) for _, n in block) for block in blocks)
        _check_width(product, width)
        labels = [
            ":".join(reversed(combination)) or "Intercept"
            for block in blocks
            for combination in itertools.product(*(names for _, names in reversed(block)))
        ]
        if blocks:
            factors = [[coding for coding, _ in block] for block in blocks]
            coded.append(ParametricTerm(product.label, labels, start, factors, product.scale))
    return coded


def _check_width(product: Product, width: int) -> None:
    if width > MOST_PARAMETRIC_COLUMNS:
        raise DataError(
            f"With {product.label}, the parametric terms need {width:,} columns or more, and the "
            f"limit is {MOST_PARAMETRIC_COLUMNS:,}. If it is an identifier, leave it out; else "
            "merge its rare levels."
        )


def _check_levels(variables: Mapping[Expression, Variable], rows: float) -> None:
    for expression, variable in variables.items():
        if variable.levels is not None and variable.width < 2:
            raise DataError(
                f"{expression.label} has the one level {variable.levels[0]!r} in the rows used, so "
                "it has no effect to estimate. Leave it out."
            )
        if variable.levels is not None and variable.width >= rows:
            raise DataError(
                f"{expression.label} has a level for every row, so it would explain everything. "
                "If it is an identifier, leave it out."
            )


def _coding(expression: Expression, variable: Variable, reduced: bool) -> tuple[Coding, list[str]]:
    """With the names of its columns."""
    label = expression.label
    if variable.levels is None:
        fields = np.array(variable.fields)
        kept = (fields != variable.drop_field) | (not reduced)
        coding = Coding(expression, None, variable.fields, np.eye(len(kept))[:, kept])
        return coding, [f"{label}[{field}]" if field else label for field in fields[kept]]
    encode = partial(
        encode_contrasts,
        pd.Series(variable.levels, dtype=object),
        variable.marked.contrasts if variable.marked else None,
        levels=variable.levels,
        output="numpy",
    )
    try:
        matrix = encode(reduced_rank=True)  # which is where a bad contrast shows
        matrix = matrix if reduced else encode(reduced_rank=False)
    except Exception as error:
        reason = names.as_written(str(error))
        raise FormulaError(f"The contrast in {label} cannot be used: {reason}") from None
    about = matrix.__formulaic_metadata__
    coding = Coding(expression, variable.levels, [], np.array(matrix.__wrapped__, dtype=float))
    return coding, [about.format.format(name=label, field=field) for field in about.column_names]
