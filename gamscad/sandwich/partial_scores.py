"""The variance of a partial likelihood's score, in which each row also changes the risk sets."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.correlation.survey import SumOfSquares
from gamscad.families.cox import row_numbers
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.design_rows import DesignRows, Layout, Rows

BLOCK = 8  # columns at a time, as each has a value for every row


def on_all_rows(state: PirlsState, directions: Floats, effects: Floats | None = None) -> Floats:
    """The design's products with these columns, in the order of the rows' numbers.

    ``effects`` has the moves of the random effects that go with them.
    """
    parts = state.source.total(partial(_products, state.problem.layout, directions, effects))
    return _in_order(parts)


def _products(
    layout: Layout, directions: Floats, effects: Floats | None, chunks: Iterable[Rows]
) -> list[tuple[Floats, Floats]]:
    parts = []
    for rows in chunks:
        values = DesignRows.of(layout, rows.inputs).sparse() @ directions
        parts.append((rows.y, values if effects is None else values + rows.inputs.random @ effects))
    return parts


def _in_order(parts: list[tuple[Floats, Floats]]) -> Floats:
    values = np.empty((sum(len(y) for y, _ in parts), parts[0][1].shape[1]))
    for y, part in parts:
        values[row_numbers(y)] = part
    return values


@dataclass(frozen=True)
class PartialScores:
    state: PirlsState
    factor: float

    @cached_property
    def _units(self) -> tuple[Any, SumOfSquares]:
        """The matrix that gives each cluster's weighted sum or, without clusters, each row."""
        from scipy import sparse

        weights, repeats, clusters = _in_order(self.state.source.total(_weights_and_clusters)).T
        problem, rows, clusters = self.state.problem, np.arange(len(weights)), clusters.astype(int)
        if problem.clusters:
            summing, repeats = sparse.csr_array((weights, (clusters, rows))), 1.0
        else:  # a row's repeats are independent of each other
            summing = sparse.csr_array((weights / np.sqrt(repeats), (rows, rows)))
        if (strata := problem.strata) is None:
            return summing, SumOfSquares(np.full(summing.shape[0], self.factor))
        of_units = clusters if strata.of_clusters is None else strata.of_clusters
        return summing, strata.squares(of_units, repeats)

    def variance(self, influences: Iterable[Floats]) -> Floats:
        """Of the sums of these columns, which have a value for a unit of each row's weight."""
        summing, squares = self._units
        sums = (summing[:, : len(v)] @ v for v in influences)  # rows that tv() adds have none
        scores = np.hstack([np.empty((summing.shape[0], 0)), *sums])
        return squares(scores, scores)

    def along(self, directions: Floats) -> Floats:
        nuisance = self.state.family.nuisance
        assert nuisance is not None
        blocks = (directions[:, i : i + BLOCK] for i in range(0, directions.shape[1], BLOCK))
        return self.variance(nuisance.score_residuals(on_all_rows(self.state, b)) for b in blocks)


def _weights_and_clusters(chunks: Iterable[Rows]) -> list[tuple[Floats, Floats]]:
    parts: list[tuple[Floats, Any]] = []
    for rows in chunks:
        clusters = 0 * rows.y if rows.clusters is None else rows.clusters
        found = rows.weights * rows.frequencies, rows.frequencies / rows.sampling, clusters
        parts.append((rows.y, np.column_stack(found)))
    return parts
