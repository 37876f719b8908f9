"""Estimate a family's own parameters, with the fitted means held."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.rows.passes import RowStatistic, Source, row_sums
from gamscad.solvers.pirls import PirlsResult, PirlsState, log_likelihoods, pirls
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.design_rows import Rows


@dataclass(frozen=True)
class _FittedRows:
    fit: PirlsResult

    @cached_property
    def residuals(self) -> tuple[Floats, Floats]:
        n = self.fit.state.problem.nobs
        sketch = self._rows.total(_sketch)
        return sketch.values * np.sqrt(n / max(n - self.fit.edf.sum(), 1)), sketch.counts

    @property
    def resolution(self) -> float:
        return float(np.sqrt(self.fit.state.problem.resolution))

    def pearson_scale(self, family: Family) -> float:
        return self._sum(partial(_squared_residuals, family)) / self.fit.state.problem.nobs

    def log_likelihood(self, family: Family, scale: float) -> float:
        return self._sum(partial(log_likelihoods, [family], scale))

    @cached_property
    def _rows(self) -> Source:
        return self.fit.state.fitted()

    def _sum(self, statistic: RowStatistic) -> float:
        return row_sums(self._rows, statistic, 1).item()


def _squared_residuals(family: Family, rows: Rows, eta: Floats) -> list[Floats]:
    return [family.squared_residuals(rows.y, family.link.mean(eta), rows.weights)]


def _sketch(chunks: Iterable[Rows]) -> QuantileSketch:
    total = QuantileSketch(np.empty(0), np.empty(0))
    for rows in chunks:
        residuals = (rows.y - rows.inputs.offset) * np.sqrt(rows.weights)
        total += QuantileSketch.of(residuals, rows.frequencies)
    return total


def tuned(fit: PirlsResult) -> PirlsState:
    state = fit.state
    return replace(state, family=state.family.tuned(_FittedRows(fit))).at(state.coefficients)


def with_robust_loss(
    fit: PirlsResult, family: Family, source: Source, tick: Callable[[], object]
) -> PirlsState:
    """From a least-squares fit, on the same knots."""
    state = tuned(replace(fit, state=replace(fit.state, source=source, family=family)))
    return tuned(pirls(state, fit.specs, tick))
