"""Refuse a model whose predictors give away its response."""

from __future__ import annotations

import ast
from collections.abc import Iterator

import numpy as np

from gamscad.data.clock import Clock
from gamscad.data.columns import kind_of
from gamscad.errors import FormulaError, listing
from gamscad.formula.expressions import Expression
from gamscad.formula.outcomes import arguments
from gamscad.formula.parser import Parsed
from gamscad.modelling.survival import Outcomes


def check_response(response: Expression, formula: Parsed) -> None:
    """A change, as in ``I(after - before) ~ before``, may use some of the predictors.

    A function of the predictors alone, as in ``np.sin(x) ~ s(x)``, is a curve to approximate.
    """
    call, used = response.tree, set(formula.predictor_columns)
    if isinstance(call, ast.Call) and ast.unparse(call.func) == "cbind" and call.args:
        response = Expression(ast.unparse(call.args[0]))
    own = set(response.columns)
    if own and (own < used or (own == used and response.is_column)):
        raise FormulaError(
            f"{listing(response.columns)} is in the response {response.label} and among the "
            "predictors too, so the model would explain it by itself. Leave it out of the terms."
        )


def check_outcomes(formula: Parsed, outcomes: Outcomes) -> None:
    """What is known only at the end of a row's follow-up cannot predict that end."""
    *start, end, event = arguments(formula.response)
    used = {*formula.without_time.predictor_columns, *(one.columns[0] for one in formula.strata)}
    of_event = set(event.columns) - set(end.columns)
    if of_event and of_event <= used:
        raise FormulaError(
            f"{listing(sorted(of_event))} says who had the event, and is among the predictors too. "
            "Leave it out of the terms."
        )
    at_entry = {name for one in start for name in one.columns}
    names = _giving_away(end.tree, used - at_entry, at_entry) | set(_copies(used, outcomes))
    if names and not outcomes.is_split_at_events:
        raise FormulaError(
            f"{listing(sorted(names))} is the follow-up time, and is among the predictors too. "
            "Each row would then be compared with others by when it ends, which is not known "
            "while it is at risk. Leave it out of the terms. For an effect that changes with "
            "time, write tv(column)."
        )


def _giving_away(time: ast.expr, used: set[str], at_entry: set[str]) -> set[str]:
    """The columns among those ``used`` that tell when follow-up ends.

    In ``exit - entry`` that is the first. In ``age + years``, one of them is known at entry.
    """
    if isinstance(time, ast.Name):
        return used.intersection(Expression(time.id).columns)
    parts = [part for part in ast.iter_child_nodes(time) if isinstance(part, ast.expr)]
    found = [_giving_away(part, used, at_entry) for part in parts]
    if isinstance(time, ast.BinOp) and isinstance(time.op, ast.Sub):
        return found[0]
    if isinstance(time, ast.BinOp) and isinstance(time.op, ast.Add):
        unknown = (set(Expression(ast.unparse(part)).columns) - at_entry for part in parts)
        if any(columns and not names for columns, names in zip(unknown, found, strict=True)):
            return set()
    return set().union(*found)


def _copies(used: set[str], outcomes: Outcomes) -> Iterator[str]:
    """The columns that hold the follow-up time under another name, in any units."""
    end = outcomes.end
    for name in used if np.ptp(end) else ():
        if kind_of(column := outcomes.sample.columns.values[name]) in ("numbers", "durations"):
            values = Clock.of(column).to_numbers(column)
            if values.max() > 0 and np.allclose(values / values.max(), end / end.max(), atol=1e-7):
                yield name
