"""The variance of a partial likelihood's score, in which each row also changes the risk sets."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.families.cox import row_numbers
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.design_rows import DesignRows, Layout, Rows

BLOCK = 8  # columns at a time, as each has a value for every row


def on_all_rows(state: PirlsState, directions: Floats) -> Floats:
    """The design's products with these columns, in the order of the rows' numbers."""
    parts = state.source.total(partial(_products, state.problem.layout, directions))
    return _in_order(parts)


def _products(
    layout: Layout, directions: Floats, chunks: Iterable[Rows]
) -> list[tuple[Floats, Floats]]:
    return [(rows.y, DesignRows.of(layout, rows.inputs).sparse() @ directions) for rows in chunks]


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
    def _summing(self) -> Any:
        """The matrix that gives each cluster's weighted sum or, without clusters, each row."""
        from scipy import sparse

        weights, clusters = _in_order(self.state.source.total(_weights_and_clusters)).T
        places = clusters.astype(np.intp), np.arange(len(weights))
        return sparse.csr_array((weights, places))

    def along(self, directions: Floats) -> Floats:
        nuisance = self.state.family.nuisance
        assert nuisance is not None
        scores = np.empty((self._summing.shape[0], directions.shape[1]))
        for start in range(0, directions.shape[1], BLOCK):
            columns = on_all_rows(self.state, directions[:, start : start + BLOCK])
            scores[:, start : start + BLOCK] = self._summing @ nuisance.score_residuals(columns)
        return self.factor * scores.T @ scores


def _weights_and_clusters(chunks: Iterable[Rows]) -> list[tuple[Floats, Floats]]:
    parts: list[tuple[Floats, Any]] = []
    for rows in chunks:
        if rows.clusters is None:  # a row's repeats are independent of each other
            found = rows.weights * np.sqrt(rows.frequencies * rows.sampling), row_numbers(rows.y)
        else:
            found = rows.weights * rows.frequencies, rows.clusters
        parts.append((rows.y, np.column_stack(found)))
    return parts
