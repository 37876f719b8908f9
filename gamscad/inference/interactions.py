"""Score tests (Rao, 1948) of each pair of covariates' interaction, from the fit's residuals.

A covariate stands as polynomials in its rank, or as its factor's columns. The residuals are
regressed on a pair's products, given the pair's own columns. The nested tests of the first 1, 2 and
3 polynomials of each are joined as in `linearity.py`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from gamscad._typing import Floats
from gamscad.correlation.whitening import Partials, whiten
from gamscad.families.base import Family
from gamscad.inference.covariance import ChosenCovariance
from gamscad.inference.linearity import combine
from gamscad.inference.significance import rao_scott_tail
from gamscad.rows.threads import one_thread
from gamscad.sandwich.cluster_scores import summing
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.design_rows import DesignRows, Inputs, Layout, Rows
from gamscad.splines.grid import Grid

DEGREES, OWN_DEGREES = 3, 6  # in the products, and in what is given


@dataclass(frozen=True)
class Ranked:
    """A smooth's covariate. The cells of its grid hold about equal numbers of rows."""

    smooth: int
    margin: int
    grid: Grid
    shares: Floats  # of the rows below each break

    @property
    def sizes(self) -> list[int]:
        return [2, 2, 4] if self.grid.periodic else list(range(1, DEGREES + 1))

    def columns(self, inputs: Inputs) -> Floats:
        rank = np.interp(
            self.grid.wrap(inputs.x[self.smooth][self.margin]), self.grid.edges, self.shares
        )
        if not self.grid.periodic:
            return np.polynomial.legendre.legvander(2 * rank - 1, OWN_DEGREES)[:, 1:].astype(float)
        waves = np.exp(2j * np.pi * np.outer(rank, np.arange(1, OWN_DEGREES // 2 + 1)))
        return waves.view(float)


@dataclass(frozen=True)
class Coded:
    """A factor, or a covariate that enters as a line."""

    positions: slice
    means: Floats

    @property
    def sizes(self) -> list[int]:
        return [len(self.means)] * DEGREES

    def columns(self, inputs: Inputs) -> Floats:
        return inputs.parametric[:, self.positions] - self.means


Covariate = Ranked | Coded
Pairs = Sequence[tuple[int, int]]


@one_thread
def screen(
    fit: PirlsResult, covariates: Sequence[Covariate], pairs: Pairs, covariance: ChosenCovariance
) -> Floats:
    """For each pair: the greatest fall in AIC among its tests, and their joint p-value."""
    state, errors = fit.state.given_effects(fit.state.source), fit.state.errors
    partials, problem = errors.covariance.partials if errors else None, state.problem
    sandwich = covariance.scores is not None and not covariance.of_the_paper
    point = problem.layout, state.family, state.coefficients, partials
    grams, scores = state.source.total(
        partial(_grams, *point, problem.clusters if sandwich else None, covariates, pairs)
    )
    df_resid, found = problem.nobs - fit.edf.sum(), np.empty((len(pairs), 2))
    for row, gram, by_unit, pair in zip(found, grams, scores, pairs, strict=True):
        down, across = (covariates[i].sizes for i in pair)
        start = len(gram) - 1 - down[-1] * across[-1]
        places = start + np.arange(down[-1] * across[-1]).reshape(down[-1], -1)
        given, gains, tails = _orthonormal(gram, np.arange(start)), [0.0], []
        for rows, columns in sorted(set(zip(down, across, strict=True))):
            added = _orthonormal(gram, np.append(np.arange(start), places[:rows, :columns]))
            added = added @ np.linalg.svd(given.T @ gram @ added)[2][given.shape[1] :].T
            if not (df := added.shape[1]) or df_resid - df < 1:
                continue
            gain = float(np.sum((gram[-1] @ added) ** 2))
            noise = problem.noise(max(fit.rss - gain, 0), problem.nobs - df_resid + df)
            if sandwich:
                variance = added.T @ (by_unit.T @ by_unit if problem.clusters else by_unit) @ added
                noise = max(np.trace(variance) / df, problem.resolution)
                tails.append(rao_scott_tail(gain, variance, min(covariance.df, df_resid - df)))
            elif problem.scale is None:
                tails.append(special.fdtrc(df, df_resid - df, gain / noise / df))
            else:
                tails.append(special.chdtrc(df, gain / noise))
            gains.append(gain / noise - 2 * df)
        row[:] = max(gains), combine(tails)
    return found


def _orthonormal(gram: Floats, columns: Any) -> Floats:
    """Combinations of these columns that are an orthonormal basis for them."""
    lengths = np.sqrt(gram.diagonal()[columns]).clip(1e-150)
    squares, axes = np.linalg.eigh(gram[np.ix_(columns, columns)] / np.outer(lengths, lengths))
    seen = squares > 1e-9
    basis = np.zeros((len(gram), seen.sum()))
    basis[columns] = axes[:, seen] / np.sqrt(squares[seen]) / lengths[:, None]
    return basis


def _grams(
    layout: Layout,
    family: Family,
    coefficients: Floats,
    partials: Partials | None,
    clusters: int | None,
    covariates: Sequence[Covariate],
    pairs: Pairs,
    chunks: Iterable[Rows],
) -> Any:
    """Of each pair's constant, own columns, products and the residuals, in an array of objects.

    Its second row has each cluster's scores or, for 0 ``clusters``, their cross-product by row.
    """
    sums = np.zeros((2, len(pairs)), dtype=object)
    grams, scores = sums
    for rows in chunks:
        eta = DesignRows.of(layout, rows.inputs).times(coefficients) + rows.inputs.offset
        working = family.working_rows(rows.y, eta, rows.weights)
        assert working is not None
        polynomials_of, roots = (
            [np.ascontiguousarray(c.columns(rows.inputs).T) for c in covariates],
            np.sqrt(working.weights),
        )
        for number, (i, j) in enumerate(pairs):
            products = (
                polynomials_of[i][: covariates[i].sizes[-1], None]
                * polynomials_of[j][: covariates[j].sizes[-1]]
            )
            table = np.vstack(
                [
                    np.ones(len(eta)),
                    polynomials_of[i],
                    polynomials_of[j],
                    products.reshape(-1, len(eta)),
                    working.residuals,
                ]
            )
            table *= roots
            if partials is not None:
                table = whiten(table, partials, np.asarray(rows.gaps))
            if clusters:
                scores[number] = (
                    scores[number] + summing(rows, clusters, rows.frequencies * table[-1]) @ table.T
                )
            elif clusters == 0:
                squares = rows.frequencies * rows.sampling * table[-1] ** 2
                scores[number] = scores[number] + table * squares @ table.T
            table *= np.sqrt(rows.frequencies)
            grams[number] = grams[number] + table @ table.T
    return sums
