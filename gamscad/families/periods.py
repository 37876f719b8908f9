"""Sums over risk sets in which a row's risk has the factor exp(z'f(t)), which changes with time.

Follow-up is cut into a few periods, in each of which f moves little. The factor is exact at a
period's mean f, and a Taylor series about that. So the work is the rows times the periods, however
many times of events there are. If z has only a few values, each has a sum of its own instead.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import factorial, prod
from typing import Any, NamedTuple

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats, Ints
from gamscad.families.risk_sets import RiskSets

WIDTH = 1.4  # of a new period, in the moves that are allowed. It is kept until it has a whole one
MOST_PIECES = 2_000_000  # of all rows
MOST_VALUES = 8
MOST_LOG_FACTOR = 50.0


class Expansion(NamedTuple):
    """The series' order, and how far z'f may move in a period: in a typical row, and in any."""

    order: int
    typical: float
    largest: float


# Both are right to 1e-5 in a typical row, and to 0.3% in any. Many rows make periods dear.
FOR_FEW_ROWS, FOR_MANY_ROWS = Expansion(2, 0.04, 0.25), Expansion(4, 0.26, 0.8)
FOR_FEW_VALUES = Expansion(0, np.inf, np.inf)
ROUGHLY = FOR_MANY_ROWS._replace(order=2)


@dataclass(frozen=True, eq=False)
class Periods:
    sets: RiskSets
    starts: Bools  # among its times

    @classmethod
    def following(
        cls, sets: RiskSets, z: Floats, effects: Floats, series: Expansion, last: Periods | None
    ) -> Periods:
        """``effects`` has f at each time. The ``last`` periods are kept if they will do."""
        sizes = (
            np.sqrt(np.mean(z**2, axis=0)) / series.typical,
            np.abs(z).max(axis=0) / series.largest,
        )
        scaled = effects * np.maximum(*sizes)
        steps = np.abs(np.diff(scaled, axis=0, prepend=scaled[:1])).sum(axis=1) * ~sets.opens
        path = np.append(0, np.cumsum(steps))
        width = max(WIDTH, np.sum(path[sets.stop] - path[sets.first]) / MOST_PIECES)
        starts = sets.opens | (np.diff(path // width) > 0)
        if last and last.sets is sets and last.starts.sum() <= 2 * starts.sum():
            moves = np.abs(scaled - last.means(scaled)[last.of_times]).sum(axis=1)
            if moves.max() <= width / WIDTH or np.array_equal(starts, last.starts):
                return last
        return cls(sets, starts)

    @cached_property
    def of_times(self) -> Ints:
        return np.cumsum(self.starts) - 1

    def means(self, values: Floats) -> Floats:
        """Of these columns over each period's times."""
        firsts = np.flatnonzero(self.starts)
        return np.add.reduceat(values, firsts) / np.diff(firsts, append=len(values))[:, None]

    @cached_property
    def pieces(self) -> tuple[Ints, Ints]:
        """A row has a piece in each period in which it is at risk: the row, and the period."""
        sets = self.sets
        first = self.of_times[sets.first.clip(max=len(sets.times) - 1)]
        counts = np.where(sets.stop > sets.first, self.of_times[sets.stop - 1] - first + 1, 0)
        rows = np.repeat(np.arange(len(counts)), counts)
        return rows, np.arange(len(rows)) + (first + counts - np.cumsum(counts))[rows]

    @cached_property
    def split(self) -> RiskSets:
        """With the pieces as its rows."""
        sets, (rows, periods) = self.sets, self.pieces
        edges = np.append(np.flatnonzero(self.starts), len(self.starts))
        first, stop = sets.first[rows], sets.stop[rows]
        ends = edges[periods + 1]
        return replace(
            sets,
            first=np.maximum(first, edges[periods]),
            stop=np.minimum(stop, ends),
            events=sets.events[rows] & (stop <= ends),
            repeats=sets.repeats[rows],
        )

    @cached_property
    def _pattern(self) -> tuple[Ints, Ints, Ints, int]:
        """Of the pieces' `RiskSets.tally`: each entry's piece and place, and each row's start."""
        rows = self.pieces[0]
        tally = self.split.tally(slice(None), np.ones(len(rows)))
        pieces, is_used = (
            np.arange(len(rows)).repeat(np.diff(tally.indptr)),
            tally.indices < tally.shape[0] - 1,
        )
        starts = np.searchsorted(rows[pieces[is_used]], np.arange(len(self.sets.events) + 1))
        return pieces[is_used], tally.indices[is_used], starts.astype(np.int32), tally.shape[0]

    def incidence(self, factors: Floats) -> Any:
        """`RiskSets.tally` of the whole rows, whose pieces have these factors."""
        from scipy import sparse

        pieces, places, starts, size = self._pattern
        return sparse.csc_array((factors[pieces], places, starts), (size, len(starts) - 1))


