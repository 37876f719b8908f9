"""Find terms that the data cannot tell apart, and give the rest well-conditioned columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from gamscad._typing import Floats
from gamscad.rows.passes import Linearisation
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.problem import PARAMETRIC, PenalisedBlock, WorkingProblem
from gamscad.splines.design_rows import Layout
from gamscad.splines.spec import SplineSpec


class AliasedTerms(Exception):
    """A combination of these parametric columns and smooths is zero on every row."""

    def __init__(
        self, columns: Sequence[int], smooths: Sequence[int], later: Sequence[int] = ()
    ) -> None:
        """``later`` has the other parametric columns that those before them can make."""
        super().__init__(columns, smooths, later)
        self.columns, self.smooths, self.later = list(columns), list(smooths), list(later)


def parametric_basis(linearised: Linearisation, layout: Layout) -> tuple[Floats, Floats | None]:
    """Orthonormal columns for the parametric terms, and the constant if they can make it.

    A family without an intercept gets the constant too, which its likelihood ignores.
    """
    gram, extra = linearised.cross.gram.within[0][0], int(not linearised.family.has_intercept)
    # What profiled parameters have taken up, such as a column that is constant in each stratum,
    # is rounding error beside this.
    spread = np.sqrt((linearised.sums.result().gram.within[0][0] if extra else gram).diagonal())
    return _basis(gram, spread, layout.shift, extra)


def joint_basis(linearised: Linearisation, layout: Layout) -> tuple[Floats, Floats]:
    """The same for several predictors. Each has a column with its constant, or with zeros."""
    assert layout.owners is not None
    gram, starts = linearised.cross.gram.within[0][0], layout.owners.constants.tolist()
    bases, constants = [], np.zeros((len(gram), len(starts)))
    for number, (start, stop) in enumerate(pairwise([*starts, len(gram)])):
        own, shift = gram[start:stop, start:stop], layout.shift[start : stop - 1]
        try:
            basis, constant = _basis(own, np.sqrt(own.diagonal()), shift, 0)
        except AliasedTerms as aliased:
            raise AliasedTerms([start + column for column in aliased.columns], []) from None
        bases.append(basis)
        constants[start:stop, number] = 0 if constant is None else constant
    return block_diag(*bases), constants


def _basis(gram: Floats, spread: Floats, shift: Floats, extra: int) -> tuple[Floats, Floats | None]:
    scale = np.where(spread > 0, spread, 1.0)
    values, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    root = np.sqrt(np.where(values > 1e-14, values, 0))[:, None] * axes.T * spread
    columns = np.vstack([shift, np.eye(len(shift))])
    columns = np.hstack([np.eye(len(gram), extra), columns])
    rows = root @ columns
    frame, triangle = np.linalg.qr(rows)
    negligible = 1e-6 * spread[1 - extra :] + 1e-13 * np.linalg.norm(rows, axis=0)
    for last in np.flatnonzero(np.abs(triangle.diagonal()) <= negligible).tolist():
        recipe = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        share = np.abs(recipe * triangle.diagonal()[:last])
        involved = [*np.flatnonzero(share > 10 * negligible[last]), last]
        later = [column - extra for column in _redundant(rows, negligible) if column > last]
        raise AliasedTerms([column - extra for column in involved if column >= extra], [], later)
    basis = solve_triangular(triangle, columns.T, trans="T").T if len(triangle) else columns
    along = root[:, 0] @ frame
    spanned = np.linalg.norm(root[:, 0] - frame @ along) < 1e-6 * spread[0]
    return basis, basis @ along if spanned else None


def _redundant(rows: Floats, negligible: Floats) -> Iterator[int]:
    """The columns that earlier ones can make, by Gram-Schmidt."""
    frame = rows[:, :0]
    for column, rest in enumerate(rows.T):
        for _ in range(2):  # the second time removes the rounding error of the first
            rest = rest - frame @ (rest @ frame)
        if (length := np.linalg.norm(rest)) <= negligible[column]:
            yield column
        else:
            frame = np.column_stack([frame, rest / length])


def check_smooths(problem: WorkingProblem, specs: Sequence[SplineSpec]) -> None:
    """The unpenalised part of each smooth must add something to the other terms."""
    grams = zip(problem.grams, specs, strict=True)
    equations = NormalEquations(
        problem, [PenalisedBlock.free(s.orthonormal(s.basis(spec))) for s, spec in grams]
    )
    values, axes = np.linalg.eigh(equations.gram)
    if len(values) and values[0] < 1e-10:
        null = axes[:, 0]
        spread = np.sqrt(problem.cross.gram.diagonal)
        share = np.abs(equations.expand(null) * spread)[problem.layout.parametric][1:]
        involved = set(equations.owner[np.abs(null) > 1e-4]) - {PARAMETRIC}
        raise AliasedTerms(list(np.flatnonzero(share > 1e-4)), sorted(involved))
