"""``s(x)``: a spline of one covariate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import factorial
from numbers import Integral

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.errors import DataError, FormulaError, suggestion
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import SmoothCall
from gamscad.limits import MOST_CANDIDATES, MOST_FREE_KNOTS
from gamscad.splines import candidates
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.grid import Grid
from gamscad.splines.knot_options import KnotOptions
from gamscad.splines.shapes import SHAPES
from gamscad.splines.space import Space
from gamscad.splines.spline_space import SplineSpace
from gamscad.terms.arguments import Arguments
from gamscad.terms.base import (
    Budget,
    CovariateSummary,
    Json,
    SmoothFit,
    SmoothOptions,
    SmoothTerm,
    Summand,
    clipped,
    minus,
    overhangs,
    read_grid,
    write_grid,
)

PAPER_DEGREE = 2
PAPER_CANDIDATES, ADAPTIVE_CANDIDATES = 432, 35  # the paper's largest; Ruppert's (2002) default
ROWS_FOR_MORE_KNOTS, MOST_ALLOWANCE = 20_000, 3  # beyond that, the equations take gigabytes
CANDIDATES_IN_ALL, FEWEST_CANDIDATES = 600, 10
FEW_VALUES = 8  # this many or fewer cannot tell a jump or a kink from a bend
ROWS_AT_EACH_END = 5  # beyond the outer candidates, so that one odd row cannot bend an end
ROOM_SHARE = 0.6  # of the columns that a smooth's rows could determine
TAIL = 0.01  # the share of the rows in each tail
SIDES = ("left", "right")
POINTS = 200  # in an effect table


@dataclass(frozen=True)
class SplineOptions(SmoothOptions):
    k: int | None = None
    degree: int | None = None
    knots: Floats | None = None
    shapes: tuple[str, ...] = ()
    flat: str | None = None
    minspan: int | None = None
    endspan: int | None = None
    df: int | None = None

    @property
    def period(self) -> float | None:
        return self.periods[0]


class SplineTerm(SmoothTerm):
    kind, functions, dimension = "spline", ("s",), 1
    option_names = (
        "k",
        "degree",
        "knots",
        "n_knots",
        "lam",
        "period",
        "constraint",
        "flat",
        "minspan",
        "endspan",
        "df",
    )
    options: SplineOptions

    @classmethod
    def read_options(cls, call: SmoothCall, clocks: Sequence[Clock], scope: Scope) -> SplineOptions:
        given = Arguments(call, scope)
        if "df" in given.values:
            return _with_df(given, clocks[0])
        knots = given.values.get("knots")
        if knots is not None:
            if "k" in given.values:
                raise FormulaError(f"{call.label} has both k= and knots=. Keep one of them.")
            knots = np.unique(clocks[0].read(knots, f"knots= in {call.label}"))
            if len(knots) > MOST_CANDIDATES or not np.isfinite(knots).all():
                raise FormulaError(
                    f"knots= in {call.label} must be at most {MOST_CANDIDATES:,} finite values."
                )
        period = given.period(given.values.get("period"), clocks[0])
        cure = f"a whole number from 0 to {MOST_FREE_KNOTS}" + (
            ", but not 1 in a cycle" if period else ""
        )
        n_knots = given.get(
            "n_knots",
            Integral,
            lambda n: 0 <= n <= MOST_FREE_KNOTS and not (period and n == 1),
            cure,
        )
        if n_knots is not None and "lam" in given.values:
            raise FormulaError(f"{call.label} has both n_knots= and lam=. Keep one of them.")
        degree = given.get("degree", Integral, lambda degree: 0 <= degree <= 3, "0, 1, 2 or 3")
        flat = given.get("flat", str, lambda side: side in SIDES, "'left' or 'right'")
        if flat and (degree != 1 or period):
            raise FormulaError(f"flat= in {call.label} needs degree=1, and no period=.")
        return SplineOptions(
            lam=given.lam(),
            n_knots=n_knots,
            periods=[period],
            k=given.count("k", given.values.get("k")),
            degree=degree,
            flat=flat,
            knots=knots,
            shapes=_shapes(given, bool(period)),
            minspan=_span(given, "minspan"),
            endspan=_span(given, "endspan"),
        )

    @property
    def lines(self) -> list[frozenset[Expression]]:
        has_line = self.options.degree != 0 and not (self.options.period or self.options.flat)
        return [frozenset(self.covariates)] * has_line

    def space(self, summary: CovariateSummary, budget: Budget) -> Space:
        options, (sketch,), (lowest,) = self.options, summary.sketches, summary.lowest
        distinct, period = len(sketch.values), options.period
        if distinct < 2:
            if self.levels is None:
                raise self._refuse_constant(self.covariates[0])
            return SplineSpace(Grid(np.array([lowest, lowest + max(1.0, abs(lowest))])), (0,))
        room = int(budget.row_share * sketch.rows)
        degrees = _degrees(options, sketch, room, budget.paper)
        unknotted = 0 if period else degrees[0]
        most = max(min(distinct - 1, room if budget.paper else distinct) - unknotted, 0)

        low, high = (0.0, period) if period else sketch.values[[0, -1]]
        if options.df is not None:  # at quantiles, as in R's ns()
            count = options.df if period else options.df - 1
            shares = np.arange(1, count + 1) / (count + 1)
            chosen = period * shares if period else _quantiles(sketch, shares)
            most = max(min(distinct - 2 + bool(period), room), 0)
        elif options.knots is None:
            chosen = _candidates(options, sketch, budget, room)
            if degrees == (0,) and not period:  # a step may come straight after the lowest value
                chosen = np.where(chosen == low, sketch.values[:2].mean(), chosen)
        else:
            chosen = options.knots % period if period else options.knots
            all_outside = len(chosen) and not np.any((chosen > low) & (chosen < high))
            if all_outside and self.levels is None and not period:
                raise DataError(
                    f"All knots= of {self.label} lie outside its data. "
                    f"Give them in the units of {self.covariates[0].label}."
                )
        chosen = candidates.thin_evenly(np.unique(chosen[(chosen > low) & (chosen < high)]), most)
        origin = np.floor(lowest / period) * period if period else 0.0
        grid = Grid(origin + np.concatenate([[low], chosen, [high]]), bool(period))
        fixed = budget.paper or options.k is not None or options.knots is not None
        on_the_grid = budget.paper or options.knots is not None
        if on_the_grid and (options.minspan or options.endspan):
            raise FormulaError(
                f"minspan= and endspan= in {self.group} are for knots that the default method "
                "places. They do not go with knots=, lam=0 or method='lqa'."
            )
        data = None if on_the_grid else QuantileSketch(origin + sketch.values, sketch.counts)
        plain = options.degree is None
        tail = min(max(TAIL, ROWS_AT_EACH_END / sketch.rows), 0.25)
        free = not plain or distinct > (ADAPTIVE_CANDIDATES if period else FEW_VALUES)
        return SplineSpace(
            grid,
            degrees,
            options.flat,
            options.df is not None and not period,
            asked=KnotOptions(
                is_plain=plain and not budget.paper,
                may_jump=plain and free and all(SHAPES[shape][0] == 1 for shape in options.shapes),
                given_grid=grid if fixed and not budget.paper else None,
                minspan=options.minspan,
                endspan=options.endspan,
            ),
            data=data if free else None,
            n_knots=options.n_knots,
            shapes=options.shapes,
            centiles=origin + sketch.quantiles([tail, 0.25, 0.5, 0.75, 1 - tail]),
            cycle_start=1.0
            if period and lowest == 1 and np.allclose(sketch.values[:2], [0, 1])
            else None,
        )

    @property
    def given_candidates(self) -> int | None:
        return self.options.k if self.options.knots is None else len(self.options.knots)

    def shortfall(self, fit: SmoothFit) -> str | None:
        options, periodic, offered = self.options, bool(self.options.period), self.given_candidates
        if options.df is not None:
            df = len(fit.knots) + (-1 if periodic else 1)
            return f"{df} degrees of freedom, not {options.df}" if df < options.df else None
        if options.degree is not None and fit.degree < options.degree:
            return f"degree {fit.degree}, not {options.degree}"
        placed = len(fit.knots) + self.lost_to_constraint(fit)
        if options.n_knots is not None and placed < options.n_knots:
            return f"{placed} knots, not {options.n_knots}"
        # Given knots may be meant for the range of all levels.
        by_level = (
            self.levels is not None and options.knots is not None and fit.candidates > periodic
        )
        if offered is not None and fit.candidates < offered and not by_level:
            return f"{fit.candidates} candidate knots, not {offered}"
        return None

    def default_points(self, fit: SmoothFit) -> list[Floats]:
        """Evenly spaced and close enough for the finest cells, with each break's own points."""
        (grid,) = fit.space.margins
        widths = np.diff(fit.coarse_edges)
        count = np.clip(2 * grid.span / np.quantile(widths, 0.2), POINTS, 10 * POINTS)
        x = np.linspace(grid.edges[0], grid.edges[-1], int(count))
        for found in fit.breaks.values():
            edges = np.array([found.place, *found.interval(0.05)])[:, None]
            x = np.union1d(x, grid.clip(grid.wrap(edges + grid.span * np.array([-1e-6, 0, 1e-6]))))
        start = fit.space.cycle_start
        return [x if start is None else np.append(start, x[x > start])]

    def summands(self, fit: SmoothFit, coefficients: Floats) -> Iterator[Summand]:
        (grid,) = fit.space.margins
        x, start = self.clocks[0].as_python(self.covariates[0].operand()), grid.edges[0]
        ends: list[tuple[float, str]] = []
        if grid.periodic:
            x = f"({minus(x, start)}) % {grid.span!r}"
        elif fit.shape == "nonlinear" and fit.degree:
            slopes = grid.evaluate(coefficients, grid.edges[[0, -1]], 1)
            # Straight pieces go on by themselves, so they lack only the change in their slope.
            slopes *= np.array(grid.end_slopes) - (fit.degree == 1)
            ends = list(zip(slopes, overhangs(x, grid), strict=True))
            x = clipped(x, grid) if fit.degree > 1 else x

        def raised(base: str, power: int) -> str:
            return base if power == 1 else f"{base}**{power}"

        for power in range(min(fit.degree, 3 if fit.shape == "nonlinear" else 1) + 1):
            value = grid.evaluate(coefficients, grid.edges[:1], power)[0] / factorial(power)
            yield (
                value,
                [raised(f"({x if grid.periodic else minus(x, start)})", power)] * (power > 0),
            )
        for knot, value, degree in zip(
            *fit.knot_values(coefficients), fit.knot_degrees, strict=True
        ):
            if knot > start:  # a knot where a circle's ends meet is in the polynomial already
                beyond = minus(x, knot - start * grid.periodic)
                hinge = raised(f"np.maximum({beyond}, 0)", degree)
                yield value, [hinge if degree else f"({beyond} > 0)"]
        yield from ((slope, [overhang]) for slope, overhang in ends)

    def _write_space(self, space: SplineSpace) -> Json:
        return {
            "grid": write_grid(space.grid),
            "cycle_start": space.cycle_start,
            "flat": space.flat,
            "centiles": space.centiles,
        }

    def _read_space(self, saved: Field) -> Space:
        grid = read_grid(saved["grid"], self.clocks[0])
        start = saved["cycle_start"].optional(
            lambda field: field.number(grid.edges[0], np.nextafter(grid.edges[-1], 0))
        )
        flat = saved["flat"].optional(lambda field: field.choice(SIDES))
        centiles = saved["centiles"].optional(
            lambda field: np.sort(field.array(5)).clip(*grid.edges[[0, -1]])
        )
        return SplineSpace(grid, (), cycle_start=start, flat=flat, centiles=centiles)


