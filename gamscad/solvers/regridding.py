"""The cross-products after splines change their grids, from the rows in the new cells alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.families.base import Family
from gamscad.solvers.cross_products import CrossProducts
from gamscad.solvers.passes import Linearisation, Source, linearise_rows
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
        own = np.arange(old.starts[smooth], old.starts[smooth + 1])
        if space is not was:
            cells = _same_cells(was.margins[0], space.margins[0])
            own = np.where(cells[:, None] < 0, -1, own.reshape(-1, ORDER)[cells]).ravel()
            if cells.min() < 0:
                changed[smooth] = cells
        before.append(own)
    if not changed:
        return cross
    sums = source.total(partial(_in_new_cells, changed, new, family, coefficients, level)).sums
    columns = np.concatenate(before)
    gram, fresh = _rearranged(cross.gram, columns), columns < 0
    for smooth in changed:
        block, rows = new.block(smooth), np.zeros((new.spaces[smooth].size, new.size))
        sums.add_rows_of(smooth, rows)
        own = block.start + np.flatnonzero(fresh[block])
        gram[own], gram[:, own] = rows[fresh[block]], rows[fresh[block]].T
    rhs = np.where(fresh, sums.rhs, cross.rhs[columns])
    return CrossProducts(gram, rhs, cross.total, np.where(fresh, sums.sums, cross.sums[columns]))


def _same_cells(old: Grid, new: Grid) -> Ints:
    """For each new cell, the old one with the same ends, or -1."""
    cells = np.searchsorted(old.breaks[:-2], new.breaks[:-1])
    same = (old.breaks[cells] == new.breaks[:-1]) & (old.breaks[cells + 1] == new.breaks[1:])
    return np.where(same, cells, -1)


def _rearranged(gram: Floats, columns: Ints) -> Floats:
    """Copied in runs, which is much quicker than by index. Rows and columns of -1 are not set."""
    result = np.empty((len(columns),) * 2)
    firsts = np.flatnonzero(np.diff(columns, prepend=-2) != 1).tolist()
    runs = [
        (slice(first, stop), slice(columns[first], columns[first] + stop - first))
        for first, stop in zip(firsts, [*firsts[1:], len(columns)], strict=True)
        if columns[first] >= 0
    ]
    for rows, old_rows in runs:
        for own, old in runs:
            result[rows, own] = gram[old_rows, old]
    return result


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
