from dataclasses import replace
from functools import cache

import numba
import numpy as np
import pytest

from gamscad.rows.squares import add_outer, bilinear
from gamscad.splines.design_rows import DesignRows
from gamscad.terms import spec
from tests.support import close, fit, with_response

FORMULA = "y ~ s(x) + s(z, by=g) + s(w, period=1) + te(prior, exposure, by=g, k=2) + g"


@cache
def pirls_state(family):
    result = fit(FORMULA, with_response(family, 700), family, freq_weights="times")
    return result._state.uncertainty.found.selection.fit.state


def test_they_are_those_of_the_dense_design(monkeypatch):
    monkeypatch.setattr(spec, "CHUNK_VALUES", 1)
    state = pirls_state.__wrapped__("gaussian")
    gram = 0
    for rows in state.source.cached:
        apart = replace(state.problem.layout, later_levels=())
        design = DesignRows.of(apart, rows.inputs).sparse().toarray()
        gram += design.T * (rows.weights * rows.frequencies) @ design
    close(state.problem.cross.gram.dense(), gram, 1e-9)
    columns = np.random.default_rng(0).normal(size=(len(gram), 3))
    close(state.problem.cross.gram @ columns, gram @ columns, 1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("changed", [(0, 2, 4), (2,), (1, 3)])
def test_new_grids_get_those_of_a_whole_pass(family, changed):
    state = pirls_state(family)
    for extras in ([0.1234, 0.5, 0.5001], [0.7]):  # the second takes the first away again
        spaces = state.problem.layout.spaces
        state = state.with_spaces({t: spaces[t].with_extras(np.array(extras)) for t in changed})
        found, whole = state.problem.cross, state.at(state.coefficients).problem.cross
        close(found.gram.dense(), whole.gram.dense(), 1e-8)
        for name in ("rhs", "total", "sums"):
            close(getattr(found, name), getattr(whole, name), 1e-8)


def test_the_vector_instructions_do_what_the_plain_functions_do():
    def both(matrix, left, right):
        add_outer(matrix, 3, 7, left, right, 1, 0.5)
        return bilinear(matrix, 9, 7, left, right, 2)

    rng = np.random.default_rng(0)
    plain, sides = rng.normal(size=50), rng.normal(size=(2, 3, 4))
    matrix = plain.copy()
    close(numba.njit(both)(matrix, *sides), both(plain, *sides), 1e-13)
    close(matrix, plain, 1e-15)
