"""Estimate a family's own parameters, with the fitted means held."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.solvers.passes import RowStatistic, row_sums
from gamscad.solvers.pirls import PirlsResult, PirlsState, log_likelihoods
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.design_rows import DesignRows, Layout, Rows


@dataclass(frozen=True)
class _FittedRows:
    fit: PirlsResult

    @cached_property
    def residuals(self) -> tuple[Floats, Floats]:
        state, n = self.fit.state, self.fit.state.problem.nobs
        sketch = state.given_effects(state.source).source.total(
            partial(_sketch, state.problem.layout, state.coefficients)
        )
        return sketch.values * np.sqrt(n / max(n - self.fit.edf.sum(), 1)), sketch.counts

    @property
    def resolution(self) -> float:
        return float(np.sqrt(self.fit.state.problem.resolution))

    def pearson_scale(self, family: Family) -> float:
        return self._sum(partial(_squared_residuals, family)) / self.fit.state.problem.nobs

    def log_likelihood(self, family: Family, scale: float) -> float:
        return self._sum(partial(log_likelihoods, [family], scale))

    def _sum(self, statistic: RowStatistic) -> float:
        state = self.fit.state.given_effects(self.fit.state.source)
        return row_sums(state.source, state.problem.layout, state.coefficients, statistic, 1).item()


def _squared_residuals(family: Family, rows: Rows, eta: Floats) -> list[Floats]:
    return [family.squared_residuals(rows.y, family.link.mean(eta), rows.weights)]


def _sketch(layout: Layout, coefficients: Floats, chunks: Iterable[Rows]) -> QuantileSketch:
    total = QuantileSketch(np.empty(0), np.empty(0))
    for rows in chunks:
        eta = DesignRows.of(layout, rows.inputs).times(coefficients) + rows.inputs.offset
        total += QuantileSketch.of((rows.y - eta) * np.sqrt(rows.weights), rows.frequencies)
    return total


def tuned(fit: PirlsResult) -> PirlsState:
    state = fit.state
    return replace(state, family=state.family.tuned(_FittedRows(fit))).at(state.coefficients)
