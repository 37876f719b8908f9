"""A Cox model with coefficients f(t) that change with time: the log hazard has z'f(t) in it.

For the fit, each event has one more row for each such coefficient, whose linear predictor is f at
its time. That row's score is the event's Schoenfeld residual, and its information is the variance
of z among those at risk. So f is smoothed, and its breaks are found, as those of any smooth are.
These event rows are numbered after the others, one coefficient at a time.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.families.base import Derivatives
from gamscad.families.cox import Cox, Profile, row_numbers
from gamscad.families.periods import (
    FOR_FEW_ROWS,
    FOR_FEW_VALUES,
    FOR_MANY_ROWS,
    ROUGHLY,
    Expansion,
    Periods,
    VaryingSums,
    few_values,
    repeated,
)
from gamscad.families.risk_sets import Hazards, RiskSets

MOST_TIMES = 300  # for the information between the terms


@dataclass(frozen=True, eq=False)
class VaryingProfile(Profile):
    z: Floats
    of_events: Floats  # f in each event row, with a column for each coefficient

    def is_of_events(self, y: Floats) -> bool:
        """A chunk has only such rows, or none."""
        return bool(abs(y[0]) > len(self.z))

    def places(self, y: Floats) -> tuple[Ints, Ints]:
        """Of event rows: their event, and their coefficient."""
        return divmod(row_numbers(y) - len(self.z), len(self.of_events))[::-1]

    @cached_property
    def _runs(self) -> Ints:
        """Each event's time among the rough ones."""
        return self.rough.sets.stop[self.rough.sets.events] - 1

    @cached_property
    def _rough_moments(self) -> tuple[Floats, Floats, Floats]:
        return _covariances(self.rough, self.z)

    @cached_property
    def by_event(self) -> tuple[Floats, Floats]:
        """The mean of z among those at risk, and its variance.

        The variances add up to the rough ones, so that the information is a sum of squares.
        """
        sets, rough = self.exact.sets, self._rough_moments[2].diagonal(axis1=1, axis2=2)
        is_rough = self.rough is not self.exact
        means, _, products = _covariances(self.exact, self.z) if is_rough else self._rough_moments
        times, weights = sets.stop[sets.events] - 1, self.exact.weights[sets.events]
        variances = (products.diagonal(axis1=1, axis2=2) / self.exact.events[:, None])[times]
        sums = np.array([np.bincount(self._runs, weights * v) for v in variances.T], float).T
        even = (rough / self.rough.events[:, None])[self._runs]
        scaled = variances * _ratios(rough, sums)[self._runs]
        return means[times], np.where(sums[self._runs] > 0, scaled, even)

    def shared(self, y: Floats, eta: Floats, weights: Floats, counts: Any) -> Any:
        """The tallies of the rows, plain and times each z; and then the mean f at each time."""
        from scipy import sparse

        (count, size), tall = self._rough_moments[0].shape, self._tally_size
        shape = (1 + size) * tall + size * count, len(y)
        if not self.is_of_events(y):
            factors = np.vstack([np.ones(len(y)), self.z[row_numbers(y)].T])
            found = repeated(super().shared(y, eta, weights, counts), factors)
            found.resize(shape)
            return found
        events, own = self.places(y)
        runs, information = self._runs[events], weights * counts * self.by_event[1][events, own]
        shares = _ratios(information, self._rough_moments[2][runs, own, own])
        places = (1 + size) * tall + own * count + runs, np.arange(len(y))
        return sparse.csc_array((shares, places), shape)

    @cached_property
    def _tally_size(self) -> int:
        return int(self.rough.summing.tally(slice(0, 1), np.ones(1)).shape[0])

    def with_constant(self, shared: Floats) -> Floats:
        return super().with_constant(shared[: self._tally_size])

    def _pairs(self, shared: Floats) -> tuple[Floats, Floats, Floats]:
        """C, Y and F, such that the information is X'WX - C'C + Y'F + F'Y."""
        of_z, spread_of_z, products = self._rough_moments
        size, events = of_z.shape[1], self.rough.events[:, None]
        plain, *with_z, curves = np.split(shared, self._tally_size * np.arange(1, size + 2))
        (means, spread), curves = self.rough.moments(plain), curves.reshape(size, len(of_z), -1)
        links, roots = [], np.sqrt(products.diagonal(axis1=1, axis2=2)).T[:, :, None]
        for k, tallied in enumerate(with_z):
            link = events * (self.rough.moments(tallied)[0] - means * of_z[:, [k]])
            others = products[:, k] * (np.arange(size) != k)
            links.append(
                link - spread * spread_of_z[:, [k]] + np.einsum("tl,ltc->tc", others, curves) / 2
            )
        scaled = _ratios(np.array(links), roots), curves * roots
        return (
            self._absorbed(means, spread, is_centred=True),
            np.concatenate(scaled[0]),
            np.concatenate(scaled[1]),
        )

    def taken(self, shared: Floats) -> Floats:
        absorbed, links, curves = self._pairs(shared)
        across = links.T @ curves
        return absorbed.T @ absorbed - across - across.T

    def bordered(self, shared: Floats) -> Floats:
        """Y'F + F'Y is half the difference of the squares of Y + F and Y - F."""
        absorbed, links, curves = self._pairs(shared)
        own = np.repeat([1.0, 2.0, -2.0], [len(absorbed), len(links), len(links)])
        return np.column_stack(
            [np.vstack([absorbed, links - curves, links + curves]), np.diag(own)]
        )

    def at_times(self, columns: Floats) -> Floats:
        """From values in all rows: those of each coefficient's event rows, at each time."""
        sets = self.exact.sets
        by_event = columns[len(self.z) :].reshape(self.z.shape[1], len(self.of_events), -1)
        found = np.empty((len(by_event), len(sets.times), by_event.shape[2]))
        found[:, sets.stop[sets.events] - 1] = by_event
        return found

    def score_residuals(self, columns: Floats) -> Floats:
        """An event row's score is put back into the rows that it came from."""
        exact, events = self.exact, self.exact.sets.events
        own = exact.score_residuals(columns[: len(self.z)])
        means, schoenfeld = exact.weighted_means(self.z), exact.schoenfeld(self.z)
        for k, curves in enumerate(self.at_times(columns)):
            expected = exact.over_follow_up(*(part[:, [k]] * curves for part in means))
            seen = exact.over_follow_up(*exact.increments[:, :, None] * curves) * self.z[:, [k]]
            own += (expected - seen) * exact.risks[:, None]
            own[events] += schoenfeld[:, [k]] * curves[exact.sets.stop[events] - 1]
        return own

    def means_by_hazard(self, columns: Floats) -> Floats:
        of_z = np.einsum("tk,ktc->tc", self.exact.means_by_hazard(self.z), self.at_times(columns))
        return self.exact.means_by_hazard(columns[: len(self.z)]) + of_z


