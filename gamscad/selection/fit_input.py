"""Put a design and its rows into the terms that the estimator understands."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gamscad._typing import Floats, Total
from gamscad.data.sample import InMemory, Partitions, Sample
from gamscad.errors import DataError, FormulaError
from gamscad.families.base import Family
from gamscad.limits import MOST_CANDIDATES
from gamscad.options import FitOptions
from gamscad.selection.estimator import FitInput
from gamscad.solvers.design_rows import Rows
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.space import Space, SplineSpace
from gamscad.terms.spec import Design
from gamscad.terms.spline import Budget, phases, plan
from gamscad.terms.summary import ModelSpec

CACHED_VALUES = 10_000_000  # of the parametric columns; more are rebuilt for each pass
LINK_SCALE_SPREAD = 10.0  # the prior standard deviation of a curve, in logits or logs


@dataclass(frozen=True)
class RowSource:
    design: Design
    family: Family
    partitions: Partitions

    @cached_property
    def _cached(self) -> list[Rows] | None:
        if not isinstance(self.partitions, InMemory):
            return None
        sample = self.partitions.sample
        size = len(sample.columns) * len(self.design.parametric_names)
        return list(self.design.rows(sample, self.family)) if size <= CACHED_VALUES else None

    def total(self, summarise: Callable[[Iterable[Rows]], Total]) -> Total:
        if self._cached is not None:
            return summarise(self._cached)
        return self.partitions.total(partial(_over_chunks, self.design, self.family, summarise))


def _over_chunks(
    design: Design, family: Family, summarise: Callable[[Iterable[Rows]], Total], sample: Sample
) -> Total:
    return summarise(design.rows(sample, family))


@dataclass(frozen=True)
class Spread:
    """For each smooth: its tally, its lowest x, and the sum of squares of what multiplies it."""

    sketches: list[QuantileSketch]
    lowest: Floats
    by_squares: Floats

    def __add__(self, other: Spread) -> Spread:
        sketches = [a + b for a, b in zip(self.sketches, other.sketches, strict=True)]
        return Spread(
            sketches, np.minimum(self.lowest, other.lowest), self.by_squares + other.by_squares
        )


def _spread(learnt: ModelSpec, sample: Sample) -> Spread:
    count = len(learnt.design.smooths)
    spread = Spread(
        [QuantileSketch.of(np.empty(0))] * count, np.full(count, np.inf), np.zeros(count)
    )
    value_of = learnt.design.evaluator(sample.columns)
    counted = np.any(sample.frequencies != 1)
    for i, term in enumerate(learnt.design.smooths if len(sample.columns) else []):
        x, by = term.inputs(value_of)
        rows = slice(None) if term.by is None else by != 0
        x, frequencies, period = x[rows], sample.frequencies[rows], learnt.options[i].period
        spread.sketches[i] = QuantileSketch.of(
            phases(x, period) if period else x, frequencies if counted else None
        )
        spread.lowest[i] = x.min(initial=np.inf)
        spread.by_squares[i] = np.sum(frequencies * by[rows] ** 2)
    return spread


def _sums(width: int, chunks: Iterable[Rows]) -> Floats:
    """Weighted sums of 1, y, the offset, "y is neither 0 nor 1", and the parametric columns."""
    sums = np.zeros(4 + width)
    for rows in chunks:
        weights = rows.weights * rows.frequencies
        graded = rows.y * (1 - rows.y) != 0
        columns = [
            np.ones(len(weights)),
            rows.y,
            rows.inputs.offset,
            graded,
            rows.inputs.parametric,
        ]
        sums += (np.column_stack(columns) * weights[:, None]).sum(axis=0)
    return sums


def prepare(
    learnt: ModelSpec,
    family: Family,
    partitions: Partitions,
    options: FitOptions,
) -> FitInput:
    design, scale = learnt.design, options.scale
    width = len(design.parametric_names)
    if learnt.nobs <= width + len(design.smooths) + learnt.centred.count(False):
        raise DataError(
            f"There are {learnt.nobs:g} usable rows, too few for {width} parametric columns and "
            f"{len(design.smooths)} smooths. Use more rows or fewer terms."
        )
    family = replace(family, quasi=family.has_unit_scale and scale not in (None, 1))
    smooths, sketches = _plan_smooths(learnt, family, partitions, options)
    source = RowSource(design, family, partitions)
    sums = source.total(partial(_sums, width))
    weight, (mean, offset, graded), shift = sums[0], sums[1:4] / sums[0], sums[4:] / sums[0]

    # Counts may vary more than their family says, and knots must not be spent on that.
    known, least = None if isinstance(scale, str) else scale, 0.0
    if scale is None and family.has_unit_scale:
        known, least = (None, 1.0) if family.can_be_overdispersed(not graded) else (1.0, 0.0)
    level = family.starting_level(mean) - offset
    if not np.isfinite(level):
        raise DataError(
            f"The mean of {design.formula.response.label} is {mean:g}, "
            f"which the {family.link.name} link cannot reach. Use another link."
        )
    return FitInput(
        source, family, shift, smooths, sketches, learnt.nobs, weight, mean, level, known, least
    )


def _plan_smooths(
    learnt: ModelSpec, family: Family, partitions: Partitions, options: FitOptions
) -> tuple[list[Space], list[QuantileSketch | None]]:
    design, spread = learnt.design, partitions.total(partial(_spread, learnt))
    spare = 1 - len(design.parametric_names) / learnt.nobs
    budget = Budget(len(design.smooths), 0.9 * spare / max(len(design.formula.smooths), 1))
    smooths: list[Space] = []
    refinable: list[QuantileSketch | None] = []
    for i, (term, own) in enumerate(zip(design.smooths, learnt.options, strict=True)):
        lam, sketch = options.lam if own.lam is None else own.lam, spread.sketches[i]
        paper = options.method == "lqa" or lam == 0
        grid, degrees = plan(term, own, sketch, spread.lowest[i], paper, budget)
        size_prior = 0.0
        if family.can_separate and lam != 0:
            size_prior = spread.by_squares[i] / sketch.rows / LINK_SCALE_SPREAD**2
        smooths.append(
            SplineSpace(grid, degrees, centred=learnt.centred[i], lam=lam, size_prior=size_prior)
        )
        if grid.periodic:
            sketch = QuantileSketch(sketch.values + grid.breaks[0], sketch.counts)
        refinable.append(None if paper or own.k is not None or own.knots is not None else sketch)
    total = sum(smooth.candidate_count for smooth in smooths)
    if total > MOST_CANDIDATES:
        raise FormulaError(
            f"The smooths have {total:,} candidate knots in all, and the limit is "
            f"{MOST_CANDIDATES:,}. Lower k=."
        )
    return smooths, refinable
