"""Standardised means and risks: the mean prediction over the fitted rows, with one column set.

Errors are by the delta method, with the rows' other covariates held.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.data.sample import Partitions, Sample
from gamscad.errors import InputError, RowsUnavailableError, choose
from gamscad.families.refusals import refuse
from gamscad.inference.intervals import check_alpha, pointwise_critical, two_sided_tail
from gamscad.reports import average_effects, hazards, survival
from gamscad.reports.effects import Effects
from gamscad.reports.estimate import Estimate
from gamscad.reports.hazards import Course, Measure, Risks, Steps
from gamscad.reports.moved_rows import AtValue, at_value
from gamscad.splines.candidates import QuantileSketch
from gamscad.terms.spec import ModelSpec

FEW_VALUES, MOST_VALUES = 5, 200


def standardize(
    estimate: Estimate, column: str, values: Any, time: Any, rmst: bool, alpha: float
) -> pd.DataFrame:
    state, partitions = estimate.state, estimate.partitions
    check_alpha(alpha)
    refuse(state.family, "standardize()")
    if (time is None) == bool(state.survival) or (rmst and time is None):
        raise InputError(
            "A Cox model's risks depend on the time. Give time=, in the units of the response."
            if state.survival
            else "time= and rmst= are for Cox models. Leave them out."
        )
    if partitions is None:
        raise RowsUnavailableError(
            "standardize() needs the training rows, and this model was loaded from a file. "
            "Fit it again."
        )
    parts = (
        survival.causes_of(estimate, "") if state.survival else average_effects.in_mean(estimate)
    )
    specs = [hazards.at_entry(part, True).spec for part in parts]
    strata = [name for one in state.spec.formula.strata for name in one.columns]
    choose("column", column, dict.fromkeys([*(n for spec in specs for n in spec.types), *strata]))
    spec = next((spec for spec in specs if column in spec.types), specs[0])
    partitions = partitions.mapped(partial(average_effects.with_a_value, spec, column))
    values = _default_values(spec, column, partitions) if values is None else _read(values)
    index = pd.Index(values, name=column)
    if state.survival:
        return _of_survival(estimate, partitions, index, time, rmst, alpha)
    return _of_means(estimate, specs, partitions, index, alpha)


def _read(given: Any) -> list[Any]:
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not 0 < len(values) <= MOST_VALUES or pd.Series(values).hasnans:
        raise InputError(f"values= takes 1 to {MOST_VALUES} values, of which none is missing.")
    return values


def _default_values(spec: ModelSpec, column: str, partitions: Partitions) -> list[Any]:
    """All of a factor's or of a few numbers; and otherwise the quartiles."""
    kind = spec.types.get(column) or spec.scope.types[column]
    if (
        column not in spec.types
        or kind.kind == "labels"
        or average_effects.is_a_factor(spec, column)
    ):
        return average_effects.levels_of(spec, column, partitions)
    clock = Clock(kind.kind, kind.zone)
    sketch = partitions.total(partial(_sketch, column, clock))
    places = np.searchsorted(np.cumsum(sketch.counts), sketch.rows * np.array([0.25, 0.5, 0.75]))
    is_few = len(sketch.values) <= FEW_VALUES
    return list(clock.from_numbers(sketch.values if is_few else np.unique(sketch.values[places])))


def _sketch(column: str, clock: Clock, sample: Sample) -> QuantileSketch:
    x = clock.to_numbers(sample.columns.values[column]) if len(sample.columns) else np.empty(0)
    return QuantileSketch.of(x, sample.frequencies * sample.sampling)


