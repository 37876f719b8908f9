"""No knot rests on one row or a handful."""

import numpy as np
import pytest

from tests.support import fit

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
X = np.linspace(0, 1, 600)


@pytest.mark.parametrize("scale", [None, 0.04])
@pytest.mark.parametrize("rows", [3, 4, 8])
def test_a_step_at_the_end_needs_more_than_four_rows(rows, scale):
    y = np.random.default_rng(0).normal(3.0 * (np.arange(600) >= 600 - rows), 0.2)
    result = fit("y ~ s(x)", {"x": X, "y": y}, scale=scale)
    assert (result.knots["degree"] == 0).sum() == (rows > 4)


def test_a_knot_that_was_asked_for_may_rest_on_three_rows():
    y = np.random.default_rng(0).normal(3.0 * (np.arange(600) >= 597), 0.2)
    result = fit("y ~ s(x, degree=0, n_knots=1)", {"x": X, "y": y}, scale=0.04)
    assert result.knots["knot"].tolist() == [X[596]]


def test_three_rare_events_together_are_no_break():
    y = np.random.default_rng(0).uniform(size=600) < 0.005
    y[300:303] = True
    assert not (
        fit("y ~ s(x, degree=0)", {"x": X, "y": y}, "binomial").breakpoints("x")["probability"]
        > 0.95
    ).any()


@pytest.mark.parametrize(("rows", "size"), [(1, 20), (2, 5), (2, 20)])
@pytest.mark.parametrize("place", [22, 50])
def test_knots_that_carry_the_curve_too_do_not_save_a_spike(rows, size, place):
    x = np.linspace(0, 1, 100)
    y = np.random.default_rng(place).normal(np.sin(4 * np.pi * x), 0.2)
    y[place : place + rows] += size
    assert fit("y ~ s(x)", {"x": x, "y": y}).resid[place : place + rows].min() > size / 2
