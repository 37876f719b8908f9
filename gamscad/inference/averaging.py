"""The fit averaged over plausible knot sets and degrees, with its covariance.

Each smooth is a mixture of the smoothers that the pilot fit weighs, with the best set of free
knots replaced by draws from a chain over such sets. The mixture enters the joint fit as the
Gaussian prior that shrinks in the same way. What that prior leaves out, above all the spread
between the mixture's members, is added to the covariance.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.inference.chain import sample_subsets
from gamscad.selection.dictionary import Dictionary
from gamscad.selection.ridge import against_noise
from gamscad.selection.smoothers import Criterion, SmootherComparison
from gamscad.solvers.constraints import constrain
from gamscad.solvers.linalg import column_lengths, compress, solve_positive, svd, whitener
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import PenalisedBlock, TermGram
from gamscad.splines import bases
from gamscad.splines.space import SplineSpec

MIXTURE_DRAWS = 100  # for a smoother with all the weight; each gets 20 more
KNOT_DRAWS = 500
TALL = 2000  # basis functions, as only a very large k= gives
NEARBY = 0.025  # of a covariate's range
NEGLIGIBLE = 0.005  # a share of a mixture, or of a degree of freedom


@dataclass(frozen=True)
class Posterior:
    """Coefficients in the layout, with covariance ``root @ root.T``."""

    mean: Floats
    root: Floats
    edf: float


def _knot_cost(dictionary: Dictionary) -> float:
    """Set so that the prior number of knots does not grow with the number of candidates."""
    return 2 + 2 * np.log(dictionary.design.shape[1])


def draw_knots(
    dictionary: Dictionary, start: Ints, noise: float, draws: int, rng: np.random.Generator
) -> Iterator[Ints]:
    cost = _knot_cost(dictionary)
    design, z = dictionary.anchored(dictionary.design), dictionary.z / np.sqrt(noise)
    return sample_subsets(design, z, dictionary.first_knot, cost, start, draws, rng)


def average(
    fit: PirlsResult, criterion: Criterion, scale: float, excess: Floats | None, seed: int
) -> Posterior:
    """The score X'Wz has the variance ``scale * (X'WX + excess)``."""
    problem, noise = fit.state.problem, fit.noise
    grams = problem.grams
    equations = NormalEquations.of_specs(problem, fit.specs)
    free = [t for t, s in enumerate(grams) if s.space.lam != 0 and fit.specs[t].degree >= 0]
    free = [term for term in free if grams[term].space.n_knots is None]
    free.sort(key=lambda term: -fit.edf[term])
    left_out: dict[int, Floats] = {}
    for term in free:
        comparison = SmootherComparison(equations.partial_problem(term), noise, criterion)
        part, left_out[term] = _mixture(comparison, noise, np.random.default_rng(seed))
        equations.put(term, part)

    for term, spec in enumerate(fit.specs):
        if spec.degree < 0:
            left_out[term] = _doubt_about_zero(equations.partial_problem(term), noise)

    for term, own in enumerate(grams):
        moves = _moves_of_knots(own, fit.state.coefficients[own.block]) / np.sqrt(noise)
        left_out[term] = np.hstack([left_out.get(term, moves[:, :0]), moves])

    coefficients, root = equations.solve()
    coefficients = constrain(equations, coefficients, root)[0]
    spreads = [
        _carried(equations, term, curves) for term, curves in left_out.items() if curves.size
    ]
    spread = equations.expand(root)
    if excess is not None:
        ratios, axes = np.linalg.eigh(spread.T @ excess @ spread)
        spread = spread @ axes * np.sqrt(np.maximum(1 + ratios, 0))
    return Posterior(
        mean=fit.state.origin + equations.expand(coefficients),
        root=np.sqrt(scale) * np.hstack([spread, *spreads]),
        edf=float(equations.edf_by_term(root).sum()),
    )


def _members(
    comparison: SmootherComparison, noise: float, rng: np.random.Generator
) -> Iterator[tuple[float, Floats, Floats]]:
    """The weight, the smoother's root and its curves, for each member of the mixture."""
    weights = np.where(comparison.weights > NEGLIGIBLE, comparison.weights, 0)
    for smoother, weight in zip(comparison.smoothers, weights / weights.sum(), strict=True):
        if weight and smoother.subset:
            dictionary, start = smoother.subset
            draws = int(MIXTURE_DRAWS * weight) + 20
            drawn = Counter(map(tuple, draw_knots(dictionary, start, noise, draws, rng)))
            for columns, times in drawn.items():
                yield weight * times / draws, *dictionary.span(np.array(columns, dtype=np.intp))
        elif weight:
            yield weight, smoother.root, smoother.curves


