"""A model's terms, fixed by the training data and replayed on any rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.columns import OTHER, Level
from gamscad.data.dtypes import ColumnType
from gamscad.data.preparation import Preparation
from gamscad.data.sample import Sample
from gamscad.data.tables import Columns, Table
from gamscad.errors import DataError, listing
from gamscad.families.base import Family
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.gaps import Gaps
from gamscad.formula.parser import Parsed
from gamscad.formula.values import Value, evaluate
from gamscad.splines.design_rows import Inputs, Rows
from gamscad.terms.base import SmoothTerm, Use, ValueOf
from gamscad.terms.omissions import Omission, in_words
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random import RandomTerm, random_rows
from gamscad.terms.random_curve import RandomCurve

CHUNK_VALUES = 2_000_000  # about how many numbers a chunk of the basis holds


@dataclass(frozen=True)
class ModelSpec:
    formula: Parsed
    scope: Scope
    ranges: dict[str, tuple[float, float]]  # of the numeric columns that prediction needs
    response_labels: list[Level] | None  # failure and success, or ordered levels from the lowest
    parametric: list[ParametricTerm]
    smooths: list[SmoothTerm]
    random: list[RandomTerm]
    two_valued: frozenset[str]  # the columns that hold only 0 and 1
    omissions: tuple[Omission, ...] = ()
    preparation: Preparation = field(default_factory=Preparation)
    # Of each factor's levels among the rows. Files from before 0.4.0 lack them.
    shares: Mapping[Expression, Floats] = field(default_factory=dict)
    averages_unseen: bool = False  # levels

    @cached_property
    def population(self) -> ModelSpec:
        """Without the random effects."""
        return replace(self, formula=replace(self.formula, random=[]), random=[])

    @property
    def sustained(self) -> ModelSpec:
        """For rows that are no series: a lagged column has had its value at every lag."""
        return replace(self, preparation=replace(self.preparation, history=None))

    def without(self, labels: Collection[str], reason: str) -> ModelSpec:
        """Without these terms, or single parametric columns. The others keep their coding."""
        parametric, gone = list[ParametricTerm](), list[str]()
        for term in self.parametric:
            names = term.names if term.label in labels else [n for n in term.names if n in labels]
            gone += [term.label] if names == term.names else names
            if names != term.names:
                start = parametric[-1].positions.stop if parametric else 0
                parametric.append(term.without(names, start))
        gone += dict.fromkeys(term.group for term in self.smooths if term.group in labels)
        smooths = [term for term in self.smooths if term.group not in labels]
        spec = replace(self, parametric=parametric, smooths=smooths)
        used = {name for use in spec.uses for name in use.expression.columns}
        for product in self.formula.without(gone).products:  # such as x, which s(x) held
            gone += [product.label] * any(not used.issuperset(f.columns) for f in product.factors)
        return replace(
            spec,
            formula=self.formula.without(gone),
            ranges={name: extent for name, extent in self.ranges.items() if name in used},
            two_valued=self.two_valued & used,
            omissions=(*self.omissions, *(Omission(label, reason) for label in gone)),
        )

    @property
    def notice(self) -> str:
        """Of what the user may not expect to be left out."""
        sentences = in_words(one for one in self.omissions if one.reason != "no effect")
        if pooled := [name for name in self.preparation.pools if name in self.types]:
            sentences.append(f"Rare levels are pooled as {OTHER} in: {', '.join(pooled)}.")
        return " ".join(sentences)

    @property
    def random_size(self) -> int:
        return sum(term.size for term in self.random)

    @cached_property
    def types(self) -> dict[str, ColumnType]:
        """Of the columns that prediction needs."""
        return {name: self.scope.types[name] for name in self.formula.predictor_columns}

    @property
    def parametric_names(self) -> list[str]:
        return [name for term in self.parametric for name in term.names]

    @property
    def term_labels(self) -> list[str]:
        return [term.label for term in self.parametric] + [term.label for term in self.smooths]

    @property
    def part_labels(self) -> list[str]:
        """Of the columns of `TermValues`."""
        groups = dict.fromkeys(term.group for term in self.smooths)
        return [
            *(t.label for t in self.parametric),
            *groups,
            *(t.label for t in self.random),
            "offset",
        ]

    @property
    def later_levels(self) -> frozenset[int]:
        """The smooths that are another level of the one before."""
        pairs = enumerate(pairwise(self.smooths), 1)
        return frozenset(
            smooth
            for smooth, (before, term) in pairs
            if term.group == before.group and term.by == before.by and term.level > before.level
        )

    @property
    def in_follow_up(self) -> list[int]:
        """The smooths whose covariate is a Cox model's time."""
        return [smooth for smooth, term in enumerate(self.smooths) if term.in_follow_up]

    @property
    def uses(self) -> list[Use]:
        kinds = self.parametric, self.smooths, self.random
        of_terms = [use for terms in kinds for term in terms for use in term.uses]
        return of_terms + list(map(Use, self.formula.offsets))

    def curves_around(self, smooth: SmoothTerm) -> list[tuple[RandomTerm, RandomCurve]]:
        """The random curves whose population's curve this is."""
        pairs = ((term, curve) for term in self.random for curve in term.curves)
        return [
            pair for pair in pairs if smooth.is_curve and smooth.covariates == (pair[1].covariate,)
        ]

    def line_beside(self, smooth: SmoothTerm) -> Floats:
        """The slopes of the parametric columns that are straight lines in a curve's covariate.

        A smooth holds its own line unless it has a level piece, as ``flat=`` gives it.
        """
        slopes, (x, *_) = np.zeros(len(self.parametric_names)), smooth.covariates
        if not (smooth.is_curve and x.columns[0] in self.ranges):
            return slopes
        values = {x.columns[0]: pd.Series(np.linspace(*self.ranges[x.columns[0]], 5))}
        if smooth.by and smooth.levels:
            values[smooth.by.columns[0]] = pd.Series([smooth.levels[smooth.level]] * 5)
        value_of = self.evaluator(Columns(values, pd.RangeIndex(5)))
        for term in self.parametric:
            used = {name for coding in term.factors for name in coding.expression.columns}
            if set(x.columns) <= used <= set(values):
                with suppress(DataError):  # an expression need not be defined at these points
                    steps = np.diff(value_of(x).numbers())[:, None]
                    with np.errstate(all="ignore"):
                        found = np.diff(term.matrix(value_of, 5), axis=0) / steps
                    is_line = np.isclose(found, found[0], 1e-6, 0).all(axis=0)
                    slopes[term.positions] = np.where(is_line, found[0], 0)
        return slopes

    def evaluator(self, columns: Columns) -> Callable[[Expression], Value]:
        def value_of(expression: Expression) -> Value:
            value = evaluate(expression, columns, self.scope)
            shares = self.shares.get(expression) if self.averages_unseen else None
            return value if shares is None else replace(value, shares=shares)

        return cache(value_of)

    @property
    def chunk_size(self) -> int:
        width = len(self.parametric_names) + sum(term.width for term in self.smooths) + 10
        width += sum(5 * len(curve.names) for term in self.random for curve in term.curves)
        return max(CHUNK_VALUES // width, 500)

    def chunks(self, rows: int) -> Iterator[slice]:
        size = self.chunk_size
        return (slice(start, start + size) for start in range(0, rows, size))

    def inputs(self, columns: Columns) -> Inputs:
        return self.inputs_from(self.evaluator(columns), len(columns))

    def inputs_from(self, value_of: ValueOf, rows: int) -> Inputs:
        blocks = [term.matrix(value_of, rows) for term in self.parametric]
        pairs = [term.inputs(value_of) for term in self.smooths]
        offsets = [value_of(offset).numbers() for offset in self.formula.offsets]
        random, unseen = random_rows(self.random, value_of, rows) if self.random else (None, None)
        return Inputs(
            parametric=np.hstack([np.empty((rows, 0)), *blocks]),
            x=[x for x, _ in pairs],
            by=[by for _, by in pairs],
            offset=np.sum(offsets, axis=0) if offsets else np.broadcast_to(0.0, rows),
            random=random,
            unseen=unseen,
        )

    def response(self, sample: Sample, family: Family) -> Floats:
        if sample.response is not None:
            return sample.response
        value = evaluate(self.formula.response, sample.columns, self.scope)
        labels = self.response_labels
        y = value.numbers() if labels is None else value.codes(labels).astype(float)
        if not (allowed := family.allows_response(y)).all():
            raise DataError(
                f"The response {value.label} has values such as {listing(y[~allowed][:3].tolist())}"
                f", in the rows {listing(value.index[~allowed].tolist(), 6)}. For the "
                f"{family.name} family it must be {family.range_in_words}."
            )
        return y

    def rows(self, sample: Sample, family: Family) -> Iterator[Rows]:
        """Rows in order of time need some before them, which a chunk repeats with a count of 0."""
        for rows in self.chunks(len(sample.columns)):
            repeats = min(sample.memory, rows.start)
            chunk = sample.take(slice(rows.start - repeats, rows.stop))
            y, frequencies = (
                self.response(chunk, family),
                chunk.frequencies * chunk.sampling,
            )
            frequencies[:repeats] = 0
            inputs = self.inputs(chunk.columns)
            yield Rows(
                inputs, y, chunk.weights, frequencies, chunk.sampling, chunk.gaps, chunk.clusters
            )

    @cached_property
    def gaps(self) -> Gaps:
        given = (e for e in self.formula.predictors if set(e.columns) <= set(self.types))
        return Gaps.of((expression, self.scope) for expression in given)

    def read(self, data: Any) -> Columns:
        columns = Table(data).read(self.preparation.sources(self.types), "the new data")
        return self.gaps.allowed_in(self.preparation(columns))

    def read_new(self, data: Any) -> tuple[Columns, Columns]:
        """All rows of new data, and the complete ones with the kinds that they had at the fit."""
        everything = data if isinstance(data, Columns) else self.read(data)
        return everything, self.conformed(everything.keep(everything.complete))

    def conformed(self, columns: Columns) -> Columns:
        if not len(columns):
            return columns
        values = {
            name: kind.conform(name, columns.values[name]) for name, kind in self.types.items()
        }
        return replace(columns, values=columns.values | values)
