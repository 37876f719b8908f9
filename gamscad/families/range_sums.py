"""Sums between rows and the runs of times at which they are at risk, without any subtraction.

Adding each row as it enters and taking it off as it leaves would lose the rows of low risk in the
rounding error of those of high risk. So each row's run is cut in two at a shared pivot, and running
sums go from the far ends of the pieces towards it. The pivot is the time in the run that the
highest power of two divides, so a time lies within reach of only log2(times) pivots.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class RangeSums:
    """The distinct pieces, by pivot and side, and from the longest to the shortest."""

    size: int  # the number of times
    of_rows: Ints  # for each row, its piece on each side of its pivot, or -1
    starts: Ints  # of the times that a piece has and the next shorter one lacks
    stops: Ints
    is_longest: Bools

    @classmethod
    def of(cls, first: Ints, stop: Ints, opens: Bools) -> RangeSums:
        """Each row has the times ``first:stop``. No row runs on into a time that ``opens``."""
        size = len(opens)
        bits = np.frexp((first - 1).clip(0) ^ stop)[1].clip(1) - 1
        pivots = np.where(opens[first.clip(max=size - 1)], first, stop >> bits << bits)
        lengths = np.column_stack([stop - pivots, pivots - first]) * (stop > first)[:, None]
        keys = (2 * pivots[:, None].astype(np.int64) + [0, 1]) * (size + 1) + size - lengths
        of_rows = np.full(keys.shape, -1)
        keys, of_rows[lengths > 0] = np.unique(keys[lengths > 0], return_inverse=True)

        side, far = keys // (size + 1), size - keys % (size + 1)
        is_longest = np.diff(side, prepend=-1) > 0
        near = np.append(far[1:] * ~is_longest[1:], 0)
        ends = side // 2 + np.where(side % 2, [-far, -near], [near, far])
        return cls(size, of_rows[:, lengths.any(axis=0)], ends[0], ends[1], is_longest)

    def at_times(self, of_pieces: Floats) -> Floats:
        """For each time, the sum of these values over the pieces that hold it."""
        columns = np.ascontiguousarray(of_pieces).reshape(len(of_pieces), -1)
        sums = np.zeros((self.size, columns.shape[1]))
        _to_times(self.starts, self.stops, self.is_longest, columns, sums)
        return sums.reshape(self.size, *of_pieces.shape[1:])

    def over_pieces(self, of_times: Floats) -> Floats:
        """For each piece, the sum of these values over its times; and last 0, for no piece."""
        columns = np.ascontiguousarray(of_times).reshape(self.size, -1)
        sums = np.zeros((len(self.starts) + 1, columns.shape[1]))
        _to_pieces(self.starts, self.stops, self.is_longest, columns, sums)
        return sums

    def over_rows(self, of_times: Floats) -> Floats:
        """For each row, the sum of these values over its times."""
        sums = self.over_pieces(of_times)
        by_row = sums[self.of_rows[:, 0]]
        for pieces in self.of_rows.T[1:]:
            by_row += sums[pieces]
        return by_row.reshape(len(by_row), *of_times.shape[1:])


@compiled()
def _to_times(starts: Ints, stops: Ints, is_longest: Bools, values: Floats, sums: Floats) -> None:
    running = np.zeros(values.shape[1])
    for piece in range(len(starts)):
        for j in range(len(running)):
            running[j] = values[piece, j] + (0.0 if is_longest[piece] else running[j])
        for time in range(starts[piece], stops[piece]):
            for j in range(len(running)):
                sums[time, j] += running[j]


@compiled()
def _to_pieces(starts: Ints, stops: Ints, is_longest: Bools, values: Floats, sums: Floats) -> None:
    for piece in range(len(starts) - 1, -1, -1):
        if piece + 1 < len(starts) and not is_longest[piece + 1]:
            for j in range(values.shape[1]):
                sums[piece, j] = sums[piece + 1, j]
        for time in range(starts[piece], stops[piece]):
            for j in range(values.shape[1]):
                sums[piece, j] += values[time, j]
