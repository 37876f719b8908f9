"""Errors that are autoregressive in time, as users ask for them."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real

from gamscad.errors import InputError
from gamscad.limits import MOST_ORDER

MOST_RHO = 0.9999


@dataclass(frozen=True)
class AR1:
    """Errors whose correlation falls off exponentially with their distance in time.

    Parameters
    ----------
    time : str
        A column of numbers, dates or durations. The rows may be in any order, and have gaps.
    by : str, optional
        A column with a level for each series. Different series are independent.
    rho : float, optional
        The correlation of two rows whose distance in time is the median gap between rows. By
        default it is estimated.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import grunfeld
    >>> firms = grunfeld.load_pandas().data
    >>> within_firms = gamscad.AR1("year", by="firm")
    >>> result = gamscad.gam("invest ~ value", firms, correlation=within_firms).fit()
    >>> round(result.rho, 2)
    0.97
    """

    time: str
    by: str | None = None
    rho: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.time, str) or not isinstance(self.by, str | None):
            raise InputError("AR1 takes names of columns, as in AR1('date', by='station').")
        rho = 0 if self.rho is None else self.rho
        if isinstance(rho, bool) or not isinstance(rho, Real) or not abs(float(rho)) <= MOST_RHO:
            raise InputError(f"AR1(rho={rho!r}) must lie between -{MOST_RHO} and {MOST_RHO}.")


@dataclass(frozen=True)
class AR:
    """Autoregressive errors of an order that the data choose, up to and including a random walk.

    Parameters
    ----------
    time, by
        As in `AR1`. Above order 1, the gaps between rows are rounded to multiples of their median.
    order : int, optional
        By default it is chosen by marginal likelihood, together with the curves and their breaks.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import sunspots
    >>> years = sunspots.load_pandas().data
    >>> errors = gamscad.AR("YEAR", order=2)
    >>> result = gamscad.gam("SUNACTIVITY ~ YEAR", years, correlation=errors).fit()
    >>> result.ar_params.round(2).tolist()
    [1.38, -0.7]
    """

    time: str
    by: str | None = None
    order: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.time, str) or not isinstance(self.by, str | None):
            raise InputError("AR takes names of columns, as in AR('date', by='station').")
        order = 1 if self.order is None else self.order
        if (
            isinstance(order, bool)
            or not isinstance(order, Integral)
            or not 0 < order <= MOST_ORDER
        ):
            raise InputError(f"AR(order={order!r}) must be a whole number from 1 to {MOST_ORDER}.")


Autoregressive = AR | AR1
