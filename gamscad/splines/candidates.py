"""Where candidate knots go, decided from a summary of x that adds across partitions."""

from __future__ import annotations

from dataclasses import dataclass
from math import log, log2
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gamscad._typing import Floats, Ints
from gamscad.splines.grid import Grid

EXACT_VALUES = 8192
WIDTH_SHARE = 0.25  # of the spread-out candidates, those placed by distance and not by rows


@dataclass(frozen=True)
class QuantileSketch:
    """Sorted distinct values and how many rows each stands for.

    Past ``EXACT_VALUES`` values, it keeps quantiles and both edges of every wide gap.
    """

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, x: Floats, counts: Floats | None = None) -> QuantileSketch:
        if counts is None:
            values, running = np.sort(x), np.arange(1.0, len(x) + 1)
        else:
            values, position = np.unique(x, return_inverse=True)
            running = np.cumsum(np.bincount(position, counts, len(values)), dtype=float)
        # Values apart by rounding error alone, as 0.3 and 0.1 + 0.2 are, count as one.
        gaps, largest = values[1:] - values[:-1], np.abs(values[:: max(len(values) - 1, 1)])
        if len(close := np.flatnonzero(gaps <= 8 * np.spacing(largest.max(initial=0)))):
            same = close[gaps[close] <= 8 * np.spacing(np.abs(values[close]))]
            values, running = np.delete(values, same), np.delete(running, same)
        if len(values) <= EXACT_VALUES:
            return cls(values, np.diff(running, prepend=0))
        by_rows = np.searchsorted(running, np.linspace(0, running[-1], EXACT_VALUES // 2))
        by_width = np.searchsorted(values, np.linspace(values[0], values[-1], EXACT_VALUES // 8))
        kept = np.concatenate([by_rows, by_rows - 1, by_width, by_width - 1])
        kept = np.unique(kept.clip(0, len(values) - 1))
        return cls(values[kept], np.diff(running[kept], prepend=0))

    def __add__(self, other: QuantileSketch) -> QuantileSketch:
        return QuantileSketch.of(
            np.append(self.values, other.values), np.append(self.counts, other.counts)
        )

    @property
    def rows(self) -> float:
        return float(self.counts.sum())

    def quantiles(self, shares: Any) -> Floats:
        running = np.cumsum(self.counts)
        return self.values[np.searchsorted(running[:-1], np.multiply(shares, running[-1]))]


def paper_count(rows: float) -> int:
    """The paper's number of candidates, after Friedman and Silverman's minimum span."""
    return int(3 * rows / -log2(-log(0.9) / rows)) + 1


def order_statistics(sketch: QuantileSketch, count: int) -> Floats:
    """The paper's candidates, the order statistics of rank ``[n i / (count + 1)]``."""
    ranks = np.floor(sketch.rows * np.arange(1, count + 1) / (count + 1))
    return sketch.values[np.unique(np.searchsorted(np.cumsum(sketch.counts), ranks))]


def spread_out(sketch: QuantileSketch, count: int, rows_beyond: float) -> Floats:
    """Quantiles that waste nothing on ties and leave no long tail without a candidate.

    Each has at least ``rows_beyond`` rows on either side.
    """
    values, running = sketch.values, np.cumsum(sketch.counts)
    allowed = values[np.minimum(running - sketch.counts, sketch.rows - running) >= rows_beyond]
    if len(allowed) <= count or not count:
        return allowed[:count]
    by_rows = np.minimum(sketch.counts / sketch.rows, 1 / count)
    by_width = np.diff(values, append=values[-1]) / (values[-1] - values[0])
    by_width = np.minimum(by_width, 1 / (WIDTH_SHARE * count))
    mass = (1 - WIDTH_SHARE) * by_rows / by_rows.sum() + WIDTH_SHARE * by_width / by_width.sum()
    # The small shift breaks exact ties, as on an even grid, the same way in any units.
    shares = np.arange(1, count + 1) / (count + 1) - 1e-6
    return np.unique(values[np.searchsorted(np.cumsum(mass), shares)].clip(*allowed[[0, -1]]))


def thin_evenly(candidates: NDArray[Any], most: int) -> NDArray[Any]:
    if len(candidates) <= most:
        return candidates
    return candidates[((np.arange(most) + 0.5) * len(candidates) / most).astype(int)]


def subdivide(grid: Grid, sketch: QuantileSketch, cells: Ints, parts: int) -> Grid:
    """Split each of these cells into parts that hold equally many of the values inside it."""
    first = np.searchsorted(sketch.values, grid.edges[cells], side="right")
    count = np.searchsorted(sketch.values, grid.edges[cells + 1], side="left") - first
    inside = first + (np.arange(1, parts)[:, None] * count - 1) // parts
    return Grid(np.union1d(grid.edges, sketch.values[inside[:, count > 0]]), grid.periodic)
