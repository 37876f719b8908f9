"""The variance of the score in a time series (Newey and West, 1987).

The products of two rows' scores have Bartlett's weights, which fall to zero beyond the last lag.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.sandwich.nuisance import NuisanceInformation, nuisance_scores
from gamscad.sandwich.scores import Correction, FitAtRows
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.design_rows import Rows

NEGLIGIBLE = 0.02  # lags times columns, over the rows
MOST_LOST = 0.8  # of a variance, that is made up for
MOST_VALUES = 2_000_000  # held at a time


@dataclass(frozen=True)
class _Stretch:
    """Of some rows in order. Adding the next stretch adds the products across their border."""

    lags: int
    products: Floats
    head: Floats  # the first rows' scores, and the last ones'
    tail: Floats

    @classmethod
    def of(cls, lags: int, scores: Floats) -> _Stretch:
        return cls(lags, _products(lags, scores), scores[:lags], _last(lags, scores))

    def __add__(self, later: _Stretch) -> _Stretch:
        lags, border = self.lags, np.vstack([self.tail, later.head])
        across = _products(lags, border) - _products(lags, self.tail) - _products(lags, later.head)
        head, tail = np.vstack([self.head, later.head]), np.vstack([self.tail, later.tail])
        return _Stretch(
            lags, self.products + later.products + across, head[:lags], _last(lags, tail)
        )


def _last(count: int, rows: Floats) -> Floats:
    return rows[max(len(rows) - count, 0) :]


def _products(lags: int, scores: Floats) -> Floats:
    """Bartlett's weights are those of the squares of moving sums. A row may hold several scores."""
    running = np.cumsum(np.pad(scores, [(lags + 1, lags), (0, 0), (0, 0)]), axis=0)
    sums = running[lags + 1 :] - running[: -lags - 1]
    sums = sums.reshape(len(sums) * sums.shape[1], sums.shape[2])
    return sums.T @ sums / (lags + 1)


# Along each direction; and some columns, each of which multiplies those to make one set of scores.
Scores = Callable[[Rows], tuple[Floats, Floats]]


@dataclass(frozen=True)
class SerialScores:
    state: PirlsState
    at: FitAtRows
    lags: int
    correction: Correction
    scale: float
    nuisance: NuisanceInformation | None

    def along(self, directions: Floats) -> Floats:
        moves = self.nuisance.carried @ directions if self.nuisance else None
        scores = partial(_scores, self.at, self.correction, self.scale, directions, moves)
        variance = self.correction.factor * self._total(scores, directions.shape[1], 1)
        if not self._hides_noise:
            return variance
        stretch = self._stretch(directions)
        return stretch @ variance @ stretch.T

    def _total(self, scores: Scores, columns: int, count: int) -> Floats:
        return self.state.source.total(partial(_sum, self.lags, scores, columns, count)).products

    @property
    def _hides_noise(self) -> bool:
        """A model whose columns are all fixed keeps the errors of statsmodels."""
        layout, share = self.at.layout, self.lags * self.at.root.shape[1] / self.state.problem.nobs
        return share > NEGLIGIBLE and not layout.owners and any(s.lam != 0 for s in layout.spaces)

    def _stretch(self, directions: Floats) -> Floats:
        """A curve in time takes up much of the slow noise that these products are to measure.

        This undoes what they would lose, on average, if the errors were independent.
        """
        lost = partial(_fitted_scores, self.at, directions)
        lost_variance = self._total(lost, directions.shape[1], self.at.root.shape[1])
        gram = directions.T @ (self.state.problem.cross.gram @ directions)
        lengths = np.sqrt(gram.diagonal()).clip(1e-150)
        squares, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
        axes, roots = axes[:, squares > 1e-12], np.sqrt(squares[squares > 1e-12])
        white, back = axes / roots / lengths[:, None], axes * roots * lengths[:, None]
        shares, turn = np.linalg.eigh(white.T @ lost_variance @ white)
        return back @ turn / np.sqrt(1 - shares.clip(0, MOST_LOST)) @ (white @ turn).T


def _scores(
    at: FitAtRows,
    correction: Correction,
    scale: float,
    directions: Floats,
    moves: Floats | None,
    rows: Rows,
) -> tuple[Floats, Floats]:
    if at.layout.owners:
        scores = at.joint_scores(rows, correction, scale).sparse() @ directions
    else:
        working = at.residuals(rows)
        squares = working.weights * working.z**2
        squares = correction.squares(squares, at.leverages(working, rows), scale)
        sizes = np.copysign(np.sqrt(squares * working.weights), working.z)
        scores = sizes[:, None] * (working.design.sparse() @ directions)
    if moves is not None:
        scores -= nuisance_scores(at, rows) @ moves
    return scores, np.ones((len(scores), 1))


def _fitted_scores(at: FitAtRows, directions: Floats, rows: Rows) -> tuple[Floats, Floats]:
    """With each column of the hat matrix's root in place of the residuals."""
    working = at.residuals(rows)
    weighted = working.weights[:, None] * (working.design.sparse() @ directions)
    return weighted, at.loadings(working)


def _sum(lags: int, of_rows: Scores, columns: int, count: int, chunks: Iterable[Rows]) -> _Stretch:
    total = _Stretch.of(lags, np.empty((0, count, columns)))
    size = max(MOST_VALUES // max(count * columns, 1), 10 * lags, 1)
    for rows in chunks:
        (scores, factors), is_used = of_rows(rows), rows.frequencies > 0
        scores, factors = (scores * rows.frequencies[:, None])[is_used], factors[is_used]
        if rows.gaps is not None:  # rows of zeros keep the series apart
            starts = np.flatnonzero(np.isinf(rows.gaps[is_used])).repeat(lags)
            scores, factors = (np.insert(part, starts, 0, 0) for part in (scores, factors))
        for some in (slice(start, start + size) for start in range(0, len(scores), size)):
            total += _Stretch.of(lags, factors[some, :, None] * scores[some, None])
    return total
