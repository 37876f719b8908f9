"""The joint posterior of all coefficients, from which bands, contrasts and `averaged()` come.

Each smooth enters the joint fit as the Gaussian prior that stands for its own posterior. What that
prior leaves out, above all the spread between the posterior's members, is added to the covariance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.fitting.outcome import Fit
from gamscad.sandwich.scores import ScoreVariance
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.members import NEGLIGIBLE
from gamscad.smoothing.posterior import SmoothPosterior
from gamscad.smoothing.sweeps import df_resid
from gamscad.solvers.constraints import constrain
from gamscad.solvers.linalg import column_lengths, compress, whitener
from gamscad.solvers.normal_equations import NormalEquations, PartialProblem
from gamscad.solvers.problem import TermGram
from gamscad.splines import bases
from gamscad.splines.spec import SplineSpec

FARTHEST_MOVE = 25.0  # the sum of squares of the change in a curve, in noise variances


@dataclass(frozen=True)
class Posterior:
    """Coefficients in the layout, with covariance ``root @ root.T``."""

    mean: Floats
    root: Floats
    edf: float


def average(found: Fit, scale: float, scores: ScoreVariance | None) -> Posterior:
    """Without ``scores``, the score X'Wz has the variance ``scale * X'WX``."""
    fit = found.selection.fit
    problem, (equations, posteriors) = fit.state.problem, _with_posteriors(found)
    coefficients, root = equations.solve()
    coefficients, spread = constrain(equations, coefficients, root)[0], equations.expand(root)
    if scores is not None:  # M (B + φS) M, where the second part allows for the shrinkage's bias
        prior = equations.penalty * np.append(problem.all_design_effects, 1)[equations.owner]
        ratios, axes = np.linalg.eigh(scores.along(spread) / scale + root.T @ prior @ root)
        spread = spread @ axes * np.sqrt(ratios.clip(0))
    spreads = [spread]
    for term, term_gram in enumerate(problem.grams):
        noise = fit.noise_of(term)
        parts = [_moves_of_knots(term_gram, fit.state.coefficients[term_gram.block], noise)]
        if fit.specs[term].degree < 0:
            parts.append(_doubt_about_zero(equations.partial_problem(term), noise))
        elif term in posteriors:
            parts.append(_compressed(term_gram, posteriors[term].spread()))
        if (moves := np.hstack(parts)).size:
            spreads.append(equations.carried(term, moves / np.sqrt(fit.noise)))
    return Posterior(
        mean=fit.state.origin + equations.expand(coefficients),
        root=np.sqrt(scale) * np.hstack(spreads),
        edf=float(equations.edf_by_term(root).sum()),
    )


def _with_posteriors(found: Fit) -> tuple[NormalEquations, dict[int, SmoothPosterior]]:
    """The fit has found none for a spline with free knots, nor under ``method="lqa"``."""
    fit, posteriors = found.selection.fit, dict(found.posteriors)
    problem = fit.state.problem
    equations = NormalEquations.of_specs(problem, found.smoothed_specs)
    for term in np.argsort(-fit.edf[:-1]).tolist():
        space = problem.layout.spaces[term]
        is_fixed = space.lam == 0 or space.n_knots is not None or fit.specs[term].degree < 0
        if not (is_fixed or term in posteriors):
            rss, effect = equations.penalised_rss(), problem.design_effect(term)
            likelihood = Likelihood(problem, df_resid(problem), effect, rss)
            posteriors[term] = SmoothPosterior(equations.partial_problem(term), likelihood)
            equations.put(term, problem.grams[term].penalised(posteriors[term].spec))
    return equations, posteriors


def _compressed(term_gram: TermGram, root: Floats) -> Floats:
    """Fewer columns, with nearly the same variance in every cell."""
    size = term_gram.space.block_size
    by_cell = np.sqrt((column_lengths(root.T) ** 2).reshape(-1, size).sum(axis=1))
    return compress(root, np.repeat(by_cell, size), 10 * NEGLIGIBLE, by_axes=True)


def _moves_of_knots(term_gram: TermGram, curve: Floats, noise: float) -> Floats:
    """A root of the covariance that its kinks' uncertain places give a curve.

    A jump's place is left to `Effects`, as its error is not symmetric.
    """
    space, moves = term_gram.space, [np.empty((len(curve), 0))]
    for found in (found for found in space.straight.breaks if found.degree):
        grid, shares = space.margins[0], found.shares(space.margins[0])
        here = np.searchsorted(grid.candidates, [found.place])
        size = space.jumps(SplineSpec(found.degree, here), curve[:, None]).item()
        places = np.flatnonzero(shares > NEGLIGIBLE)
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
