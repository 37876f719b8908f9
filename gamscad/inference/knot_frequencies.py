"""How often each candidate is a knot in a Markov chain over sets of knots."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.inference.chain import sample_subsets
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.ridge import against_noise
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.spline_space import as_spline

KNOT_DRAWS = 500
NEARBY = 0.025  # of a covariate's range


def knot_frequencies(fit: PirlsResult, seed: int, is_default: bool) -> list[Floats]:
    """For each smooth and candidate, how often the chain has a knot at it, and one near it."""
    equations, tables = NormalEquations.of_specs(fit.state.problem, fit.specs), []
    for term, (term_gram, spec) in enumerate(zip(equations.problem.grams, fit.specs, strict=True)):
        if not as_spline(term_gram.space):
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
            draws = _draw_knots(dictionary, noise, np.random.default_rng(seed))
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


def _draw_knots(dictionary: Dictionary, noise: float, rng: np.random.Generator) -> Iterator[Ints]:
    # Twice the log prior odds against a knot, so that more candidates bring no more knots.
    cost = 2 + 2 * np.log(dictionary.design.shape[1])
    start = dictionary.search(dictionary.frame @ dictionary.z, cost * noise)
    design, z = dictionary.anchored(dictionary.design), dictionary.z / np.sqrt(noise)
    return sample_subsets(design, z, dictionary.first_knot, cost, start, KNOT_DRAWS, rng)