def _mixture(
    comparison: SmootherComparison, noise: float, rng: np.random.Generator
) -> tuple[PenalisedBlock, Floats]:
    """The mixture as a penalised part, and a root of the covariance that the part lacks."""
    partial, members = comparison.partial, list(_members(comparison, noise, rng))
    weights = np.array([weight for weight, _, _ in members])
    fits = np.column_stack([curves @ (partial.z @ root) for _, root, curves in members])
    between = (fits - fits @ weights[:, None]) * np.sqrt(weights / noise)
    within = np.hstack([np.sqrt(weight) * curves for weight, _, curves in members])
    own = partial.own
    tall = comparison.criterion.is_default and own.space.size > TALL
    within = compress(within, column_lengths(within.T), 1e-12, tall)

    _, lengths, axes = svd(partial.design(within))
    seen = lengths**2 > NEGLIGIBLE
    columns, kept = within @ axes[seen].T, np.minimum(lengths[seen] ** 2, 1)
    squares = column_lengths(between.T) ** 2 + column_lengths(within.T) ** 2
    by_cell = np.sqrt(squares.reshape(-1, own.space.block_size).sum(axis=1))
    left_out = np.hstack([between, within - columns @ axes[seen]])
    scale = np.repeat(by_cell, own.space.block_size)
    return own.line_and(columns, 1 - kept), compress(left_out, scale, NEGLIGIBLE / 5, tall)


def _moves_of_knots(own: TermGram, curve: Floats) -> Floats:
    """A root of the covariance that the uncertain places of its kinks give a curve.

    A jump's place is left to `Effects`, as its error is not symmetric.
    """
    space, moves = own.space, [np.empty((len(curve), 0))]
    for found in (found for found in space.straight.breaks if found.degree):
        grid, shares = space.margins[0], found.shares(space.margins[0])
        here = np.searchsorted(grid.candidates, [found.place])
        size = space.jumps(SplineSpec(found.degree, here), curve[:, None]).item()
        places = np.flatnonzero(shares > NEGLIGIBLE / 5)
        knots = bases.lone_knots(grid, found.degree, np.append(here, places) + (not grid.periodic))
        moves.append(size * own.centre(knots[:, 1:] - knots[:, :1]) * np.sqrt(shares[places]))
    return np.hstack(moves)


def _doubt_about_zero(partial: PartialProblem, noise: float) -> Floats:
    """A smooth that was selected away still gets the band of the line that it might be."""
    line = partial.own.line
    design = partial.design(line)
    root = whitener(design.T @ design).T
    return line @ np.column_stack([root, root @ (partial.z @ design @ root) / np.sqrt(noise)])


def _carried(equations: NormalEquations, term: int, curves: Floats) -> Floats:
    """Changes to one smooth's curve, with the changes that they force on everything else."""
    own, block, count = equations.problem.grams[term], equations.blocks[term], curves.shape[1]
    straight = slice(own.line.shape[1])  # the smooth's own line is refitted too
    line = block.columns[:, straight]
    both = np.hstack([curves, line])
    changes = -equations.expand(equations.explained_by_others(term, both))
    changes[own.block] += both
    products = equations.against_basis[term][straight] @ changes
    gram = products[:, count:] + block.penalty[straight, straight]
    return changes[:, :count] - changes[:, count:] @ solve_positive(gram, products[:, :count])


def knot_frequencies(fit: PirlsResult, seed: int) -> list[Floats]:
    """For each smooth and candidate, how often the chain has a knot at it, and one near it."""
    equations, tables = NormalEquations.of_specs(fit.state.problem, fit.specs), []
    for term, (own, spec) in enumerate(zip(equations.problem.grams, fit.specs, strict=True)):
        if len(own.space.margins) > 1:
            tables.append(np.empty((0, 2)))
            continue
        grid = own.space.margins[0]
        places = grid.candidates / grid.span
        has_knot = np.zeros((KNOT_DRAWS, len(places)))
        if own.space.usable_degrees and len(places) > grid.periodic and own.space.n_knots is None:
            degree = own.space.describe(spec)[0]
            dictionary = Dictionary.of_degree(
                equations.partial_problem(term).beyond(own.line), degree
            )
            dictionary.even_ridge(against_noise(fit.noise))
            start = dictionary.search(
                dictionary.frame @ dictionary.z, _knot_cost(dictionary) * fit.noise
            )
            draws = draw_knots(
                dictionary, start, fit.noise, KNOT_DRAWS, np.random.default_rng(seed)
            )
            for row, columns in zip(has_knot, draws, strict=True):
                row[dictionary.knots(columns)] = 1
        apart = np.abs(places[:, None] - places)
        near = (np.minimum(apart, 1 - apart) if grid.periodic else apart) <= NEARBY
        there, nearby = has_knot.mean(axis=0), (has_knot @ near > 0).mean(axis=0)
        for found in spec.breaks:
            shares = found.probability * found.shares(grid)
            there, nearby = 1 - (1 - there) * (1 - shares), 1 - (1 - nearby) * (1 - near @ shares)
        tables.append(np.column_stack([there, nearby]).clip(0, 1))
    return tables
