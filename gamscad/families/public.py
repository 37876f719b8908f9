"""The families that statsmodels lacks, as users give them."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gamscad.errors import InputError


def _require(call: str, value: Any, low: float, high: float, cure: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{call}={value!r}) must be {cure}.")


@dataclass(frozen=True)
class Quantile:
    """A family whose fitted values are a quantile of the response, and not its mean.

    Parameters
    ----------
    q : float
        The share of the responses that lie below the fit, between 0 and 1.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import engel
    >>> homes = engel.load_pandas().data
    >>> result = gamscad.gam("foodexp ~ income", homes, family=gamscad.Quantile(0.9)).fit()
    >>> result.params.round(1).to_dict()
    {'Intercept': 63.1, 'income': 0.7}
    """

    q: float = 0.5

    def __post_init__(self) -> None:
        _require("Quantile(q", self.q, 1e-9, 1 - 1e-9, "between 0 and 1; 0.5 gives the median")


@dataclass(frozen=True)
class StudentT:
    """Errors with Student's t distribution, for a fit that resists outliers.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, 1 or more. By default they are estimated.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import engel
    >>> homes = engel.load_pandas().data
    >>> result = gamscad.gam("foodexp ~ income", homes, family=gamscad.StudentT()).fit()
    >>> round(result.family.df, 1)
    3.3
    """

    df: float | None = None

    def __post_init__(self) -> None:
        if self.df is not None:
            _require("StudentT(df", self.df, 1, 1e6, "from 1 to a million, or None to estimate it")


@dataclass(frozen=True)
class Tweedie:
    """The Tweedie family with a log link.

    Parameters
    ----------
    var_power : float, optional
        The variance is proportional to this power of the mean. By default it is estimated,
        between 1 and 2.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import fair
    >>> women = fair.load_pandas().data
    >>> result = gamscad.gam("affairs ~ age", women, family=gamscad.Tweedie(1.4)).fit()
    >>> result.params.round(2).to_dict()
    {'Intercept': 0.97, 'age': -0.05}
    """

    var_power: float | None = None

    def __post_init__(self) -> None:
        if self.var_power is not None:
            cure = "1 or more, or None to estimate it"
            _require("Tweedie(var_power", self.var_power, 1, np.finfo(float).max, cure)


@dataclass(frozen=True)
class Beta:
    """The beta family with a logit link, for proportions strictly between 0 and 1.

    Parameters
    ----------
    precision : float, optional
        The φ in the variance μ(1 - μ) / (1 + φ). By default it is estimated.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import engel
    >>> homes = engel.load_pandas().data
    >>> result = gamscad.gam("I(foodexp / income) ~ income", homes, family=gamscad.Beta()).fit()
    >>> round(result.family.precision)
    30
    """

    precision: float | None = None

    def __post_init__(self) -> None:
        if self.precision is not None:
            cure = "from 1e-6 to 1e8, or None to estimate it"
            _require("Beta(precision", self.precision, 1e-6, 1e8, cure)


@dataclass(frozen=True)
class CompetingRisks:
    """A Cox model for each of several causes, of which the first to occur ends the follow-up.

    The response is ``Surv(time, cause)``, and each cause has its own fit of the formula's terms.

    Parameters
    ----------
    censored : int, str or bool
        The value of ``cause`` in the rows that had no event.

    Examples
    --------
    >>> import gamscad
    >>> rows = {"time": range(1, 61), "cause": [1, 2, 2, 0] * 15, "x": [0, 1, 1] * 20}
    >>> family = gamscad.CompetingRisks(censored=0)
    >>> gamscad.gam("Surv(time, cause) ~ x", rows, family=family).fit().params.round(2)
    cause     1     2
    x     -0.09 -0.11
    """

    censored: Any = 0

    def __post_init__(self) -> None:
        if not isinstance(self.censored, str | Real | np.bool_) or self.censored != self.censored:
            raise InputError(
                f"CompetingRisks(censored={self.censored!r}) must be one label or code."
            )
