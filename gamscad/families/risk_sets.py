"""Who is at risk at each time of an event, and sums over them in time linear in the rows.

The d events of one time are taken in d steps. At step l, Efron (1977) counts 1 - l / d of each of
those rows as still at risk, and Breslow (1974) all of it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats, Ints

MOST_STEPS_A_TIME = 1000  # for rows that stand for more events, which more steps hardly change


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The times are in order within each stratum. A row is at risk at ``times[first:stop]``."""

    times: Floats
    strata: Ints  # of each time
    first: Ints
    stop: Ints
    events: Bools  # at the last of its times
    repeats: Floats

    @classmethod
    def of(
        cls, start: Floats, end: Floats, events: Bools, strata: Ints, repeats: Floats
    ) -> RiskSets:
        values, ranks = np.unique(np.append(start, end), return_inverse=True)
        entry, leaving = strata.astype(np.int64) * len(values) + ranks.reshape(2, -1)
        keys = np.unique(leaving[events])
        first, stop = (np.searchsorted(keys, key, side="right") for key in (entry, leaving))
        return cls(values[keys % len(values)], keys // len(values), first, stop, events, repeats)

    def coarsened(self, count: int) -> RiskSets:
        """With runs of times within a stratum taken as tied, so that about so many are left."""
        runs = np.arange(len(self.times)) * count // len(self.times)
        starts = np.append(True, (np.diff(runs) > 0) | (np.diff(self.strata) > 0))
        run, is_seen = np.cumsum(starts) - 1, self.stop > self.first
        first = np.where(is_seen, run[self.first.clip(max=len(run) - 1)], 0)
        stop = np.where(is_seen, run[self.stop - 1] + 1, 0)
        return replace(
            self, times=self.times[starts], strata=self.strata[starts], first=first, stop=stop
        )

    @cached_property
    def steps(self) -> tuple[Ints, Floats]:
        """The time of each step, and its l / d."""
        last, size = self.stop[self.events] - 1, len(self.times)
        most = np.maximum(np.bincount(last, minlength=size), MOST_STEPS_A_TIME)
        counts = np.minimum(
            np.ceil(np.bincount(last, self.repeats[self.events], size)), most
        ).astype(np.intp)
        time = np.repeat(np.arange(size), counts)
        return time, (np.arange(len(time)) - (np.cumsum(counts) - counts)[time]) / counts[time]

    def tally(self, rows: Ints, weights: Floats) -> Any:
        """A sparse array, whose products with these rows' values are what `sums` takes."""
        from scipy import sparse

        first, stop, size = self.first[rows], self.stop[rows], len(self.times)
        is_seen = stop > first
        places = np.column_stack([first - 1, stop - 1, size + stop - 1]).clip(0)
        signs = np.column_stack([-1.0 * (first > 0), np.ones(len(rows)), self.events[rows]])
        entries = (
            (signs * (weights * is_seen)[:, None]).ravel(),
            places.ravel(),
            3 * np.arange(len(rows) + 1),
        )
        return sparse.csc_array(entries, (2 * size, len(rows)))

    def sums(self, tallied: Floats) -> tuple[Floats, Floats]:
        """At each time: over the rows at risk, and over those with an event."""
        changes, of_events = np.split(tallied, 2)
        return np.cumsum(changes[::-1], axis=0)[::-1], of_events


@dataclass(frozen=True, eq=False)
class Hazards:
    """The baseline hazard at its best for rows with these weights and relative risks."""

    sets: RiskSets
    weights: Floats
    risks: Floats
    is_efron: bool

    def _tallied(self, values: Floats) -> Floats:
        return self.sets.tally(np.arange(len(self.risks)), self.weights * self.risks) @ values

    @cached_property
    def events(self) -> Floats:
        """The weight of those at each time."""
        sets = self.sets
        return np.bincount(sets.stop[sets.events] - 1, self.weights[sets.events]).astype(float)

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        at_risk, of_events = self.sets.sums(self._tallied(np.ones(len(self.risks))))
        return np.maximum(at_risk, of_events).clip(1e-150), of_events  # as rounding may take more

    @cached_property
    def _steps(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Of each step: its time, its weight, the share of the events gone, and the risk left."""
        (time, gone), (at_risk, of_events) = self.sets.steps, self._totals
        weights, gone = (self.events / np.bincount(time))[time], gone * self.is_efron
        return time, weights, gone, at_risk[time] - gone * of_events[time]

    def _over_steps(self, values: Floats) -> Floats:
        return np.bincount(self._steps[0], self._steps[1] * values).astype(float)

    def increments(self, power: int = 1) -> tuple[Floats, Floats]:
        """Of the cumulative hazard or, at power 2, its variance; and what an event escapes."""
        _, _, gone, left = self._steps
        return self._over_steps(left**-power), self._over_steps(gone * left**-power)

    def over_follow_up(self, increments: Floats, escaped: Floats) -> Floats:
        """Each row's sum of these, over the times when it was at risk."""
        sets, running = self.sets, np.insert(np.cumsum(increments, axis=0), 0, 0, axis=0)
        sums = running[sets.stop] - running[sets.first]
        sums[sets.events] -= escaped[sets.stop[sets.events] - 1]
        return sums

    @cached_property
    def exposures(self) -> Floats:
        """The cumulative baseline hazard of each row."""
        return self.over_follow_up(*self.increments()).clip(0)

    @cached_property
    def log_risks(self) -> tuple[Floats, Floats]:
        """The mean log of the risk left at each time; and that, were only its events at risk."""
        time, _, gone, left = self._steps
        alone = np.log(self.events[time] * (1 - gone))
        return self._over_steps(np.log(left)) / self.events, self._over_steps(alone) / self.events

    def moments(self, tallied: Floats) -> tuple[Floats, Floats]:
        """From some columns' `RiskSets.tally`: their mean among those at risk at each time, and a
        root of the sum of squares by which the means at its steps differ from that.
        """
        (at_risk, of_events), (all_risk, events_risk) = self.sets.sums(tallied), self._totals
        (time, _, gone, left), (whole, escaped) = self._steps, self.increments()
        means = (whole[:, None] * at_risk - escaped[:, None] * of_events) / self.events[:, None]
        spread = np.sqrt(self._over_steps((gone / left - (escaped / self.events)[time]) ** 2))
        return means, spread[:, None] * ((events_risk / all_risk)[:, None] * at_risk - of_events)

    def means(self, columns: Floats) -> Floats:
        return self.moments(self._tallied(columns))[0]

    def weighted_means(self, columns: Floats) -> tuple[Floats, Floats]:
        """The means at risk times the hazard at each time; and what an event's row escapes."""
        (at_risk, of_events), (_, _, gone, left) = (
            self.sets.sums(self._tallied(columns)),
            self._steps,
        )
        plain, once, twice = (
            self._over_steps(gone**power / left**2)[:, None] for power in range(3)
        )
        return plain * at_risk - once * of_events, once * at_risk - twice * of_events

    def information(self, columns: Floats, factors: Floats) -> Floats:
        """The sum of the columns' covariances among those at risk, with a factor for each time."""
        means, spread = self.moments(self._tallied(columns))
        whole, escaped = self.increments()
        weights = (
            self.weights * self.risks * self.over_follow_up(factors * whole, factors * escaped)
        )
        squares = (columns.T * weights) @ columns - (means.T * factors * self.events) @ means
        return squares - (spread.T * factors) @ spread

    def schoenfeld(self, columns: Floats) -> Floats:
        """For each row with an event, its values less the means of those at risk."""
        events = self.sets.events
        return columns[events] - self.means(columns)[self.sets.stop[events] - 1]

    def score_residuals(self, columns: Floats) -> Floats:
        """Each row's influence on the score, for a unit of its weight (Lin and Wei, 1989)."""
        residuals = (
            self.over_follow_up(*self.weighted_means(columns)) - self.exposures[:, None] * columns
        )
        residuals *= self.risks[:, None]
        residuals[self.sets.events] += self.schoenfeld(columns)
        return residuals
