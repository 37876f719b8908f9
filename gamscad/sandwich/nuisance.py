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
from gamscad.families.nuisance import Nuisance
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
        design, nuisance, eta = _at(at, rows)
        where = rows.y, eta, rows.weights, rows.frequencies
        shared = nuisance.shared(*where) @ design.sparse()
        total += NuisanceInformation(shared.toarray(), nuisance.information(*where))
    return total


def _at(at: FitAtRows, rows: Rows) -> tuple[DesignRows, Nuisance, Floats]:
    design = DesignRows.of(at.layout, rows.inputs)
    eta = design.times(at.coefficients) + rows.inputs.offset
    assert at.family.nuisance is not None
    return design, at.family.nuisance, eta


def efficient_by_row(
    scores: ScoreVariance,
    source: Source,
    at: FitAtRows,
    factor: float,
    information: NuisanceInformation,
) -> EfficientScores:
    products = factor * source.total(partial(_row_products, at))
    across, own = np.hsplit(products, [at.layout.size])
    return EfficientScores(scores, across, own, information)


def _row_products(at: FitAtRows, chunks: Iterable[Rows]) -> Any:
    total: Any = 0
    for rows in chunks:
        scores, working = nuisance_scores(at, rows), at.residuals(rows)
        counted = scores.T.multiply(rows.frequencies * rows.sampling)
        across = counted.multiply(working.weights * working.z) @ working.design.sparse()
        total = total + np.hstack([across.toarray(), (counted @ scores).toarray()])
    return total


def nuisance_scores(at: FitAtRows, rows: Rows) -> Sparse:
    """A row for each of these rows."""
    _, nuisance, eta = _at(at, rows)
    return nuisance.scores(rows.y, eta, rows.weights).T
