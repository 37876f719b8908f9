"""How a fit's residuals differ from its family's: in their tails, and in their spread.

Neither changes the fit. They choose its covariance, and the width of intervals for new rows.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.correlation.whitening import LONGEST_LAG, autocorrelations
from gamscad.diagnostics.conditional import with_even_leverage
from gamscad.diagnostics.log_variance import EVIDENCE, prior_roots, select_terms
from gamscad.families.base import Family
from gamscad.rows.fit_input import FitInput
from gamscad.rows.gram import Gram
from gamscad.rows.passes import unweighted_gram
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.spread import Spread

TAIL, BY_CHANCE = 2.5, 0.02  # where a tail starts, in standard deviations; and its test's level
BINS_AN_OCTAVE, OCTAVES = 16, 30
SIZES = 2 ** np.arange(-OCTAVES, OCTAVES, 1 / BINS_AN_OCTAVE)  # where the histogram's bins start
LARGEST_SQUARE = 12.0  # of a residual in the model of the spread, or one outlier would make it
VARIANCE_STEPS, VARIANCE_RANGE = 4, (0.03, 30.0)  # times the mean variance


@dataclass(frozen=True)
class Departures:
    """How the residuals differ from those of the family."""

    uneven: bool = False
    heavy_tails: bool = False


def departures(fit: PirlsResult, data: FitInput) -> tuple[Departures, Spread | None]:
    """With the variance of a row over the fit's scale, by Fisher scoring, if that is uneven."""
    if fit.rss <= fit.state.problem.nobs * fit.state.problem.resolution or fit.noise <= 1e-200:
        return Departures(), None  # the residuals are rounding error
    residuals, spread = _Residuals(fit, data), None
    if not (sums := residuals.sums(None)).mean_square > 0:
        return Departures(), None
    follows_weights = sums.trend_in_weights > residuals.evidence * EVIDENCE + 3
    for _ in range(VARIANCE_STEPS):
        if (slopes := residuals.slopes(sums)) is None:
            break
        slopes[0] += np.log(sums.mean_square / residuals.share_left)
        sums = residuals.sums(spread := Spread(slopes, *np.log(VARIANCE_RANGE)))
    return Departures(bool(spread or follows_weights), residuals.have_heavy_tails(sums)), spread


@dataclass(frozen=True)
class _Sums:
    """Of the Pearson residuals r, capped and in units of the local noise."""

    beyond: Floats  # how many deviance residuals are at least as large as each of SIZES
    squares: Floats  # the products of the basis with r²
    log_variances: Floats  # and with the log of the local variance
    totals: Floats  # as `_sum` lists them

    @property
    def rows(self) -> float:
        return float(self.beyond[0])

    @property
    def mean_square(self) -> float:
        return float(self.squares[0]) / self.rows

    @property
    def kurtosis(self) -> float:
        return self.totals[0] / self.rows / self.mean_square**2

    @property
    def trend_in_weights(self) -> float:
        """Koenker's (1981) χ² on one degree of freedom, for r² changing with the log weight."""
        logs, log_squares, products = self.totals[2:] / self.rows
        spread = (log_squares - logs**2) * (self.kurtosis - 1) * self.mean_square**2
        varies = log_squares - logs**2 > 1e-9 * log_squares and spread > 0
        return self.rows * (products - logs * self.mean_square) ** 2 / spread if varies else 0.0


