"""The fitted distribution of the response: its centiles, and checks of its whole shape."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.data.sample import Reader, Sample
from gamscad.data.tables import Columns, Table
from gamscad.errors import InputError, choose, listing
from gamscad.families.base import Family
from gamscad.inference.intervals import check_alpha, pointwise_critical
from gamscad.reports.estimate import Estimate
from gamscad.reports.prediction import Predictor
from gamscad.reports.scales import Scales
from gamscad.reports.training import TrainingRows
from gamscad.terms.spec import ModelSpec

MOST_BARS, LAST_BAR = 80, 0.995  # of a rootogram; and the share of the rows that it reaches
CHART_POINTS = 400


def require_continuous(family: Family, method: str) -> None:
    if not family.is_continuous:
        raise InputError(
            f"{method}() needs a continuous distribution, which {family.title} lacks. For counts, "
            "get_prediction().quantiles() has the centiles."
        )


def read_levels(given: Any, name: str) -> Floats:
    levels = np.atleast_1d(given)
    if levels.dtype.kind != "f" or levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
        raise InputError(f"{name}={given!r} must lie between 0 and 1, as [0.03, 0.5, 0.97] do.")
    return levels


@dataclass(frozen=True)
class Distribution:
    """Small enough to send to Dask's workers, if it has no ``sample``."""

    predictor: Predictor
    scales: Scales
    sample: Sample | None  # if the rows are the training rows

    def _at(self, data: Any) -> tuple[Floats, Floats, pd.Index]:
        mean, index = self.predictor.means(data)
        weights = self.sample.weights if self.sample else np.ones(len(index))
        return mean, self.scales(data) / weights, index

    def centiles(self, levels: Floats, data: Any) -> pd.DataFrame:
        mean, scales, index = self._at(data)
        values = self.predictor.family.centiles(levels[:, None], mean, scales)
        return pd.DataFrame(values.T, index, levels)

    def z_scores(self, data: Any) -> pd.Series:
        (mean, scales, index), spec = self._at(data), self.predictor.spec
        family, y = self.predictor.family, np.full(len(index), np.nan)
        if self.sample:
            y = spec.response(self.sample, family)
        elif len(index):
            weights = dict.fromkeys(("weights", "freq_weights", "sampling_weights"))
            sample = Reader(spec.formula.response.columns, weights, "drop", lambda read: read)(data)
            if len(sample.columns):
                y[sample.positions] = spec.response(sample, family)
        return pd.Series(family.z_scores(y, mean, scales), index)


# The rows of a chart.


def as_read(estimate: Estimate, grid: pd.DataFrame) -> Columns:
    """They are no series, so a lagged column has had its value all along."""
    preparation = estimate.state.spec.sustained.preparation
    return preparation(Table(grid).read(grid.columns))


def _specs(estimate: Estimate) -> list[ModelSpec]:
    state = estimate.state
    return [one.spec.population for one in (state, state.dispersion, *state.others) if one]


def column_of(estimate: Estimate, term: str) -> str:
    """The one column of a term of any linear predictor, or a column by its own name."""
    names: dict[str, str] = {}
    for spec in _specs(estimate):
        for smooth in (smooth for smooth in spec.smooths if smooth.dimension == 1):
            if len(columns := smooth.covariates[0].columns) == 1:
                labels = smooth.label, smooth.group, smooth.covariates[0].label
                names |= dict.fromkeys(labels, columns[0])
        names |= {name: name for name in spec.ranges}
    choose("term", term, names)
    return names[term]


def chart_rows(
    estimate: Estimate, column: str, at: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Along the column's range; and the values at which the other columns are held."""
    specs = _specs(estimate)
    used = dict.fromkeys(
        name for spec in specs for name in spec.sustained.preparation.sources(spec.types)
    )
    for name in at:
        choose("at", name, [name for name in used if name != column])
    lacking = [name for name in used if name != column and name not in at]
    if lacking and not estimate.has_rows:
        raise InputError(f"The chart needs a value of {listing(lacking)}. Give them in at=.")
    values = estimate.sample("This").columns.values if lacking else {}
    held = {name: _typical(values[name]) for name in lacking} | dict(at)
    return pd.DataFrame({column: _along(estimate, column), **held}), held


def _typical(column: pd.Series) -> Any:
    """The median, or the commonest of a few values."""
    if column.dtype.kind in "iufmM" and column.nunique() > 2:
        return column.quantile(0.5, interpolation="lower")
    return column.mode().iloc[0]


def _along(estimate: Estimate, column: str) -> Any:
    state = estimate.state
    for one in filter(None, (state, state.dispersion, *state.others)):
        if column in one.spec.ranges:
            return np.linspace(*one.spec.ranges[column], CHART_POINTS)
        for term, fit, _ in one.smooths():
            if term.covariates[0].label == column:  # of dates
                return term.clocks[0].from_numbers(term.default_points(fit)[0])
    raise InputError(f"{column} is neither numbers nor the dates of a smooth. Name another term.")


# Checks.


def worm(z: Floats, alpha: float) -> pd.DataFrame:
    """A normal Q-Q plot less its diagonal, with a pointwise band."""
    from scipy import stats

    check_alpha(alpha)
    shares = (np.arange(len(z)) + 0.5) / len(z)
    normal = stats.norm.ppf(shares)
    errors = np.sqrt(shares * (1 - shares) / len(z)) / stats.norm.pdf(normal)
    columns = {"normal_quantile": normal, "deviation": np.sort(z) - normal}
    return pd.DataFrame(columns | {"limit": pointwise_critical(alpha, np.inf) * errors})


def worms(z: pd.Series, x: pd.Series, groups: int, alpha: float) -> pd.DataFrame:
    """In ranges of x with about equal numbers of rows."""
    numbers = Clock.of(x).to_numbers(x)
    cuts = np.quantile(numbers, np.arange(1, groups) / groups, method="lower")
    places, tables = np.searchsorted(cuts, numbers), []
    for place in np.unique(places):
        ends = {"start": x[places == place].min(), "end": x[places == place].max()}
        tables.append(worm(z.to_numpy()[places == place], alpha).assign(**ends))
    return pd.concat(tables, ignore_index=True)


def are_counts(rows: TrainingRows) -> bool:
    unit = rows.predictor.family.unit_of_count(rows.sample.weights)
    return unit is not None and np.allclose(rows.y / unit, np.round(rows.y / unit))


def rootogram(rows: TrainingRows) -> pd.DataFrame:
    """Large counts are grouped, so that there are not too many bars."""
    family, sample = rows.predictor.family, rows.sample
    if not are_counts(rows):
        raise InputError(
            "rootogram() needs whole counts, from the Poisson or negative binomial family."
        )
    unit = family.unit_of_count(sample.weights)
    counts, ones = np.round(rows.y / unit), np.ones(len(rows.y))
    sizes = sample.frequencies * sample.sampling * sample.weights**family.weights_count_rows
    last = int(np.quantile(counts, LAST_BAR, method="higher"))
    width = last // MOST_BARS + 1
    ends = np.arange(0, last + width, width)  # 0 has a bar of its own
    below = [family.steps(end * unit * ones, rows.means, sample.weights, ones) for end in ends]
    expected = np.diff([sizes @ np.asarray(steps)[1] for steps in below], prepend=0)
    observed = np.bincount(np.searchsorted(ends, counts), sizes, len(ends) + 1)[:-1]
    bars = {"start": np.append(0, ends[:-1] + 1), "end": ends}
    return pd.DataFrame(bars | {"observed": observed, "expected": expected})
