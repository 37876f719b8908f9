"""``tv(x)``: a Cox model's coefficient of x, as a spline of the time of follow-up."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.errors import DataError, FormulaError
from gamscad.formula.expressions import Expression
from gamscad.formula.outcomes import arguments, is_survival
from gamscad.formula.parser import Parsed, SmoothCall
from gamscad.formula.values import Value
from gamscad.terms.base import CovariateSummary, Json, Named, SmoothFit, ValueOf
from gamscad.terms.spline import SplineTerm


@dataclass(frozen=True)
class TimeVaryingTerm(SplineTerm):
    """A factor has one for each level but the first."""

    held_at: float | None = None  # the time, for rows that come without one

    kind, functions, in_follow_up = "time_varying", ("tv",), True

    @classmethod
    def resolved(cls, call: SmoothCall, formula: Parsed) -> SmoothCall:
        if not is_survival(formula):
            raise FormulaError(
                "tv() needs a response such as Surv(time, event). Elsewhere, a coefficient that "
                "changes with time is s(time, by=column)."
            )
        if call.by is not None:
            raise FormulaError(f"{call.label} cannot have by=. Give tv() the product as a column.")
        if formula.is_within_strata(call.covariates[0]):
            raise FormulaError(
                f"{call.label} is constant in each stratum, so the baseline hazards hold its "
                "effect. Keep either it or the strata()."
            )
        time = arguments(formula.response)[-2]
        if time == call.covariates[0]:
            raise FormulaError(f"{call.label} has the follow-up time. Name a covariate instead.")
        return replace(call, covariates=(time,), by=call.covariates[0], in_follow_up=True)

    @property
    def label(self) -> str:
        return self.group if len(self.levels or ()) <= 2 else super().label

    @property
    def is_coefficient(self) -> bool:
        return True

    @property
    def main_effects(self) -> list[Expression]:
        return []

    def inputs(self, value_of: ValueOf) -> tuple[list[Floats], Floats]:
        if self.held_at is None or self.by is None:
            return super().inputs(value_of)
        by: Value = value_of(self.by)
        return [np.full(len(by.index), self.held_at)], self.multipliers(by)

    def summarise(self, value_of: ValueOf, frequencies: Floats) -> CovariateSummary:
        """Every event compares the rows at risk, whatever its own x is."""
        if not np.ptp(by := self.inputs(value_of)[1].astype(float)):
            raise DataError(f"{self.label} has a column that is constant. Leave that term out.")
        summary = SplineTerm(self.covariates, self.clocks, "", options=self.options).summarise(
            value_of, frequencies
        )
        return replace(summary, by_squares=summary.by_squares * float(by.var()))

    def write(self, fit: SmoothFit) -> Json:
        return super().write(fit) | {"by_origin": self.by_origin}

    @classmethod
    def read(cls, saved: Field, named: Named) -> tuple[Self, SmoothFit]:
        term, fit = super().read(saved, named)
        saved["by"].require(term.by is not None, "a covariate")
        return replace(term, by_origin=saved["by_origin"].number()), fit
