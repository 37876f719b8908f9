"""``Surv(time, event) ~ ...``: set up the risk sets, and finish the fit as a Cox model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from gamscad._typing import Bools, Floats, Ints
from gamscad.data.columns import Level, sorted_levels, warn_of_misspelt_levels
from gamscad.data.sample import InMemory, Partitions, Sample
from gamscad.errors import FormulaError, InputError, choose
from gamscad.families.base import Family
from gamscad.families.cox import TIES, Cox
from gamscad.families.risk_sets import RiskSets
from gamscad.families.time_varying import TimeVaryingCox
from gamscad.formula.expressions import Scope
from gamscad.formula.outcomes import arguments, is_survival
from gamscad.formula.parser import Parsed
from gamscad.formula.values import evaluate
from gamscad.inference.survival import FollowUp, LazySurvival
from gamscad.inference.uncertainty import LazyUncertainty, centred
from gamscad.modelling import surv
from gamscad.options import FitOptions
from gamscad.reports.state import FitState
from gamscad.rows.event_rows import WithEventRows
from gamscad.rows.fit_input import FitInput, RowSource
from gamscad.rows.passes import Source
from gamscad.splines.design_rows import Layout
from gamscad.terms.random import Key, distinct_keys
from gamscad.terms.spec import ModelSpec

CENSORED = 1e-6  # what such a row counts for when candidates are placed, beside an event's 1


def survival_family(formula: Parsed, family: Family, is_default: bool, ties: Any) -> Family:
    """The Cox family if the response asks for it."""
    if not is_survival(formula):
        used = {"A Cox model": family.is_partial, "strata()": formula.strata, "ties=": ties}
        for name in (name for name, is_used in used.items() if is_used):
            raise FormulaError(f"{name} needs a response such as Surv(time, event).")
        return family
    if not (family.is_partial or is_default):
        raise InputError(
            f"Surv() makes a Cox model, and not a {family.name} one. Leave out family=."
        )
    choose("ties", ties := "efron" if ties is None else ties, TIES)
    return replace(cast(Cox, family) if family.is_partial else Cox.default(), ties=ties)


@dataclass(frozen=True)
class Outcomes:
    start: Floats
    end: Floats
    events: Bools
    strata: Ints
    sample: Sample
    follow_up: FollowUp
    causes: Mapping[Level, Bools]  # under competing risks, the rows that have each

    @classmethod
    def of(cls, formula: Parsed, scope: Scope, family: Family, partitions: Partitions) -> Outcomes:
        assert isinstance(partitions, InMemory)
        sample = partitions.sample
        *times, event = (evaluate(e, sample.columns, scope) for e in arguments(formula.response))
        (start, end, clock, error), censored = surv.read_times(times), cast(Cox, family).censored
        causes = {} if censored is None else surv.read_causes(event, censored)
        events = np.any(list(causes.values()), axis=0) if causes else surv.read_events(event, times)
        strata, keys = np.zeros(len(end), np.intp), list[Key]([()])
        if formula.strata:
            strata, keys = distinct_keys(
                [evaluate(e, sample.columns, scope) for e in formula.strata]
            )
        for one, levels in zip(formula.strata, zip(*keys, strict=True), strict=True):
            warn_of_misspelt_levels(one.label, sorted_levels(set(levels)))
        count = float(sample.frequencies @ events)
        follow_up = FollowUp(
            clock, [list(key) for key in keys], count, float(end.max()), error, np.nan
        )
        return cls(start, end, events, strata, sample, follow_up, causes)

    def of_cause(self, cause: Level) -> Outcomes:
        """With the other causes' events as censored."""
        events = self.causes[cause]
        follow_up = replace(self.follow_up, events=float(self.sample.frequencies @ events))
        return replace(self, events=events, follow_up=follow_up, causes={})

    def risk_sets(self, pooled: bool = False) -> RiskSets:
        return RiskSets.of(
            self.start, self.end, self.events, self.strata * (not pooled), self.sample.frequencies
        )

    @property
    def is_split_at_events(self) -> bool:
        """Whether the rows of each risk set all end at its time."""
        sets = self.risk_sets()
        seen = sets.stop > sets.first
        return bool(np.all(sets.times[sets.first[seen]] == self.end[seen]))

    def with_cov_type(self, options: FitOptions) -> FitOptions:
        """Case weights that are not whole count no rows, so they need a sandwich, as in R."""
        is_open = options.cov_type == "auto" and np.all(
            self.sample.sampling == self.sample.sampling[0]
        )
        return (
            replace(options, cov_type="HC0")
            if is_open and np.any(self.sample.weights % 1)
            else options
        )

    def centred(self, spec: ModelSpec) -> ModelSpec:
        """A number in ``tv()`` is counted from its mean, as the other terms are."""
        smooths, weights = list(spec.smooths), self.sample.frequencies * self.sample.sampling
        for smooth, z in zip(spec.in_follow_up, self._varying(spec), strict=True):
            if not np.isin(z, [0, 1]).all():
                mean = float(np.average(z, weights=weights))
                smooths[smooth] = replace(smooths[smooth], by_origin=mean)
        return replace(spec, smooths=smooths)

    def _varying(self, spec: ModelSpec) -> list[Floats]:
        value_of = spec.evaluator(self.sample.columns)
        return [spec.smooths[smooth].inputs(value_of)[1] * 1.0 for smooth in spec.in_follow_up]

    def input(self, data: FitInput, spec: ModelSpec) -> FitInput:
        """With the risk sets, and any rows that ``tv()`` adds."""
        cox, source = cast(Cox, data.family), cast(RowSource, data.source)
        if spec.in_follow_up:
            cox = TimeVaryingCox.of(cox, np.transpose(self._varying(spec)))
            source = replace(source, spec=WithEventRows(spec, self.end))
            data = replace(data, source=source, mean_offset=0.0)  # those rows have no constant
        family = cox.on(self.risk_sets(), bool(spec.smooths), spec.random_size)
        weight = data.weight * self.follow_up.events / self.sample.frequencies.sum()
        return replace(data, family=family, weight=weight)

    def numbered(self, sample: Sample) -> Sample:
        """With the response that the family takes. Candidates follow the events."""
        response = np.where(self.events, 1.0, -1.0) * np.arange(1.0, len(self.events) + 1)
        counts = sample.frequencies * np.where(self.events, 1, CENSORED)
        return replace(sample, response=response, in_candidates=counts)

    def finish(self, state: FitState, source: Source, plain: Source, rows: float) -> FitState:
        """Centred on the average row, and without the constant that the solver needed.

        The ``plain`` rows are those of the ``source`` as they are predicted.
        """
        uncertainty, row = state.uncertainty, state.design_means
        assert isinstance(uncertainty, LazyUncertainty) and row is not None
        for smooth in state.spec.in_follow_up:
            row[state.layout.block(smooth)] = 0
        fitted = uncertainty.found.selection.fit.state
        fitted = replace(fitted, source=source).at(centred(state.coefficients, row))
        family = cast(Cox, fitted.family)
        statistics = replace(
            state.statistics,
            nobs=rows,
            edf=state.statistics.edf - 1,
            deviance=max(fitted.deviance - (fitted.errors.penalty if fitted.errors else 0), 0),
            null_deviance=max(state.statistics.null_deviance, 0),
            response_sums=[float(self.sample.frequencies @ self.end), self.follow_up.events],
        )
        uncertainty = replace(uncertainty, zero_row=row, statistics=statistics, plain_rows=plain)
        pooled = partial(self.risk_sets, pooled=True)
        exact = family.profile.exact
        equal = replace(exact, risks=np.ones(len(exact.risks)), varying=None)
        follow_up = replace(self.follow_up, null_llf=-float(equal.events @ equal.log_risks[0]))
        survival = LazySurvival(
            follow_up, fitted, family.profile, pooled, uncertainty, state.spec.in_follow_up
        )
        if state.spec.in_follow_up:
            varying = np.sum(self._effects(state.spec, state.layout, fitted.coefficients), axis=0)
            family = family.with_predictors(family.profile.eta + varying)
        return replace(
            state,
            family=family,
            coefficients=fitted.coefficients,
            statistics=statistics,
            uncertainty=uncertainty,
            survival=survival,
        )

    def _effects(self, spec: ModelSpec, layout: Layout, coefficients: Floats) -> list[Floats]:
        """Of each ``tv()`` in each row, at the end of its follow-up."""
        return [
            z * layout.spaces[smooth].evaluate(coefficients[layout.block(smooth)], [self.end])
            for smooth, z in zip(spec.in_follow_up, self._varying(spec), strict=True)
        ]

    def without_events(self, spec: ModelSpec) -> str:
        """A sentence that names the levels in which there is none; else nothing."""
        value_of, named = spec.evaluator(self.sample.columns), []
        for term in spec.parametric:
            if all(c.levels or c.expression.label in spec.two_valued for c in term.factors):
                codes, keys = distinct_keys([value_of(c.expression) for c in term.factors])
                for code in np.setdiff1d(codes, codes[self.events]):
                    pairs = zip(term.factors, keys[code], strict=True)
                    named.append(" and ".join(f"{c.expression.label} is {v!r}" for c, v in pairs))
        return (
            f"There is no event where {'; or where '.join(named[:4])}. Merge or drop such a level."
            if named
            else ""
        )
