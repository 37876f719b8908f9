"""What every term can do, and what smooths of any kind share."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import factorial
from typing import Any, ClassVar, Self

import numpy as np

from gamscad._fields import LARGEST, Field
from gamscad._typing import Floats, Ints
from gamscad.data.clock import MOST_DAYS, Clock
from gamscad.data.columns import EXTREME, Level
from gamscad.errors import DataError, InputError
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import Parsed, SmoothCall
from gamscad.formula.values import Value
from gamscad.limits import MOST_CANDIDATES, MOST_CURVES
from gamscad.splines.breaks import ALPHAS, Break
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.grid import RESOLUTION, Grid
from gamscad.splines.space import Space, knot_order
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spline_space import as_spline

ValueOf = Callable[[Expression], Value]
Named = Mapping[str, Expression]  # a formula's expressions, by their names in a file
Summand = tuple[float, list[str]]  # of the fitted equation: a coefficient, and Python factors
Json = dict[str, Any]


@dataclass(frozen=True)
class Use:
    """What a term takes of an expression: levels, named numeric columns, or one of a kind."""

    expression: Expression
    levels: list[Level] | None = None
    fields: list[str] | None = None
    kind: str = "numbers"

    @property
    def is_discrete(self) -> bool:
        """Whether it is a factor, or a comparison such as ``I(x > 4)``."""
        operand = self.expression.tree
        if isinstance(operand, ast.Call) and ast.unparse(operand.func) == "I" and operand.args:
            operand = operand.args[0]
        return bool(self.levels) or isinstance(operand, ast.Compare)


@dataclass(frozen=True)
class CovariateSummary:
    """What a smooth's candidates are chosen from. It adds across partitions."""

    sketches: list[QuantileSketch]  # one for each covariate; of its phases, if it has a period
    lowest: Floats
    by_squares: float  # the sum of squares of what multiplies the smooth

    def __add__(self, other: CovariateSummary) -> CovariateSummary:
        return CovariateSummary(
            [a + b for a, b in zip(self.sketches, other.sketches, strict=True)],
            np.minimum(self.lowest, other.lowest),
            self.by_squares + other.by_squares,
        )


@dataclass(frozen=True)
class Budget:
    """What the fit as a whole leaves to one smooth."""

    paper: bool  # whether the candidates follow the paper's rule
    curves: int  # in the model
    row_share: float  # columns that an unpenalised curve may take for each of its rows
    given: int  # candidates that the formula asks for, in all smooths


