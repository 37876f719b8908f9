"""A warning where the shrinkage of one smooth decides another term's effect."""

from __future__ import annotations

from gamscad.diagnostics.confounding import moves
from gamscad.errors import ConcurvityWarning, warn
from gamscad.inference.significance import rao_scott_tail
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.reports.state import FitState
from gamscad.rows.threads import one_thread
from gamscad.terms.base import SmoothTerm
from gamscad.terms.parametric import ParametricTerm

LEVEL = 0.02  # of all the tests in a model together
DF_A_YEAR = 7  # usual in studies of daily deaths


@one_thread
def warn_of_confounding(state: FitState) -> None:
    spec, parametric = state.spec, [term for term in state.spec.parametric if term.factors]
    terms: list[SmoothTerm | ParametricTerm] = [*spec.smooths, *parametric]
    if not spec.smooths or len(terms) < 2 or state.settings.method == "lqa" or not state.converged:
        return
    assert isinstance(state.uncertainty, LazyUncertainty)
    fit = state.uncertainty.own_fit
    columns = [{name for use in term.uses for name in use.expression.columns} for term in terms]
    others = {
        smooth: apart
        for smooth, space in fit.state.problem.layout.splines.items()
        if space.lam != 0
        and space.may_lose_breaks
        and not (space.shapes or spec.smooths[smooth].by)
        if (apart := [i for i, used in enumerate(columns) if used.isdisjoint(columns[smooth])])
    }
    if not others:
        return
    found = moves(fit, [*range(len(spec.smooths)), *(t.positions for t in parametric)], others)
    level = LEVEL / sum(map(len, others.values()))
    clear = [m for m in found if rao_scott_tail(m.squares, m.variance, min(state.df, 1e7)) < level]
    if not clear:
        return
    move = max(clear, key=lambda one: one.size)
    term, grid = spec.smooths[move.smooth], state.fits[move.smooth].space.margins[0]
    years = grid.span / 365.25 * (term.clocks[0].kind != "numbers" and not grid.periodic)
    df = round(DF_A_YEAR * years) if years > 1 else move.columns
    options = f", period={grid.span:g}" * grid.periodic
    warn(
        f"The effect of {terms[move.part].label} depends on how much {term.label} is smoothed: it "
        f"moves by {move.size:.1f} standard errors if {term.label} is far more flexible. If "
        f"{term.covariates[0].label} is there to adjust for confounding, fix its degrees of "
        f"freedom, as in s({term.covariates[0].name}, df={df}{options}), and try other values too. "
        f"For a daily series, {DF_A_YEAR} a year is usual.",
        ConcurvityWarning,
    )
