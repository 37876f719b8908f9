"""A fit's residuals, summed at each value of a covariate."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.rows.passes import Source
from gamscad.splines.design_rows import Rows
from gamscad.splines.grid import Grid


def sums_by_value(
    fitted: Source, family: Family, values: Mapping[int, Floats]
) -> dict[int, Floats]:
    """By smooth and value: of the working weights, and of their products with the residuals."""
    ends = np.cumsum([len(of_one) for of_one in values.values()])[:-1]
    sums = np.split(fitted.total(partial(_sums, family, values)), ends, axis=1)
    return dict(zip(values, sums, strict=True))


def _sums(family: Family, values: Mapping[int, Floats], chunks: Iterable[Rows]) -> Floats:
    sums = {term: np.zeros((2, len(of_one))) for term, of_one in values.items()}
    # A grid finds a row's cell several times sooner than bisection does.
    nearest = {
        term: Grid(np.concatenate([v[:1], (v[1:] + v[:-1]) / 2, v[-1:]]))
        for term, v in values.items()
    }
    for rows in chunks:
        working = family.working_rows(rows.y, rows.inputs.offset, rows.weights)
        assert working is not None
        for term, of_one in values.items():
            (x,), by = rows.inputs.x[term], rows.inputs.by[term]
            places = nearest[term].cells_of(x)
            weights = rows.frequencies * working.weights * by
            sums[term] += [
                np.bincount(places, weights * v, len(of_one)) for v in (by, working.residuals)
            ]
    return np.hstack(list(sums.values()))
