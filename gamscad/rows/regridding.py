"""The cross-products after splines change their grids, from the rows in the new cells alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.families.base import Family
from gamscad.rows.cross_products import CrossProducts
from gamscad.rows.gram import Gram
from gamscad.rows.passes import Linearisation, Source, linearise_rows
from gamscad.splines.design_rows import Layout, Rows
from gamscad.splines.grid import ORDER, Grid


def regridded(
    cross: CrossProducts,
    old: Layout,
    new: Layout,
    source: Source,
    family: Family,
    coefficients: Floats,
    level: float,
) -> CrossProducts:
    """``cross`` must have been taken at the fit that these coefficients of ``new`` give."""
    before = [np.arange(old.starts[0])]  # each column's place in the old layout, or -1
    changed = {}
    for smooth, (was, space) in enumerate(zip(old.spaces, new.spaces, strict=True)):
        places = np.arange(old.starts[smooth], old.starts[smooth + 1])
        if space is not was:
            cells = _same_cells(was.margins[0], space.margins[0])
            places = np.where(cells[:, None] < 0, -1, places.reshape(-1, ORDER)[cells]).ravel()
            if cells.min() < 0:
                changed[smooth] = cells
        before.append(places)
    if not changed:
        return cross
    found = source.total(partial(_in_new_cells, changed, new, family, coefficients, level)).cross
    above, within = list(cross.gram.above), list(cross.gram.within)
    for smooth in range(min(changed), len(new.spaces)):
        strip, kept = found.gram.above[smooth + 1], before[smooth + 1] - old.starts[smooth]
        for rows, old_rows in _runs(np.concatenate(before[: smooth + 1])):
            for columns, old_columns in _runs(kept):
                strip[rows, columns] = above[smooth + 1][old_rows, old_columns]
        above[smooth + 1] = strip
    for smooth, cells in changed.items():
        within[smooth + 1] = _patched(within[smooth + 1], found.gram.within[smooth + 1], cells)
    places = np.concatenate(before)
    rhs, sums = _patched(cross.rhs, found.rhs, places), _patched(cross.sums, found.sums, places)
    return CrossProducts(Gram(above, within), rhs, cross.total, sums)


def _patched(old: Floats, new: Floats, places: Ints) -> Floats:
    new[places >= 0] = old[places[places >= 0]]
    return new


def _same_cells(old: Grid, new: Grid) -> Ints:
    """For each new cell, the old one with the same ends, or -1."""
    cells = np.searchsorted(old.edges[:-2], new.edges[:-1])
    same = (old.edges[cells] == new.edges[:-1]) & (old.edges[cells + 1] == new.edges[1:])
    return np.where(same, cells, -1)


def _runs(places: Ints) -> list[tuple[slice, slice]]:
    """Where each run of old places is now, and where it was. Slices copy sooner than indices."""
    starts = (np.diff(places, prepend=places[0]) != 1) & (places >= 0)
    firsts = np.flatnonzero(starts | np.diff(places < 0, prepend=False)).tolist()
    return [
        (slice(first, stop), slice(places[first], places[first] + stop - first))
        for first, stop in zip(firsts, [*firsts[1:], len(places)], strict=True)
        if places[first] >= 0
    ]


def _in_new_cells(
    changed: dict[int, Ints],
    layout: Layout,
    family: Family,
    coefficients: Floats,
    level: float,
    chunks: Iterable[Rows],
) -> Linearisation:
    def wanted() -> Iterator[Rows]:
        for rows in chunks:
            inside = np.zeros(len(rows.y), dtype=bool)
            for smooth, cells in changed.items():
                (grid,), (x,) = layout.spaces[smooth].margins, rows.inputs.x[smooth]
                inside |= cells[grid.cells_of(x)] < 0
            yield rows.take(np.flatnonzero(inside))

    return linearise_rows(layout, family, coefficients, level, wanted(), only=changed.keys())
