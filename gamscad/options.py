"""The options of a fit: their defaults, which stand only here, and their checks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, log
from numbers import Integral, Real
from typing import Any

from gamscad.errors import InputError, choose, require_count

DEFAULT_GAMMA = {"lqa": 2.5, "adaptive": 2.0}  # by method
GAMMA_RULES = ("log(n)/2", "log(n)", "log(k)/2", "log(k)")
CRITERIA = ("mgcv", "prec", "gcv", "aic", "bic", "cv")
COV_TYPES = ("auto", "nonrobust", "HC0", "HC1", "HC3", "HAC")
IMPLIED_GAMMA: dict[str, float | str] = {"gcv": 1.0, "aic": 1.0, "bic": "log(n)/2"}


@dataclass(frozen=True)
class FitOptions:
    """`gamscad.GAM.fit` describes them."""

    method: str = "adaptive"
    criterion: str = "mgcv"
    gamma: float | str | None = None
    lam: float | None = None
    a: float = 3.7
    per_term: bool = False
    select: bool | str = False
    scale: float | str | None = None
    random_state: int = 0
    cov_type: str = "auto"
    cov_kwds: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        choose("method", self.method, DEFAULT_GAMMA)
        choose("criterion", self.criterion, CRITERIA)
        choose("cov_type", self.cov_type, COV_TYPES)
        self._check_cov_kwds()
        if self.gamma is not None and self.criterion not in ("mgcv", "prec"):
            raise InputError(f"criterion={self.criterion!r} takes no gamma. Use 'mgcv' or 'prec'.")
        for name, rules in (("gamma", GAMMA_RULES), ("scale", ("X2", "dev"))):
            if isinstance(value := getattr(self, name), str):
                choose(name, value, rules)
            elif value is not None:
                self._require(
                    name, _is_number(value) and value > 0, f"a positive number or one of {rules}"
                )
        lam_is_valid = self.lam is None or (_is_number(self.lam) and self.lam >= 0)
        self._require(
            "lam", lam_is_valid, "one number, 0 or more; for one smooth, write s(x, lam=...)"
        )
        self._require("a", _is_number(self.a) and self.a > 2, "a number above 2")
        is_seed = isinstance(self.random_state, Integral) and self.random_state >= 0
        self._require("random_state", is_seed, "a whole number, 0 or more")
        self._require("per_term", self.per_term in (True, False), "True or False")
        self._require("select", self.select in (True, False, "all"), "True, False or 'all'")

    def _check_cov_kwds(self) -> None:
        self._require("cov_kwds", isinstance(self.cov_kwds, Mapping | None), "a dict")
        if self.cov_kwds and self.cov_type != "HAC":
            raise InputError(
                "cov_kwds= goes with cov_type='HAC'. For statsmodels' groups, name the column in "
                "gam(..., clusters='g')."
            )
        for name, value in (self.cov_kwds or {}).items():
            choose("cov_kwds", name, ("maxlags", "use_correction"))
            if name == "maxlags":
                require_count(name, value, 0)
            elif value not in (True, False):
                raise InputError(f"use_correction={value!r} must be True or False.")

    def lags(self, rows: float) -> int | None:
        """Of a HAC covariance. The default is Newey and West's (1994) rule."""
        if self.cov_type != "HAC":
            return None
        lags = int((self.cov_kwds or {}).get("maxlags", 4 * (rows / 100) ** (2 / 9)))
        if lags >= rows:
            raise InputError(f"maxlags={lags} must be less than the {rows:g} rows. Lower it.")
        return lags

    def _require(self, name: str, holds: bool, cure: str) -> None:
        if not holds:
            raise InputError(f"{name}={getattr(self, name)!r} must be {cure}.")

    def inflation(self, rows: float, candidates: int) -> float:
        """γ: how many times over a degree of freedom is charged."""
        given = DEFAULT_GAMMA[self.method] if self.gamma is None else self.gamma
        rule = IMPLIED_GAMMA.get(self.criterion, given)
        if isinstance(rule, str):
            count = rows if "(n)" in rule else max(candidates, 2)
            return log(count) / (2 if rule.endswith("/2") else 1)
        return float(rule)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value < inf


DEFAULTS = FitOptions()
