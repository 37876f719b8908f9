"""One term's effect with its band, as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.data.columns import plain_level
from gamscad.data.tables import Columns
from gamscad.errors import FewRowsWarning, InputError, choose, suggestion, warn
from gamscad.formula.values import Value
from gamscad.inference import intervals
from gamscad.reports import random
from gamscad.reports.bands import Bands
from gamscad.reports.estimate import Estimate
from gamscad.reports.extremum import KINDS, Extremum
from gamscad.reports.joint import JointEffect
from gamscad.reports.ordinal import level_logit, level_sides
from gamscad.reports.state import FitState
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random import RandomTerm
from gamscad.terms.random_curve import RandomCurve
from gamscad.terms.spline import ADAPTIVE_CANDIDATES, POINTS

MOST_ADJACENT = 4  # pairs of knots on adjacent candidates, that a well-resolved curve has by chance


@dataclass(frozen=True)
class Formed:
    """An effect at the points asked for, over its whole range, and at any reference point."""

    at_x: Floats
    everywhere: Floats
    at_reference: Floats | None
    baseline: Floats  # what makes it the linear predictor, with the other terms at their means
    sides: Floats | None = None

    def of_level(self, cutpoints: Floats, level: int) -> Formed:
        """As the logit of an ordinal level's probability."""

        def logit(effect: Floats) -> Floats:
            return level_logit(effect + self.baseline, cutpoints, level)

        eta = self.at_x[:, 0] + self.baseline[0]
        return Formed(
            logit(self.at_x),
            logit(self.everywhere),
            None if self.at_reference is None else logit(self.at_reference),
            np.zeros(1),
            None if self.sides is None else level_sides(self.sides, eta, cutpoints, level),
        )


