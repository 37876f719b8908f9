import numpy as np
import pytest
from scipy import sparse

from gamscad.correlation import factor
from tests.support import close


def laplacian(ends, size):
    links = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    links = links + links.T
    return sparse.csr_array(sparse.diags(np.ravel(links.sum(axis=1)) + 1.0) - links)


SIZE = 400
ORDER = np.random.default_rng(0).permutation(SIZE)
PATTERNS = {
    "crossed": (np.random.default_rng(0).integers(SIZE, size=(2, 6 * SIZE)), True),
    "chain": (np.array([ORDER[:-1], ORDER[1:]]), False),
    "one level meets all": (np.array([np.zeros(SIZE - 1, int), np.arange(1, SIZE)]), False),
}


@pytest.mark.parametrize(("ends", "is_dense"), PATTERNS.values(), ids=PATTERNS)
def test_the_factor_is_dense_only_where_a_sparse_one_fills_up(ends, is_dense, monkeypatch):
    matrix, dense, cholesky = laplacian(ends, SIZE), [], factor.cho_factor
    monkeypatch.setattr(factor, "cho_factor", lambda m, **k: dense.append(m) or cholesky(m, **k))
    found, rhs = factor.factorise(matrix), np.random.default_rng(1).normal(size=(SIZE, 2))
    assert matrix.nnz < 0.04 * SIZE**2
    assert bool(dense) == is_dense
    close(matrix @ found.solve(rhs), rhs)
    close(found.log_determinant, np.linalg.slogdet(matrix.toarray())[1])