def _with_df(given: Arguments, clock: Clock) -> SplineOptions:
    if others := sorted(given.values.keys() - {"df", "period", "bs"}):
        raise FormulaError(
            f"df= fixes the whole spline of {given.label}, so it does not go with {others[0]}=. "
            "Keep one of them."
        )
    cure = f"a whole number from 1 to the limit of {MOST_CANDIDATES:,}"
    df = given.get("df", Integral, lambda df: 1 <= df <= MOST_CANDIDATES, cure)
    period = given.period(given.values.get("period"), clock)
    return SplineOptions(lam=0, periods=[period], degree=3 if df > 1 or period else 1, df=df)


def _quantiles(sketch: QuantileSketch, shares: Floats) -> Floats:
    """Interpolated between the rows."""
    ends = np.cumsum(sketch.counts)
    ranks = np.column_stack([ends - sketch.counts, ends - np.minimum(sketch.counts, 1)])
    return np.interp(shares * ranks.max(), ranks.ravel(), sketch.values.repeat(2))


def _shapes(given: Arguments, periodic: bool) -> tuple[str, ...]:
    value = given.values.get("constraint", ())
    shapes = tuple(value) if isinstance(value, list | tuple) else (value,)
    for shape in shapes:
        if not isinstance(shape, str) or shape not in SHAPES:
            raise FormulaError(
                f"constraint={shape!r} in {given.label} is not known. {suggestion(shape, SHAPES)}"
            )
    derivatives = [SHAPES[shape][0] for shape in shapes]
    if len(set(derivatives)) < len(shapes):
        raise FormulaError(
            f"constraint= in {given.label} takes one direction and one curvature at most."
        )
    if shapes and periodic:
        raise FormulaError(
            f"{given.label} has both period= and constraint=, which only a constant cycle "
            "could meet. Keep one of them."
        )
    if 2 in derivatives and given.values.get("degree") == 0:
        raise FormulaError(
            f"Steps cannot be convex or concave. In {given.label}, use degree=1 or more."
        )
    return shapes


