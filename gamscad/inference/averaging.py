"""The fit averaged over plausible knot sets and degrees, with its covariance.

Each smooth is a mixture of the smoothers that the pilot fit weighs, with the best set of free
knots replaced by draws from a chain over such sets. The mixture enters the joint fit as the
Gaussian prior that shrinks in the same way. What that prior leaves out, above all the spread
between the mixture's members, is added to the covariance.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.fitting.outcome import Fit
from gamscad.inference.chain import sample_subsets
from gamscad.noise.takeuchi import TakeuchiComparison
from gamscad.sandwich.scores import ScoreVariance
from gamscad.smoothing.criterion import prior_knot_cost
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.ridge import against_noise
from gamscad.smoothing.smoothers import SmootherComparison
from gamscad.solvers.constraints import constrain
from gamscad.solvers.linalg import column_lengths, compress, svd, whitener
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import PenalisedBlock, TermGram
from gamscad.splines import bases
from gamscad.splines.space import SplineSpec, knot_order

MIXTURE_DRAWS = 100  # for a smoother with all the weight; each gets 20 more
KNOT_DRAWS = 500
TALL = 2000  # basis functions, as only a very large k= gives
NEARBY = 0.025  # of a covariate's range
FLEXIBLE_EDF = 8.0  # beyond the line, as in mgcv's default basis
PROPOSED_SHARE = 1 / 3  # that the search's curve keeps, as it may show bends that outliers hide
FARTHEST_MOVE = 25.0  # the sum of squares of the change in a curve, in noise variances
DOUBT_ABOUT_A_LINE = 0.1  # the weight of a gentle bend, so that a band is nowhere without width
NEGLIGIBLE = 0.005  # a share of a mixture, or of a degree of freedom


@dataclass(frozen=True)
class Posterior:
    """Coefficients in the layout, with covariance ``root @ root.T``."""

    mean: Floats
    root: Floats
    edf: float


def draw_knots(
    dictionary: Dictionary, start: Ints, noise: float, draws: int, rng: np.random.Generator
) -> Iterator[Ints]:
    cost = prior_knot_cost(dictionary.design.shape[1])
    design, z = dictionary.anchored(dictionary.design), dictionary.z / np.sqrt(noise)
    return sample_subsets(design, z, dictionary.first_knot, cost, start, draws, rng)


def average(found: Fit, scale: float, scores: ScoreVariance | None, seed: int) -> Posterior:
    """Without ``scores``, the score X'Wz has the variance ``scale * X'WX``."""
    fit = found.selection.fit
    grams, noise = fit.state.problem.grams, fit.noise
    rough = found.scores or (scores if fit.state.problem.clusters else None)
    equations, left_out, noises = _mixtures(found, rough, seed)
    for term, (term_gram, spec) in enumerate(zip(grams, fit.specs, strict=True)):
        if found.selection.criterion.is_default and term in left_out:
            left_out[term].append(_doubt_about_no_bend(equations, term, noises[term]))
        if spec.degree < 0:
            left_out[term] = [_doubt_about_zero(equations.partial_problem(term), noises[term])]
        left_out[term].append(
            _moves_of_knots(term_gram, fit.state.coefficients[term_gram.block], noises[term])
        )

    coefficients, root = equations.solve()
    coefficients, spread = constrain(equations, coefficients, root)[0], equations.expand(root)
    if scores is not None:  # M (B + φS) M, where the second part allows for the shrinkage's bias
        prior = equations.penalty * np.append(noises / noise, 1)[equations.owner]
        ratios, axes = np.linalg.eigh(scores.along(spread) / scale + root.T @ prior @ root)
        spread = spread @ axes * np.sqrt(ratios.clip(0))
    curves = {term: np.hstack(parts) / np.sqrt(noise) for term, parts in left_out.items()}
    spreads = [equations.carried(term, moves) for term, moves in curves.items() if moves.size]
    return Posterior(
        mean=fit.state.origin + equations.expand(coefficients),
        root=np.sqrt(scale) * np.hstack([spread, *spreads]),
        edf=float(equations.edf_by_term(root).sum()),
    )


def _mixtures(
    found: Fit, rough: ScoreVariance | None, seed: int
) -> tuple[NormalEquations, dict[int, list[Floats]], Floats]:
    """The equations with each smooth as its mixture; by smooth, roots of the covariance that they
    lack; and the noise that each smooth was shrunk against.

    Under ``rough`` noise, the search's mixture is one member of another, on the rows as given.
    """
    fit, searched, criterion = found.selection.fit, found.searched, found.selection.criterion
    spaces = fit.state.problem.layout.spaces
    equations = first = NormalEquations.of_specs(searched.state.problem, searched.specs)
    if rough is not None:
        equations = NormalEquations.of_specs(fit.state.problem, fit.specs)
    free = [t for t, space in enumerate(spaces) if space.lam != 0 and space.n_knots is None]
    free = sorted((t for t in free if fit.specs[t].degree >= 0), key=lambda t: -fit.edf[t])
    left_out = defaultdict[int, list[Floats]](list)
    noises = np.array([fit.noise_of(term) for term in range(len(spaces))])
    for term in free:
        reported = knot_order(spaces[term], fit.specs[term])[0]
        comparison = SmootherComparison(
            first.partial_problem(term), searched.noise_of(term), criterion
        )
        part, spread = _mixture(comparison, np.random.default_rng(seed), reported)
        first.put(term, part)
        left_out[term].append(spread)
        if rough is not None:
            comparison = _ForBands(equations, term, part, rough, replace(criterion, gamma=1))
            part, spread = _mixture(comparison, np.random.default_rng(seed), reported)
            equations.put(term, part)
            left_out[term].append(spread)
        noises[term] = comparison.noise
    return equations, left_out, noises


class _ForBands(TakeuchiComparison):
    """With Akaike's weights, and one ridge more flexible than the data ask for.

    Rough noise hides bends that are real, and a band must hold those too.
    """

    @property
    def weights(self) -> Floats:
        weights = np.exp((self.scores.min() - self.scores) / 2)
        proposed = np.array([smoother.kind == "proposed" for smoother in self.smoothers])
        share = PROPOSED_SHARE * proposed.any()
        return (1 - share) * weights / weights.sum() + share * proposed

    def _ridges(self) -> Iterator[tuple[Floats, Floats]]:
        yield from super()._ridges()
        if self.dictionaries:
            dictionary = self.dictionaries[len(self.dictionaries) // 2]
            yield dictionary.smoother(dictionary.spectrum.with_edf(FLEXIBLE_EDF))


def _members(
    comparison: SmootherComparison, noise: float, rng: np.random.Generator, reported: Ints | None
) -> Iterator[tuple[float, Floats, Floats]]:
    """The weight, the smoother's root and its curves, for each member of the mixture.

    Adjacent knots make a spike or a step. Where the ``reported`` knots have none, such a member
    would widen the band many times over, for the sake of a few rows.
    """
    weights = np.where(comparison.weights > NEGLIGIBLE, comparison.weights, 0)
    for smoother, weight in zip(comparison.smoothers, weights / weights.sum(), strict=True):
        if weight and smoother.subset:
            dictionary, start = smoother.subset
            draws = int(MIXTURE_DRAWS * weight) + 20
            drawn = Counter(map(tuple, draw_knots(dictionary, start, noise, draws, rng)))
            for columns, times in drawn.items():
                knots = dictionary.knots(chosen := np.array(columns, dtype=np.intp))
                adjacent = knots[:-1][np.diff(knots) == 1]
                if reported is None or all(
                    np.any(np.abs(reported - knot - 0.5) < 2) for knot in adjacent
                ):
                    yield weight * times / draws, *dictionary.span(chosen)
        elif weight:
            yield weight, smoother.root, smoother.curves


def _mixture(
    comparison: SmootherComparison, rng: np.random.Generator, reported: Ints
) -> tuple[PenalisedBlock, Floats]:
    """The mixture as a penalised part, and a root of the covariance that the part lacks."""
    partial, noise = comparison.partial, comparison.noise
    members = list(
        _members(comparison, noise, rng, reported if comparison.criterion.is_default else None)
    )
    members = members or list(_members(comparison, noise, rng, None))
    weights = np.array([weight for weight, _, _ in members])
    weights /= weights.sum() if comparison.criterion.is_default else 1
    fits = np.column_stack([curves @ (partial.z @ root) for _, root, curves in members])
    between = (fits - fits @ weights[:, None]) * np.sqrt(weights / noise)
    within = np.hstack([np.sqrt(w) * member[2] for w, member in zip(weights, members, strict=True)])
    term_gram = partial.term_gram
    tall = comparison.criterion.is_default and term_gram.space.size > TALL
    within = compress(within, column_lengths(within.T), 1e-12, tall)

    _, lengths, axes = svd(partial.design(within))
    seen = lengths**2 > NEGLIGIBLE
    columns, kept = within @ axes[seen].T, np.minimum(lengths[seen] ** 2, 1)
    squares = column_lengths(between.T) ** 2 + column_lengths(within.T) ** 2
    by_cell = np.sqrt(squares.reshape(-1, term_gram.space.block_size).sum(axis=1))
    left_out = np.hstack([between, within - columns @ axes[seen]])
    scale = np.repeat(by_cell, term_gram.space.block_size)
    spread = compress(left_out, scale, NEGLIGIBLE / 5, tall)
    return term_gram.line_and(columns, 1 - kept), np.sqrt(noise) * spread


def _moves_of_knots(term_gram: TermGram, curve: Floats, noise: float) -> Floats:
    """A root of the covariance that its kinks' uncertain places give a curve.

    A jump's place is left to `Effects`, as its error is not symmetric.
    """
    space, moves = term_gram.space, [np.empty((len(curve), 0))]
    for found in (found for found in space.straight.breaks if found.degree):
        grid, shares = space.margins[0], found.shares(space.margins[0])
        here = np.searchsorted(grid.candidates, [found.place])
        size = space.jumps(SplineSpec(found.degree, here), curve[:, None]).item()
        places = np.flatnonzero(shares > NEGLIGIBLE / 5)
        knots = bases.lone_knots(grid, found.degree, np.append(here, places) + (not grid.periodic))
        moved = size * term_gram.centre(knots[:, 1:] - knots[:, :1]) * np.sqrt(shares[places])
        # Two close knots can have huge sizes that cancel, so that neither could move far alone.
        moves.append(
            moved
            / np.sqrt(max(np.sum(term_gram.pseudo_rows(moved) ** 2) / noise / FARTHEST_MOVE, 1))
        )
    return np.hstack(moves)


def _doubt_about_zero(partial: PartialProblem, noise: float) -> Floats:
    """A smooth that was selected away still gets the band of the line that it might be."""
    line = partial.term_gram.line
    design = partial.design(line)
    root = whitener(design.T @ design).T
    return line @ np.column_stack([root * np.sqrt(noise), root @ (partial.z @ design @ root)])


def _doubt_about_no_bend(equations: NormalEquations, term: int, noise: float) -> Floats:
    """Where every ridge has shrunk to nothing, the band still holds a bend that might be there."""
    term_gram = equations.problem.grams[term]
    space, line = term_gram.space, term_gram.line
    has_bends = equations.blocks[term].columns.shape[1] > line.shape[1]
    if has_bends or not (space.spline and space.usable_degrees) or space.straight.breaks:
        return line[:, :0]
    curved = equations.partial_problem(term).beyond(line)
    dictionary = Dictionary.of_degree(curved, space.usable_degrees[-1])
    # A level cycle has no line to give it a band, and its gentlest bend has a size and a phase.
    edf, weight = (1, DOUBT_ABOUT_A_LINE) if line.size else (2, 1)
    ridge = dictionary.spectrum.with_edf(edf)
    return np.sqrt(weight * noise) * dictionary.curves @ ridge.recipes[:, : 2 * edf]


def knot_frequencies(fit: PirlsResult, seed: int, is_default: bool) -> list[Floats]:
    """For each smooth and candidate, how often the chain has a knot at it, and one near it."""
    equations, tables = NormalEquations.of_specs(fit.state.problem, fit.specs), []
    for term, (term_gram, spec) in enumerate(zip(equations.problem.grams, fit.specs, strict=True)):
        if len(term_gram.space.margins) > 1:
            tables.append(np.empty((0, 2)))
            continue
        grid = term_gram.space.margins[0]
        places = grid.candidates / grid.span
        has_knot = np.zeros((KNOT_DRAWS, len(places)))
        if (
            term_gram.space.usable_degrees
            and len(places) > grid.periodic
            and term_gram.space.n_knots is None
        ):
            degree = term_gram.space.describe(spec)[0]
            dictionary = Dictionary.of_degree(
                equations.partial_problem(term).beyond(term_gram.line), degree
            )
            dictionary.even_ridge(against_noise(noise := fit.noise_of(term)))
            start = dictionary.search(
                dictionary.frame @ dictionary.z, prior_knot_cost(dictionary.design.shape[1]) * noise
            )
            draws = draw_knots(dictionary, start, noise, KNOT_DRAWS, np.random.default_rng(seed))
            for row, columns in zip(has_knot, draws, strict=True):
                row[dictionary.knots(columns)] = 1
        apart = np.abs(places[:, None] - places)
        near = (np.minimum(apart, 1 - apart) if grid.periodic else apart) <= NEARBY
        if is_default:  # whose candidates can be farther apart than that
            near |= np.abs(np.subtract.outer(*[np.arange(len(places))] * 2)) == 1
        there, nearby = has_knot.mean(axis=0), (has_knot @ near > 0).mean(axis=0)
        for found in spec.breaks:
            shares = found.probability * found.shares(grid)
            there, nearby = 1 - (1 - there) * (1 - shares), 1 - (1 - nearby) * (1 - near @ shares)
        tables.append(np.column_stack([there, nearby]).clip(0, 1))
    return tables
