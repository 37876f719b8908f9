"""Whether the shrinkage of one smooth decides another term's effect.

Smoothness is chosen for prediction, so a confounder may leave its finer detail to a term that
shares it, as time leaves the season to temperature (Peng, Dominici and Louis, 2006). The smooth is
given many more columns, with no penalty, and the others' moves are tested as in Hausman (1978).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.solvers.linalg import cholesky, forward, plus_identity, qr, solve_factored, whitener
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult
from gamscad.solvers.problem import PARAMETRIC, TermGram
from gamscad.splines.lag_surface import LagSpace

ROWS_A_COLUMN = 10  # of the generous smooth
SMALL_MOVE = 0.3  # in standard errors: after a smaller one, fewer columns are not tried
ALIASED = 1e-7  # the share of a generous column that is new, if the model has it already


@dataclass(frozen=True)
class Move:
    smooth: int  # that was made generous
    columns: int  # that it was given
    part: int  # that has moved
    size: float  # over that part's standard error; both are root mean squares over the rows
    squares: float
    variance: Floats  # of the numbers whose `squares` those are, were nothing confounded


def moves(
    fit: PirlsResult, parts: Sequence[int | slice], others: Mapping[int, Sequence[int]]
) -> Iterator[Move]:
    """Those that exceed their part's error. A part is a smooth, or some parametric columns.

    ``others`` has the smooths to make generous, each with the parts to watch.
    """
    problem = fit.state.problem
    equations = NormalEquations.of_specs(problem, fit.specs)
    solution, root = equations.solve()
    errors = [_at_rows(equations, root, part) for part in parts]
    sizes = [max(np.sum(error**2), 1e-300) for error in errors]
    for term, watched in others.items():
        noise, term_gram = fit.noise * problem.design_effect(term), problem.grams[term]
        with_fit = equations.against_all(term).T
        scores = problem.cross.rhs[term_gram.block] - with_fit @ solution
        for generous in _generous(term_gram, np.column_stack([scores, with_fit @ root])):
            # What the model has already is left as rounding error, which must move nothing.
            factor = cholesky(plus_identity(-generous[:, 1:] @ generous[:, 1:].T, 1 + ALIASED), 1)
            shift = solve_factored(factor, generous[:, 0]) @ generous[:, 1:]
            squares = {part: np.sum((errors[part] @ shift) ** 2) / noise for part in watched}
            for part in (part for part in watched if squares[part] > sizes[part]):
                loadings = forward(factor, generous[:, 1:] @ errors[part].T)
                size = float(np.sqrt(squares[part] / sizes[part]))
                yield Move(term, len(generous), part, size, squares[part], loadings.T @ loadings)
            if all(squares[part] < SMALL_MOVE**2 * sizes[part] for part in watched):
                break


def _at_rows(equations: NormalEquations, root: Floats, part: int | slice) -> Floats:
    """A few rows with the cross-products that the part's errors have on the data."""
    problem = equations.problem
    if isinstance(part, int):
        space, curves = problem.layout.spaces[part], equations.blocks[part].columns
        if isinstance(space, LagSpace):  # whose effect is its cumulative curve
            rows = space.evaluate(curves, [space.first.grid.edges])
            return (rows - rows.mean(axis=0)) @ root[equations.owner == part]
        rows = problem.grams[part].pseudo_rows(curves)
        return (qr(rows)[1] if rows.size else rows) @ root[equations.owner == part]
    squares = problem.cross.gram.squares(0, len(problem.layout.shift) + 1)[0]
    values, axes = np.linalg.eigh(squares[1:, 1:][part, part])
    own = problem.parametric[1:][part] @ root[equations.owner == PARAMETRIC]
    return (axes * np.sqrt(values.clip(0))).T @ own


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
