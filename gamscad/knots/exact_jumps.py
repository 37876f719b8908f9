"""Outside least squares, move each jump to the gap with the least deviance.

The least-squares approximation favours the place where it was taken, as a row's working response
is near its fitted level. So the deviance itself is summed for each row that would change sides,
with the coefficients held.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.knots.break_intervals import jump_limits
from gamscad.rows.passes import values_in_cells
from gamscad.solvers.pirls import PirlsResult, PirlsState
from gamscad.splines.breaks import Break
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spline_space import SplineSpace


def move_jumps(fit: PirlsResult) -> dict[int, SplineSpace]:
    """The spaces that have jumps, with their exact places and intervals."""
    spaces = {}
    for term, space in fit.state.problem.layout.splines.items():
        breaks = space.straight.breaks
        if space.data and any(not b.degree for b in breaks):
            moved = [
                b if b.degree else _moved(fit.state, term, space, b, fit.noise_of(term))
                for b in breaks
            ]
            spaces[term] = space.with_breaks(
                moved, space.straight.degree if space.only_free_knots else None
            )
    return spaces


def _moved(state: PirlsState, term: int, space: SplineSpace, jump: Break, noise: float) -> Break:
    grid, layout = space.grid, state.problem.layout
    first, last = grid.unwrapped_cells(np.array([jump.lower[-1], jump.upper[-1]]))
    cells = grid.cells_between(first - 3, last + 3)
    values = values_in_cells(state.source, term, grid, cells)
    places = np.concatenate([grid.splits_at(values), grid.edges[cells], grid.edges[cells + 1]])
    places = np.unique(np.append(grid.nearest_turn(places, jump.place), jump.place))
    # Up to halfway to the next jump on each side, which may move too.
    apart = (
        grid.nearest_turn(
            np.array([b.place for b in space.straight.breaks if not b.degree]), jump.place
        )
        - jump.place
    )
    low, high = apart[apart < 0].max(initial=-np.inf) / 2, apart[apart > 0].min(initial=np.inf) / 2
    places = places[(low < places - jump.place) & (places - jump.place < high)]

    curve = state.coefficients[layout.block(term), None]
    size = space.jumps(SplineSpec(0, np.array([space.position(jump)])), curve).item()
    flip = partial(
        _flipped, layout, state.family, state.coefficients, term, places, jump.place, size
    )
    changes, counts = state.given_effects(state.source).source.total(flip)
    here = np.searchsorted(places, jump.place)
    left, right = np.cumsum(changes[here:0:-1])[::-1], np.cumsum(changes[here + 1 : -1])
    rises = np.concatenate([left, [0], right]) / noise
    below = np.cumsum(counts)[:-1]
    allowed = (counts[:-1] > 0) & (
        grid.periodic | (np.minimum(below, counts.sum() - below) >= space.spans[1])
    )
    # Two neighbours may each move by half of the rows that they have to spare.
    others = [b.place for b in space.straight.breaks if not b.degree and b is not jump]
    counted = state.problem.grams[term].rows_below
    apart = np.interp(others, grid.edges, counted) - np.interp(jump.place, grid.edges, counted)
    if len(apart):
        allowed &= np.abs(below - below[here]) <= (np.abs(apart).min() - space.spans[0]) / 2
    allowed[here] = True
    best = places[allowed][rises[allowed].argmin()]
    lower, upper = jump_limits(
        places[allowed], rises[allowed] - rises[allowed].min(), places[counts[:-1] > 0]
    )
    return replace(jump, place=float(best), lower=lower, upper=np.maximum(upper, best))


def _flipped(
    layout: Layout,
    family: Family,
    coefficients: Floats,
    term: int,
    places: Floats,
    place: float,
    size: float,
    chunks: Iterable[Rows],
) -> Floats:
    """Between each two places: the rise in deviance if its rows change sides, and their number."""
    sums = np.zeros((2, len(places) + 1))
    for rows in chunks:
        x, by = (
            layout.spaces[term].margins[0].nearest_turn(rows.inputs.x[term][0], place),
            rows.inputs.by[term],
        )
        eta = DesignRows.of(layout, rows.inputs).times(coefficients) + rows.inputs.offset
        moved = eta.copy()
        moved[layout.predictor_of(term)] += np.where(x > place, -size, size) * by
        now, flipped = (family.deviances(rows.y, at, rows.weights) for at in (eta, moved))
        bins, rises = np.searchsorted(places, x), np.nan_to_num(flipped - now, nan=1e100)
        sums += [np.bincount(bins, rows.frequencies * v, len(places) + 1) for v in (rises, by != 0)]
    return sums
