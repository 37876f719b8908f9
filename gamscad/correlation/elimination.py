"""Eliminate the random effects b = Λu, u ~ N(0, σ² I), from the normal equations.

With A = Λ'Z'WZΛ + I (Bates, Mächler, Bolker and Walker, 2015), the cross-products of generalised
least squares are::

    X'V⁻¹X = X'WX - X'WZΛ A⁻¹ Λ'Z'WX

The first group's part of A has a small block for each level, and is inverted block by block. What
it leaves of the other groups is factorised in `factor.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._compiled import compiled
from gamscad._typing import Floats, Ints
from gamscad.correlation.factor import factorise
from gamscad.correlation.whitening import Partials

Sparse = Any  # a scipy array
CHUNK_VALUES = 4_000_000  # in the dense columns that are solved for at once


@dataclass(frozen=True)
class Covariance:
    """Of the errors, over the scale."""

    partials: Partials | None = None  # the partial autocorrelations, if there is a series
    roots: Sequence[Floats] = ()  # for each group, Λ for one level's effects
    levels: Sequence[int] = ()
    log_prior: float = 0.0  # of the partials, with their values integrated out

    @property
    def is_independent(self) -> bool:
        return self.partials is None and not self.roots

    @cached_property
    def root(self) -> Sparse:
        from scipy import sparse

        pairs = zip(self.roots, self.levels, strict=True)
        blocks = [block_diagonal(np.broadcast_to(root, (n, *root.shape))) for root, n in pairs]
        return blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, format="csr")


def block_diagonal(blocks: Floats) -> Sparse:
    from scipy import sparse

    count, size = blocks.shape[:2]
    columns = np.repeat(np.arange(count * size).reshape(count, size), size, axis=0).ravel()
    starts = size * np.arange(count * size + 1)
    return sparse.csr_array((np.ravel(blocks), columns, starts), (count * size,) * 2)


def diagonal_blocks(matrix: Sparse, size: int) -> tuple[Floats, bool]:
    """With whether the matrix has nothing else."""
    sparse, count = matrix.tobsr((size, size)), matrix.shape[0] // size
    is_diagonal = np.repeat(np.arange(count), np.diff(sparse.indptr)) == sparse.indices
    blocks = np.zeros((count, size, size))
    blocks[sparse.indices[is_diagonal]] = sparse.data[is_diagonal]
    return blocks, not sparse.data[~is_diagonal].any()


class Elimination:
    def __init__(self, covariance: Covariance, gram: Sparse) -> None:
        """``gram`` is Z'WZ."""
        self._covariance, self._gram, root = covariance, gram, covariance.roots[0]
        first = len(root) * covariance.levels[0]
        blocks, is_whole = diagonal_blocks(gram[:first, :first], len(root))
        if not is_whole:  # a series runs across levels
            blocks, first = blocks[:0], 0
        factors = np.linalg.cholesky(root.T @ blocks @ root + np.eye(len(root)))
        self.log_determinant = 2 * float(np.log(factors.diagonal(axis1=1, axis2=2)).sum())
        self.first, self._whiteners, self._rest = first, _inverses(factors), None
        if first < gram.shape[0]:
            self._coupling = self._whitener @ self._whole[:first, first:]
            left = self._whole[first:, first:] - self._coupling.T @ self._coupling
            self._rest = factorise(left)
            self.log_determinant += self._rest.log_determinant

    @property
    def root(self) -> Sparse:
        return self._covariance.root

    @cached_property
    def _whole(self) -> Sparse:
        """A."""
        from scipy import sparse

        scaled = self.root.T @ self._gram @ self.root
        return sparse.csr_array(scaled + sparse.identity(scaled.shape[0]))

    @cached_property
    def _whitener(self) -> Sparse:
        return block_diagonal(self._whiteners)

    def _forward(self, scaled: Any) -> tuple[Any, Any]:
        if self._rest is None:
            return self._whitener @ scaled, None
        white = self._whitener @ scaled[: self.first]
        return white, scaled[self.first :] - self._coupling.T @ white

    def explained(self, products: Any) -> Floats:
        """C'Λ A⁻¹ Λ'C, for products C = Z'WX that are dense or sparse."""
        if isinstance(products, np.ndarray) and self._rest is None:
            by_level = products.reshape(*self._whiteners.shape[:2], -1)
            white = (self._whiteners @ self._covariance.roots[0].T @ by_level).reshape(
                products.shape
            )
            return white.T @ white
        white, left = self._forward(self.root.T @ products)
        if isinstance(products, np.ndarray):
            assert self._rest is not None
            return white.T @ white + left.T @ self._rest.solve(left)
        white, total = white.tocsr(), np.zeros((products.shape[1],) * 2)
        _add_row_products(
            white.indptr.astype(np.intp), white.indices.astype(np.intp), white.data, total
        )
        if self._rest is not None:
            left = left.tocsc()
            for chunk in _chunks(*left.shape):
                total[:, chunk] += left.T @ self._rest.solve(left[:, chunk].toarray())
        return total

    def _solve(self, scaled: Floats) -> Floats:
        white, left = self._forward(scaled)
        if self._rest is None:
            return self._whitener.T @ white
        rest = self._rest.solve(left)
        return np.concatenate([self._whitener.T @ (white - self._coupling @ rest), rest])

    def spherical(self, products: Floats) -> Floats:
        """u, for the products Z'Wz of a response."""
        return self._solve(self.root.T @ products)

    @property
    def first_root(self) -> Sparse:
        """A root of the covariance of the first group's effects, given all else."""
        return self.root[:, : self.first] @ self._whitener.T

    def covariance(self, most_entries: int) -> Sparse:
        """Of b, given the other terms and over the scale: Λ A⁻¹ Λ' where A is not zero.

        If that is more than ``most_entries``, as for large crossed groups, only A⁻¹'s entries
        within a level are right.
        """
        from scipy import sparse

        first, width, size = self.first, self._whiteners.shape[1], self._gram.shape[0]
        inverse = self._whitener.T @ self._whitener
        if self._rest is not None:
            pattern = abs(self._whole)
            spread = block_diagonal(np.ones((first // width, width, width)))
            pattern = sparse.vstack([spread @ pattern[:first], pattern[first:]]).tocsc()[:, first:]
            values = []
            for chunk in _chunks(size, size - first):
                entries = sparse.coo_array(pattern[:, chunk])
                solved = self._solve(
                    sparse.identity(size, format="csc")[:, first:][:, chunk].toarray()
                )
                values.append(
                    sparse.coo_array(
                        (solved[entries.row, entries.col], (entries.row, entries.col)),
                        entries.shape,
                    )
                )
            columns = sparse.csr_array(sparse.hstack(values))
            across, carried = columns[:first], sparse.csr_array(self._whitener.T @ self._coupling)
            blocks = np.zeros((first // width, width, width))
            for i, j in np.ndindex(width, width):
                blocks[:, i, j] = np.ravel(across[i::width].multiply(carried[j::width]).sum(axis=1))
            across = across if across.nnz <= most_entries else sparse.csr_array(across.shape)
            inverse = sparse.bmat(
                [[inverse - block_diagonal(blocks), across], [across.T, columns[first:]]]
            )
        return sparse.csr_array(self.root @ inverse @ self.root.T)


def _inverses(factors: Any) -> Floats:
    """Of many small lower triangles, a row at a time. LAPACK's calls would take far longer."""
    inverses = np.zeros_like(factors)
    for row in range(factors.shape[1]):
        inverses[:, row] = -(factors[:, row, None, :row] @ inverses[:, :row])[:, 0]
        inverses[:, row, row] = 1
        inverses[:, row] /= factors[:, row, row, None]
    return inverses


def _chunks(rows: int, columns: int) -> list[slice]:
    step = max(CHUNK_VALUES // rows, 1)
    return [slice(start, start + step) for start in range(0, columns, step)]


@compiled()
def _add_row_products(starts: Ints, columns: Ints, values: Floats, total: Floats) -> None:
    for row in range(len(starts) - 1):
        for one in range(starts[row], starts[row + 1]):
            line, value = total[columns[one]], values[one]
            for other in range(starts[row], starts[row + 1]):
                line[np.uintp(columns[other])] += value * values[other]
