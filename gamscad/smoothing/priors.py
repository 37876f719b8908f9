"""The priors of the default method. `docs/method.md` has them in one table.

A smooth is a straight line plus truncated powers, whose coefficients are N(0, σ² τ v_j).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.solvers.problem import TermGram
from gamscad.splines import bases
from gamscad.splines.spline_space import SplineSpace, as_spline

LINE, BROKEN_LINE = 0.1, 0.6  # the probability of no bend: without breaks, and between them
LOCAL = 0.5  # the probability that v changes along the curve
LOCAL_SD, LOCAL_RANGE = 3.0, 0.15  # of log v; the range is a share of the knots
SPACING_SD = 1.5  # of the power of the knots' spacing in v
EVEN_NOISE_ROWS = 20  # the prior that a design effect is 1 weighs as much as these
ONE_MORE = 0.5  # the odds of each break after the first
CLAIM, ASKED = 3.0, 1.5  # the log odds that a break needs: in a plain s(x), and with a degree=
SHORT_MEMORY = 3.0  # beside a curve, the prior of `AR` falls with this power of the noise's memory
LONGEST_GAP = 1e4  # between knots, over the upper quartile of those gaps
STRENGTHS = np.exp(np.arange(-2.5, 46, 0.6))  # τ, over that at which the first bend is half fitted


def prior_of_strengths(edf: Floats, most: float = np.inf) -> Floats:
    """The bends' degrees of freedom have the density 480 edf³ / (2 + edf)⁷, with a median of 2.7.

    It vanishes at 0, where the straight line has a probability of its own. The sum is below 1 if
    the curve cannot have many degrees of freedom.
    """
    return (np.gradient(edf) * 480 * edf**3 / (2 + edf) ** 7 * (edf <= most)).clip(1e-300)


@dataclass(frozen=True)
class Bends:
    """Curves with independent coefficients of one variance. A derivative of their sum is then a
    Brownian motion. The first are whole powers, and each of the others has a knot.
    """

    curves: Floats
    spacings: Floats  # of the knots

    @property
    def whole(self) -> int:
        return self.curves.shape[1] - len(self.spacings)

    @cached_property
    def local_variation(self) -> Floats:
        """A root of the covariance of log v. A whole power has a variance apart from the knots'."""
        logs = np.log(self.spacings)
        knots = np.column_stack([_process(len(logs)), SPACING_SD * (logs - logs.mean())])
        root = np.zeros((self.curves.shape[1], self.whole + knots.shape[1]))
        root[: self.whole, : self.whole] = LOCAL_SD * np.eye(self.whole)
        root[self.whole :, self.whole :] = knots
        return root


_BENDS = WeakKeyDictionary[TermGram, list[Bends]]()


def bends(term_gram: TermGram) -> list[Bends]:
    """Beyond the smooth's line, for each of its degrees."""
    if term_gram not in _BENDS:
        space = as_spline(term_gram.space)
        found = _bends(space) if space else ()
        _BENDS[term_gram] = [replace(b, curves=term_gram.beyond_line(b.curves)) for b in found]
    return _BENDS[term_gram]


def _bends(space: SplineSpace) -> Iterator[Bends]:
    grid, chooses = space.grid, space.degrees == (1, 2, 3)
    lacks_line = not (space.straight.degree or space.flat)
    edges = np.concatenate([[0], grid.unit_edges[space.sites + (not grid.periodic)], [1]])
    for degree in space.usable_degrees[: 2 if chooses else None]:
        whole = bases.polynomials(grid, range(2 - lacks_line, degree + 1))
        if chooses and degree == 1:
            knots, spacings = _rounded_hinges(space, edges)
        else:
            knots, spacings = space.expansion(degree).knots, (edges[2:] - edges[:-2]) / 2
        yield Bends(np.hstack([whole, knots * np.sqrt(spacings)]), spacings)


def _rounded_hinges(space: SplineSpace, edges: Floats) -> tuple[Floats, Floats]:
    """Cubic splines whose control polygons are hinges, so that a smooth curve has no corners."""
    # Beside a code such as -1e12 for a missing value, all other bends would be rounding error.
    widths = np.diff(edges)
    widths = np.minimum(widths, LONGEST_GAP * np.quantile(widths, 0.75))
    padded = np.concatenate([[0, 0, 0], np.cumsum(widths) / widths.sum(), [1, 1]])
    sites = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
    outward = np.where(sites[1:-1] > 0.5, 1, -1)
    hinges = np.maximum(outward * (sites[:, None] - sites[1:-1]), 0)
    splines = bases.b_splines(space.grid, 3, space.sites)
    return splines @ hinges, (sites[2:] - sites[:-2]) / 2


@lru_cache(64)
def _process(knots: int) -> Floats:
    """A root of the covariance of a Gaussian process over the knots' ranks."""
    ranks = np.linspace(0, 1, 50)
    values, axes = np.linalg.eigh(1 + np.exp(-(((ranks[:, None] - ranks) / LOCAL_RANGE) ** 2) / 2))
    root = LOCAL_SD * (axes * np.sqrt(values.clip(0)))[:, values > 2e-3 * values[-1]]
    places = np.linspace(0, 1, knots)
    return np.column_stack([np.interp(places, ranks, mode) for mode in root.T])


def log_occam_factor(gram: Floats, sizes: Floats, rows: float) -> float:
    """What unpenalised columns pay for their coefficients, each with a unit-information prior.

    ``gram`` has their cross-products and ``sizes`` their coefficients over σ, for columns of length
    1. A prior is widened to reach its coefficient, so that no effect is too clear to be believed.
    """
    variances = np.maximum(sizes**2, rows)
    spread = np.eye(len(sizes)) + gram * np.sqrt(np.outer(variances, variances))
    return -float(np.linalg.slogdet(spread)[1] + np.sum(sizes**2 / variances)) / 2


def log_factor_of_a_term(chi_square: float, columns: int, rows: float) -> float:
    """The Bayes factor of a parametric term against none, from its χ² statistic.

    Its coefficients have g times their sampling covariance, with log g uniform from 0 to log(rows).
    """
    g = np.geomspace(1, max(rows, 2), 20)
    logs = (chi_square * g / (1 + g) - columns * np.log1p(g)) / 2
    return float(np.logaddexp.reduce(logs) - np.log(len(g)))
