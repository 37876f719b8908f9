"""A Cox model's survival curves, residuals and test of proportional hazards, as tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.data.columns import Level
from gamscad.data.libraries import is_dask
from gamscad.data.sample import Sample
from gamscad.data.tables import Columns, Table
from gamscad.errors import DataError, ExtrapolationWarning, InputError, NotCoxError, listing, warn
from gamscad.families.cox import Cox
from gamscad.formula.values import evaluate
from gamscad.inference.intervals import check_alpha, pointwise_critical
from gamscad.inference.survival import FollowUp, LazySurvival, Survival
from gamscad.reports import hazards
from gamscad.reports.estimate import Estimate
from gamscad.reports.hazards import Course, Measure, Risks, Steps
from gamscad.reports.state import FitState
from gamscad.terms.random import distinct_keys

CHUNK_VALUES = 1_000_000
QUARTILES = (0.25, 0.5, 0.75)


def survival_of(state: FitState, purpose: str) -> Survival:
    if state.survival is None:
        raise NotCoxError(
            f"{purpose} needs a Cox model, with a response such as Surv(time, event)."
        )
    return state.survival


def causes_of(estimate: Estimate, purpose: str) -> list[Estimate]:
    """A plain Cox model has one."""
    state, partitions = estimate.state, estimate.partitions
    survival_of(state, purpose)
    if not state.others:
        return [estimate]
    return [
        Estimate(
            one, partitions and partitions.mapped(partial(_with_events, one)), estimate.averaged
        )
        for one in (replace(state, others=()), *state.others)
    ]


def _with_events(state: FitState, sample: Sample) -> Sample:
    assert isinstance(state.survival, LazySurvival) and sample.response is not None
    signs = np.where(state.survival.hazards.sets.events, 1, -1)
    return replace(sample, response=signs * np.abs(sample.response))


def cause_of(estimate: Estimate) -> Level:
    cause = cast(Cox, estimate.state.family).cause
    return 1 if cause is None else cause


def read_times(follow_up: FollowUp, times: Any, option: str) -> Floats:
    clock, longest = follow_up.clock, follow_up.longest
    at = clock.read(times, option)
    if not np.all((at >= 0) & (at < np.inf)):
        raise InputError(f"{option} must be 0 or more, and none may be missing.")
    if np.any(at > longest + follow_up.tolerance):
        (last,) = clock.format(np.array([longest]), longest)
        warn(
            f"{option} goes past the longest follow-up, {last}. There the curves are held level.",
            ExtrapolationWarning,
        )
    return at


@dataclass(frozen=True)
class Curves:
    """Of new rows at some times."""

    estimate: Estimate
    data: Any
    times: Any
    alpha: float
    random: bool

    def survival(self) -> pd.DataFrame:
        """The limits are symmetric for the cumulative hazard, as in R's ``survfit``."""
        table, ((hazard, reach),) = self._of("survival()", lambda _: [hazards.cumulative_hazard])
        limits = {"ci_lower": hazard + reach, "ci_upper": np.maximum(hazard - reach, 0)}
        return table.assign(survival=np.exp(-hazard), **{k: np.exp(-v) for k, v in limits.items()})

    def cumulative_incidence(self) -> pd.DataFrame:
        def measures(count: int) -> list[Measure]:
            return [partial(hazards.incidence, cause) for cause in range(count)]

        table, found = self._of("cumulative_incidence()", measures)
        causes = [cause_of(one) for one in causes_of(self.estimate, "")]
        values, reach = found.transpose(1, 2, 0).reshape(2, -1)
        table = table.loc[table.index.repeat(len(causes))].assign(cause=causes * len(table))
        lower, upper = risk_limits(values, reach)
        return table.assign(incidence=values, ci_lower=lower, ci_upper=upper).reset_index(drop=True)

    def _of(
        self, purpose: str, measures_for: Callable[[int], list[Measure]]
    ) -> tuple[pd.DataFrame, Floats]:
        """The rows and times; and for each measure, its values and the reach of their intervals."""
        causes, state = causes_of(self.estimate, purpose), self.estimate.state
        follow_up, measures = survival_of(state, purpose).follow_up, measures_for(len(causes))
        check_alpha(self.alpha)
        if is_dask(self.data):
            raise InputError(f"{purpose} needs data in memory. Call .compute() on it.")
        at = read_times(follow_up, self.times, "times=")
        predictors = [hazards.at_entry(one, self.random) for one in causes]
        predictors[1:] = [replace(one, warns=False) for one in predictors[1:]]
        names = [name for one in state.spec.formula.strata for name in one.columns]
        used = [name for one in predictors for name in one.spec.preparation.sources(one.spec.types)]
        columns = Table(self.data).read(dict.fromkeys([*names, *used]), "the new data")
        strata = strata_of(state, columns)
        risks = [
            Risks.of(
                one, predictor, predictor.spec.gaps.allowed_in(predictor.spec.preparation(columns))
            )
            for one, predictor in zip(causes, predictors, strict=True)
        ]
        found = np.full((len(measures), 2, len(columns), len(at)), np.nan)
        for stratum in np.unique(strata[strata >= 0]).tolist() if len(at) else ():
            rows = np.flatnonzero(strata == stratum)
            ends = hazards.step_ends(causes, stratum, at + follow_up.tolerance, len(rows), False)
            steps = [Steps.of(one, stratum, ends) for one in causes]
            stops, order = np.unique(
                np.searchsorted(ends, at + follow_up.tolerance), return_inverse=True
            )
            for chunk in np.array_split(rows, len(rows) * len(ends) // CHUNK_VALUES + 1):
                courses = list(map(Course, (one.take(chunk) for one in risks), steps))
                for own, measure in zip(found, measures, strict=True):
                    quantity = measure(courses, ends)
                    own[0, chunk] = quantity.values[:, stops[order]]
                    own[1, chunk] = hazards.errors(courses, quantity, (stops + 1).tolist())[
                        :, order
                    ]
        found[:, 1] *= pointwise_critical(self.alpha, min(one.state.df for one in causes))
        places = {
            "row": columns.index.repeat(len(at)).to_flat_index(),
            "time": follow_up.clock.from_numbers(np.tile(at, len(columns))),
        }
        return pd.DataFrame(places), found.reshape(len(measures), 2, -1)


def risk_limits(risks: Floats, reach: Floats) -> Floats:
    """Symmetric for log(-log(1 - risk)), so that they stay between 0 and 1."""
    hazard = -np.log1p(-risks.clip(max=1 - 1e-15))
    spread = np.minimum(reach / ((1 - risks) * hazard).clip(1e-300), 100)
    return -np.expm1(-hazard * np.exp(np.outer([-1, 1], spread)))


def strata_of(state: FitState, columns: Columns) -> Ints:
    """The number of each row's, or -1 if it is missing."""
    names = [name for one in state.spec.formula.strata for name in one.columns]
    columns = replace(columns, may_lack=frozenset(columns.values) - set(names))
    numbers, complete = np.where(columns.complete, 0, -1), columns.keep(columns.complete)
    if names and len(complete):
        values = [evaluate(one, complete, state.spec.scope) for one in state.spec.formula.strata]
        codes, keys = distinct_keys(values)
        levels = survival_of(state, "").follow_up.strata
        known = {tuple(key): number for number, key in enumerate(levels)}
        if unseen := [key if len(key) > 1 else key[0] for key in keys if key not in known]:
            raise DataError(
                f"The model has no baseline hazard for {', '.join(names)} = {listing(unseen)}. "
                "Recode or drop those rows."
            )
        numbers[columns.complete] = np.array([known[key] for key in keys])[codes]
    return numbers


def proportional_hazards(state: FitState) -> pd.DataFrame:
    from scipy import special

    statistic, df = survival_of(state, "proportional_hazards()").proportional_hazards.T
    table = {
        "statistic": statistic,
        "df": df.astype(int),
        "pvalue": special.chdtrc(np.where(df > 0, df, np.nan), statistic),
    }
    labels = [*state.spec.term_labels, "GLOBAL"][: len(df)]  # 0.3.0 saved no global test
    return pd.DataFrame(table, pd.Index(labels, name="term"))


def schoenfeld(estimate: Estimate) -> pd.DataFrame:
    state, survival = estimate.state, survival_of(estimate.state, "schoenfeld_residuals")
    index = estimate.sample("schoenfeld_residuals").columns.index
    assert isinstance(survival, LazySurvival)
    names, sets = state.spec.parametric_names, survival.hazards.sets
    labels = [*names, *(term.label for term in state.spec.smooths)]
    table = pd.DataFrame(survival.schoenfeld(len(names)), index[sets.events], labels)
    return table.iloc[np.argsort(sets.stop[sets.events], kind="stable")]


def typical_value(state: FitState, term: Any) -> Any:
    """A round value near the median of a smooth's events."""
    if state.find_random(term) or not isinstance(found := state.find(term), list):
        return None
    smooth, spaces = state.spec.smooths[found[0]], state.layout.spaces
    if smooth.dimension > 1 or smooth.is_coefficient:
        return None
    edges = spaces[found[0]].margins[0].edges
    known = [centiles for i in found if (centiles := spaces[i].centiles) is not None]
    # 0.3.0 saved no centiles.
    low, middle, high = np.median(known, axis=0)[1:4] if known else np.quantile(edges, QUARTILES)
    digits = 1 - int(np.log10(high - low or np.ptp(edges) / 10) // 1)
    value = np.round(middle, digits).clip(edges[0], edges[-1])
    clock = smooth.clocks[0]
    return float(value) if clock.kind == "numbers" else clock.from_numbers(np.array([value]))[0]
