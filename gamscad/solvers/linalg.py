"""Small wrappers around LAPACK, without the checks that cost more than a small solve."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from gamscad._typing import Floats


def cholesky(matrix: Floats) -> Floats:
    """The lower factor. A matrix that rounding has left singular gets a little more diagonal."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    if not failed:
        return factor
    diagonal = np.abs(matrix.diagonal())
    for jitter in 10.0 ** np.arange(-12, 4, 2):
        padding = np.diag(jitter * np.where(diagonal > 0, diagonal, 1.0))
        factor, failed = lapack.dpotrf(matrix + padding, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the cross-products are not positive definite")


def forward(factor: Floats, rhs: Floats) -> Floats:
    """Solve with a lower triangular factor."""
    return lapack.dtrtrs(factor, rhs, lower=True)[0] if len(factor) else rhs


def invert_lower(factor: Floats) -> Floats:
    return lapack.dtrtri(factor, lower=True)[0] if len(factor) else factor


def whitener(matrix: Floats) -> Floats:
    """A matrix ``T`` with ``T @ matrix @ T.T = I``, so that ``T.T @ T`` is the inverse."""
    return invert_lower(cholesky(matrix))


def solve_positive(matrix: Floats, rhs: Floats) -> Floats:
    return lapack.dpotrs(cholesky(matrix), rhs, lower=True)[0] if len(rhs) else rhs


def orthonormal_span(columns: Floats, floor: float) -> Floats:
    """An orthonormal basis for the directions in which the columns are longer than ``floor``."""
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, lengths > floor]


def compress(root: Floats, scale: Floats, tolerance: float) -> Floats:
    """Fewer columns, with ``root @ root.T`` the same to within ``tolerance * scale**2``."""
    scale = np.where(scale > 0, scale, 1.0)[:, None]
    scaled = root / scale
    factor, order, rank, _ = lapack.dpstrf(scaled @ scaled.T, tolerance, lower=True)
    return scale * np.tril(factor[:, :rank])[np.argsort(order)]


def orthonormal_columns(columns: Floats) -> Floats:
    """An orthonormal basis for them, leaving out any that the others already make."""
    if not columns.size:
        return columns
    packed, scalars, *_ = lapack.dgeqrf(columns[:, : len(columns)])
    new = np.abs(packed.diagonal()) > 1e-11 * np.linalg.norm(columns[:, : len(columns)], axis=0)
    if new.all():
        return lapack.dorgqr(packed, scalars)[0]
    return orthonormal_columns(np.delete(columns, new.argmin(), axis=1))
