"""Name the levels, or else the term, behind a separated fit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gamscad._typing import Ints
from gamscad.data.sample import Partitions, Sample
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily
from gamscad.reports import tables
from gamscad.reports.state import FitState
from gamscad.terms.random import distinct_keys
from gamscad.terms.spec import ModelSpec

MOST_NAMED = 4
Cell = tuple[str, ...]  # its factors' levels, in words


def cause(state: FitState, partitions: Partitions) -> str:
    """A sentence for the warning."""
    seen = partitions.total(partial(_outcomes, state.spec, state.family))
    cells, found = Counter(cell for cell, _ in seen), list[tuple[frozenset[str], float]]()
    for cell, edge in sorted(seen, key=lambda pair: (len(pair[0]), pair[0])):
        if (
            cells[cell] == 1
            and edge is not None
            and not any(wider <= set(cell) for wider, _ in found)
        ):
            found.append((frozenset(cell), edge))
    labels = state.spec.response_labels
    named = [
        f"{labels[int(edge)] if labels else edge!r} wherever {' and '.join(sorted(cell))}"
        for cell, edge in found[:MOST_NAMED]
    ]
    if named:
        more = f"; and so in {len(found) - MOST_NAMED} more" * (len(found) > MOST_NAMED)
        return f"The response is {'; '.join(named)}{more}. Merge or drop such a level."
    shares = tables.variance_shares(state).dropna()
    if shares.empty:
        return f"{state.spec.formula.response.label} is the same in every row."
    return f"The term that separates them most is {shares.idxmax()}. Drop or simplify that term."


def _outcomes(
    spec: ModelSpec, family: Family, sample: Sample
) -> Counter[tuple[tuple[str, ...], float | None]]:
    """For each cell of each term of factors, the edges that y takes there; None for any other y."""
    seen: Counter[tuple[tuple[str, ...], float | None]] = Counter()
    if not len(sample.columns):
        return seen
    y = spec.response(sample, family)
    outcome = np.select([y == edge for edge in family.edges], range(len(family.edges)), -1)
    for cell, position in _by_cell(spec, sample, outcome):
        seen[cell, family.edges[position] if position >= 0 else None] += 1
    return seen


def _by_cell(spec: ModelSpec, sample: Sample, outcome: Ints) -> Iterator[tuple[Cell, int]]:
    """Each cell of each term of factors, with each outcome that it has."""
    value_of = spec.evaluator(sample.columns)
    for term in spec.parametric:
        factors = term.factors
        if factors and all(c.levels or c.expression.label in spec.two_valued for c in factors):
            codes, keys = distinct_keys([value_of(c.expression) for c in factors])
            for code, position in np.unique([codes, outcome], axis=1).T.tolist():
                pairs = zip(factors, keys[code], strict=True)
                yield tuple(f"{c.expression.label} is {v!r}" for c, v in pairs), position


def missing_outcomes(family: JointFamily, specs: Sequence[ModelSpec], rows: Partitions) -> str:
    """For several predictors: a sentence that names the cells that lack an outcome, if any does."""
    seen, names = (
        rows.total(partial(_joint_outcomes, family, specs)),
        family.outcomes(np.empty(0))[1],
    )
    found = [
        f"{specs[0].formula.response.label} {name} where {' and '.join(cell)}"
        for cell in sorted({cell for cell, _ in seen}, key=lambda cell: (len(cell), cell))
        for outcome, name in enumerate(names)
        if (cell, outcome) not in seen
    ]
    named = "; or ".join(found[:MOST_NAMED])
    return f"No row has {named}. Merge or drop such a level." * bool(found)


def _joint_outcomes(
    family: JointFamily, specs: Sequence[ModelSpec], sample: Sample
) -> Counter[tuple[Cell, int]]:
    if not len(sample.columns):
        return Counter()
    outcome = family.outcomes(specs[0].response(sample, family))[0]
    return Counter(pair for spec in specs for pair in _by_cell(spec, sample, outcome))
