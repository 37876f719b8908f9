"""The normal equations (X'WX + S) β = X'Wz of all terms, and each smooth's partial problem.

The partial problem has the other terms profiled out (Frisch and Waugh, 1933; Lovell, 1963).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.solvers import linalg
from gamscad.solvers.levels import Levels
from gamscad.solvers.linalg import cholesky, forward, orthonormal_span, whitener
from gamscad.solvers.problem import PARAMETRIC, PenalisedBlock, TermGram, WorkingProblem, penalty_of
from gamscad.splines.spec import SplineSpec

SLIGHT = 1e-10  # the other terms always explain the constant, which would leave a singular matrix


@dataclass(frozen=True)
class PartialProblem:
    """One smooth's own least-squares problem, with all other terms refitted around it.

    A curve on the smooth's grid leaves the joint penalised sum of squares
    ``rss - |z|² + |z - design(curve)|²``. Its design is its pseudo-rows, multiplied by ``root`` or
    else padded with zeros, less their projection on the orthonormal columns ``taken``.
    """

    term_gram: TermGram
    root: Floats | None
    taken: Floats
    z: Floats
    rss: float

    def design(self, curves: Floats) -> Floats:
        return self._of_rows(self.term_gram.pseudo_rows(curves))

    def _of_rows(self, rows: Floats) -> Floats:
        rows = rows if self.root is None else self.root @ rows
        design = self.taken @ -(self.taken[: len(rows)].T @ rows)
        design[: len(rows)] += rows
        return design

    def functionals(self, directions: Floats) -> Floats:
        """The rows ``F`` for which ``F @ curve`` is ``directions.T @ design(curve)``."""
        return self.term_gram.pull_back(self.at_pseudo_rows(directions)).T

    def at_pseudo_rows(self, directions: Floats) -> Floats:
        """The transpose of the map from pseudo-rows to a design."""
        left = (directions - self.taken @ (self.taken.T @ directions))[
            : len(self.term_gram.row_cells)
        ]
        return left if self.root is None else self.root.T @ left

    def beyond(self, curves: Floats) -> PartialProblem:
        """The problem that remains once these curves are in the model, unpenalised."""
        if not curves.size:
            return self
        rows = self.term_gram.pseudo_rows(curves)
        return self.without(orthonormal_span(self._of_rows(linalg.unit_columns(rows)), 1e-7))

    def without(self, taken: Floats) -> PartialProblem:
        """The same, for orthonormal columns of this problem's own design."""
        explained = self.z @ taken
        return replace(
            self,
            taken=np.hstack([self.taken, taken]),
            z=self.z - taken @ explained,
            rss=self.rss - float(explained @ explained),
        )


