"""The cross-products after splines change their grids, from the rows in the new cells alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import pairwise, product

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.families.base import Family
from gamscad.rows.cross_products import CrossProducts
from gamscad.rows.gram import Gram
from gamscad.rows.passes import Constant, Linearisation, Source, linearise_rows
from gamscad.splines.design_rows import Layout, Rows
from gamscad.splines.grid import ORDER, Grid

ALL = [(slice(None), slice(None))]


def regridded(
    cross: CrossProducts,
    old: Layout,
    new: Layout,
    source: Source,
    family: Family,
    coefficients: Floats,
    level: Constant,
) -> CrossProducts:
    """``cross`` must have been taken at the fit that these coefficients of ``new`` give."""
    changed = {}
    for smooth, (was, space) in enumerate(zip(old.spaces, new.spaces, strict=True)):
        if space is not was and (cells := _same_cells(was.margins[0], space.margins[0])).min() < 0:
            changed[smooth] = cells
    if not changed:
        return cross
    smooths = _sharing_rows(new, changed)
    part = new.of_smooths(smooths)
    fit = np.concatenate([coefficients[b] for b in (new.parametric, *map(new.block, smooths))])
    found = source.total(partial(_in_new_cells, changed, smooths, part, family, fit, level)).cross
    # By block of the `Gram`: its number in `found`, and its columns that were there before.
    numbers = {0: 0} | {smooth + 1: number for number, smooth in enumerate(smooths, 1)}
    kept = {smooth + 1: _runs(cells) for smooth, cells in changed.items()}

    def between(one: int, other: int) -> Floats:
        before = cross.gram.between(one, other)
        if one not in kept and other not in kept:
            return before
        after = found.gram.between(numbers[one], numbers[other])
        for (rows, old_rows), (columns, old_columns) in product(
            kept.get(one, ALL), kept.get(other, ALL)
        ):
            after[rows, columns] = before[old_rows, old_columns]
        return after

    above, within = list(cross.gram.above), list(cross.gram.within)
    for number, reach in enumerate(cross.gram.reaches):
        if number in kept or min(kept) < reach:
            above[number] = np.vstack([between(one, number) for one in range(reach)])
    for smooth, cells in changed.items():
        own = found.gram.within[numbers[smooth + 1]]
        within[smooth + 1] = _patched(within[smooth + 1], own, cells)

    def vector(before: Floats, after: Floats) -> Floats:
        parts = [before[block] for block in cross.gram.blocks]
        for smooth, cells in changed.items():
            own = after[found.gram.blocks[numbers[smooth + 1]]].reshape(-1, ORDER)
            parts[smooth + 1] = _patched(parts[smooth + 1].reshape(-1, ORDER), own, cells).ravel()
        return np.concatenate(parts)

    rhs, sums = vector(cross.rhs, found.rhs), vector(cross.sums, found.sums)
    return CrossProducts(Gram(above, within), rhs, cross.total, sums)


def _sharing_rows(layout: Layout, changed: Collection[int]) -> list[int]:
    """All smooths, less the other levels of a term that has all the changed ones."""
    apart = next((term for term in layout.terms if all(s in term for s in changed)), ())
    return [s for s in range(len(layout.spaces)) if s in changed or s not in apart]


def _patched(old: Floats, new: Floats, places: Ints) -> Floats:
    new[places >= 0] = old[places[places >= 0]]
    return new


def _same_cells(old: Grid, new: Grid) -> Ints:
    """For each new cell, the old one with the same ends, or -1."""
    cells = np.searchsorted(old.edges[:-2], new.edges[:-1])
    same = (old.edges[cells] == new.edges[:-1]) & (old.edges[cells + 1] == new.edges[1:])
    return np.where(same, cells, -1)


def _runs(cells: Ints) -> list[tuple[slice, slice]]:
    """Where each run of old cells has its columns, and had them. Slices are quick to copy."""
    starts = (np.diff(cells, prepend=cells[0]) != 1) & (cells >= 0)
    firsts = (ORDER * np.flatnonzero(starts | np.diff(cells < 0, prepend=False))).tolist()
    return [
        (slice(first, stop), slice(was, was + stop - first))
        for first, stop in pairwise([*firsts, ORDER * len(cells)])
        if (was := ORDER * cells[first // ORDER]) >= 0
    ]


def _in_new_cells(
    changed: dict[int, Ints],
    smooths: list[int],
    layout: Layout,
    family: Family,
    coefficients: Floats,
    level: Constant,
    chunks: Iterable[Rows],
) -> Linearisation:
    """``layout`` has only these ``smooths``."""
    numbers = {smooth: smooths.index(smooth) for smooth in changed}

    def wanted() -> Iterator[Rows]:
        for rows in chunks:
            inside = np.zeros(len(rows.y), dtype=bool)
            for smooth, cells in changed.items():
                (grid,), (x,) = layout.spaces[numbers[smooth]].margins, rows.inputs.x[smooth]
                if (is_own := rows.inputs.by[smooth] != 0).any():
                    inside |= is_own & (cells[grid.cells_of(x)] < 0)
            if inside.any():
                yield rows.take(np.flatnonzero(inside), smooths)

    return linearise_rows(layout, family, coefficients, level, wanted(), only=numbers.values())
