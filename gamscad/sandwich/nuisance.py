"""The score once a family's own parameters θ, such as cut points, are estimated too.

With I the observed information, the estimate of θ moves by -H = -I_θθ⁻¹ I_θβ times the move in β.
So β is set by the efficient score u_β - H'u_θ, whose information is I_ββ - I_βθ H.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.families.base import Nuisance
from gamscad.rows.passes import Source
from gamscad.sandwich.scores import FitAtRows, ScoreVariance
from gamscad.solvers.linalg import solve_positive
from gamscad.splines.design_rows import DesignRows, Rows


@dataclass(frozen=True)
class NuisanceInformation:
    shared: Floats  # I_θβ, with β in the layout
    own: Floats  # I_θθ

    def __add__(self, other: NuisanceInformation) -> NuisanceInformation:
        return NuisanceInformation(self.shared + other.shared, self.own + other.own)

    @cached_property
    def carried(self) -> Floats:
        """H."""
        return solve_positive(self.own, self.shared)


@dataclass(frozen=True)
class EfficientScores:
    scores: ScoreVariance  # of u_β
    across: Floats  # the covariance of u_θ with u_β
    own: Floats  # and with itself
    information: NuisanceInformation

    def along(self, directions: Floats) -> Floats:
        moves = self.information.carried @ directions
        across = moves.T @ (self.across @ directions)
        return self.scores.along(directions) - across - across.T + moves.T @ self.own @ moves


def nuisance_information(source: Source, at: FitAtRows) -> NuisanceInformation:
    return source.total(partial(_information, at))


def _information(at: FitAtRows, chunks: Iterable[Rows]) -> Any:
    total = NuisanceInformation(np.zeros(1), np.zeros(1))
    for rows in chunks:
        design, nuisance = _at(at, rows)
        shared = nuisance.shared.multiply(rows.frequencies) @ design.sparse()
        total += NuisanceInformation(shared.toarray(), nuisance.information)
    return total


def _at(at: FitAtRows, rows: Rows) -> tuple[DesignRows, Nuisance]:
    design = DesignRows.of(at.layout, rows.inputs)
    eta = design.times(at.coefficients) + rows.inputs.offset
    return design, at.family.nuisance(rows.y, eta, rows.weights, rows.frequencies)


def efficient_by_row(
    scores: ScoreVariance, source: Source, at: FitAtRows, factor: float
) -> EfficientScores:
    products = factor * source.total(partial(_row_products, at))
    across, own = np.hsplit(products, [at.layout.size])
    return EfficientScores(scores, across, own, nuisance_information(source, at))


def _row_products(at: FitAtRows, chunks: Iterable[Rows]) -> Any:
    total: Any = 0
    for rows in chunks:
        (design, nuisance), working = _at(at, rows), at.residuals(rows)
        counted = nuisance.scores.multiply(rows.frequencies * rows.sampling)
        across = counted.multiply(working.weights * working.z) @ design.sparse()
        total = total + np.hstack([across.toarray(), (counted @ nuisance.scores.T).toarray()])
    return total


def nuisance_scores(at: FitAtRows, rows: Rows) -> Sparse:
    """A row for each of these rows."""
    return _at(at, rows)[1].scores.T
