"""The residuals' autocorrelation, where the rows have a time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.correlation.ar1 import AR1
from gamscad.correlation.series import Series
from gamscad.correlation.whitening import whiten
from gamscad.data.sample import InMemory
from gamscad.errors import DataError
from gamscad.reports.estimate import Estimate
from gamscad.reports.scales import Scales


def known_series(estimate: Estimate) -> Series | None:
    """That of the errors, or else the one smoothed column of dates, if it has no ties."""
    state = estimate.state
    dates = {
        x.label
        for term in state.spec.smooths
        for x, clock in zip(term.covariates, term.clocks, strict=True)
        if x.is_column and clock.kind != "numbers"
    }
    given = state.errors.series or (AR1(dates.pop()) if len(dates) == 1 else None)
    try:
        return Series.of(given, InMemory(estimate.sample("The autocorrelation"))) if given else None
    except DataError:
        return None


def autocorrelation(estimate: Estimate, series: Series) -> pd.DataFrame:
    rows = estimate.training("The autocorrelation")
    order, gaps = series.order(rows.sample)
    residuals = (rows.resid_pearson / np.sqrt(Scales.of(estimate.state)(rows.sample.columns)))[
        order
    ]
    lags = np.arange(1, min(int(10 * np.log10(len(gaps))), len(gaps) - 1) + 1)
    # In units of time, with the series too far apart for any lag to join them.
    times = np.cumsum(np.minimum(gaps, lags[-1] + 1))
    table = {"lag": lags, "residual": _correlations(residuals, times, lags)}
    if partials := estimate.state.errors.partials:
        table["whitened"] = _correlations(whiten(residuals, partials, gaps), times, lags)
    return pd.DataFrame(table | {"limit": 1.96 / np.sqrt(len(gaps))})


def _correlations(values: Floats, times: Floats, lags: Ints) -> list[float]:
    """Each row is paired with the first that is within half a unit of each lag after it."""
    found = []
    for lag in lags:
        later = np.searchsorted(times, times + lag - 0.5).clip(max=len(times) - 1)
        paired = np.abs(times[later] - times - lag) <= 0.5
        lengths = np.linalg.norm(values[paired]) * np.linalg.norm(values[later[paired]])
        found.append(values[paired] @ values[later[paired]] / lengths if lengths else np.nan)
    return found