@dataclass(frozen=True)
class Effects:
    """Each effect is formed as a matrix: its value in the first column, its errors' root after."""

    estimate: Estimate
    alpha: float = 0.05
    simultaneous: bool = False
    scale: str = "link"
    reference: Any = None
    means: bool = False  # whether the curves of a smooth by a factor include their level's mean
    warns: bool = True  # of extrapolation

    def __post_init__(self) -> None:
        _ = self.bands
        if types.is_list_like(self.reference) and not isinstance(self.reference, tuple):
            raise InputError(
                "reference= is one value of the covariate, or one level; for a surface, a tuple."
            )

    @property
    def state(self) -> FitState:
        return self.estimate.state

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.state, self.alpha, self.simultaneous, self.scale)

    def partial(self, term: str, at: Any = None, deriv: int = 0) -> pd.DataFrame:
        if deriv not in (0, 1, 2):
            raise InputError(f"deriv={deriv!r} must be 0, 1 or 2.")
        if deriv and (self.reference is not None or self.scale != "link"):
            raise InputError(
                "deriv= cannot be used with reference=, or with a scale other than 'link'."
            )
        if not deriv and (curve := self.state.find_random_curve(term)):
            return self._random_curves(*curve, at)
        if not deriv and (group := self.state.find_random(term)):
            return self._random(group, at)
        found = self.state.find_curves(term) if deriv else self.state.find(term)
        if isinstance(found, ParametricTerm):
            joint = JointEffect(self.estimate, found)
            shown = len(found.factors) > 1 and joint.can_be_shown
            return self._joint(joint, at) if shown else self._parametric(found, at)
        return by_level(self.state, found, [self._smooth(i, at, int(deriv)) for i in found])

    def _table(self, coordinates: dict[str, Any], formed: Formed) -> pd.DataFrame:
        if not (self.scale == "response" and len(self.state.family.cutpoints)):
            return self._on_scale(coordinates, formed)
        tables = [
            self._on_scale(coordinates, formed.of_level(self.estimate.cutpoints, i)).assign(
                level=name
            )
            for i, name in enumerate(self.state.spec.response_labels or ())
        ]
        return pd.concat(tables, ignore_index=True)

    def _on_scale(self, coordinates: dict[str, Any], formed: Formed) -> pd.DataFrame:
        at_x, everywhere, reference, bands = (
            formed.at_x,
            formed.everywhere,
            formed.at_reference,
            self.bands,
        )
        sides = formed.sides
        if self.scale == "response":
            at_x, everywhere = at_x + formed.baseline, everywhere + formed.baseline
        if self.scale == "response" and reference is not None:
            if sides is not None:
                sides = sides * np.array([bands.link.slope(at_x[:, 0]), np.ones(len(at_x))])
            at_x, everywhere, reference = map(
                bands.linearised, (at_x, everywhere, reference + formed.baseline)
            )
            bands = replace(bands, scale="link")
        if reference is not None:
            at_x, everywhere = at_x - reference, everywhere - reference
        return pd.DataFrame(coordinates | bands.columns(at_x, everywhere, sides))

    def shift(self, found: int | ParametricTerm) -> float:
        """What is added to the term's plain effect before the scale is changed."""
        if isinstance(found, ParametricTerm):
            formed = self._form_parametric(found, None)[1]
        else:
            x = self.state.spec.smooths[found].default_points(self.state.fits[found])
            formed = self._form_smooth(found, [values[:1] for values in x], 0)
        if formed.at_reference is not None:
            return -float(formed.at_reference[0, 0])
        if self.scale == "response":
            return float(formed.baseline[0])
        return (
            0.0
            if isinstance(found, ParametricTerm)
            else float(self._level_mean(found)[0] * self.means)
        )

    # Smooths.

    def difference(self, name: str, levels: tuple[Any, Any], at: Any, means: bool) -> pd.DataFrame:
        if self.scale == "response":
            raise InputError(
                "A difference of mean responses depends on the other terms too. Use "
                "contrast(scale='response'), or scale='link' here."
            )
        smooths = self.state.find_splines(name)
        term = self.state.spec.smooths[smooths[0]]
        if term.levels is None or term.is_coefficient or len(smooths) < 2:
            raise InputError(f"{term.label} is not a smooth by a factor, as s(x, by=group) is.")
        for level in levels:
            if plain_level(level) not in term.levels:
                raise InputError(
                    f"{term.group} has no level {level!r}. "
                    f"{suggestion(level, map(str, term.levels))}"
                )
        first, second = (smooths[term.levels.index(plain_level(level))] for level in levels)
        ends = np.array(
            [self.state.fits[i].space.margins[0].edges[[0, -1]] for i in (first, second)]
        )
        if at is None and ends[:, 0].max() > ends[:, 1].min():
            raise InputError(
                f"The levels {levels} share no range of {term.covariates[0].label}. "
                "Give at= to extrapolate."
            )
        shared = [np.linspace(ends[:, 0].max(), ends[:, 1].min(), POINTS)]
        x = shared if at is None else self._points([first, second], at)
        gap = self._gap_in_means(smooths[0], levels) if means else 0.0
        at_x, everywhere = (self.curve(first, p) - self.curve(second, p) + gap for p in (x, shared))
        sides = np.concatenate([self._sides(first, x), self._sides(second, x) * [[-1], [1]]])
        return self._table(term.coordinates(x), Formed(at_x, everywhere, None, self._mean, sides))

    def _sides(self, smooth: int, x: Sequence[Floats], deriv: int = 0) -> Floats:
        coefficients = self.estimate.coefficients[self.state.layout.block(smooth)]
        return self.state.fits[smooth].other_sides(coefficients, x[0], deriv)

    def _points(self, smooths: list[int], at: Any) -> list[Floats]:
        self.report_beyond(smooths, x := self.state.spec.smooths[smooths[0]].points(at))
        return x

    def report_beyond(self, smooths: list[int], x: Sequence[Floats]) -> None:
        outside = np.zeros(len(self.state.fits), int)
        outside[smooths] = [self.state.fits[i].space.beyond(x).sum() for i in smooths]
        replace(self.estimate.predictor, warns=self.warns).report(outside, "linear")

    def reference_point(self, smooth: int) -> list[Floats]:
        term = self.state.spec.smooths[smooth]
        if isinstance(self.reference, str) and self.reference in KINDS:
            self.state.find_curves(term.label)
            return [
                np.array([Extremum(self.estimate, smooth, self.reference).as_reference(self.warns)])
            ]
        return self._points([smooth], self.reference if term.dimension > 1 else [self.reference])

    def curve(self, smooth: int, x: Sequence[Floats], deriv: int = 0) -> Floats:
        space, curves = (
            self.state.fits[smooth].space,
            self.estimate.with_root[self.state.layout.block(smooth)],
        )
        if not deriv:
            return space.evaluate(curves, x)
        return space.margins[0].evaluate(space.in_cells(curves), x[0], deriv)

    def _smooth(self, smooth: int, at: Any, deriv: int) -> pd.DataFrame:
        term = self.state.spec.smooths[smooth]
        x = (
            term.default_points(self.state.fits[smooth])
            if at is None
            else self._points([smooth], at)
        )
        return self._table(term.coordinates(x), self._form_smooth(smooth, x, deriv))

    def _form_smooth(self, smooth: int, x: Sequence[Floats], deriv: int) -> Formed:
        term, reference, baseline = self.state.spec.smooths[smooth], None, self._mean
        at_x = everywhere = self.curve(smooth, x, deriv)
        sides = self._sides(smooth, x, deriv)
        if self.simultaneous:
            self._warn_of_fine_detail(smooth)
            everywhere = self.curve(smooth, term.default_points(self.state.fits[smooth]), deriv)
        if deriv and self.state.settings.smooth_derivative_errors:
            at_x = np.column_stack([at_x[:, 0], self._smoothed_errors(smooth, x[0], deriv)])
        if self.scale == "response":
            if term.by and term.is_coefficient:
                raise InputError(
                    f"{term.label} is a coefficient of {term.by.label}, and has no "
                    "scale='response'. "
                    "Use get_prediction() or contrast()."
                )
            baseline = self.baseline(smooth)
        if self.reference is not None:
            point = self.reference_point(smooth)
            reference, theirs = self.curve(smooth, point), self._sides(smooth, point) * [[-1], [1]]
            apart = np.array([x[0] != point[0], np.ones(len(at_x))])
            sides = np.concatenate([sides * apart, theirs * apart])
        elif self.means and not deriv and self.scale != "response":
            at_x, everywhere = (
                at_x + self._level_mean(smooth),
                everywhere + self._level_mean(smooth),
            )
        return Formed(at_x, everywhere, reference, baseline, sides)

    def _warn_of_fine_detail(self, smooth: int) -> None:
        fit, label = self.state.fits[smooth], self.state.spec.smooths[smooth].label
        is_selected = fit.lam != 0 and self.state.settings.method != "lqa"
        is_crowded = np.sum(np.diff(fit.knots) == 1) > MOST_ADJACENT
        if self.warns and is_selected and (is_crowded or len(fit.knots) > ADAPTIVE_CANDIDATES):
            warn(
                f"{label} needs very many close knots, and may have finer detail that is smoothed "
                "away. A simultaneous band is therefore unlikely to cover the whole curve. Use "
                "simultaneous=False for a pointwise band, whose coverage is right on average "
                "along the curve.",
                FewRowsWarning,
            )

    def _smoothed_errors(self, smooth: int, x: Floats, deriv: int) -> Floats:
        """Some plausible curves have kinks, so a derivative's errors step from cell to cell."""
        fit = self.state.fits[smooth]
        grid, breaks = fit.space.margins[0], fit.coarse_edges
        cells = np.arange(len(breaks))
        nodes = (np.arange(2 * cells[-1]) + 0.5) / 2
        errors = np.linalg.norm(
            self.curve(smooth, [np.interp(nodes, cells, breaks)], deriv)[:, 1:], axis=1
        )
        if not errors.all():
            return np.linalg.norm(self.curve(smooth, [x], deriv)[:, 1:], axis=1)
        smoothed = intervals.smooth_errors(nodes, errors, cells[-1] if grid.periodic else None)
        flat = (deriv > 1) & grid.beyond(x)
        return smoothed(np.interp(grid.wrap(x), breaks, cells)) * ~flat

    # The other terms.

    @cached_property
    def _mean(self) -> Floats:
        """Of the linear predictor, without the offset."""
        if (means := self.state.design_means) is not None:
            return means[means != 0] @ self.estimate.with_root[means != 0]
        if self.scale == "response" and any(t.is_coefficient for t in self.state.spec.smooths):
            raise InputError(
                "scale='response' needs the mean of a varying coefficient's term, which "
                "gamscad 0.1.0 did not save. Fit again."
            )
        return self.estimate.with_root[0]

    def baseline(self, smooth: int) -> Floats:
        """The mean of the other terms, with a `by=` factor at this smooth's level."""
        term = self.state.spec.smooths[smooth]
        if term.is_coefficient:
            return 0 * self._mean  # a varying coefficient is not a level of the response
        return self._mean + self._level_mean(smooth)

    def has_level_means(self, smooth: int) -> bool:
        """Whether its `by=` factor has fixed means. A random intercept may hold them instead."""
        term = self.state.spec.smooths[smooth]
        return bool(term.levels and not term.is_coefficient and self._means_term(smooth))

    def _level_mean(self, smooth: int) -> Floats:
        """That of a `by=` factor's level, less the mean over the rows."""
        term = self.state.spec.smooths[smooth]
        if term.is_coefficient or not term.levels or (means := self._means_term(smooth)) is None:
            return 0 * self._mean
        at_level = self._at_levels(means, pd.Series([term.levels[term.level]], dtype=object))
        return at_level[0] - self._times(means, self._column_means[means.positions])

    @property
    def _column_means(self) -> Floats:
        means = self.state.design_means
        return self.state.shift + (0 if means is None else means[self.state.layout.parametric][1:])

    def _means_term(self, smooth: int) -> ParametricTerm | None:
        by, terms = self.state.spec.smooths[smooth].by, self.state.spec.parametric
        columns = [[coding.expression.columns for coding in term.factors] for term in terms]
        return terms[columns.index([by.columns])] if by and [by.columns] in columns else None

    def _gap_in_means(self, smooth: int, levels: tuple[Any, Any]) -> Floats:
        if (term := self._means_term(smooth)) is None:
            raise InputError(
                "The levels' means are not a term of their own, as other terms or the strata "
                "hold them. Use means=False."
            )
        first, second = self._at_levels(term, pd.Series(levels))
        return first - second

    # Parametric terms and groups.

    def _times(self, term: ParametricTerm, rows: Floats) -> Floats:
        return rows @ self.estimate.with_root[self.state.layout.parametric][1:][term.positions]

    def _at_levels(self, term: ParametricTerm, values: pd.Series) -> Floats:
        rows = term.matrix(lambda factor: Value(factor, {"": values}, values.index), len(values))
        return self._times(term, rows)

    def _centred(self, term: ParametricTerm, name: str, x: pd.Series) -> Floats:
        rows = term.matrix(self.state.spec.evaluator(Columns({name: x}, x.index)), len(x))
        return self._times(term, rows - self.state.shift[term.positions])

    def _parametric(self, term: ParametricTerm, at: Any) -> pd.DataFrame:
        x, formed = self._form_parametric(term, at)
        table = self._table({"x": x}, formed)
        if self.scale != "response" and np.isnan(self.estimate.parameters[term.positions]).any():
            table.loc[table["se"] > 0, ["se", "ci_lower", "ci_upper"]] = np.nan
        return table

    def _form_parametric(self, term: ParametricTerm, at: Any) -> tuple[pd.Series, Formed]:
        spec, means = self.state.spec, self._column_means[term.positions]
        coding = term.only_factor(spec.ranges)
        name = coding.expression.columns[0]
        dtype = object if coding.levels else bool if spec.types[name].kind == "booleans" else float

        def read(given: Any) -> pd.Series:
            values = list(given) if types.is_list_like(given) else [given]
            return pd.Series(values if coding.levels else Clock().read(given, "at="), dtype=dtype)

        if coding.levels:
            whole, form = read(coding.levels), partial(self._at_levels, term)
        else:
            whole = read(np.linspace(*spec.ranges[name], 2 if dtype is bool else POINTS))
            form, means = (
                partial(self._centred, term, name),
                means - self.state.shift[term.positions],
            )
        x, reference = (
            whole if at is None else read(at),
            None if self.reference is None else form(read([self.reference])),
        )
        return x, Formed(form(x), form(whole), reference, self._mean - self._times(term, means))

    def _joint(self, joint: JointEffect, at: Any) -> pd.DataFrame:
        x = joint.points() if at is None else list(at) if types.is_list_like(at) else [at]
        tables = []
        for others in joint.combinations():
            reference = None if self.reference is None else joint.at([self.reference], others)
            formed = Formed(
                joint.at(x, others),
                joint.at(joint.points(), others),
                reference,
                self.estimate.with_root[0],
            )
            table = self._table({"x": x}, formed)
            table["by" if "level" in table else "level"] = ", ".join(map(str, others.values()))
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def _random(self, group: RandomTerm, at: Any) -> pd.DataFrame:
        if self.reference is not None or at is not None:
            raise InputError(
                f"{group.label} takes no at= or reference=. Use contrast() for two levels."
            )
        coordinates, effect = random.with_errors(self.state, group)
        columns = self._random_bands.columns(effect, effect)
        return pd.DataFrame({"x": coordinates["x"], **columns, "term": coordinates["term"]})

    @property
    def _random_bands(self) -> Bands:
        scale = "ratio" if self.scale == "ratio" else "link"
        return replace(self.bands, simultaneous=False, scale=scale)

    def _random_curves(self, group: RandomTerm, curve: RandomCurve, at: Any) -> pd.DataFrame:
        if self.reference is not None:
            raise InputError(f"{group.label_of(curve)} takes no reference=. Use contrast().")
        x = curve.default_points if at is None else curve.clock.read(at, "at=")
        if not np.isfinite(x).all():
            raise InputError("at= has missing or infinite values. Leave them out.")
        effect = random.curves_with_errors(self.state, group, curve, x)
        shown = curve.clock.from_numbers(np.tile(x, len(group.levels)))
        columns = self._random_bands.columns(effect, effect)
        return pd.DataFrame({"x": shown, **columns, "level": group.index.repeat(len(x))})