@dataclass(frozen=True, eq=False)
class VaryingSums:
    """`RiskSums`, with a tally for each term of the series."""

    periods: Periods
    z: Floats
    effects: Floats  # f at each time
    order: int
    values: tuple[Floats, Floats] | None = None  # if z has few: those, and which rows have each

    @cached_property
    def _centres(self) -> Floats:
        return self.periods.means(self.effects)

    @cached_property
    def factors(self) -> Floats:
        """Of the pieces, at their periods' mean f."""
        rows, periods = self.periods.pieces
        logs = sum(z[rows] * f[periods] for z, f in zip(self.z.T, self._centres.T, strict=True))
        return np.exp(np.clip(logs, -MOST_LOG_FACTOR, MOST_LOG_FACTOR))

    @cached_property
    def _incidence(self) -> Any:
        return self.periods.incidence(self.factors)

    @cached_property
    def _series(self) -> tuple[Floats, Floats]:
        """Each term is the product of a row's value and a time's."""
        moves = self.effects - self._centres[self.periods.of_times]
        if self.values:
            logs = (self.values[0] @ moves.T).clip(-MOST_LOG_FACTOR, MOST_LOG_FACTOR)
            return self.values[1], np.exp(logs)
        order = self.order * bool(np.abs(moves).max() > 1e-12 * np.abs(self.effects).max())
        powers = [
            list(chosen)
            for degree in range(order + 1)
            for chosen in combinations_with_replacement(range(self.z.shape[1]), degree)
        ]
        of_times = [
            moves[:, p].prod(axis=1) / prod(map(factorial, Counter(p).values())) for p in powers
        ]
        return np.array([self.z[:, p].prod(axis=1) for p in powers]), np.array(of_times)

    @cached_property
    def at_events(self) -> Floats:
        events = np.flatnonzero((sets := self.periods.sets).events)
        times, pairs = sets.stop[events] - 1, zip(*self._series, strict=True)
        series = sum(of_rows[events] * of_times[times] for of_rows, of_times in pairs)
        return series * self.factors[self.periods.split.events]

    def tally(self, rows: Ints | slice, weights: Floats) -> Any:
        return repeated(self._incidence[:, rows], self._series[0][:, rows] * weights)

    def tallied(self, weights: Floats, columns: Floats) -> Floats:
        return np.vstack(
            [self._incidence @ (columns * (weights * v)[:, None]) for v in self._series[0]]
        )

    def sums(self, tallied: Floats) -> tuple[Floats, Floats]:
        of_times = self._series[1]
        pairs = zip(np.split(tallied, len(of_times)), of_times, strict=True)
        found = [[sums * v[:, None] for sums in self.periods.split.sums(one)] for one, v in pairs]
        at_risk, of_events = map(sum, zip(*found, strict=True))
        return np.asarray(at_risk), np.asarray(of_events)

    def totals(self, weights: Floats) -> tuple[Floats, Floats]:
        at_risk, of_events = self.sums(self.tallied(weights, np.ones((len(weights), 1))))
        return at_risk[:, 0], of_events[:, 0]

    def over_rows(self, of_times: Floats) -> Floats:
        columns, total = of_times.reshape(len(of_times), -1), np.zeros((1, 1))
        for of_rows, factors in zip(*self._series, strict=True):
            sums = self.periods.split.ranges.over_pieces(columns * factors[:, None])
            sums = np.pad(sums, [(0, len(columns)), (0, 0)])  # nothing for the places of events
            total = total + of_rows[:, None] * (self._incidence.T @ sums)
        return total.reshape(len(total), *of_times.shape[1:])


def few_values(z: Floats) -> tuple[Floats, Floats] | None:
    if len(np.unique(z[:1000], axis=0)) > MOST_VALUES:  # which is quicker to see
        return None
    values, codes = np.unique(z, axis=0, return_inverse=True)
    if len(values) > MOST_VALUES:
        return None
    return values, 1.0 * (np.ravel(codes) == np.arange(len(values))[:, None])


def repeated(tally: Any, factors: Floats) -> Any:
    """Copies of a tally, one below the other. Each has the rows' weights times a row of factors."""
    from scipy import sparse

    (size, rows), count = tally.shape, len(factors)
    values = tally.data[:, None] * factors.T.repeat(np.diff(tally.indptr), axis=0)
    places = tally.indices[:, None] + size * np.arange(count, dtype=tally.indices.dtype)
    found = sparse.csc_array(
        (values.ravel(), places.ravel(), count * tally.indptr), (count * size, rows)
    )
    found.eliminate_zeros()
    return found