@dataclass(frozen=True)
class SmoothFit:
    """What was selected for one smooth."""

    space: Space
    degree: int
    shape: str
    knots: Ints  # positions among the candidates
    candidates: int  # those that the data could tell apart
    edf: float
    lam: float
    breaks: dict[int, Break]  # the knots whose places were estimated, by their number in `knots`

    @classmethod
    def of(
        cls, space: Space, spec: SplineSpec, candidates: int, edf: float, lam: float
    ) -> SmoothFit:
        positions, numbers = knot_order(space, spec)
        breaks = dict(zip(numbers, spec.breaks, strict=True))
        return cls(space, *space.describe(spec), positions, candidates, edf, lam, breaks)

    @property
    def knot_degrees(self) -> Ints:
        numbers = range(len(self.knots))
        return np.array(
            [self.breaks[i].degree if i in self.breaks else self.degree for i in numbers], np.intp
        )

    @property
    def coarse_edges(self) -> Floats:
        """Those of the grid, without the ones that only resolve the places of breaks."""
        grid = self.space.margins[0]
        around = np.concatenate([np.empty(0), *(b.neighbourhood for b in self.breaks.values())])
        apart = np.abs(grid.edges[:, None] - grid.wrap(around)).min(axis=1, initial=np.inf)
        return np.union1d(grid.edges[apart > RESOLUTION * grid.span], grid.edges[[0, -1]])

    def other_sides(self, coefficients: Floats, x: Floats, deriv: int = 0) -> Floats:
        """For each break at which this derivative jumps: its change at each x, were x on the other
        side, and `Break.first_rungs`.
        """
        sides, grid = [], self.space.margins[0]
        for number, found in self.breaks.items():
            if found.degree == deriv:
                near = grid.nearest_turn(x, found.place)
                size = factorial(deriv) * self.knot_values(coefficients)[1][number]
                sides.append([np.where(near > found.place, -size, size), found.first_rungs(near)])
        return np.reshape(sides, (len(sides), 2, len(x)))

    def knot_values(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The knots' places and truncated-power coefficients, in the data's units."""
        grid = self.space.margins[0]
        degrees, values = self.knot_degrees, np.zeros(len(self.knots))
        for degree in set(degrees.tolist()):
            spec = SplineSpec(degree, self.knots[degrees == degree])
            values[degrees == degree] = self.space.jumps(spec, coefficients[:, None])[:, 0]
        return grid.candidates[self.knots], values / grid.span**degrees


@dataclass(frozen=True)
class SmoothOptions:
    """Those that every kind of smooth has. They are not saved, as only the fit needs them."""

    lam: float | None = None
    periods: Sequence[float | None] = ()
    n_knots: int | None = None


@dataclass(frozen=True)
class SmoothTerm(ABC):
    """One function of its covariates. A smooth by a factor has one of these for each level."""

    covariates: tuple[Expression, ...]
    clocks: tuple[Clock, ...]
    group: str  # the label that the levels' functions share
    by: Expression | None = None
    levels: list[Level] | None = None
    level: int = 0  # a position in `levels`
    centred: bool = True
    leaves: frozenset[Expression] = frozenset()  # the covariates whose curves other terms hold
    is_departure: bool = False
    options: SmoothOptions = field(default_factory=SmoothOptions)
    by_origin: float = 0.0  # from which a numeric `by` is counted

    kind: ClassVar[str]  # its tag in a file
    functions: ClassVar[tuple[str, ...]]  # its names in a formula
    dimension: ClassVar[int]
    option_names: ClassVar[tuple[str, ...]]
    has_knots: ClassVar[bool] = True  # to select
    in_follow_up: ClassVar[bool] = False  # whether its covariate is a Cox model's time

    @property
    def label(self) -> str:
        return self.group if self.levels is None else f"{self.group}[{self.levels[self.level]}]"

    @property
    def is_curve(self) -> bool:
        """As against a surface or a varying coefficient."""
        return self.dimension == 1 and not self.is_coefficient

    @property
    def is_coefficient(self) -> bool:
        """Whether it is the effect of ``by``, and not a level of the response."""
        return self.by is not None and self.levels is None

    @property
    def uses(self) -> list[Use]:
        direct = [
            Use(x, kind=clock.kind) for x, clock in zip(self.covariates, self.clocks, strict=True)
        ]
        return direct + ([Use(self.by, self.levels)] if self.by else [])

    @property
    def width(self) -> int:
        """About how many numbers a row of it holds."""
        return 5

    # Learning.

    @classmethod
    def resolved(cls, call: SmoothCall, formula: Parsed) -> SmoothCall:
        """With any inputs that it takes from the rest of the formula."""
        return call

    @classmethod
    @abstractmethod
    def read_options(
        cls, call: SmoothCall, clocks: Sequence[Clock], scope: Scope
    ) -> SmoothOptions: ...

    @property
    @abstractmethod
    def lines(self) -> list[frozenset[Expression]]:
        """The products of its covariates that it holds unpenalised."""

    @property
    def main_effects(self) -> list[Expression]:
        """The covariates whose own curves it holds."""
        return list(self.covariates)

    def inputs(self, value_of: ValueOf) -> tuple[list[Floats], Floats]:
        """The covariates, and what multiplies the function."""
        x = [
            value_of(v).numbers(clock)
            for v, clock in zip(self.covariates, self.clocks, strict=True)
        ]
        return x, _ones(len(x[0])) if self.by is None else self.multipliers(value_of(self.by))

    def multipliers(self, by: Value) -> Floats:
        if self.levels is None:
            return by.numbers() - self.by_origin
        return by.coded(self.levels, np.arange(len(self.levels)) == self.level)

    def summarise(self, value_of: ValueOf, frequencies: Floats) -> CovariateSummary:
        x, by = (
            self.inputs(value_of)
            if len(frequencies)
            else ([frequencies] * self.dimension, frequencies)
        )
        rows = slice(None) if self.by is None else by != 0
        counts = frequencies[rows] if np.any(frequencies != 1) else None
        sketches = [
            QuantileSketch.of(_phases(values[rows], period) if period else values[rows], counts)
            for values, period in zip(x, self.options.periods, strict=True)
        ]
        lowest = np.array([values[rows].min(initial=np.inf) for values in x])
        squares = sketches[0].rows if self.by is None else frequencies[rows] @ by[rows] ** 2
        return CovariateSummary(sketches, lowest, float(squares))

    @abstractmethod
    def space(self, summary: CovariateSummary, budget: Budget) -> Space:
        """The candidates and degrees that its data can carry."""

    def _refuse_constant(self, covariate: Expression) -> DataError:
        return DataError(
            f"{covariate.label} is constant where {self.label} uses it. Leave that term out."
        )

    def check_ranges(self, summary: CovariateSummary) -> None:
        """A level's own values may be far smaller than those of the whole column."""
        for x, sketch in zip(self.covariates, summary.sketches, strict=True):
            if len(sketch.values) > 1 and (span := np.ptp(sketch.values)) < 1e-16 / EXTREME:
                raise DataError(
                    f"{x.label} spans only {span:.1e} in the rows of {self.label}, so its powers "
                    "cannot be held in floating point. Rescale those values."
                )

    @property
    def given_candidates(self) -> int | None:
        """How many candidate knots the formula asks for, if it does."""
        return None

    def shortfall(self, fit: SmoothFit) -> str | None:
        """What the user asked for and did not get, for lack of rows."""
        return None

    def lost_to_constraint(self, fit: SmoothFit) -> int:
        """How many of the knots that the user asked for were placed, and then held at no change."""
        spline = as_spline(fit.space)
        if not (spline and spline.shapes and self.options.n_knots):
            return 0
        return max(len(spline.straight.breaks) - len(fit.knots), 0)

    # Reporting.

    @abstractmethod
    def default_points(self, fit: SmoothFit) -> list[Floats]: ...

    def points(self, at: Any) -> list[Floats]:
        """What the user gave as ``at=``."""
        x = self.clocks[0].read(at, "at=")
        if not np.isfinite(x).all():
            raise InputError("at= has missing or infinite values. Leave them out.")
        return [x]

    def coordinates(self, x: Sequence[Floats]) -> dict[str, Any]:
        """The leading columns of its effect table."""
        return {
            name: c.from_numbers(v) for name, c, v in zip(("x", "x2"), self.clocks, x, strict=False)
        }

    @abstractmethod
    def summands(self, fit: SmoothFit, coefficients: Floats) -> Iterator[Summand]:
        """The function in truncated powers, without ``by``."""

    # Saving.

    def write(self, fit: SmoothFit) -> Json:
        return {
            "kind": self.kind,
            "group": self.group,
            "covariates": [
                {"expression": x.name, **clock.write()}
                for x, clock in zip(self.covariates, self.clocks, strict=True)
            ],
            "by": self.by and self.by.name,
            "levels": self.levels,
            "level": self.level,
            "degree": fit.degree,
            "shape": fit.shape,
            "knots": fit.knots.tolist(),
            "breaks": [_write_break(number, found) for number, found in fit.breaks.items()],
            "candidates": fit.candidates,
            "edf": fit.edf,
            "lam": fit.lam,
            **self._write_space(fit.space),
        }

    @classmethod
    def read(cls, saved: Field, named: Named) -> tuple[Self, SmoothFit]:
        covariates = saved["covariates"].items(cls.dimension, cls.dimension)
        by = saved["by"].optional(lambda name: named[name.choice(named)])
        levels = saved["levels"].optional(lambda f: f.levels(1, MOST_CURVES if by else 0))
        term = cls(
            tuple(named[covariate["expression"].choice(named)] for covariate in covariates),
            tuple(map(Clock.restore, covariates)),
            saved["group"].text(),
            by,
            levels,
            saved["level"].integer(0, len(levels or [0]) - 1),
        )
        space = term._read_space(saved)
        count = space.candidate_count
        knots = [knot.integer(0, count - 1) for knot in saved["knots"].items(0, 2 * count)]
        saved["knots"].require(knots == sorted(knots), "rising")
        return term, SmoothFit(
            space,
            saved["degree"].integer(0, 3),
            saved["shape"].choice(("zero", "linear", "nonlinear")),
            np.array(knots, dtype=np.intp),
            saved["candidates"].integer(0, count),
            saved["edf"].number(),
            saved["lam"].number(0),
            dict(_read_break(field, space.margins[0], knots) for field in saved["breaks"].items()),
        )

    @abstractmethod
    def _write_space(self, space: Any) -> Json: ...

    @abstractmethod
    def _read_space(self, saved: Field) -> Space: ...


@lru_cache(4)
def _ones(rows: int) -> Floats:
    """Read-only, and in no memory."""
    return np.broadcast_to(1.0, rows)


def _phases(x: Floats, period: float) -> Floats:
    """Rounded, so that the same day of different years is one value."""
    return np.round(x / period % 1, 9) % 1 * period


def minus(x: str, origin: float) -> str:
    return f"{x} {'+' if origin < 0 else '-'} {abs(float(origin))!r}"


def clipped(x: str, grid: Grid) -> str:
    return f"np.clip({x}, {float(grid.edges[0])!r}, {float(grid.edges[-1])!r})"


def overhangs(x: str, grid: Grid) -> list[str]:
    """How far x lies beyond each end, with its sign."""
    low, high = (minus(x, end) for end in grid.edges[[0, -1]])
    return [f"np.minimum({low}, 0)", f"np.maximum({high}, 0)"]


def indicator(expression: Expression, level: Level) -> str:
    return f"({expression.operand(('I', 'C', 'factor'))} == {level!r})"


def write_grid(grid: Grid) -> Json:
    return {"breaks": grid.edges, "periodic": grid.periodic, "end_slopes": grid.end_slopes}


def read_grid(saved: Field, clock: Clock) -> Grid:
    edges = saved["breaks"].array(None, largest=LARGEST if clock.kind == "numbers" else MOST_DAYS)
    rising = 2 <= len(edges) <= MOST_CANDIDATES + 2 and np.diff(edges).min() > 1 / LARGEST
    saved["breaks"].require(rising, "rising")
    left, right = (share.number(0, 1) for share in saved["end_slopes"].items(2, 2))
    return Grid(edges, saved["periodic"].flag(), (left, right))


def _write_break(number: int, found: Break) -> Json:
    return {
        "knot": number,
        "degree": found.degree,
        "probability": found.probability,
        "se": found.se,
        "lower": found.lower,
        "upper": found.upper,
    }


def _read_break(saved: Field, grid: Grid, knots: list[int]) -> tuple[int, Break]:
    number = saved["knot"].integer(0, len(knots) - 1)
    place = float(grid.candidates[knots[number]])
    lower, upper = (saved[side].array(len(ALPHAS)) for side in ("lower", "upper"))
    places = np.concatenate([lower[::-1], [place], upper])
    saved.require(
        np.diff(places).min() >= 0 and np.ptp(places) <= 2 * grid.span, "nested intervals"
    )
    degree, probability = saved["degree"].integer(0, 3), saved["probability"].number(0, 1)
    return number, Break(place, degree, probability, saved["se"].number(0), lower, upper)
