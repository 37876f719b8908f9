"""Factorise a sparse positive definite matrix, as a dense one if its factor would fill up."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gamscad._typing import Floats

# The share of non-zeros in the factor from which LAPACK is quicker than SuperLU.
DENSE_FILL = 0.1


@dataclass(frozen=True)
class Factor:
    solve: Callable[[Floats], Floats]
    log_determinant: float


def factorise(matrix: Any) -> Factor:
    matrix = matrix.tocsr()
    pattern = (part.astype(np.intc).tobytes() for part in (matrix.indptr, matrix.indices))
    if fill(*pattern) > DENSE_FILL:
        with suppress(np.linalg.LinAlgError):  # of rounding error, which SuperLU goes past
            dense = cho_factor(matrix.toarray().T, lower=True, overwrite_a=True, check_finite=False)
            solve = partial(cho_solve, dense, check_finite=False)
            return Factor(solve, 2 * float(np.log(dense[0].diagonal()).sum()))
    sparse = _sparse_factor(matrix)
    return Factor(sparse.solve, float(np.log(np.abs(sparse.U.diagonal())).sum()))


@lru_cache(4)  # REML factorises many matrices of one pattern
def fill(starts: bytes, columns: bytes) -> float:
    """The share of non-zeros in the sparse factor of a matrix with this pattern."""
    from scipy import sparse

    indptr, indices = (np.frombuffer(part, np.intc).copy() for part in (starts, columns))
    size = len(indptr) - 1
    if len(indices) > DENSE_FILL * size**2:  # a factor has no fewer
        return len(indices) / size**2
    ones = sparse.csr_array((np.ones(len(indices)), indices, indptr), (size, size))
    factor = _sparse_factor(ones + size * sparse.identity(size))
    return float(2 * factor.U.nnz - size) / size**2


def _sparse_factor(matrix: Any) -> Any:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
