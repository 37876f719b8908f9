"""Whether the shrinkage of one smooth decides another term's effect.

Smoothness is chosen for prediction, so a confounder may leave its finer detail to a term that
shares it, as time leaves the season to temperature (Peng, Dominici and Louis, 2006). The smooth is
given many more columns, with no penalty, and the others' moves are tested as in Hausman (1978).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.solvers.linalg import qr, svd, whitener
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import TermGram, WorkingProblem
from gamscad.splines.lag_surface import LagSpace

ROWS_A_COLUMN = 10  # of the generous smooth
SMALL_DOUBT = (
    0.2  # a move's variance over the error's, below which fewer columns would show no more
)
ALIASED = 1 - 1e-7  # the squared correlation of a generous column that the model has already


@dataclass(frozen=True)
class Move:
    smooth: int  # that was made generous
    columns: int  # that it was given
    part: int  # that has moved
    size: float  # over that part's standard error; both are root mean squares over the rows
    squares: float
    variance: Floats  # of the numbers whose `squares` those are, were nothing confounded


def moves(
    fit: PirlsResult, parts: Sequence[int | slice], are_apart: Callable[[int, int], bool]
) -> Iterator[Move]:
    """Those that exceed their part's error. A part is a smooth, or some parametric columns."""
    problem = fit.state.problem
    equations = NormalEquations.of_specs(problem, fit.specs)
    solution, root = map(equations.expand, equations.solve())
    products = problem.cross.gram @ np.column_stack([solution, root])
    products[:, 0] = problem.cross.rhs - products[:, 0]
    errors = [_at_rows(problem, root, part) for part in parts]
    for term, space in problem.layout.splines.items():
        others = [part for part in range(len(parts)) if are_apart(term, part)]
        is_shrunk = (
            space.lam != 0 and space.may_lose_breaks and not (space.shapes or space.is_departure)
        )
        if not (others and is_shrunk):
            continue
        noise = fit.noise * problem.design_effect(term)
        for generous in _generous(problem.grams[term], products[problem.layout.block(term)]):
            shifts, scores = _shifts(generous)
            doubts = []
            for part in others:
                loadings, error = errors[part] @ shifts, max(np.sum(errors[part] ** 2), 1e-300)
                doubts.append(np.sum(loadings**2) / error)
                if (squares := np.sum((loadings @ scores) ** 2) / noise) > error:
                    size = float(np.sqrt(squares / error))
                    yield Move(term, len(generous), part, size, squares, loadings @ loadings.T)
            if max(doubts) < SMALL_DOUBT:
                break


def _shifts(generous: Floats) -> tuple[Floats, Floats]:
    """How the fit moves with each independent score of the new columns; and those scores."""
    frame, cosines, axes = svd(generous[:, 1:])
    is_new = cosines**2 < ALIASED
    sines = np.sqrt(1 - cosines[is_new] ** 2)
    return axes[is_new].T * (cosines[is_new] / sines), generous[:, 0] @ frame[:, is_new] / sines


def _at_rows(problem: WorkingProblem, root: Floats, part: int | slice) -> Floats:
    """A few rows with the cross-products that the part's errors have on the data."""
    if isinstance(part, int):
        space, curves = problem.layout.spaces[part], root[problem.layout.block(part)]
        if not isinstance(space, LagSpace):
            return qr(problem.grams[part].pseudo_rows(curves))[1]
        cumulative = space.evaluate(curves, [space.first.grid.edges])
        return cumulative - cumulative.mean(axis=0)
    squares = problem.cross.gram.squares(0, len(problem.layout.shift) + 1)[0]
    values, axes = np.linalg.eigh(squares[1:, 1:][part, part])
    return (axes * np.sqrt(values.clip(0))).T @ root[problem.layout.parametric][1:][part]


def _generous(term_gram: TermGram, products: Floats) -> Iterator[Floats]:
    """These products with the basis, for orthonormal columns: of a cubic in each cell, and then of
    splines, which see less detail but leave the other terms smaller errors.
    """
    space, rows = term_gram.space, term_gram.pseudo_response(products)
    most = int(term_gram.rows / ROWS_A_COLUMN)
    if len(rows) <= most:
        yield whitener(term_gram.pseudo_gram()) @ rows if term_gram.links_cells else rows
    knots = max(min(space.candidate_count, most - 3), 0)
    for count in (knots, knots // 2):
        columns = term_gram.pseudo_rows(space.columns(space.sketch(count)))
        yield whitener(columns.T @ term_gram.pseudo_gram() @ columns) @ (columns.T @ rows)
