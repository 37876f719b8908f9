"""Residuals given the random effects, rescaled so that even noise looks even.

A row whose level's effects follow it closely, as at the end of a random curve, has a residual
whose variance is only 1 - h times the noise, where h is its leverage.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.families.base import Family
from gamscad.rows.passes import AdjustedSource, Source, row_sums, with_effects
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.design_rows import DesignRows, Layout, Rows

LEAST_LEFT = 0.05  # of the noise; a residual with less says too little to be scaled up further


@dataclass(frozen=True)
class _Conditional:
    layout: Layout
    family: Family
    coefficients: Floats
    effects: Floats
    root: Sparse  # of the effects' covariance, over the scale
    mean_left: float = 1.0

    def left(self, rows: Rows, eta: Floats) -> list[Floats]:
        """1 - h, and 1."""
        working = self.family.working_rows(rows.y, eta, rows.weights)
        assert working is not None
        leverages = working.weights * np.ravel(
            (rows.inputs.random @ self.root).power(2).sum(axis=1)
        )
        return [np.maximum(1 - leverages, LEAST_LEFT), np.ones(len(eta))]

    def adjust(self, rows: Rows) -> Rows:
        rows = with_effects(self.effects, rows)
        eta = DesignRows.of(self.layout, rows.inputs).times(self.coefficients) + rows.inputs.offset
        mean = self.family.link.mean(eta)
        y = mean + (rows.y - mean) * np.sqrt(self.mean_left / self.left(rows, eta)[0])
        return replace(rows, y=np.where(self.family.allows_response(y), y, rows.y))


def with_even_leverage(state: PirlsState, source: Source) -> Source:
    """These rows with the effects in their offset. Their residuals keep their mean square."""
    assert state.errors is not None and state.effects is not None
    root = state.errors.elimination.first_root
    rows = _Conditional(state.problem.layout, state.family, state.coefficients, state.effects, root)
    left, count = row_sums(state.fitted(), rows.left, 2)
    return AdjustedSource(source, replace(rows, mean_left=left / count).adjust)
