"""Observed against predicted, in bins of the prediction."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.sample import Sample
from gamscad.errors import DataError
from gamscad.inference.intervals import check_alpha, pointwise_critical
from gamscad.reports.prediction import Predictor
from gamscad.reports.training import TrainingRows

MOST_BINS, ROWS_A_BIN = 20, 30


def calibration(predictor: Predictor, sample: Sample, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    if not len(sample.columns):
        raise DataError("The data have no complete row with a response.")
    rows, family = TrainingRows(predictor, sample), predictor.family
    counts = sample.frequencies * sample.sampling * sample.weights
    sizes = sample.frequencies * (sample.weights if family.takes_labels else 1)
    predicted = family.predictions(rows.eta)
    observed, is_share = family.calibration(rows.y, predicted)
    if not family.has_levels:
        return _binned(predicted, observed, counts, sizes, alpha, is_share)
    tables = (
        _binned(predicted[:, i], observed[:, i], counts, sizes, alpha, is_share).assign(level=level)
        for i, level in enumerate(predictor.spec.response_labels or ())
    )
    return pd.concat(tables, ignore_index=True)


def _binned(
    predicted: Floats, y: Any, weights: Floats, sizes: Floats, alpha: float, is_share: bool
) -> pd.DataFrame:
    """The bins have about equal weights, and tied predictions share one."""
    count = int(np.clip(sizes.sum() // ROWS_A_BIN, 3, MOST_BINS))
    position = np.unique(predicted, return_inverse=True)[1]
    totals = np.bincount(position, weights)
    bins = ((np.cumsum(totals) - totals / 2) / totals.sum() * count).astype(int)[position]
    bins = np.unique(bins, return_inverse=True)[1]
    total, rows = np.bincount(bins, weights), np.bincount(bins, sizes)
    mean, observed = (np.bincount(bins, weights * v) / total for v in (predicted, y))
    if is_share:
        from statsmodels.stats.proportion import proportion_confint

        effective = total**2 / np.bincount(bins, weights**2 / sizes)
        limits = proportion_confint(observed * effective, effective, alpha, "wilson")
    else:
        gaps = y - predicted - (observed - mean)[bins]
        squares = np.bincount(bins, (weights * gaps) ** 2 / sizes) * rows
        se = np.sqrt(np.divide(squares, rows - 1, out=np.full(len(rows), np.nan), where=rows > 1))
        reach = np.array([pointwise_critical(alpha, max(n - 1, 1)) for n in rows]) * se / total
        limits = observed - reach, observed + reach
    columns = {
        "predicted": mean,
        "observed": observed,
        "ci_lower": limits[0],
        "ci_upper": limits[1],
    }
    return pd.DataFrame(columns | {"rows": rows})
