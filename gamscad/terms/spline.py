"""Smooth terms: their options, and the candidates and degrees that their data can carry."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.clock import DAY, Clock
from gamscad.data.columns import Level
from gamscad.errors import DataError, FormulaError
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import SmoothCall
from gamscad.formula.values import Value
from gamscad.limits import MOST_CANDIDATES
from gamscad.splines import candidates
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.grid import Grid

PAPER_DEGREE = 2
PAPER_CAP, PAPER_CAP_IN_ALL = 432, 600  # 432 is the paper's largest
ADAPTIVE_COUNT, ADAPTIVE_COUNT_IN_ALL = 50, 600
FEWEST_UNDER_A_CAP = 10
FEW_VALUES = 8  # on this many or fewer, a curve between the values would be invention
ROWS_AT_EACH_END = 5  # beyond the outer candidates, so that one odd row cannot swing an end


@dataclass(frozen=True)
class SmoothOptions:
    k: int | None = None
    degree: int | None = None
    knots: Floats | None = None
    lam: float | None = None
    period: float | None = None


@dataclass(frozen=True)
class SmoothTerm:
    """One curve. A smooth by a factor has one of these for each level."""

    x: Expression
    clock: Clock
    by: Expression | None = None
    levels: list[Level] | None = None
    level: int = 0  # a position in `levels`
    suffix: str = ""

    @property
    def group(self) -> str:
        """The label that the levels' curves share."""
        return SmoothCall(self.x, self.by, {}, self.suffix).label

    @property
    def label(self) -> str:
        return self.group if self.levels is None else f"{self.group}[{self.levels[self.level]}]"

    def inputs(self, value_of: Callable[[Expression], Value]) -> tuple[Floats, Floats]:
        """The covariate, and what multiplies the curve."""
        x = value_of(self.x).numbers(self.clock)
        if self.by is None:
            return x, np.broadcast_to(1.0, x.shape)
        by = value_of(self.by)
        return x, by.numbers() if self.levels is None else by.codes(self.levels) == self.level


def read_options(call: SmoothCall, clock: Clock, scope: Scope) -> SmoothOptions:
    given: dict[str, Any] = {}
    for name, expression in call.options.items():
        if expression.columns:
            raise FormulaError(f"{name}= in {call.label} must be a constant, not from a column.")
        if (value := expression.evaluate({}, Scope(scope.context))) is not None:
            given[name] = value
    if "period" in given and clock.kind != "numbers":
        given["period"] = _in_days(given["period"])

    def require(name: str, kind: type, test: Callable[[Any], bool], cure: str) -> None:
        value = given.get(name)
        if name in given and (
            isinstance(value, bool) or not isinstance(value, kind) or not test(value)
        ):
            raise FormulaError(f"{name}={value!r} in {call.label} must be {cure}.")

    most = f"a whole number from 0 to the limit of {MOST_CANDIDATES:,}"
    require("k", Integral, lambda k: 0 <= k <= MOST_CANDIDATES, most)
    require("degree", Integral, lambda degree: 0 <= degree <= 3, "0, 1, 2 or 3")
    require("lam", Real, lambda lam: 0 <= lam < np.inf, "a number, 0 or more")
    require(
        "period", Real, lambda period: 0 < period < np.inf, "a positive number (days, for dates)"
    )
    if "knots" in given:
        if "k" in given:
            raise FormulaError(f"{call.label} has both k= and knots=. Keep one of them.")
        given["knots"] = knots = np.unique(clock.read(given["knots"], f"knots= in {call.label}"))
        if len(knots) > MOST_CANDIDATES or not np.isfinite(knots).all():
            raise FormulaError(
                f"knots= in {call.label} must be at most {MOST_CANDIDATES:,} finite values."
            )
    return SmoothOptions(**given)


def _in_days(period: Any) -> Any:
    try:
        is_duration = isinstance(period, str | datetime.timedelta | np.timedelta64)
        return pd.Timedelta(period) / DAY if is_duration else period
    except ValueError:
        return period


def phases(x: Floats, period: float) -> Floats:
    """Rounded, so that the same day of different years is one value."""
    return np.round(x / period % 1, 9) % 1 * period


@dataclass(frozen=True)
class Budget:
    """What the model as a whole leaves to one smooth."""

    curves: int
    row_share: float  # columns that an unpenalised curve may take for each of its rows


def plan(
    term: SmoothTerm,
    options: SmoothOptions,
    sketch: QuantileSketch,
    lowest: float,
    paper: bool,
    budget: Budget,
) -> tuple[Grid, tuple[int, ...]]:
    """The grid and the degrees to try. For a periodic smooth, ``tally`` counts phases."""
    distinct, period = len(sketch.values), options.period
    if distinct < 2:
        if term.levels is None:
            raise DataError(
                f"{term.x.label} is constant where {term.label} uses it. Leave that term out."
            )
        return Grid(np.array([lowest, lowest + max(1.0, abs(lowest))])), (0,)
    room = int(budget.row_share * sketch.rows)
    degrees = _degrees(options, distinct, room, paper)
    unknotted = 0 if period else degrees[0]
    most = max(min(distinct - 1, room if paper else distinct) - unknotted, 0)

    low, high = (0.0, period) if period else sketch.values[[0, -1]]
    if options.knots is None:
        chosen = _candidates(options, sketch, paper, budget.curves, room)
        if degrees == (0,) and not period:  # a step may come straight after the lowest value
            chosen = np.where(chosen == low, sketch.values[:2].mean(), chosen)
    else:
        chosen = options.knots % period if period else options.knots
        all_outside = len(chosen) and not np.any((chosen > low) & (chosen < high))
        if all_outside and term.levels is None and not period:
            raise DataError(
                f"All knots= of {term.label} lie outside its data. "
                f"Give them in the units of {term.x.label}."
            )
    chosen = candidates.thin_evenly(np.unique(chosen[(chosen > low) & (chosen < high)]), most)
    origin = np.floor(lowest / period) * period if period else 0.0
    return Grid(origin + np.concatenate([[low], chosen, [high]]), bool(period)), degrees


def _candidates(
    options: SmoothOptions, sketch: QuantileSketch, paper: bool, curves: int, room: int
) -> Floats:
    each, in_all = (
        (PAPER_CAP, PAPER_CAP_IN_ALL) if paper else (ADAPTIVE_COUNT, ADAPTIVE_COUNT_IN_ALL)
    )
    default = min(candidates.paper_count(sketch.rows), 0.75 * room) if paper else sketch.rows / 4
    count = int(min(default, each, max(in_all // curves, FEWEST_UNDER_A_CAP)))
    count = count if options.k is None else options.k
    if paper:
        return candidates.order_statistics(sketch, count)
    chosen = candidates.spread_out(sketch, count, 0 if options.period else ROWS_AT_EACH_END)
    if options.k is not None:  # make up for those that fell together
        unused = np.setdiff1d(sketch.values[1:-1], chosen)
        chosen = np.append(chosen, candidates.thin_evenly(unused, count - len(chosen)))
    first_step = options.degree == 0 and count and sketch.counts[0] >= ROWS_AT_EACH_END
    return np.append(chosen, sketch.values[0]) if first_step and len(chosen) < count else chosen


def _degrees(options: SmoothOptions, distinct: int, room: int, paper: bool) -> tuple[int, ...]:
    if options.degree is None and not paper:
        return (
            (2, 3) if options.period else (1, 2, 3) if distinct > FEW_VALUES and room > 3 else (1,)
        )
    wanted = PAPER_DEGREE if options.degree is None else options.degree
    return (wanted if options.period else min(wanted, distinct - 1, max(room, 1)),)