class NormalEquations:
    """Normal equations for one block a term, kept up to date as blocks are replaced."""

    def __init__(self, problem: WorkingProblem, blocks: Sequence[PenalisedBlock]) -> None:
        self.problem = problem
        self.blocks = {
            PARAMETRIC: PenalisedBlock.free(problem.parametric),
            **dict(enumerate(blocks)),
        }
        self._factors: dict[int | None, Floats] = {}  # by the term that is left out
        self._last_products: tuple[int, Floats] | None = None
        # The levels of a factor are eliminated one by one, if they are most of the terms.
        levels = problem.cross.gram.levels
        is_most = 2 * len(levels) > max(len(self.blocks), 2)
        self._level_terms = range(levels.start - 1, levels.stop - 1) if is_most else range(0)

    @classmethod
    def of_specs(cls, problem: WorkingProblem, specs: Sequence[SplineSpec]) -> NormalEquations:
        return cls(problem, problem.blocks_of(specs))

    def with_block(
        self, problem: WorkingProblem, term: int, block: PenalisedBlock
    ) -> NormalEquations:
        """New equations, for a problem in which only this smooth may have another grid."""
        terms = range(len(self.blocks) - 1)
        new = NormalEquations(problem, [block if t == term else self.blocks[t] for t in terms])
        # A new pass over the rows may have other weights, and then no level can be kept.
        same_pass = problem.cross.gram.within[0] is self.problem.cross.gram.within[0]
        if same_pass and term in self._level_terms:
            vars(new)["_levels"] = self._levels.with_block(problem, term, block)
        return new

    @cached_property
    def _levels(self) -> Levels:
        return Levels.of(self.problem, self.blocks, self._level_terms)

    def rows_of(self, term: int) -> slice:
        return self.problem.rows_of(term)

    def _against_others(self, term: int) -> Floats:
        """Cross-products of the other blocks' columns with one term's block of the layout."""
        last = self._last_products
        if last is None or last[0] != term:
            others = {other: block for other, block in self.blocks.items() if other != term}
            last = self._last_products = term, self._products(others, term)
        return last[1]

    def against_all(self, term: int) -> Floats:
        """The same, with its own block's columns too."""
        own = self.problem.cross.gram.within_times(term + 1, self.blocks[term].columns).T
        place = int(np.argmax(self.owner == term))
        return np.insert(self._against_others(term), [place] * len(own), own, axis=0)

    def _products(self, blocks: Mapping[int, PenalisedBlock], term: int) -> Floats:
        gram = self.problem.cross.gram
        return np.concatenate(
            [b.columns.T @ gram.between(t + 1, term + 1) for t, b in blocks.items()]
        )

    @cached_property
    def gram(self) -> Floats:
        return self.problem.gram_of(self.blocks)

    @cached_property
    def owner(self) -> Ints:
        """The term of each column. The columns are in the order of `blocks`."""
        return np.repeat(list(self.blocks), [len(block.penalty) for block in self.blocks.values()])

    @cached_property
    def rhs(self) -> Floats:
        return self.problem.rhs_of(self.blocks)

    @property
    def penalty(self) -> Floats:
        return penalty_of(self.blocks.values())

    def penalty_at(self, coefficients: Floats) -> float:
        cuts = np.cumsum([len(block.penalty) for block in self.blocks.values()])[:-1]
        pairs = zip(self.blocks.values(), np.split(coefficients, cuts), strict=True)
        return float(sum(part @ block.penalty @ part for block, part in pairs))

    @property
    def has_levels(self) -> bool:
        """Whether they are solved a level at a time."""
        return bool(self._level_terms)

    def put(self, term: int, block: PenalisedBlock) -> None:
        if term in self._level_terms:
            vars(self)["_levels"] = self._levels.with_block(self.problem, term, block)
            self._factors, self._last_products = {}, None
        else:
            vars(self).pop("_levels", None)
            others, columns = self._factor_without(term), block.columns
            own = columns.T @ self.problem.cross.gram.within_times(term + 1, columns)
            new = np.concatenate([self._against_others(term) @ columns, own + block.penalty])
            whole = linalg.with_columns(others, new)
            self._factors = {term: others} if whole is None else {term: others, None: whole}
        del self.blocks[term]
        self.blocks[term] = block
        for name in ("gram", "owner", "rhs"):
            vars(self).pop(name, None)

    def _factor_without(self, term: int | None) -> Floats:
        """Of the other terms' X'WX + S. An update keeps a sweep over many smooths quick."""
        if term not in self._factors:
            if None not in self._factors:
                self._factors[None] = cholesky(self.gram + self.penalty)
            whole = self._factors[None]
            self._factors = {None: whole, term: linalg.without_columns(whole, self.owner == term)}
        return self._factors[term]

    def solved(self, rhs: Floats, without: int | None = None) -> Floats:
        """(X'WX + S)⁻¹ times these columns. A term that is left out gets zeros."""
        if not self._level_terms or (without is not None and without not in self._level_terms):
            solution, kept = np.zeros(rhs.shape), self.owner != without
            solution[kept] = linalg.solve_factored(self._factor_without(without), rhs[kept])
            return solution
        cuts = np.cumsum([len(block.penalty) for block in self.blocks.values()])[:-1]
        parts = dict(zip(self.blocks, np.split(rhs, cuts), strict=True))
        found = self._levels.solve(parts, without)
        return np.vstack([found.get(term, 0 * part) for term, part in parts.items()])

    def covariances(self, term: int, contrasts: Floats) -> tuple[Floats, Floats]:
        """Unscaled, of these rows times one term's coefficients: with all, and with themselves."""
        rhs, own = np.zeros((len(self.owner), len(contrasts))), self.owner == term
        rhs[own] = contrasts.T
        with_all = self.solved(rhs)
        return with_all, np.einsum("ij,ji->i", contrasts, with_all[own])

    def explained_by_others(self, term: int, curves: Floats) -> Floats:
        """The coefficients of the other terms, and zeros for this one, in a fit to its curves."""
        products = np.zeros((len(self.owner), curves.shape[1]))
        products[self.owner != term] = self._against_others(term) @ curves
        return self.solved(products, without=term)

    def carried(self, term: int, curves: Floats) -> Floats:
        """Changes to one smooth's curve, with the changes that they force on everything else."""
        term_gram, block, count = self.problem.grams[term], self.blocks[term], curves.shape[1]
        straight = slice(term_gram.line.shape[1])  # the smooth's own line is refitted too
        both = np.hstack([curves, block.columns[:, straight]])
        changes = -self.expand(self.explained_by_others(term, both))
        changes[term_gram.block] += both
        products = (
            self.problem.cross.gram.times_block(term + 1, block.columns[:, straight]).T @ changes
        )
        gram = products[:, count:] + block.penalty[straight, straight]
        return changes[:, :count] - changes[:, count:] @ linalg.solve_positive(
            gram, products[:, :count]
        )

    def orthonormal_beyond_others(self, term: int, curves: Floats) -> Floats:
        """What each curve adds to the other terms and the curves before it, at unit length."""
        left = -self.expand(self.explained_by_others(term, curves))
        left[self.rows_of(term)] += curves
        return left @ whitener(left.T @ (self.problem.cross.gram @ left)).T

    def expand(self, coefficients: Floats) -> Floats:
        """From coefficients of the blocks' columns (one vector, or many) to the layout."""
        expanded, stop = np.empty((self.problem.layout.size, *coefficients.shape[1:])), 0
        for term, block in self.blocks.items():
            start, stop = stop, stop + len(block.penalty)
            expanded[self.rows_of(term)] = block.columns @ coefficients[start:stop]
        return expanded

    def solve(self) -> tuple[Floats, Floats]:
        """The coefficients, and a root ``R`` of their unscaled covariance ``R @ R.T``."""
        root = whitener(self.gram + self.penalty).T
        return root @ (self.rhs @ root), root

    def root_for_rows(self) -> tuple[Floats, float]:
        """A root that serves for each row's own variance, and the degrees of freedom."""
        if not self._level_terms:
            root = self.solve()[1]
            return root, float(self.edf_by_term(root).sum())
        roots = self._levels.roots()
        return np.vstack([roots[term] for term in self.blocks]), float(self.fit_summary()[1].sum())

    def penalised_rss(self) -> float:
        """The least sum of squares plus penalty."""
        return float(self.problem.cross.total - self.rhs @ self.solved(self.rhs[:, None])[:, 0])

    def fit_summary(self) -> tuple[float, Floats]:
        """The residual sum of squares, and each term's effective degrees of freedom."""
        if self._level_terms:  # X'WX is the whole matrix less S, which has a block for each term
            coefficients = self.solved(self.rhs[:, None])[:, 0]
            explained = coefficients @ self.rhs + self.penalty_at(coefficients)
            edf = np.zeros(len(self.blocks))
            for term, root in self._levels.roots().items():
                edf[term] = len(root) - np.vdot(root, self.blocks[term].penalty @ root)
            return self.problem.cross.total - float(explained), edf
        coefficients, root = self.solve()
        explained = coefficients @ (2 * self.rhs - self.gram @ coefficients)
        return self.problem.cross.total - float(explained), self.edf_by_term(root)

    def edf_by_term(self, root: Floats) -> Floats:
        """Each smooth's share of the hat matrix's trace, and last that of the parametric terms."""
        by_column = np.einsum("ij,ij->i", self.gram @ root, root)
        return np.bincount(self.owner % len(self.blocks), by_column, len(self.blocks)).astype(float)

    def partial_problem(self, term: int) -> PartialProblem:
        cross, term_gram = self.problem.cross, self.problem.grams[term]
        if term in self._level_terms:  # it meets only the shared columns
            left = self._levels.without(term)
            factor, rhs, total = cholesky(left[:-1, :-1]), left[-1, :-1], cross.total + left[-1, -1]
            products = self._products(self._levels.shared, term)
        else:
            factor, rhs, total = (
                self._factor_without(term),
                self.rhs[self.owner != term],
                cross.total,
            )
            products = self._against_others(term)
        overlap = forward(factor, term_gram.pseudo_response(products.T).T)
        explained = forward(factor, rhs)
        response = term_gram.pseudo_response(cross.rhs[term_gram.block, None])[:, 0]
        rss = float(total - explained @ explained)
        if cross.links_cells or 4 * len(overlap) > len(response):
            left = term_gram.pseudo_gram() - overlap.T @ overlap
            root = cholesky(linalg.plus_identity(left, SLIGHT), scale=1)
            z = forward(root, response - explained @ overlap)
            return PartialProblem(term_gram, root.T, np.empty((len(z), 0)), z, rss)
        # Few other columns: a row for each holds what the pseudo-rows do not of them.
        rest = cholesky(linalg.plus_identity(-overlap @ overlap.T, 1 + SLIGHT), scale=1)
        taken = np.hstack([overlap, rest]).T
        z = np.append(response, forward(rest, explained - overlap @ response)) - taken @ explained
        return PartialProblem(term_gram, None, taken, z, rss)
