"""Parametric terms as functions of their variables; in an interaction, of all of them together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.data.tables import Columns
from gamscad.formula.expressions import Expression
from gamscad.formula.values import Value
from gamscad.reports.estimate import Estimate
from gamscad.terms.parametric import Coding, ParametricTerm
from gamscad.terms.spec import ModelSpec

MOST_LINES = 24
POINTS = 100


def columns_of(term: ParametricTerm) -> set[str]:
    return {name for coding in term.factors for name in coding.expression.columns}


def widest_interactions(spec: ModelSpec) -> list[ParametricTerm]:
    """The products of several columns that no other term holds."""
    terms = [
        term for term in spec.parametric if len(term.factors) > 1 and len(columns_of(term)) > 1
    ]
    widest = {frozenset(columns_of(term)): term for term in terms}
    return [term for held, term in widest.items() if not any(held < other for other in widest)]


@dataclass(frozen=True)
class Variable:
    """A factor, or a numeric column."""

    name: str
    values: Sequence[Level]  # for the lines of a plot
    extent: tuple[float, float] | None = None  # if it can lie anywhere between


@dataclass(frozen=True)
class JointEffect:
    """The sum of an interaction and of all that shares a column with it. Other columns are held."""

    estimate: Estimate
    term: ParametricTerm

    @cached_property
    def _terms(self) -> list[ParametricTerm]:
        used = columns_of(self.term)
        return [term for term in self.estimate.state.spec.parametric if columns_of(term) & used]

    @cached_property
    def smooths(self) -> list[int]:
        used, spec = (
            {v.name for v in self._variables([self.term]) if v.extent},
            self.estimate.state.spec,
        )
        return [
            i
            for i, term in enumerate(spec.smooths)
            if term.by is None and all(set(x.columns) <= used for x in term.covariates)
        ]

    def _variables(self, terms: Sequence[ParametricTerm]) -> list[Variable]:
        found = {v.name: v for term in terms for coding in term.factors for v in self._of(coding)}
        return list(found.values())

    def _of(self, coding: Coding) -> list[Variable]:
        spec, variables = self.estimate.state.spec, []
        if coding.levels is not None:
            return [Variable(coding.expression.label, coding.levels)]
        for name in coding.expression.columns:
            if name not in spec.ranges:
                variables.append(Variable(name, []))
            elif name in spec.two_valued:
                variables.append(
                    Variable(name, [False, True] if spec.types[name].kind == "booleans" else [0, 1])
                )
            else:
                low, high = spec.ranges[name]
                digits = 1 - int(np.floor(np.log10(high - low or 1)))
                inner = np.round(low + (high - low) * np.array([0.15, 0.5, 0.85]), digits)
                variables.append(Variable(name, inner.tolist(), (low, high)))
        return variables

    @cached_property
    def axis(self) -> Variable:
        return max(self._variables([self.term]), key=lambda v: (bool(v.extent), len(v.values)))

    @cached_property
    def lines(self) -> list[Variable]:
        return [v for v in self._variables([self.term]) if v.name != self.axis.name]

    @cached_property
    def held(self) -> dict[str, Level]:
        shown = {v.name for v in (self.axis, *self.lines)}
        others = [v for v in self._variables(self._terms) if v.name not in shown]
        return {v.name: v.values[bool(v.extent)] for v in others}

    @property
    def can_be_shown(self) -> bool:
        known = all(v.values for v in self._variables(self._terms))
        return known and prod(len(v.values) for v in self.lines) <= MOST_LINES

    def points(self) -> Sequence[Level]:
        return (
            np.linspace(*self.axis.extent, POINTS).tolist()
            if self.axis.extent
            else self.axis.values
        )

    def combinations(self) -> list[dict[str, Level]]:
        names = [v.name for v in self.lines]
        return [
            dict(zip(names, chosen, strict=True))
            for chosen in product(*(v.values for v in self.lines))
        ]

    def at(self, x: Sequence[Any], others: Mapping[str, Level]) -> Floats:
        """Centred, with a root of its errors."""
        state, with_root = self.estimate.state, self.estimate.with_root
        given = {name: [v] * len(x) for name, v in {**self.held, **others}.items()} | {
            self.axis.name: list(x)
        }
        index = pd.RangeIndex(len(x))
        numbers = {name: pd.Series(v) for name, v in given.items() if name in state.spec.ranges}
        computed = state.spec.evaluator(Columns(numbers, index))
        factors = {
            c.expression for term in self._terms for c in term.factors if c.levels is not None
        }

        def value_of(expression: Expression) -> Value:
            if expression in factors:
                return Value(
                    expression, {"": pd.Series(given[expression.label], dtype=object)}, index
                )
            return computed(expression)

        total = np.zeros((len(x), with_root.shape[1]))
        for term in self._terms:
            rows = term.matrix(value_of, len(x)) - state.shift[term.positions]
            total += rows @ with_root[state.layout.parametric][1:][term.positions]
        for i in self.smooths:
            covariates, _ = state.spec.smooths[i].inputs(computed)
            total += state.fits[i].space.evaluate(with_root[state.layout.block(i)], covariates)
        return total