class _Residuals:
    """Given any random effects."""

    def __init__(self, fit: PirlsResult, data: FitInput) -> None:
        self.fit, self.data, self.evidence = fit.independent(), data, 1.0
        self.share_left = max(1 - fit.edf.sum() / data.nobs, 1 / data.nobs)
        if errors := fit.state.errors:
            source, partials = (
                fit.state.given_effects(data.source).source,
                errors.covariance.partials,
            )
            if partials is None and len(errors.covariance.roots[0]) > 1:
                source = with_even_leverage(fit.state, data.source)
            self.data = replace(data, source=source)
            # Correlated residuals have correlated squares, which look like uneven noise.
            self.evidence = (
                2 * np.sum(autocorrelations(partials or (0,), LONGEST_LAG // 10) ** 2) - 1
            )

    def sums(self, spread: Spread | None) -> _Sums:
        state, layout = self.fit.state, self.fit.state.problem.layout
        summed = partial(_sum, layout, state.family, state.coefficients, self.fit.noise, spread)
        cuts = np.cumsum([len(SIZES), layout.size, layout.size])
        return _Sums(*np.split(self.data.source.total(summed), cuts))

    def have_heavy_tails(self, sums: _Sums) -> bool:
        """Whether some tail has more rows than chance allows (Berk and Jones, 1979)."""
        from scipy import special

        problem = self.fit.state.problem
        least = max(problem.resolution, problem.least_scale, problem.scale or 0) / self.fit.noise
        variance = max(min(sums.mean_square, sums.totals[1] / self.data.nobs), least)
        sizes = SIZES / np.sqrt(variance / self.share_left)
        tail = (sizes >= TAIL) & (sums.beyond > 0)
        counts, chances = sums.beyond[tail], 2 * special.ndtr(-sizes[tail])
        tails = special.betainc(counts, sums.rows - counts + 1, chances)
        return bool(np.any(tails < BY_CHANCE**self.evidence))

    def slopes(self, sums: _Sums) -> Floats | None:
        """Of the log variance, after a step of Fisher scoring."""
        rhs = sums.squares / sums.mean_square - self._gram.first_row + sums.log_variances
        slopes = select_terms(
            self._roots, self._gram, rhs, max(sums.kurtosis - 1, 2), self.evidence
        )
        if slopes is not None:
            slopes[0] += rhs[0] / sums.rows
        return slopes

    @cached_property
    def _gram(self) -> Gram:
        state, data = self.fit.state, self.data
        at_hand = state.family.least_squares and state.source is data.source and data.equal_weights
        problem = state.problem
        gram = problem.cross.gram if at_hand else unweighted_gram(data.source, problem.layout)
        return gram if (rows := gram.first_row[0]) == data.nobs else gram * (data.nobs / rows)

    @cached_property
    def _roots(self) -> dict[int, Floats]:
        problem = self.fit.state.problem
        if self._gram is not problem.cross.gram:
            problem = replace(problem, cross=replace(problem.cross, gram=self._gram))
        return dict(prior_roots(problem))


def _sum(
    layout: Layout,
    family: Family,
    coefficients: Floats,
    scale: float,
    spread: Spread | None,
    chunks: Iterable[Rows],
) -> Floats:
    total = np.zeros(len(SIZES) + 2 * layout.size + 5)
    for rows in chunks:
        design, counts = DesignRows.of(layout, rows.inputs), rows.frequencies
        mean = family.link.mean(design.times(coefficients) + rows.inputs.offset)
        variances = spread.variances(design) if spread else 1.0
        precisions, logs = rows.weights / variances / scale, np.log(rows.weights)
        squares = np.minimum(family.squared_residuals(rows.y, mean, precisions), LARGEST_SQUARE)
        deviances = np.abs(family.deviance_residuals(rows.y, mean, precisions))
        columns = [squares**2, deviances**2, logs, logs**2, logs * squares]
        total += np.concatenate(
            [
                _beyond(deviances, counts),
                design.transposed_times(counts * squares),
                design.transposed_times(counts * np.log(variances))
                if spread
                else np.zeros(layout.size),
                [column @ counts for column in columns],
            ]
        )
    return total


def _beyond(sizes: Floats, counts: Floats) -> Floats:
    bins = (np.log2(np.fmax(sizes, SIZES[0]).clip(max=SIZES[-1])) + OCTAVES) * BINS_AN_OCTAVE
    return np.cumsum(np.bincount(bins.astype(np.intp), counts, len(SIZES))[::-1], dtype=float)[::-1]
