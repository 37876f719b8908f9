"""The variance of the score, from the clusters' own scores (Liang and Zeger, 1986).

A cluster's score is the sum of its rows', so it adds across chunks wherever those rows are. With
each cluster's residuals taken from the fit without it, this is the jackknife (Bell and
McCaffrey, 2002).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.correlation.survey import Strata, SumOfSquares
from gamscad.limits import MOST_STEPS
from gamscad.rows.passes import AdjustedSource, Source
from gamscad.sandwich.nuisance import (
    EfficientScores,
    efficient_by_row,
    nuisance_information,
    nuisance_scores,
)
from gamscad.sandwich.partial_scores import PartialScores
from gamscad.sandwich.scores import Correction, FitAtRows, ScoreVariance, row_scores
from gamscad.sandwich.serial_scores import SerialScores
from gamscad.solvers.pirls import PirlsResult, PirlsState
from gamscad.splines.design_rows import Rows

TOLERANCE = 1e-6  # of the conjugate gradients that leave the clusters out


@dataclass(frozen=True)
class ClusterScores:
    scores: Sparse  # a row for each cluster
    squares: SumOfSquares

    def along(self, directions: Floats) -> Floats:
        scores = self.scores @ directions
        return self.squares(scores, scores)


@dataclass(frozen=True)
class WithinStrata:
    """Of a survey whose units are its rows."""

    rows: ScoreVariance
    between: ScoreVariance

    def along(self, directions: Floats) -> Floats:
        return self.rows.along(directions) - self.between.along(directions)


def score_variance(
    state: PirlsState, at: FitAtRows, correction: Correction, scale: float
) -> ScoreVariance:
    """By cluster, or by row if the rows have no clusters."""
    count, strata = state.problem.clusters, state.problem.strata
    if state.family.is_partial:  # no cluster can be left out cheaply
        small_sample = count / (count - 1) if count and correction.left_out and not strata else 1
        return PartialScores(state, correction.factor * small_sample)
    if (lags := state.problem.lags) is not None:
        has_nuisance = state.family.nuisance and not state.errors
        nuisance = nuisance_information(state.source, at) if has_nuisance else None
        return SerialScores(state, at, lags, correction, scale, nuisance)
    if count:
        squares = SumOfSquares(np.full(count, correction.factor))
        if strata and strata.of_clusters is not None:
            squares = strata.squares(strata.of_clusters)
        return _by_cluster(state, at, squares, correction.left_out)
    rows = AdjustedSource(state.source, partial(_inflated, strata)) if strata else state.source
    by_row = row_scores(replace(state, source=rows), at, correction, scale)
    if state.family.nuisance and not state.errors:
        information = nuisance_information(state.source, at)
        by_row = efficient_by_row(by_row, rows, at, correction.factor, information)
    if strata is None:
        return by_row
    return WithinStrata(by_row, _by_cluster(state, at, SumOfSquares(strata.inflation - 1), False))


def _inflated(strata: Strata, rows: Rows) -> Rows:
    return replace(rows, frequencies=rows.frequencies * strata.inflation[rows.clusters])


def _by_cluster(
    state: PirlsState, at: FitAtRows, squares: SumOfSquares, left_out: bool
) -> ScoreVariance:
    source, count = state.source, len(squares.weights)
    scores = source.total(partial(_scores, at, count, None))
    if left_out:
        moves = _moves_without_each(source, at, scores @ at.root)
        scores = scores + source.total(partial(_scores, at, count, moves))
    if state.errors or not state.family.nuisance:
        return ClusterScores(scores, squares)
    own = source.total(partial(_nuisance_sums, at, count))
    across, within = (squares(own, other).toarray() for other in (scores, own))
    information = nuisance_information(source, at)
    return EfficientScores(ClusterScores(scores, squares), across, within, information)


def _nuisance_sums(at: FitAtRows, count: int, chunks: Iterable[Rows]) -> Sparse:
    return sum(
        summing(rows, count, rows.frequencies) @ nuisance_scores(at, rows) for rows in chunks
    )


def _moves_without_each(source: Source, at: FitAtRows, scores: Floats) -> Floats:
    """Solve (I - A_g) δ_g = u_g, where A_g is cluster g's share of the information.

    All clusters are solved for at once, so that no A_g is formed.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    def times(flat: Floats) -> Floats:
        moved = source.total(partial(_scores, at, len(scores), flat.reshape(scores.shape)))
        return flat - (moved @ at.root).ravel()

    if not scores.any():
        return scores
    system = LinearOperator((scores.size,) * 2, times, dtype=float)
    # A cluster with a coefficient of its own leaves a singular system, but a consistent one.
    moves, _ = cg(system, scores.ravel(), rtol=TOLERANCE, maxiter=MOST_STEPS)
    return moves.reshape(scores.shape)


def _scores(at: FitAtRows, count: int, moves: Floats | None, chunks: Iterable[Rows]) -> Sparse:
    """Of the residuals, or else of what each cluster's move does to its own rows."""
    from scipy import sparse

    total = sparse.csr_array((count, at.layout.size))
    for rows, working in at.independent(chunks):
        z = (
            working.z
            if moves is None
            else np.einsum("ij,ij->i", at.loadings(working), moves[rows.clusters])
        )
        total += (
            summing(rows, count, working.weights * rows.frequencies * z) @ working.design.sparse()
        )
    return total


def summing(rows: Rows, count: int, weights: Floats) -> Sparse:
    """The matrix that gives each cluster's weighted sum of these rows."""
    from scipy import sparse

    return sparse.csr_array(
        (weights, (rows.clusters, np.arange(len(weights)))), (count, len(weights))
    )


def effective_clusters(fit: PirlsResult, at: FitAtRows) -> Floats:
    """For each parametric coefficient, about how many clusters share its variance equally.

    That is the effective number of Carter, Schnepel and Steigerwald (2017), for independent rows.
    """
    shares = fit.state.source.total(partial(_shares, at, fit.state.problem.clusters))
    shares /= shares.sum(axis=0).clip(1e-300)
    return 1 / np.sum(shares**2, axis=0).clip(1e-300)


def _shares(at: FitAtRows, count: int, chunks: Iterable[Rows]) -> Floats:
    coefficients = at.root[at.layout.parametric][1:]
    total = np.zeros((count, len(coefficients)))
    for rows, working in at.independent(chunks):
        influences = at.loadings(working) @ coefficients.T
        total += summing(rows, count, working.weights * rows.frequencies) @ influences**2
    return total
