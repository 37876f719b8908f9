"""Small wrappers around LAPACK, without the checks that cost more than a small solve."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.linalg import lapack

from gamscad._typing import Bools, Floats

LARGE = 100


def cholesky(matrix: Floats, scale: float = 0.0) -> Floats:
    """The lower factor. A matrix that rounding has left singular gets a little more diagonal.

    A difference has the rounding error of what was subtracted, whose size is ``scale``.
    """
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if not failed:
        return factor
    diagonal = np.abs(matrix.diagonal()).clip(scale)
    for jitter in 10.0 ** np.arange(-12, 4, 2):
        padding = np.diag(jitter * np.where(diagonal > 0, diagonal, 1.0))
        factor, failed = lapack.dpotrf(matrix + padding, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the cross-products are not positive definite")


def forward(factor: Floats, rhs: Floats) -> Floats:
    """Solve with a lower triangular factor."""
    if not len(factor):
        return rhs
    if factor.flags.f_contiguous:
        return lapack.dtrtrs(factor, rhs, lower=True)[0]
    return lapack.dtrtrs(factor.T, rhs, trans=1)[0]  # LAPACK would otherwise copy the factor


def invert_lower(factor: Floats) -> Floats:
    return lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor


def whitener(matrix: Floats) -> Floats:
    """A matrix ``T`` with ``T @ matrix @ T.T = I``, so that ``T.T @ T`` is the inverse."""
    return invert_lower(cholesky(matrix))


def solve_factored(factor: Floats, rhs: Floats) -> Floats:
    lower = factor.flags.f_contiguous
    return lapack.dpotrs(factor if lower else factor.T, rhs, lower=lower)[0] if rhs.size else rhs


def solve_positive(matrix: Floats, rhs: Floats) -> Floats:
    if len(matrix) > LARGE:  # numpy lets other threads run meanwhile, and scipy does not
        with suppress(np.linalg.LinAlgError):
            return lapack.dpotrs(np.linalg.cholesky(matrix).T, rhs)[0]
    return solve_factored(cholesky(matrix), rhs) if rhs.size else rhs


def plus_identity(matrix: Floats, multiple: float | Floats = 1.0) -> Floats:
    """In place."""
    matrix.flat[:: len(matrix) + 1] += multiple
    return matrix


def with_rows(factor: Floats, rows: Floats) -> Floats:
    """The lower factor of ``factor @ factor.T + rows.T @ rows``, without forming that."""
    if not rows.size:
        return factor
    return lapack.dtpqrt(0, min(len(factor), 8 + len(factor) // 32), factor.T, rows)[0].T


def without_columns(factor: Floats, dropped: Bools) -> Floats:
    """The lower factor of the same matrix, less these adjacent rows and columns.

    It is stored by rows, as `with_rows` needs. To transpose it would take as long as the update.
    """
    if not dropped.any():
        return factor
    start, count = dropped.argmax(), dropped.sum()
    after = factor[start + count :]
    corner = with_rows(after[:, start + count :], after[:, start:][:, :count].T)
    if not start:
        return corner
    smaller = np.empty((len(factor) - count,) * 2)
    smaller[:start, :start], smaller[:start, start:] = factor[:start, :start], 0
    smaller[start:, :start], smaller[start:, start:] = after[:, :start], corner
    return smaller


def with_columns(factor: Floats, columns: Floats) -> Floats | None:
    """The lower factor of the same matrix with these last columns; None if that is singular."""
    old = len(factor)
    larger = np.empty((len(columns),) * 2)
    larger[:old, :old], larger[:old, old:] = factor, 0
    if len(columns) == old:
        return larger
    overlap = forward(factor, columns[:old])
    larger[old:, :old] = overlap.T
    larger[old:, old:], failed = lapack.dpotrf(columns[old:] - overlap.T @ overlap, lower=True)
    return None if failed else larger


def column_lengths(columns: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))


def unit_columns(columns: Floats) -> Floats:
    """A column of zeros stays so."""
    lengths = column_lengths(columns)
    return columns / (lengths + (lengths == 0))


def qr(columns: Floats) -> tuple[Floats, Floats]:
    if not columns.size:
        return np.linalg.qr(columns)
    rank, room = min(columns.shape), 32 * columns.shape[1]
    packed, scalars, *_ = lapack.dgeqrf(columns, room)
    triangle = np.triu(packed[:rank])
    return lapack.dorgqr(packed[:, :rank], scalars, room, overwrite_a=True)[0], triangle


def svd(columns: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin one."""
    if not columns.size:
        return np.linalg.svd(columns, full_matrices=False)
    left, lengths, right, failed = lapack.dgesdd(columns, full_matrices=False)
    if failed:
        left, lengths, right, failed = lapack.dgesvd(columns, full_matrices=False)
    if failed:
        raise np.linalg.LinAlgError("the singular values did not converge")
    return left, lengths, right


def orthonormal_span(columns: Floats, floor: float) -> Floats:
    """An orthonormal basis for the directions in which the columns are longer than ``floor``."""
    directions, lengths, _ = svd(columns)
    return directions[:, lengths > floor]


def compress(root: Floats, scale: Floats, tolerance: float, by_axes: bool = False) -> Floats:
    """Fewer columns, with ``root @ root.T`` the same to within ``tolerance * scale**2``.

    ``by_axes`` needs far less time and memory for a tall root, and keeps a few more columns.
    """
    scale = np.where(scale > 0, scale, 1.0)[:, None]
    scaled = root / scale
    if by_axes:
        squares, axes = np.linalg.eigh(scaled.T @ scaled)
        return root @ axes[:, squares > max(tolerance, 1e-15 * squares.max(initial=0))]
    factor, order, rank, _ = lapack.dpstrf(scaled @ scaled.T, tolerance, lower=True)
    return scale * np.tril(factor[:, :rank])[np.argsort(order)]


def beyond_rows(rows: Floats, *matrices: Floats) -> list[Floats]:
    """Each times an orthonormal basis for the null space of these independent rows."""
    if not (count := len(rows)):
        return list(matrices)
    packed, triangle, _ = lapack.dgeqrt(count, rows.T)
    mirrors = np.tril(packed, -1) + np.eye(*packed.shape)
    back = np.triu(triangle) @ mirrors[count:].T
    return [matrix[:, count:] - matrix @ mirrors @ back for matrix in matrices]


def orthonormal_columns(columns: Floats) -> Floats:
    """An orthonormal basis for them, leaving out any that the others already make."""
    if not columns.size:
        return columns
    leading = columns[:, : len(columns)]
    packed, scalars, *_ = lapack.dgeqrf(leading)
    new = packed.diagonal() ** 2 > 1e-22 * np.add.reduce(leading * leading)
    if new.all():
        return lapack.dorgqr(packed, scalars)[0]
    return orthonormal_columns(np.delete(columns, new.argmin(), axis=1))
