"""What the vector instructions of `rows/squares.py` gain over the same loops in plain numba."""

import numpy as np
from numba import njit

from benchmarks.speed import measured, timed
from gamscad.rows.squares import add_outer, bilinear

CELLS = 36
quick = njit(fastmath=True, error_model="numpy", inline="always")


@quick
def plain_add_outer(matrix, corner, width, left, right, row, weight):
    for i in range(4):
        line, factor = np.uintp(corner + i * width), weight * left[row, i]
        for j in range(4):
            matrix[line + np.uintp(j)] += factor * right[row, j]


@quick
def plain_bilinear(matrix, corner, width, left, right, row):
    total = 0.0
    for i in range(4):
        for j in range(4):
            total += left[row, i] * matrix[np.uintp(corner + i * width + j)] * right[row, j]
    return total


def loops(add, product):
    @njit(fastmath=True, error_model="numpy")
    def adding(matrix, corners, left, right, weights):
        for row in range(len(corners)):
            add(matrix, corners[row], 4 * CELLS, left, right, row, weights[row])

    @njit(fastmath=True, error_model="numpy")
    def multiplying(matrix, corners, left, right, result):
        for row in range(len(corners)):
            result[row] = product(matrix, corners[row], 4 * CELLS, left, right, row)

    return adding, multiplying


def plain_numba():
    """On chunks of 20,000 rows, which stay in the cache as a fit's do."""
    rng, rows = np.random.default_rng(0), 20_000
    corners = 4 * (rng.integers(CELLS, size=(rows, 2)) @ [4 * CELLS, 1])
    arguments = np.zeros(16 * CELLS**2), corners, *rng.normal(size=(2, rows, 4)), np.ones(rows)
    ours, plain = (
        np.array([timed(lambda loop=loop: loop(*arguments), 300)[0] for loop in loops(*pair)])
        for pair in ((add_outer, bilinear), (plain_add_outer, plain_bilinear))
    )
    names = "Summing cross-products", "Variances of predictions"
    return measured(*((name, ratio, None) for name, ratio in zip(names, plain / ours, strict=True)))
