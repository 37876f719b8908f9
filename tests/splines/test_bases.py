import numpy as np
import pytest
from scipy.interpolate import BSpline

from gamscad.splines import bases
from gamscad.splines.grid import Grid
from tests.support import close

BREAKS = np.array([0, 0.1, 0.15, 0.4, 0.45, 0.7, 0.9, 1])
X = np.linspace(0.003, 0.997, 101)


def values(grid, columns, x=X, deriv=0):
    return np.column_stack([grid.evaluate(column, x, deriv) for column in columns.T])


@pytest.mark.parametrize("degree", range(4))
def test_b_splines_equal_scipys(degree):
    grid, knots = Grid(BREAKS), np.array([0, 2, 3, 5])
    padded = np.r_[np.zeros(degree + 1), grid.candidates[knots], np.ones(degree + 1)]
    expected = BSpline.design_matrix(X, padded, degree).toarray()
    close(values(grid, bases.b_splines(grid, degree, knots)), expected, 1e-12)


@pytest.mark.parametrize("degree", range(4))
def test_a_truncated_power_has_a_unit_jump_at_its_own_knot_only(degree):
    grid = Grid(BREAKS)
    jumps = bases.jumps(
        grid,
        degree,
        np.arange(6),
        bases.truncated_powers(grid, degree, np.arange(len(grid.candidates))),
    )
    close(jumps, np.eye(6), 1e-10)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("knots", [[0, 2, 4], [1, 3, 4, 6]])
def test_periodic_splines_join_up_and_have_one_dimension_a_knot(degree, knots):
    grid = Grid(BREAKS, periodic=True)
    columns = bases.b_splines(grid, degree, np.array(knots))
    assert np.linalg.matrix_rank(values(grid, columns)) == columns.shape[1] == len(knots)
    for curves in (columns, bases.truncated_powers(grid, degree, np.arange(len(grid.candidates)))):
        for deriv in range(degree):
            start, end = values(grid, curves, np.array([1e-13, 1 - 1e-13]), deriv)
            np.testing.assert_allclose(start, end, atol=1e-7)


def test_a_curve_is_the_same_on_a_finer_grid():
    grid, finer = Grid(BREAKS), Grid(np.union1d(BREAKS, [0.2, 0.25, 0.95]))
    curve = np.random.default_rng(0).normal(size=grid.size)
    close(finer.evaluate(grid.restate(curve, finer), X), grid.evaluate(curve, X), 1e-12)


@pytest.mark.parametrize("unit", [1e-306, 1e-320, 1, 1e307])
def test_the_basis_is_evaluated_within_its_arrays_whatever_the_values(unit):
    from gamscad.splines.grid import _fill

    x = np.array([-np.inf, np.nan, 0, 1.5 * unit, np.inf])
    first, values = np.empty(5, np.intp), np.empty((5, 4))
    with np.errstate(all="ignore"):  # as Python, it checks every index
        _fill.py_func(unit * np.arange(4.0), np.ones(2), x, np.ones(5), 0, first, values)
    assert list(first) == [0, 0, 0, 4, 8]