def _span(given: Arguments, name: str) -> int | None:
    rows = given.get(name, Integral, lambda rows: rows >= 2, "a whole number of rows, 2 or more")
    if rows and given.values.get("degree") not in (0, 1):
        raise FormulaError(
            f"{name}= in {given.label} is for straight pieces. Add degree=1 or degree=0."
        )
    return rows


def allowance(rows: float) -> float:
    """The factor by which the limits on all smooths' knots together grow with the rows.

    Very many rows resolve detail that a coarse grid misses, and the search for breaks would then
    try to make up for it, slowly and with false breaks.
    """
    return min(max(rows / ROWS_FOR_MORE_KNOTS, 1), MOST_ALLOWANCE)


def _candidates(
    options: SplineOptions, sketch: QuantileSketch, budget: Budget, room: int
) -> Floats:
    wanted = CANDIDATES_IN_ALL * (1 if budget.paper else allowance(sketch.rows))
    in_all = max(min(wanted, MOST_CANDIDATES - budget.given), CANDIDATES_IN_ALL)
    share = max(in_all // budget.curves, FEWEST_CANDIDATES)
    if budget.paper:
        count = min(candidates.paper_count(sketch.rows), 0.75 * room, PAPER_CANDIDATES, share)
        return candidates.order_statistics(sketch, int(count) if options.k is None else options.k)
    default = min(max(sketch.rows / 4, ROOM_SHARE * room), ADAPTIVE_CANDIDATES, share)
    count = int(default) if options.k is None else options.k
    at_each_end = min(ROWS_AT_EACH_END, max(sketch.rows // 8, 1))
    chosen = candidates.spread_out(sketch, count, 0 if options.period else at_each_end)
    if options.k is not None:  # make up for those that fell together
        unused = np.setdiff1d(sketch.values[1:-1], chosen)
        chosen = np.append(chosen, candidates.thin_evenly(unused, count - len(chosen)))
    first_step = options.degree == 0 and count and sketch.counts[0] >= ROWS_AT_EACH_END
    return np.append(chosen, sketch.values[0]) if first_step and len(chosen) < count else chosen


def _degrees(
    options: SplineOptions, sketch: QuantileSketch, room: int, paper: bool
) -> tuple[int, ...]:
    distinct = len(sketch.values)
    if options.degree is None and not paper:
        if options.period:  # quadratics with their knots at the months swing between them
            return (1, 3) if distinct <= ADAPTIVE_CANDIDATES else (2, 3)
        # A broken line can give each of a few values its own mean, if each has the rows for one.
        grouped = distinct <= FEW_VALUES and sketch.rows >= ROWS_AT_EACH_END * distinct
        return (1,) if grouped else (1, 2, 3)[: max(min(distinct - 2, room - 1), 1)]
    wanted = PAPER_DEGREE if options.degree is None else options.degree
    return (wanted if options.period else min(wanted, distinct - 1, max(room, 1)),)
