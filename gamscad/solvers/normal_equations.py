"""The normal equations (X'WX + S) β = X'Wz of all terms, and each smooth's partial problem.

The partial problem has the other terms profiled out (Frisch and Waugh, 1933; Lovell, 1963).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.solvers.linalg import cholesky, forward, orthonormal_span, whitener
from gamscad.solvers.problem import PenalisedBlock, TermGram, WorkingProblem
from gamscad.splines.space import SplineSpec

PARAMETRIC = -1


@dataclass(frozen=True)
class PartialProblem:
    """One smooth's own least-squares problem, with all other terms refitted around it.

    A curve on the smooth's grid leaves the joint penalised sum of squares
    ``rss - |z|² + |z - design(curve)|²``.
    """

    own: TermGram
    root: Floats  # of the share of the pseudo-rows' cross-products that the other terms leave
    z: Floats
    rss: float

    def design(self, curves: Floats) -> Floats:
        return self.root @ self.own.pseudo_rows(curves)

    def functionals(self, directions: Floats) -> Floats:
        """The rows ``F`` for which ``F @ curve`` is ``directions.T @ design(curve)``."""
        return self.own.pull_back(self.root.T @ directions).T

    def beyond(self, curves: Floats) -> PartialProblem:
        """The problem that remains once these curves are in the model, unpenalised."""
        lengths = np.linalg.norm(self.own.pseudo_rows(curves), axis=0)
        taken = orthonormal_span(self.design(curves / np.where(lengths > 0, lengths, 1)), 1e-7)
        explained = self.z @ taken
        root, z = self.root - taken @ (taken.T @ self.root), self.z - taken @ explained
        return PartialProblem(self.own, root, z, self.rss - float(explained @ explained))


class NormalEquations:
    """Normal equations for one block a term, kept up to date as blocks are replaced."""

    def __init__(self, problem: WorkingProblem, blocks: Sequence[PenalisedBlock]) -> None:
        self.problem = problem
        self.blocks = {
            PARAMETRIC: PenalisedBlock.free(problem.parametric),
            **dict(enumerate(blocks)),
        }
        self._against_basis = {term: self._products(term) for term in self.blocks}
        self.gram = np.hstack([self._against_columns(term) for term in self.blocks])

    @classmethod
    def of_specs(cls, problem: WorkingProblem, specs: Sequence[SplineSpec]) -> NormalEquations:
        return cls(
            problem, [s.penalised(spec) for s, spec in zip(problem.grams, specs, strict=True)]
        )

    def rows_of(self, term: int) -> slice:
        layout = self.problem.layout
        return layout.parametric if term == PARAMETRIC else layout.block(term)

    def _products(self, term: int) -> Floats:
        return self.blocks[term].columns.T @ self.problem.cross.gram[self.rows_of(term)]

    def against_block(self, term: int) -> Floats:
        """Cross-products of every block's columns with one term's block of the layout."""
        block = self.rows_of(term)
        return np.concatenate([self._against_basis[other][:, block] for other in self.blocks])

    def _against_columns(self, term: int) -> Floats:
        return self.against_block(term) @ self.blocks[term].columns

    @property
    def owner(self) -> Ints:
        """The term of each column. The columns are in the order of `blocks`."""
        return np.repeat(list(self.blocks), [len(block.penalty) for block in self.blocks.values()])

    @property
    def rhs(self) -> Floats:
        rhs = self.problem.cross.rhs
        return np.concatenate([rhs[self.rows_of(t)] @ p.columns for t, p in self.blocks.items()])

    def put(self, term: int, block: PenalisedBlock) -> None:
        kept = self.owner != term
        del self.blocks[term]
        self.blocks[term] = block
        self._against_basis[term] = self._products(term)
        old, new = int(kept.sum()), self._against_columns(term)
        self.gram = np.block([[self.gram[kept][:, kept], new[:old]], [new.T]])

    @property
    def penalty(self) -> Floats:
        penalty, start = np.zeros_like(self.gram), 0
        for block in self.blocks.values():
            stop = start + len(block.penalty)
            penalty[start:stop, start:stop] = block.penalty
            start = stop
        return penalty

    def expand(self, coefficients: Floats) -> Floats:
        """From coefficients of the blocks' columns (one vector, or many) to the layout."""
        expanded = np.zeros((self.problem.layout.size, *coefficients.shape[1:]))
        owner = self.owner
        for term, block in self.blocks.items():
            expanded[self.rows_of(term)] = block.columns @ coefficients[owner == term]
        return expanded

    def solve(self) -> tuple[Floats, Floats]:
        """The coefficients, and a root ``R`` of their unscaled covariance ``R @ R.T``."""
        root = whitener(self.gram + self.penalty).T
        return root @ (self.rhs @ root), root

    def fit_summary(self) -> tuple[float, float]:
        """The residual sum of squares and the effective degrees of freedom."""
        coefficients, root = self.solve()
        explained = coefficients @ (2 * self.rhs - self.gram @ coefficients)
        return self.problem.cross.total - float(explained), float(self.edf_by_term(root).sum())

    def edf_by_term(self, root: Floats) -> Floats:
        """Each smooth's share of the hat matrix's trace, and last that of the parametric terms."""
        by_column = np.sum((self.gram @ root) * root, axis=1)
        owner = self.owner
        terms = [*range(len(self.problem.layout.spaces)), PARAMETRIC]
        return np.array([by_column[owner == term].sum() for term in terms])

    def partial_problem(self, term: int) -> PartialProblem:
        cross, own = self.problem.cross, self.problem.grams[term]
        others = self.owner != term
        factor = cholesky((self.gram + self.penalty)[others][:, others])
        products = own.pseudo_response(self.against_block(term)[others].T).T
        overlap, explained = forward(factor, products), forward(factor, self.rhs[others])
        response = own.pseudo_response(cross.rhs[own.block, None])[:, 0]
        # The other terms always explain the constant, so this is singular without the 1e-10.
        root = cholesky(own.pseudo_gram() + 1e-10 * np.eye(len(response)) - overlap.T @ overlap)
        z = forward(root, response - explained @ overlap)
        return PartialProblem(own, root.T, z, cross.total - float(explained @ explained))
