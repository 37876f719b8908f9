"""The joint fit of all terms on given columns, and each smooth's view of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats
from gamscad.fitting.linalg import cholesky, invert_lower, orthonormal_span, whitener
from gamscad.fitting.problem import Part, Problem, Shape, Space

PARAMETRIC = -1


@dataclass(frozen=True)
class View:
    """One smooth's own least-squares problem, with all other terms refitted around it.

    A curve on the smooth's grid leaves the joint penalised sum of squares
    ``rss - |z|² + |z - design(curve)|²``.
    """

    space: Space
    left: Floats
    right: Floats
    z: Floats
    rss: float

    def design(self, curves: Floats) -> Floats:
        rows = self.space.pseudo_rows(curves)
        return rows - self.left @ (self.right.T @ rows)

    def functionals(self, directions: Floats) -> Floats:
        """The rows ``F`` for which ``F @ curve`` is ``directions.T @ design(curve)``."""
        return self.space.pull_back(directions - self.right @ (self.left.T @ directions)).T

    def beyond(self, curves: Floats) -> View:
        """The view that remains once these curves are in the model, unpenalised."""
        lengths = np.linalg.norm(self.space.pseudo_rows(curves), axis=0)
        taken = orthonormal_span(self.design(curves / np.where(lengths > 0, lengths, 1)), 1e-7)
        explained = taken.T @ self.z
        return replace(
            self,
            left=np.hstack([self.left, taken]),
            right=np.hstack([self.right, taken - self.right @ (self.left.T @ taken)]),
            z=self.z - taken @ explained,
            rss=self.rss - float(explained @ explained),
        )


class Joint:
    """Normal equations for one part a term, kept up to date as parts are replaced."""

    def __init__(self, problem: Problem, parts: Sequence[Part]) -> None:
        self.problem = problem
        self.parts: dict[int, Part] = {}
        self.owner = np.empty(0, dtype=np.intp)
        self.gram, self.rhs = np.empty((0, 0)), np.empty(0)
        self.against_basis = np.empty((0, problem.layout.size))
        self.put(PARAMETRIC, Part.free(problem.parametric))
        for term, part in enumerate(parts):
            self.put(term, part)

    @classmethod
    def of_shapes(cls, problem: Problem, shapes: Sequence[Shape]) -> Joint:
        return cls(
            problem, [s.part(shape) for s, shape in zip(problem.spaces, shapes, strict=True)]
        )

    def block(self, term: int) -> slice:
        layout = self.problem.layout
        return layout.parametric if term == PARAMETRIC else layout.block(term)

    def put(self, term: int, part: Part) -> None:
        moments, block, kept = self.problem.moments, self.block(term), self.owner != term
        old = int(kept.sum())
        new_rows = part.columns.T @ moments.gram[block]
        self.against_basis = np.vstack([self.against_basis[kept], new_rows])
        gram = np.empty((len(self.against_basis),) * 2)
        gram[:old, :old] = self.gram[kept][:, kept]
        gram[:, old:] = self.against_basis[:, block] @ part.columns
        gram[old:, :old] = gram[:old, old:].T
        self.gram = gram
        self.rhs = np.append(self.rhs[kept], moments.rhs[block] @ part.columns)
        self.owner = np.append(self.owner[kept], np.full(len(new_rows), term))
        self.parts.pop(term, None)  # the order of the parts is the order of the columns
        self.parts[term] = part

    @property
    def penalty(self) -> Floats:
        penalty, start = np.zeros_like(self.gram), 0
        for part in self.parts.values():
            stop = start + len(part.penalty)
            penalty[start:stop, start:stop] = part.penalty
            start = stop
        return penalty

    def expand(self, coefficients: Floats) -> Floats:
        """From coefficients of the parts' columns (one vector, or many) to the layout."""
        expanded = np.zeros((self.problem.layout.size, *coefficients.shape[1:]))
        for term, part in self.parts.items():
            expanded[self.block(term)] = part.columns @ coefficients[self.owner == term]
        return expanded

    def solve(self) -> tuple[Floats, Floats]:
        """The coefficients, and a root ``R`` of their unscaled covariance ``R @ R.T``."""
        root = whitener(self.gram + self.penalty).T
        return root @ (self.rhs @ root), root

    def fit_summary(self) -> tuple[float, float]:
        """The residual sum of squares and the effective degrees of freedom."""
        coefficients, root = self.solve()
        explained = coefficients @ (2 * self.rhs - self.gram @ coefficients)
        return self.problem.moments.total - explained, float(self.edf_by_term(root).sum())

    def edf_by_term(self, root: Floats) -> Floats:
        """Each smooth's share of the hat matrix's trace, and last that of the parametric terms."""
        by_column = np.sum((self.gram @ root) * root, axis=1)
        terms = [*range(len(self.problem.smooths)), PARAMETRIC]
        return np.array([by_column[self.owner == term].sum() for term in terms])

    def view(self, term: int) -> View:
        space, others = self.problem.spaces[term], self.owner != term
        white = whitener((self.gram + self.penalty)[others][:, others])
        explained = white @ self.rhs[others]
        overlap = space.pseudo_response(self.against_basis[others, space.block].T) @ white.T
        own = space.pseudo_response(self.problem.moments.rhs[space.block, None])[:, 0]
        residual = own - overlap @ explained
        # The Gram matrix left to this smooth is I - W W', with W the overlap. If L L' = I - W'W,
        # then I - W (I + L)^-T W' is a square root of it, at no cost cubic in the grid's size.
        identity = np.eye(len(white))
        lower = cholesky((1 + 1e-10) * identity - overlap.T @ overlap)
        left = overlap @ invert_lower(identity + lower).T
        z = residual + left @ (invert_lower(lower) @ (residual @ overlap))
        return View(space, left, overlap, z, self.problem.moments.total - explained @ explained)
