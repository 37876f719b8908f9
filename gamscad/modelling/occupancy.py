"""Where a surface has rows, so that its plot can leave the rest blank without them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from gamscad.rows.passes import Source
from gamscad.splines.design_rows import Rows
from gamscad.splines.space import Space
from gamscad.terms.base import SmoothFit


def with_occupancy(fits: list[SmoothFit], source: Source) -> list[SmoothFit]:
    fits = list(fits)
    for smooth, fit in enumerate(fits):
        if len(fit.space.margins) > 1:
            counts = source.total(partial(_counts, smooth, fit.space))
            fits[smooth] = replace(fit, space=fit.space.with_occupancy(counts))
    return fits


def _counts(smooth: int, space: Space, chunks: Iterable[Rows]) -> Any:
    return sum(space.occupancy(rows.inputs.x[smooth], rows.inputs.by[smooth]) for rows in chunks)
