"""A model of the spread must allow for the noise that the mean has fitted, as REML does.

Otherwise the likelihood has no maximum: the mean passes through a few rows, and their spread goes
to zero. REML adds -log|X'WX + S| / 2. As a function of one row's precision, that is log(1 - h) / 2,
where the odds of its leverage h are in proportion to that precision. So each row is given the log
of those odds at a spread of 1, as a second column of its response.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad.families.joint import JointFamily
from gamscad.fitting.start import near_the_fit
from gamscad.rows.generalised import IndependentRows
from gamscad.rows.passes import AdjustedSource
from gamscad.sandwich.scores import FitAtRows
from gamscad.smoothing.even_ridges import even_ridges, fixed_specs
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.design_rows import DesignRows, Rows

MOST_UPDATES = 8  # each halves the error in the log of a spread, which starts on the safe side
SETTLED = 2.0  # the last move, in standard errors for each degree of freedom
LEVERAGE_RANGE = (1e-12, 0.99)


def allowing_for_leverage(state: PirlsState, tick: Callable[[], object]) -> PirlsState:
    """A model without smooths is left to maximum likelihood, as in other packages."""
    source, family = state.source, state.family
    if not (isinstance(family, JointFamily) and family.powers.any() and state.problem.grams):
        return state
    for _ in range(MOST_UPDATES):
        equations = even_ridges(state.problem, tick, fixed_specs(state.problem))[0]
        at = FitAtRows.of_equations(state, equations)
        rows = AdjustedSource(source, partial(_with_leverages, at))
        start = replace(state, source=rows).at(state.coefficients)
        blocks = [equations.blocks[term] for term in range(len(state.problem.grams))]
        state = near_the_fit(start, NormalEquations(start.problem, blocks), tick)[0]
        edf = np.vdot(at.root, start.problem.cross.gram @ at.root)
        if state.distance(start.coefficients) <= SETTLED**2 * edf:
            break
    return state


def _with_leverages(at: FitAtRows, rows: Rows) -> Rows:
    from scipy.special import logit

    assert isinstance(at.family, JointFamily)
    design = DesignRows.of(at.layout, rows.inputs)
    eta = design.times(at.coefficients) + rows.inputs.offset
    working = at.family.working_rows(rows.y, eta, rows.weights)
    assert working is not None
    first = design.combined(np.eye(1, eta.shape[1]).repeat(len(eta), axis=0))
    leverages = at.leverages(IndependentRows(first, None, rows.y, working.weights[:, 0]), rows)
    odds = logit(leverages.clip(*LEVERAGE_RANGE)) + eta @ at.family.powers
    return replace(rows, y=np.column_stack([rows.y, np.where(leverages > 0, odds, -700)]))