def _covariances(hazards: Hazards, z: Floats) -> tuple[Floats, Floats, Floats]:
    """`Hazards.moments` of z; and at each time, its covariance times the weight of the events."""
    size = z.shape[1]
    left, right = np.triu_indices(size)
    found, spread = hazards.moments_of(np.column_stack([z, z[:, left] * z[:, right]]))
    means, spread, squares = found[:, :size], spread[:, :size], np.empty((len(found), size, size))
    squares[:, left, right] = squares[:, right, left] = found[:, size:]
    squares *= hazards.events[:, None, None]
    products = squares - hazards.events[:, None, None] * means[:, :, None] * means[:, None]
    products -= spread[:, :, None] * spread[:, None]
    varies = products.diagonal(axis1=1, axis2=2) > 1e-10 * squares.diagonal(axis1=1, axis2=2)
    return means, spread, products * varies[:, :, None] * varies[:, None]


def _ratios(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


@dataclass(frozen=True)
class TimeVaryingCox(Cox):
    z: Floats = field(default_factory=lambda: np.empty((0, 0)), compare=False)
    values: tuple[Floats, Floats] | None = field(default=None, compare=False)  # if they are few

    title = "a Cox model with tv()"
    cannot: ClassVar = Cox.cannot | {
        "compare(cv=)": "Compare the fits by AIC.",
        "interactions()": "Write the interaction in the formula, and test it with anova().",
        "partial residuals": "Look at schoenfeld_residuals.",
    }

    @classmethod
    def of(cls, cox: Cox, z: Floats) -> Self:
        return cls(
            **{one.name: getattr(cox, one.name) for one in fields(cox)}, z=z, values=few_values(z)
        )

    def on(self, exact: RiskSets, has_smooths: bool, frailties: int = 0) -> Self:
        if frailties:
            return super().on(exact, has_smooths, frailties)
        return self._on(exact, MOST_TIMES, MOST_TIMES)

    @property
    def profile(self) -> VaryingProfile:
        assert isinstance(self._profile, VaryingProfile)
        return self._profile

    @property
    def _row_count(self) -> int:
        assert self.sets is not None
        return len(self.z) + self.z.shape[1] * int(self.sets[0].events.sum())

    def _at(self, eta: Floats, weights: Floats) -> VaryingProfile:
        rows, size = self.z.shape
        fixed, of_events = super()._at(eta[:rows], weights[:rows]), eta[rows:].reshape(size, -1).T
        last, is_short = self._profile, fixed.rough is fixed.exact
        series = FOR_FEW_ROWS if is_short else FOR_MANY_ROWS
        exact = rough = self._varying(fixed.exact, of_events, last.exact if last else None, series)
        if not is_short:
            rough = self._varying(fixed.rough, of_events, last.rough if last else None, ROUGHLY)
        return VaryingProfile(exact, rough, fixed.eta, fixed.levels, self.z, of_events)

    def _varying(
        self, hazards: Hazards, of_events: Floats, last: Hazards | None, series: Expansion
    ) -> Hazards:
        sets = hazards.sets
        times = sets.stop[sets.events] - 1
        effects = np.transpose([np.bincount(times, f) / np.bincount(times) for f in of_events.T])
        before = last.varying.periods if last and isinstance(last.varying, VaryingSums) else None
        series = FOR_FEW_VALUES if self.values else series
        periods = Periods.following(sets, self.z, effects, series, before)
        return replace(
            hazards, varying=VaryingSums(periods, self.z, effects, series.order, self.values)
        )

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives:
        if not self.profile.is_of_events(y):
            return super().derivatives(y, eta, weights, counts)
        score, information, logs = self._of_event_rows(y, eta) * weights
        return Derivatives(score, information, -2 * float(np.sum(counts * logs)))

    def _of_event_rows(self, y: Floats, eta: Floats) -> Floats:
        """The score, the information and the log-likelihood, which is a parabola about the fit."""
        profile, at = self.profile, self.profile.places(y)
        (mean, variance), move = (v[at] for v in profile.by_event), eta - profile.of_events[at]
        z = self.z[profile.exact.sets.events][at]
        logs = z * eta - move * (mean + variance * move / 2)
        return np.array([z - mean - variance * move, variance, logs])

    def deviances(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        if self.profile.is_of_events(y):
            return -2 * weights * self._of_event_rows(y, eta)[2]
        return super().deviances(y, eta, weights)

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        if self.profile.is_of_events(y):
            return -self.deviances(y, self.profile.of_events[self.profile.places(y)], weights) / 2
        return super().log_likelihood(y, mean, weights, scale)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        is_none = self.profile.is_of_events(y)
        return np.zeros(len(y)) if is_none else super().deviance_residuals(y, mean, weights)

    def squared_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        is_none = self.profile.is_of_events(y)
        return np.zeros(len(y)) if is_none else super().squared_residuals(y, mean, weights)
