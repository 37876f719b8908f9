"""Parametric terms: products of coded factors."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.errors import InputError
from gamscad.formula.expressions import Expression
from gamscad.formula.values import Value
from gamscad.limits import MOST_PARAMETRIC_COLUMNS
from gamscad.terms.base import Json, Named, Summand, Use, ValueOf, indicator


@dataclass(frozen=True)
class Coding:
    """``matrix`` takes one factor's levels, or its numeric fields, to its columns."""

    expression: Expression
    levels: list[Level] | None
    fields: list[str]
    matrix: Floats

    def as_python(self) -> list[str]:
        """What each row of ``matrix`` multiplies."""
        if self.levels is not None:
            return [indicator(self.expression, level) for level in self.levels]
        return [self.expression.operand() + (f"[{name}]" if name else "") for name in self.fields]

    def write(self) -> Json:
        return {
            "expression": self.expression.name,
            "levels": self.levels,
            "fields": self.fields,
            "matrix": self.matrix,
        }

    @classmethod
    def read(cls, saved: Field, named: Named) -> Coding:
        levels = saved["levels"].optional(lambda field: field.levels(2, MOST_PARAMETRIC_COLUMNS))
        fields = saved["fields"].texts()
        matrix = saved["matrix"].array(len(levels or fields), None)
        saved["matrix"].require(
            matrix.shape[1] >= (1 if levels else max(len(matrix) - 1, 1)), "wider"
        )
        return cls(named[saved["expression"].choice(named)], levels, fields, matrix)

    def columns(self, value: Value) -> Floats:
        if self.levels is None:
            return value.matrix() @ self.matrix
        return value.coded(self.levels, self.matrix)


@dataclass(frozen=True)
class ParametricTerm:
    """Columns that are products of coded factors, the first factor varying fastest."""

    label: str
    names: list[str]
    start: int  # among all parametric columns
    blocks: list[list[Coding]]
    scale: float
    dropped: tuple[int, ...] = ()  # the aliased columns of the blocks, which have no name

    kind = "parametric"

    @property
    def uses(self) -> list[Use]:
        return [Use(c.expression, c.levels, c.fields) for block in self.blocks for c in block]

    @property
    def positions(self) -> slice:
        return slice(self.start, self.start + len(self.names))

    @property
    def factors(self) -> list[Coding]:
        return list({c.expression: c for block in self.blocks for c in block}.values())

    def without(self, names: Collection[str], start: int) -> ParametricTerm:
        """Without these columns, and at a new place among all."""
        present = np.delete(np.arange(len(self.names) + len(self.dropped)), list(self.dropped))
        more = [int(c) for c, name in zip(present, self.names, strict=True) if name in names]
        kept = [name for name in self.names if name not in names]
        return replace(self, names=kept, start=start, dropped=tuple(sorted([*self.dropped, *more])))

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

    def matrix(self, value_of: ValueOf, rows: int) -> Floats:
        parts = [np.empty((rows, 0))]
        for block in self.blocks:
            product = np.full((rows, 1), self.scale)
            for coding in block:
                columns = coding.columns(value_of(coding.expression))
                product = (columns[:, :, None] * product[:, None, :]).reshape(rows, -1)
            parts.append(product)
        return np.delete(np.hstack(parts), self.dropped, 1) if self.dropped else np.hstack(parts)

    def tables(self, params: Floats) -> Iterator[tuple[list[Coding], Floats]]:
        """Each block's factors, and its value at each combination of their levels or fields."""
        params = np.insert(params, [column - i for i, column in enumerate(self.dropped)], 0)
        for block in self.blocks:
            matrix = np.full((1, 1), self.scale)
            for coding in block:
                matrix = np.kron(coding.matrix, matrix)
            of_block, params = params[: matrix.shape[1]], params[matrix.shape[1] :]
            codings = block[::-1]
            yield codings, (matrix @ of_block).reshape([len(coding.matrix) for coding in codings])

    def summands(self, params: Floats) -> Iterator[Summand]:
        for codings, table in self.tables(params):
            combinations = itertools.product(*(coding.as_python() for coding in codings))
            for value, factors in zip(table.ravel(), combinations, strict=True):
                yield value, list(reversed(factors))

    def write(self) -> Json:
        return {
            "kind": self.kind,
            "label": self.label,
            "names": self.names,
            "scale": self.scale,
            "dropped": self.dropped,
            "blocks": [[coding.write() for coding in block] for block in self.blocks],
        }

    @classmethod
    def read(cls, saved: Field, named: Named, start: int) -> ParametricTerm:
        most, labels = MOST_PARAMETRIC_COLUMNS, saved["names"].texts()
        saved["names"].require(0 < len(labels) <= most - start, f"at most {most:,} in all")
        blocks = []
        dropped = tuple(column.integer(0, most) for column in saved["dropped"].items(0, most))
        for block in saved["blocks"].items(1, len(labels) + len(dropped)):
            codings = [Coding.read(coding, named) for coding in block.items(0, len(named))]
            distinct = len({coding.expression for coding in codings}) == len(codings)
            block.require(
                distinct and prod(len(c.matrix) for c in codings) <= most, "fewer factors"
            )
            blocks.append(codings)
        width = sum(prod(coding.matrix.shape[1] for coding in block) for block in blocks)
        saved["names"].require(len(labels) + len(dropped) == width, "one for each column")
        saved["dropped"].require(np.all(np.diff([*dropped, width]) > 0), "rising columns")
        return cls(saved["label"].text(), labels, start, blocks, saved["scale"].number(), dropped)
