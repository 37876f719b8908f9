"""Random effects: for each level of a group, coefficients drawn from one normal distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._fields import Field
from gamscad._typing import Floats, Ints
from gamscad.correlation.structure import Bends, Pattern
from gamscad.data.columns import Level, plain_level, sorted_levels
from gamscad.errors import DataError, FormulaError
from gamscad.formula.expressions import Expression
from gamscad.formula.parser import RandomCall
from gamscad.formula.values import Value
from gamscad.limits import MOST_RANDOM_COLUMNS
from gamscad.terms.base import Json, Named, Use, ValueOf
from gamscad.terms.contrasts import Variable, code_terms
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random_curve import RandomCurve

Key = tuple[Level, ...]  # a level of each factor of a group


def distinct_keys(values: Sequence[Value]) -> tuple[Ints, list[Key]]:
    """Each row's position among the keys that the rows have."""
    codes, columns = np.zeros(len(values[0].index), dtype=np.intp), []
    for value in values:
        numbers, distinct = pd.factorize(value.column, use_na_sentinel=False)
        distinct = distinct.tz_convert("UTC") if getattr(distinct, "tz", None) else distinct
        columns.append(
            (numbers, np.array([plain_level(level) for level in distinct.tolist()], object))
        )
        codes = pd.factorize(codes * len(distinct) + numbers)[0]
    first = np.unique(codes, return_index=True)[1]
    return codes, list(zip(*(levels[numbers[first]] for numbers, levels in columns), strict=True))


@dataclass(frozen=True)
class RandomTerm:
    """All the random effects of one group. Those of different ``parts`` are uncorrelated."""

    group: tuple[Expression, ...]
    levels: list[Key]
    parts: list[list[ParametricTerm]]
    correlated: list[bool]  # whether the effects within each part are
    curves: Sequence[RandomCurve] = ()  # whose effects come last

    kind = "random"

    @property
    def name(self) -> str:
        return ":".join(factor.label for factor in self.group)

    @property
    def label(self) -> str:
        names = ["1" if name == "Intercept" else name for name in self.plain_names]
        plain = f"({' + '.join(names if '1' in names else ['0', *names])} | {self.name})"
        return " + ".join([plain] * bool(names) + list(map(self.label_of, self.curves)))

    def label_of(self, curve: RandomCurve) -> str:
        return f"s({curve.covariate.label}, {self.name})"

    @property
    def _terms(self) -> list[ParametricTerm | RandomCurve]:
        return [*(term for part in self.parts for term in part), *self.curves]

    @property
    def names(self) -> list[str]:
        return [name for term in self._terms for name in term.names]

    @property
    def plain_names(self) -> list[str]:
        """Of the effects that are in no curve."""
        return [name for part in self.parts for term in part for name in term.names]

    @property
    def component_names(self) -> list[str]:
        """Of the variances that are reported. All of a curve's bends have one."""
        of_curves = ([*curve.lines, f"bends in {curve.covariate.label}"] for curve in self.curves)
        return self.plain_names + [name for names in of_curves for name in names]

    @property
    def size(self) -> int:
        return len(self.levels) * len(self.names)

    @property
    def pattern(self) -> Pattern:
        from scipy.linalg import block_diag

        sizes = [sum(len(term.names) for term in part) for part in self.parts]
        pairs = zip(sizes, self.correlated, strict=True)
        blocks, bends = [np.maximum(np.eye(size), correlated) for size, correlated in pairs], []
        for curve in self.curves:
            blocks.append(np.pad(np.ones((len(curve.lines),) * 2), (0, len(curve.roughness))))
            stop = sum(map(len, blocks))
            bends.append(Bends(slice(stop - len(curve.roughness), stop), curve.roughness))
        return Pattern(block_diag(*blocks), bends)

    def along(self, curve: RandomCurve, x: Floats) -> Floats:
        """What multiplies a level's effects in that curve, with the group's intercept and slope."""
        columns = {"Intercept": np.ones(len(x)), curve.covariate.label: x}
        columns |= zip(curve.names, curve.grid.evaluate(curve.curves, x).T, strict=True)
        return np.column_stack([columns.get(name, 0 * x) for name in self.names])

    @property
    def held_level(self) -> RandomTerm:
        """With its curves constant beyond their range."""
        level = [replace(c, grid=replace(c.grid, end_slopes=(0.0, 0.0))) for c in self.curves]
        return replace(self, curves=level) if level else self

    @property
    def uses(self) -> list[Use]:
        direct = [use for term in self._terms for use in term.uses]
        return direct + [Use(factor, kind="any") for factor in self.group]

    @property
    def index(self) -> pd.Index:
        return pd.Index(
            [key[0] if len(key) == 1 else ":".join(map(str, key)) for key in self.levels],
            name=self.name,
        )

    @cached_property
    def _positions(self) -> dict[Key, int]:
        return {key: position for position, key in enumerate(self.levels)}

    def inputs(self, value_of: ValueOf, rows: int) -> tuple[Ints, Floats]:
        """Each row's level, or -1 if the fit did not see it, and what multiplies its effects."""
        codes, keys = distinct_keys([value_of(factor) for factor in self.group])
        positions = np.array([self._positions.get(key, -1) for key in keys], dtype=np.intp)
        columns = [term.matrix(value_of, rows) for term in self._terms]
        return positions[codes], np.hstack(columns)

    def write(self) -> Json:
        return {
            "kind": self.kind,
            "group": [factor.name for factor in self.group],
            "levels": list(zip(*self.levels, strict=True)),
            "parts": [[term.write() for term in part] for part in self.parts],
            "correlated": self.correlated,
            "curves": [curve.write() for curve in self.curves],
        }

    @classmethod
    def read(cls, saved: Field, named: Named) -> RandomTerm:
        group = tuple(named[name.choice(named)] for name in saved["group"].items(1, len(named)))
        columns = [column.value() for column in saved["levels"].items(len(group), len(group))]
        fits = all(
            isinstance(column, list) and len(column) == len(columns[0]) > 1 for column in columns
        )
        saved["levels"].require(
            fits and all(isinstance(v, str | int | float) for c in columns for v in c), "levels"
        )
        levels, most = list(zip(*columns, strict=True)), MOST_RANDOM_COLUMNS
        saved["levels"].require(len(set(levels)) == len(levels), "distinct")
        parts = [
            [ParametricTerm.read(t, named, 0) for t in part.items(1, most)]
            for part in saved["parts"].items(0, most)
        ]
        correlated = [part.flag() for part in saved["correlated"].items(len(parts), len(parts))]
        curves = [RandomCurve.read(curve, named) for curve in saved["curves"].items(0, most)]
        term = cls(group, levels, parts, correlated, curves)
        is_distinct = len(set(term.names)) == len(term.names) > 0
        saved["parts"].require(is_distinct and len(term.plain_names) <= most, "fewer effects")
        return term


