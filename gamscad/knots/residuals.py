"""A look at a fit's residuals: where they are patterned, and whether outliers explain that."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import TermGram
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.grid import ORDER

SATURATED = 0.75  # degrees of freedom for each cell
CLIP = 2.5  # standard deviations
OUTLIERS_MATTER_BELOW = 500  # rows; beyond that one row's pull on a cell fades as 1 / n


@dataclass(frozen=True)
class Residuals:
    """In units of the noise. Only `clipped` and `outliers` read the rows."""

    fit: PirlsResult

    @cached_property
    def plain(self) -> Floats:
        """Their cross-products with the basis."""
        state, cross = self.fit.state, self.fit.state.problem.cross
        products = cross.rhs - cross.gram @ (state.coefficients - state.origin)
        return products / np.sqrt(self.fit.noise)

    @cached_property
    def _sums(self) -> Floats:
        state, sigma = self.fit.state, np.sqrt(self.fit.noise)
        summarise = partial(
            _summarise, state.problem.layout, state.family, state.coefficients, sigma
        )
        return state.given_effects(state.source).source.total(summarise)

    @property
    def clipped(self) -> Floats:
        """The same with outliers pulled in."""
        return self._sums[:-3]

    @property
    def outliers(self) -> float:
        """If the tails are heavy, the sum of their squares."""
        problem, n = self.fit.state.problem, self.fit.state.problem.nobs
        # A rare yes among many noes is no outlier, and neither is rounding error in an exact fit.
        if problem.scale is not None or self.fit.noise <= problem.resolution:
            return 0.0
        squares, fourths, outliers = self._sums[-3:]
        heavy = n * fourths > squares**2 * (3 + 2 * np.sqrt(24 / n))
        return heavy * min(1, OUTLIERS_MATTER_BELOW / n) * outliers


def cell_misfit(term_gram: TermGram, products: Floats) -> Floats:
    """How much of the residuals a cubic of its own would explain in each cell."""
    along = term_gram.pseudo_response(products[term_gram.block, None])[:, 0]
    return (
        np.bincount(term_gram.row_cells, along**2, term_gram.space.size // ORDER)
        / term_gram.space.design_effect
    )


def misfit_by_chance(cells: int) -> float:
    """The χ² on 4 degrees of freedom that one of so many cells passes once in 50 fits."""
    return 12.5 + 2 * np.log(cells)


def lack_of_fit(fit: PirlsResult, term: int, misfit: Floats) -> float:
    """The cells' whole misfit over its degrees of freedom, or 0 if chance could explain it."""
    df = max(len(fit.state.problem.grams[term].row_cells) - fit.edf[term], 1)
    ratio = float(misfit.sum() / df)
    return ratio if ratio > 1 + 3 * np.sqrt(2 / df) else 0.0


def too_coarse(fit: PirlsResult) -> dict[int, float]:
    """The splines that miss, with their misfit over chance.

    They must use most of their candidates, unless the user has asked for more than they have.
    """
    grams, residuals, found = fit.state.problem.grams, Residuals(fit), {}
    full = [
        term
        for term, term_gram in enumerate(grams)
        if (space := term_gram.space.spline) and space.pool is not None
        if fit.edf[term] > SATURATED * (len(space.sites) + 1) or space.data is None
    ]
    for term in full:
        if ratio := lack_of_fit(fit, term, cell_misfit(grams[term], residuals.plain)):
            found[term] = ratio
    return found


def residuals_by_value(fit: PirlsResult, terms: list[int]) -> dict[int, Floats]:
    """By spline: its covariate's values, their weighted sums of residuals, weights and rows."""
    state, sketches = fit.state, {}
    for term in terms:
        space = state.problem.layout.splines[term]
        assert space.pool is not None
        sketches[term] = space.pool
    values = {term: sketch.values for term, sketch in sketches.items()}
    sums = state.fitted().total(partial(_by_value, state.problem.layout, state.family, values))
    parts = np.split(sums, np.cumsum([len(distinct) for distinct in values.values()])[:-1], axis=1)
    return {
        term: np.vstack([sketch.values, part, sketch.counts])[:, part[1] > 0]
        for (term, sketch), part in zip(sketches.items(), parts, strict=True)
    }


def _by_value(
    layout: Layout,
    family: Family,
    values: dict[int, Floats],
    chunks: Iterable[Rows],
) -> Floats:
    sums = [np.zeros((2, len(distinct))) for distinct in values.values()]
    for rows in chunks:
        working = family.working_rows(rows.y, rows.inputs.offset, rows.weights)
        assert working is not None
        for (term, distinct), total in zip(values.items(), sums, strict=True):
            (grid,), (x,) = layout.spaces[term].margins, rows.inputs.x[term]
            by, middles = rows.inputs.by[term], (distinct[1:] + distinct[:-1]) / 2
            nearest = np.searchsorted(middles, grid.wrap(x))
            weights = working.weights * rows.frequencies * by
            total += [
                np.bincount(nearest, weights * v, len(distinct)) for v in (working.residuals, by)
            ]
    return np.hstack(sums)


def _summarise(
    layout: Layout, family: Family, coefficients: Floats, sigma: float, chunks: Iterable[Rows]
) -> Floats:
    totals = np.zeros(layout.size + 3)
    for rows in chunks:
        basis = DesignRows.of(layout, rows.inputs)
        eta = basis.times(coefficients) + rows.inputs.offset
        mean = family.link.mean(eta)
        residuals = family.deviance_residuals(rows.y, mean, rows.weights) / sigma
        if family.is_robust and (working := family.working_rows(rows.y, eta, rows.weights)):
            residuals = working.residuals * np.sqrt(rows.weights) / sigma
        root_weights = family.link.slope(eta) * np.sqrt(rows.weights / family.variance(mean))
        clipped = residuals.clip(-CLIP, CLIP) * root_weights * rows.frequencies
        squares = residuals**2
        totals[:-3] += basis.transposed_times(clipped)
        totals[-3:] += np.array([squares, squares**2, squares * (squares > 9)]) @ rows.frequencies
    return totals
