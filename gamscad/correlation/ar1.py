"""Errors that are AR(1) in time: two rows a gap d apart have correlation ρ^d.

The process is Markov, so each row is whitened by the row before it alone (Prais and Winsten,
1954). With φ = ρ^d, the rows (e_i - φ e_(i-1)) / √(1 - φ²) are independent.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from gamscad._typing import Floats
from gamscad.errors import InputError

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


def whitening(rho: float, gaps: Floats) -> tuple[Floats, Floats]:
    """What multiplies each row, and the row before it. A series starts after an infinite gap."""
    carried = abs(rho) ** gaps
    if rho < 0:  # a negative correlation has a meaning only at whole gaps
        carried *= (-1.0) ** np.round(np.where(np.isfinite(gaps), gaps, 0))
    current = 1 / np.sqrt(np.maximum(1 - carried**2, 1e-10))
    return current, -carried * current


def whiten(values: Floats, rho: float, gaps: Floats) -> Floats:
    """Along the last axis, which has the rows in order."""
    current, before = whitening(rho, gaps)
    return current * values + before * np.roll(values, 1, axis=-1)