def learn_random(
    calls: Sequence[RandomCall],
    variables: Mapping[Expression, Variable],
    keys: Mapping[Any, set[Key]],
    rows: float,
    learn_curve: Callable[[RandomCall, list[str]], RandomCurve],
) -> list[RandomTerm]:
    """The group with the most effects comes first, as that one is eliminated by blocks."""
    terms = []
    for group in dict.fromkeys(call.group for call in calls):
        parts, of_group = [], [call for call in calls if call.group == group and not call.covariate]
        for call in of_group:
            used = {factor: variables[factor] for p in call.products for factor in p.factors}
            parts.append(code_terms(call.products, used, rows, []))
        ranks = [
            {v: i for i, v in enumerate(sorted_levels(set(key_values)))}
            for key_values in zip(*keys[group], strict=True)
        ]
        levels = sorted(
            keys[group], key=lambda key: [rank[v] for rank, v in zip(ranks, key, strict=True)]
        )
        term = RandomTerm(group, levels, parts, [call.correlated for call in of_group])
        for call in (call for call in calls if call.group == group and call.covariate):
            term = replace(term, curves=[*term.curves, learn_curve(call, term.names)])
        terms.append(term)
        if len(set(term.names)) < len(term.names):
            raise FormulaError(
                f"{term.label} has an effect twice. To keep the intercept out of one part, "
                "write (0 + x | g)."
            )
        if len(term.plain_names) > MOST_RANDOM_COLUMNS:
            raise DataError(
                f"Each level of {term.name} would have {len(term.plain_names)} random effects, and "
                f"the limit is {MOST_RANDOM_COLUMNS}. For a factor f, write (1 | {term.name}:f)."
            )
        if len(levels) < 2:
            raise DataError(
                f"{term.name} has one level in the rows used, so it has no variance. "
                f"Leave out {term.label}."
            )
    return sorted(terms, key=lambda term: -term.size)


def random_rows(terms: Sequence[RandomTerm], value_of: ValueOf, rows: int) -> tuple[Any, Any]:
    """Z; and a column for each effect of each group, for the rows whose level is unseen."""
    from scipy import sparse

    columns, values, start, unseen = [], [], 0, sum(term.size for term in terms)
    for term in terms:
        codes, of_term = term.inputs(value_of, rows)
        width = of_term.shape[1]
        columns.append(
            np.where(codes < 0, unseen, start + width * codes)[:, None] + np.arange(width)
        )
        values.append(of_term)
        start, unseen = start + term.size, unseen + width
    entries, seen = np.hstack(values), sum(term.size for term in terms)
    starts = entries.shape[1] * np.arange(rows + 1)
    both = sparse.csr_array((entries.ravel(), np.hstack(columns).ravel(), starts), (rows, unseen))
    return both[:, :seen], both[:, seen:]
