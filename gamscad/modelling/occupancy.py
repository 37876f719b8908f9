"""Where a surface has rows, so that its plot can leave the rest blank without them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.rows.passes import Source
from gamscad.splines.design_rows import Rows
from gamscad.splines.surface import SurfaceSpace
from gamscad.terms.base import SmoothFit

BINS = 30  # along each covariate


def with_occupancy(fits: list[SmoothFit], source: Source) -> list[SmoothFit]:
    fits = list(fits)
    for smooth, fit in enumerate(fits):
        if isinstance(space := fit.space, SurfaceSpace):
            counts = source.total(partial(_counts, smooth, space))
            fits[smooth] = replace(fit, space=replace(space, occupied=np.sign(counts)))
    return fits


def _counts(smooth: int, space: SurfaceSpace, chunks: Iterable[Rows]) -> Floats:
    counts = np.zeros(BINS**2)
    for rows in chunks:
        down, across = (
            ((grid.wrap(x) - grid.breaks[0]) / grid.span * BINS).clip(0, BINS - 1).astype(np.intp)
            for grid, x in zip(space.margins, rows.inputs.x[smooth], strict=True)
        )
        counts += np.bincount(BINS * down + across, rows.inputs.by[smooth] != 0, BINS**2)
    return counts.reshape(BINS, BINS)
