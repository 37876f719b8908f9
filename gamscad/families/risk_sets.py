"""Who is at risk at each time of an event, and sums over them.

The d events of one time are taken in d steps. At step l, Efron (1977) counts 1 - l / d of each of
those rows as still at risk, and Breslow (1974) all of it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats, Ints
from gamscad.families.range_sums import RangeSums

MOST_STEPS_A_TIME = 1000  # for rows that stand for more events, which more steps hardly change
MOST_LOG_RISK = 600.0  # either way, so that sums of risks neither overflow nor vanish


class RiskSums(Protocol):
    """Sums between the rows and the times at which they are at risk."""

    @property
    def at_events(self) -> Any:
        """The factor that each row with an event has in those sums, at that event."""

    def tallied(self, weights: Floats, columns: Floats) -> Floats: ...

    def tally(self, rows: Ints | slice, weights: Floats) -> Any: ...

    def sums(self, tallied: Floats) -> tuple[Floats, Floats]: ...

    def totals(self, weights: Floats) -> tuple[Floats, Floats]: ...

    def over_rows(self, of_times: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The times are in order within each stratum. A row is at risk at ``times[first:stop]``."""

    times: Floats
    strata: Ints  # of each time
    first: Ints
    stop: Ints
    events: Bools  # at the last of its times
    repeats: Floats

    at_events = 1.0

    @classmethod
    def of(
        cls, start: Floats, end: Floats, events: Bools, strata: Ints, repeats: Floats
    ) -> RiskSets:
        values, ranks = np.unique(np.append(start, end), return_inverse=True)
        keys = np.arange(len(values))
        if strata.any():
            in_strata = np.tile(strata.astype(np.int64), 2) * len(values) + ranks
            keys, ranks = np.unique(in_strata, return_inverse=True)
        has_event = np.bincount(ranks[len(end) :][events], minlength=len(keys)) > 0
        (first, stop), keys = (
            np.cumsum(has_event, dtype=np.intp)[ranks].reshape(2, -1),
            keys[has_event],
        )
        return cls(values[keys % len(values)], keys // len(values), first, stop, events, repeats)

    @cached_property
    def opens(self) -> Bools:
        """The times that share no row with the one before, as at the start of a stratum."""
        seen, size = self.stop > self.first, len(self.times) + 1
        linked = np.bincount(self.first[seen] + 1, minlength=size)
        linked -= np.bincount(self.stop[seen], minlength=size)
        return np.cumsum(linked)[:-1] == 0

    @cached_property
    def groups(self) -> tuple[Ints, Ints]:
        """Of each time and each row, counted from 1, such that no two groups share a risk set.

        The rows that are never at risk are in group 0.
        """
        of_times = np.cumsum(self.opens.astype(np.intp))
        return of_times, np.where(self.stop > self.first, of_times[self.stop - 1], 0)

    @cached_property
    def is_nested(self) -> bool:
        """Whether each risk set holds the later ones of its group, as none enters late."""
        return bool(self.opens[self.first[self.stop > self.first]].all())

    @cached_property
    def ranges(self) -> RangeSums:
        return RangeSums.of(self.first, self.stop, self.opens)

    def levels(self, eta: Floats) -> Floats:
        """For each group, what to take off the linear predictor to keep its risks in range."""
        high, low = np.full((2, self.groups[0][-1] + 1), [[eta.min()], [eta.max()]])
        np.maximum.at(high, self.groups[1], eta)
        np.minimum.at(low, self.groups[1], eta)
        return high - np.minimum((high - low) / 2, MOST_LOG_RISK)

    def evenly_spaced(self, count: int) -> Bools:
        """About so many of the times, and the first of each group."""
        starts, size = self.opens.copy(), len(self.times)
        starts[(np.arange(min(count, size)) * size - 1) // min(count, size) + 1] = True
        return starts

    def coarsened(self, starts: Bools) -> RiskSets:
        """With each time that is not among these ``starts`` tied to the one before."""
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

    @cached_property
    def _places(self) -> Ints:
        """Of each row in a `tally`: its pieces, and then its event. The last place is for none."""
        count, size = len(self.ranges.starts), len(self.times)
        at_event = np.where(self.events, count + self.stop - 1, -1)
        places = np.column_stack([self.ranges.of_rows, at_event])
        return np.where(places < 0, count + size, places).astype(np.int32)

    def tally(self, rows: Ints | slice, weights: Floats) -> Any:
        """A sparse array, whose products with these rows' values are what `sums` takes."""
        from scipy import sparse

        places = self._places[rows]
        width, size = places.shape[1], len(self.ranges.starts) + len(self.times) + 1
        columns = np.arange(0, places.size + 1, width, dtype=np.int32)
        return sparse.csc_array(
            (weights.repeat(width), places.ravel(), columns), (size, len(places))
        )

    def tallied(self, weights: Floats, columns: Floats) -> Floats:
        return self.tally(slice(None), weights) @ columns

    def over_rows(self, of_times: Floats) -> Floats:
        return self.ranges.over_rows(of_times)

    def sums(self, tallied: Floats) -> tuple[Floats, Floats]:
        """At each time: over the rows at risk, and over those with an event."""
        count = len(self.ranges.starts)
        return self.ranges.at_times(tallied[:count]), tallied[count:-1]

    @cached_property
    def counts(self) -> tuple[Floats, Floats]:
        """Of the rows at risk at each time, and of its events."""
        return self.totals(self.repeats)

    def totals(self, weights: Floats) -> tuple[Floats, Floats]:
        """The `sums` of one value of each row."""
        return self.sums(self._incidence @ weights)

    @cached_property
    def _incidence(self) -> Any:
        return self.tally(slice(None), np.ones(len(self.events)))


@dataclass(frozen=True, eq=False)
class Hazards:
    """The baseline hazard at its best for rows with these weights and relative risks."""

    sets: RiskSets
    weights: Floats
    risks: Floats
    is_efron: bool
    varying: RiskSums | None = None  # if the risks have another factor, which changes with time

    @property
    def summing(self) -> RiskSums:
        return self.varying or self.sets

    def _tallied(self, values: Floats) -> Floats:
        return self.summing.tallied(self.weights * self.risks, values)

    @cached_property
    def events(self) -> Floats:
        """The weight of those at each time."""
        sets = self.sets
        return np.bincount(sets.stop[sets.events] - 1, self.weights[sets.events]).astype(float)

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """The risk at each time, and the share of it that the rows with an event have."""
        at_risk, of_events = self.summing.totals(self.weights * self.risks)
        at_risk = at_risk.clip(1e-300)
        return at_risk, np.minimum(of_events / at_risk, 1)

    @cached_property
    def _steps(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Of each step: its time, its weight, the share of the events gone, and that of the risk
        left. Shares can be squared, where the risks themselves would overflow.
        """
        time, gone = self.sets.steps
        weights, gone = (self.events / np.bincount(time))[time], gone * self.is_efron
        return time, weights, gone, 1 - gone * self.totals[1][time]

    def _over_steps(self, values: Floats) -> Floats:
        return np.bincount(self._steps[0], self._steps[1] * values).astype(float)

    @cached_property
    def increments(self) -> Floats:
        """Of the cumulative hazard, and what an event escapes of it, times the risk at the time."""
        _, _, gone, left = self._steps
        return np.array([self._over_steps(1 / left), self._over_steps(gone / left)])

    def log_increments(self, power: int = 1) -> Floats:
        """Of the cumulative hazard or, at power 2, of its variance."""
        return np.log(self._over_steps(self._steps[3] ** -power)) - power * np.log(self.totals[0])

    def over_follow_up(self, increments: Floats, escaped: Floats) -> Floats:
        """Each row's sum of these over the risk, at the times when it was at risk."""
        sets, at_risk = self.sets, self.totals[0].reshape(-1, *[1] * (increments.ndim - 1))
        sums = self.summing.over_rows(increments / at_risk)
        own = (escaped / at_risk)[sets.stop[sets.events] - 1]
        sums[sets.events] -= (own.T * self.summing.at_events).T
        return sums

    @cached_property
    def exposures(self) -> Floats:
        """The cumulative baseline hazard of each row."""
        return self.over_follow_up(*self.increments).clip(0)

    @cached_property
    def log_risks(self) -> tuple[Floats, Floats]:
        """The mean log of the risk left at each time; and that, were only its events at risk."""
        time, _, gone, left = self._steps
        shares = self._over_steps(np.log(left)) / self.events
        alone = self._over_steps(np.log(self.events[time] * (1 - gone))) / self.events
        return np.log(self.totals[0]) + shares, alone

    def _shares(self, tallied: Floats) -> tuple[Floats, Floats]:
        """`RiskSets.sums`, over the risk at each time."""
        at_risk, of_events = self.summing.sums(tallied)
        return at_risk / self.totals[0][:, None], of_events / self.totals[0][:, None]

    def moments(self, tallied: Floats) -> tuple[Floats, Floats]:
        """From some columns' `RiskSets.tally`: their mean among those at risk at each time, and a
        root of the sum of squares by which the means at its steps differ from that.
        """
        (at_risk, of_events), (time, _, gone, left) = self._shares(tallied), self._steps
        whole, escaped = self.increments / self.events
        means = whole[:, None] * at_risk - escaped[:, None] * of_events
        spread = np.sqrt(self._over_steps((gone / left - escaped[time]) ** 2))
        return means, spread[:, None] * (self.totals[1][:, None] * at_risk - of_events)

    def moments_of(self, columns: Floats) -> tuple[Floats, Floats]:
        return self.moments(self._tallied(columns))

    def means(self, columns: Floats) -> Floats:
        return self.moments_of(columns)[0]

    def weighted_means(self, columns: Floats) -> tuple[Floats, Floats]:
        """`increments`, with the columns' mean among those at risk as a factor at each step."""
        (at_risk, of_events), (_, _, gone, left) = self._shares(self._tallied(columns)), self._steps
        plain, once, twice = (
            self._over_steps(gone**power / left**2)[:, None] for power in range(3)
        )
        return plain * at_risk - once * of_events, once * at_risk - twice * of_events

    def means_by_hazard(self, columns: Floats) -> Floats:
        """As `means`, but with each step weighted by its hazard."""
        return self.weighted_means(columns)[0] / self.increments[0][:, None]

    def information(self, columns: Floats, factors: Floats) -> Floats:
        """The sum of the columns' covariances among those at risk, with a factor for each time."""
        means, spread = self.moments_of(columns)
        weights = self.weights * self.risks * self.over_follow_up(*factors * self.increments)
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