def by_level(state: FitState, smooths: list[int], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, with a column for the level if there are several."""
    levels = state.spec.smooths[smooths[0]].levels
    if levels is None or len(tables) == 1:
        return tables[0]
    column = "by" if any("level" in table for table in tables) else "level"
    own = (levels[state.spec.smooths[smooth].level] for smooth in smooths)
    named = [table.assign(**{column: level}) for table, level in zip(tables, own, strict=True)]
    return pd.concat(named, ignore_index=True)


def knot_probabilities(state: FitState, term: str) -> pd.DataFrame:
    smooths, tables = state.find_splines(term), []
    for i in smooths:
        x = state.spec.smooths[i].coordinates([state.fits[i].space.margins[0].candidates])
        there, nearby = state.uncertainty.knot_frequencies[i].T
        tables.append(pd.DataFrame(x | {"probability": there, "nearby": nearby}))
    return by_level(state, smooths, tables)


def extremum(estimate: Estimate, term: str, kind: str, between: Any, alpha: float) -> pd.DataFrame:
    choose("kind", kind, KINDS)
    intervals.check_alpha(alpha)
    state, smooths = estimate.state, estimate.state.find_curves(term)
    searches = [Extremum(estimate, i, kind, read_between(state, i, between)) for i in smooths]
    return by_level(state, smooths, [search.table(alpha) for search in searches])


def read_between(state: FitState, smooth: int, given: Any) -> tuple[float, float]:
    if given is None:
        return -np.inf, np.inf
    if not types.is_list_like(given) or len(given := list(given)) != 2:
        raise InputError("between= takes two values, as in (20, 40). None leaves a side open.")
    term, edges = state.spec.smooths[smooth], state.fits[smooth].space.margins[0].edges[[0, -1]]
    low, high = (
        edge if value is None else term.clocks[0].read([value], "between=").item()
        for value, edge in zip(given, edges, strict=True)
    )
    if not np.maximum(low, edges[0]) < np.minimum(high, edges[1]):
        extent = " to ".join(term.clocks[0].format(edges, np.ptp(edges)))
        raise InputError(
            f"between= must be a lower and a higher value that overlap the range of {term.label}, "
            f"which is {extent}."
        )
    return max(low, edges[0]), min(high, edges[1])