def _table(
    index: pd.Index, means: Floats, limits: Floats, changes: Floats, alpha: float, df: float
) -> pd.DataFrame:
    """``means`` and ``changes`` have values and their errors."""
    reach, t = (
        pointwise_critical(alpha, df) * changes[1],
        changes[0] / np.where(changes[1], changes[1], np.nan),
    )
    columns = {"estimate": means[0], "se": means[1], "ci_lower": limits[0], "ci_upper": limits[1]}
    columns |= {"difference": changes[0], "difference_se": changes[1]}
    columns |= {
        "difference_ci_lower": changes[0] - reach,
        "difference_ci_upper": changes[0] + reach,
    }
    return pd.DataFrame(columns | {"pvalue": two_sided_tail(t, df)}, index)


def _with_errors(with_roots: Sequence[Floats]) -> Floats:
    effects = np.vstack(with_roots)
    return np.array([effects[:, 0], np.linalg.norm(effects[:, 1:], axis=1)])


def _of_means(
    estimate: Estimate,
    specs: list[ModelSpec],
    partitions: Partitions,
    index: pd.Index,
    alpha: float,
) -> pd.DataFrame:
    """The interval of a mean is symmetric on the scale of the link."""
    state, column, values = estimate.state, str(index.name), index.tolist()
    _warn_of_extrapolation(estimate, column, values)
    mean = partial(average_effects.mean_change, estimate, partitions)
    means = _with_errors([mean([AtValue(spec, column, v) for spec in specs]) for v in values])
    moves = ([average_effects.between(s, column, (values[0], v)) for s in specs] for v in values)
    changes, link = _with_errors(list(map(mean, moves))), state.family.response_link
    changes[:, : len(changes[0]) // len(values)] = 0  # and not rounding error
    eta = link.predictor(means[0])
    reach = pointwise_critical(alpha, state.df) * means[1] / link.slope(eta)
    limits = np.sort(link.mean(eta + np.outer([-1, 1], reach)), axis=0)
    if state.family.has_levels:
        levels = state.spec.response_labels or []
        index = pd.MultiIndex.from_product([index, levels], names=[column, "level"])
    return _table(index, means, limits, changes, alpha, state.df)


def _warn_of_extrapolation(estimate: Estimate, column: str, values: list[Any]) -> None:
    """As a prediction does. The rows' other values were fitted, so they are within range."""
    for part in average_effects.in_mean(estimate):
        for smooth, term in enumerate(part.state.spec.smooths):
            if [x.label for x in term.covariates] == [column] and not term.in_follow_up:
                Effects(part).report_beyond([smooth], term.points(values))


def _of_survival(
    estimate: Estimate, partitions: Partitions, index: pd.Index, time: Any, rmst: bool, alpha: float
) -> pd.DataFrame:
    causes, column = survival.causes_of(estimate, ""), str(index.name)
    follow_up = survival.survival_of(estimate.state, "").follow_up
    if len(at := survival.read_times(follow_up, time if np.ndim(time) else [time], "time=")) != 1:
        raise InputError("time= takes one time. Call standardize() for each.")
    _warn_of_extrapolation(causes[0], column, index.tolist())
    measures: list[Measure] = [hazards.restricted_mean if rmst else hazards.survival]
    if is_by_cause := len(causes) > 1 and not rmst:
        measures = [partial(hazards.incidence, cause) for cause in range(len(causes))]
    sample = replace(estimate, partitions=partitions).sample("standardize()")
    mean = _MeanCourse(causes, sample, at + follow_up.tolerance, measures, rmst)
    found = [mean.at_value(column, value) for value in index]
    means = np.hstack([mean.with_errors(one) for one in found])
    changes = np.hstack([mean.with_errors(one - found[0]) for one in found])
    df = min(one.state.df for one in causes)
    reach = pointwise_critical(alpha, df) * means[1]
    if rmst:
        limits = (means[0] + np.outer([-1, 1], reach)).clip(0, at.item())
    elif is_by_cause:
        limits = survival.risk_limits(means[0], reach)
        labels = list(map(survival.cause_of, causes))
        index = pd.MultiIndex.from_product([index, labels], names=[column, "cause"])
    else:
        limits = 1 - survival.risk_limits(1 - means[0], reach)[::-1]
    return _table(index, means, limits, changes, alpha, df)


@dataclass(frozen=True)
class _MeanCourse:
    """A mean is held as a row for each measure, of parts that add up over the rows of the data.

    After its value, each cause has the root of its errors from the coefficients, its gradient by
    the frailties, and that by each stratum's steps times their errors.
    """

    causes: list[Estimate]
    sample: Sample
    at: Floats
    measures: list[Measure]
    finely: bool

    @cached_property
    def _steps(self) -> list[tuple[Floats, list[Steps]]]:
        """For each stratum: the steps' ends, and each cause's steps."""
        count, rows = (
            len(survival.survival_of(self.causes[0].state, "").follow_up.strata),
            len(self.sample.columns),
        )
        ends = [hazards.step_ends(self.causes, s, self.at, rows, self.finely) for s in range(count)]
        return [(own, [Steps.of(c, s, own) for c in self.causes]) for s, own in enumerate(ends)]

    @cached_property
    def _starts(self) -> list[list[int]]:
        """Of each cause's parts, with its end."""
        of_steps, stop, starts = [len(ends) for ends, _ in self._steps], 1, []
        for one in self.causes:
            sizes = [stop, one.with_root.shape[1] - 1, one.state.spec.random_size, *of_steps]
            starts.append(np.cumsum(sizes).tolist())
            stop = starts[-1][-1]
        return starts

    def at_value(self, column: str, value: Any) -> Floats:
        sample, total = self.sample, np.zeros((len(self.measures), self._starts[-1][-1]))
        weights = sample.frequencies * sample.sampling * sample.weights
        predictors = [replace(hazards.at_entry(one, True), warns=False) for one in self.causes]
        columns = at_value(predictors[0].spec, sample.columns, column, value)
        strata = survival.strata_of(self.causes[0].state, columns)
        for stratum in np.unique(strata).tolist():
            rows, (ends, steps) = np.flatnonzero(strata == stratum), self._steps[stratum]
            count = len(rows) * max(len(ends), 100) // survival.CHUNK_VALUES + 1
            for chunk in np.array_split(rows, count):
                own, shares = columns.take(chunk), weights[chunk] / weights.sum()
                risks = (Risks.of(c, p, own) for c, p in zip(self.causes, predictors, strict=True))
                courses = list(map(Course, risks, steps))
                groups = [p.spec.inputs(own).random if p.spec.random else None for p in predictors]
                for line, measure in zip(total, self.measures, strict=True):
                    self._add(line, measure(courses, ends), courses, groups, shares, stratum)
        return total

    def _add(
        self,
        line: Floats,
        quantity: hazards.Quantity,
        courses: list[Course],
        groups: list[Any],
        shares: Floats,
        stratum: int,
    ) -> None:
        line[0] += shares @ quantity.values[:, -1]
        for course, direct, random, starts in zip(
            courses, quantity.direct, groups, self._starts, strict=True
        ):
            gradients = shares[:, None] * (direct - quantity.factors[:, -1:] * course.hazards)
            root, frailties, *steps = (line[a:b] for a, b in pairwise(starts))
            root += course.root(gradients, slice(None)).sum(axis=0)
            frailties += 0 if random is None else gradients.sum(axis=1) @ random
            steps[stratum] += gradients.sum(axis=0) * np.sqrt(course.steps.variances.clip(0))

    def with_errors(self, mean: Floats) -> Floats:
        variances = np.sum(mean[:, 1:] ** 2, axis=1)
        for one, starts in zip(self.causes, self._starts, strict=True):
            if random := one.state.uncertainty.random:
                gradients = mean[:, starts[1] : starts[2]]
                variances += np.sum(
                    (gradients @ random.conditional - gradients) * gradients, axis=1
                )
        return np.array([mean[:, 0], np.sqrt(variances.clip(0))])
