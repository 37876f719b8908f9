"""Eliminate the curves of a ``by=`` factor from the normal equations, one level at a time.

No row is in two levels, so X'WX + S is block-diagonal beside the shared columns of the other terms.
With D the block of a level and C its products with the shared columns, those are left with the
Schur complement ``A - Σ C'D⁻¹C``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats
from gamscad.solvers.linalg import cholesky, solve_factored, whitener
from gamscad.solvers.problem import PenalisedBlock, WorkingProblem, penalty_of


@dataclass(frozen=True)
class _Level:
    whitener: Floats  # of D
    products: Floats  # whitened: with the shared columns, and last with z

    @classmethod
    def of(
        cls,
        problem: WorkingProblem,
        shared: Mapping[int, PenalisedBlock],
        term: int,
        block: PenalisedBlock,
    ) -> _Level:
        gram, columns = problem.cross.gram, block.columns
        white = whitener(columns.T @ gram.within_times(term + 1, columns) + block.penalty)
        parts = [
            columns.T @ gram.between(term + 1, other + 1) @ theirs.columns
            for other, theirs in shared.items()
        ]
        rhs = problem.cross.rhs[problem.layout.block(term)] @ columns
        return cls(white, white @ np.column_stack([*parts, rhs]))


@dataclass(frozen=True)
class Levels:
    shared: Mapping[int, PenalisedBlock]
    levels: Mapping[int, _Level]
    complement: Floats  # with z as its last row and column, and z'Wz left out

    @classmethod
    def of(
        cls, problem: WorkingProblem, blocks: Mapping[int, PenalisedBlock], terms: range
    ) -> Levels:
        shared = {term: block for term, block in blocks.items() if term not in terms}
        levels = {term: _Level.of(problem, shared, term, blocks[term]) for term in terms}
        gram = problem.gram_of(shared) + penalty_of(shared.values())
        rhs = problem.rhs_of(shared)[:, None]
        taken = np.vstack([level.products for level in levels.values()])
        return cls(shared, levels, np.block([[gram, rhs], [rhs.T, 0.0]]) - taken.T @ taken)

    def with_block(self, problem: WorkingProblem, term: int, block: PenalisedBlock) -> Levels:
        new = _Level.of(problem, self.shared, term, block)
        complement = self.without(term) - new.products.T @ new.products
        return replace(self, levels={**self.levels, term: new}, complement=complement)

    def without(self, term: int | None) -> Floats:
        """The complement of the other levels."""
        if term is None:
            return self.complement
        return self.complement + self.levels[term].products.T @ self.levels[term].products

    def solve(self, rhs: Mapping[int, Floats], without: int | None) -> dict[int, Floats]:
        """By term, as the right-hand sides are."""
        levels = {term: level for term, level in self.levels.items() if term != without}
        white = {term: level.whitener @ rhs[term] for term, level in levels.items()}
        left = np.vstack([rhs[term] for term in self.shared])
        for term, level in levels.items():
            left -= level.products[:, :-1].T @ white[term]
        shared = solve_factored(cholesky(self.without(without)[:-1, :-1]), left)
        cuts = np.cumsum([len(block.penalty) for block in self.shared.values()])[:-1]
        return dict(zip(self.shared, np.split(shared, cuts), strict=True)) | {
            term: level.whitener.T @ (white[term] - level.products[:, :-1] @ shared)
            for term, level in levels.items()
        }

    def roots(self) -> dict[int, Floats]:
        """By term, its rows of a root of (X'WX + S)⁻¹ in which the levels share their columns.

        That gives two levels a wrong covariance, which no row's variance holds.
        """
        root = whitener(self.complement[:-1, :-1]).T
        cuts = np.cumsum([len(block.penalty) for block in self.shared.values()])[:-1]
        width = max(len(level.whitener) for level in self.levels.values())
        padded = np.pad(root, ((0, 0), (width, 0)))
        roots = dict(zip(self.shared, np.split(padded, cuts), strict=True))
        for term, level in self.levels.items():
            own = np.eye(len(level.whitener), width)
            roots[term] = level.whitener.T @ np.hstack([own, -level.products[:, :-1] @ root])
        return roots
