"""The constant arguments of a smooth's call, evaluated and checked."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gamscad.data.clock import DAY, Clock
from gamscad.errors import FormulaError
from gamscad.formula.expressions import Scope
from gamscad.formula.parser import SmoothCall
from gamscad.limits import MOST_CANDIDATES


class Arguments:
    def __init__(self, call: SmoothCall, scope: Scope) -> None:
        self.label, self.values = call.label, {}
        for name, expression in call.options.items():
            if expression.columns:
                raise FormulaError(
                    f"{name}= in {call.label} must be a constant, not from a column."
                )
            if (value := expression.evaluate({}, Scope(scope.context))) is not None:
                self.values[name] = value

    def check(
        self, name: str, value: Any, kind: Any, test: Callable[[Any], bool], cure: str
    ) -> Any:
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, kind) or not test(value)
        ):
            raise FormulaError(f"{name}={value!r} in {self.label} must be {cure}.")
        return value

    def get(self, name: str, kind: Any, test: Callable[[Any], bool], cure: str) -> Any:
        return self.check(name, self.values.get(name), kind, test, cure)

    def count(self, name: str, value: Any, most: int = MOST_CANDIDATES) -> int | None:
        cure = f"a whole number from 0 to the limit of {most:,}"
        return self.check(name, value, Integral, lambda k: 0 <= k <= most, cure)

    def pair(self, name: str) -> list[Any]:
        value: Any = self.values.get(name)
        values = list(value) if pd.api.types.is_list_like(value) else [value, value]
        if len(values) != 2:
            raise FormulaError(
                f"{name}= in {self.label} must be one value or a pair, such as [12, None]."
            )
        return values

    def lam(self) -> float | None:
        return self.get("lam", Real, lambda lam: 0 <= lam < np.inf, "a number, 0 or more")

    def period(self, value: Any, clock: Clock) -> float | None:
        if clock.kind != "numbers" and isinstance(value, str | datetime.timedelta | np.timedelta64):
            with suppress(ValueError):
                value = pd.Timedelta(value) / DAY
        cure = "a positive number (days, for dates)"
        return self.check("period", value, Real, lambda period: 0 < period < np.inf, cure)
