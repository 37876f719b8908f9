"""One pass over the residuals in units of the local noise: r once clipped, and e taken off."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.noise.adjusted_rows import LEAST_CLIP, NoiseModel, Standardised
from gamscad.rows.passes import Source
from gamscad.splines.design_rows import Rows

BY_CHANCE = 5e-4  # the p-value below which a tail is heavier than the normal's
BINS_AN_OCTAVE, OCTAVES = 16, 30
SIZES = 2 ** np.arange(-OCTAVES, OCTAVES, 1 / BINS_AN_OCTAVE)  # where the histograms' bins start


@dataclass(frozen=True)
class NoiseSums:
    beyond: Floats  # how many rows are at least as large as each of SIZES
    deviances_beyond: Floats  # the same for deviance residuals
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
    def mean_variance(self) -> float:
        return self.totals[1] / self.rows

    @property
    def deviance(self) -> float:
        """With each row's capped at the square of the clip."""
        return self.totals[2]

    @property
    def mean_clipped_off(self) -> float:
        return self.totals[4] / self.totals[3]

    @property
    def trend_in_weights(self) -> float:
        """Koenker's (1981) χ² on one degree of freedom, for r² changing with the log weight."""
        logs, log_squares, products = self.totals[5:] / self.rows
        spread = (log_squares - logs**2) * (self.kurtosis - 1) * self.mean_square**2
        varies = log_squares - logs**2 > 1e-9 * log_squares and spread > 0
        return self.rows * (products - logs * self.mean_square) ** 2 / spread if varies else 0.0

    @property
    def clip(self) -> float:
        """The size that √n rows exceed."""
        return float(np.interp(-np.sqrt(self.rows), -self.beyond, SIZES))

    def rows_beyond(self, size: float) -> float:
        return float(np.interp(size, SIZES, self.beyond))

    def has_outliers(self, variance: float, evidence: float = 1.0) -> bool:
        """Whether some tail has more rows than chance allows (Berk and Jones, 1979)."""
        from scipy import special

        sizes = SIZES / np.sqrt(variance)
        tail = (sizes >= LEAST_CLIP) & (self.deviances_beyond > 0)
        counts, chances = self.deviances_beyond[tail], 2 * special.ndtr(-sizes[tail])
        return bool(
            np.any(special.betainc(counts, self.rows - counts + 1, chances) < BY_CHANCE**evidence)
        )


def noise_sums(source: Source, noise: NoiseModel) -> NoiseSums:
    cuts = np.cumsum([len(SIZES), len(SIZES), noise.layout.size, noise.layout.size])
    return NoiseSums(*np.split(source.total(partial(_sum, noise)), cuts))


def _sum(noise: NoiseModel, chunks: Iterable[Rows]) -> Floats:
    total = np.zeros(2 * (len(SIZES) + noise.layout.size) + 8)
    for rows in chunks:
        seen, counts = Standardised(noise, rows), rows.frequencies
        r, e = (seen.clipped - seen.mean) / seen.sd, (rows.y - seen.redescended) / seen.sd
        squares, root = r * r, np.abs(seen.root_weights)
        columns = [
            squares**2,
            seen.variances * squares,
            np.minimum(seen.deviances, noise.clip) ** 2,
        ]
        logs = np.log(rows.weights)
        columns += [root, root * e, logs, logs**2, logs * squares]
        total += np.concatenate(
            [
                beyond := _beyond(seen.sizes, counts),
                beyond if seen.deviances is seen.sizes else _beyond(seen.deviances, counts),
                seen.design.transposed_times(counts * squares),
                seen.design.transposed_times(counts * np.log(seen.variances))
                if noise.spread
                else np.zeros(noise.layout.size),
                [column @ counts for column in columns],
            ]
        )
    return total


def _beyond(sizes: Floats, counts: Floats) -> Floats:
    bins = (np.log2(np.fmax(sizes, SIZES[0]).clip(max=SIZES[-1])) + OCTAVES) * BINS_AN_OCTAVE
    return np.cumsum(np.bincount(bins.astype(np.intp), counts, len(SIZES))[::-1], dtype=float)[::-1]


def rows_explained(source: Source, noise: NoiseModel, coefficients: Floats) -> float:
    """The fall in deviance from another fit to this one, with no row counting for more than one.

    Only the rows count where the fits are a standard deviation apart. Under skewed noise, the many
    small differences elsewhere would add up to more than a handful.
    """
    other = replace(noise, coefficients=coefficients)
    return float(source.total(partial(_explained, noise, other))[0])


def _explained(noise: NoiseModel, other: NoiseModel, chunks: Iterable[Rows]) -> Floats:
    total = np.zeros(1)
    for rows in chunks:
        old, new = Standardised(other, rows), Standardised(noise, rows)
        before, after = old.deviances**2, new.deviances**2
        shares = (before - after) / np.maximum(before, after).clip(LEAST_CLIP**2)
        total += shares * (np.abs(new.mean - old.mean) > old.sd) @ rows.frequencies
    return total
