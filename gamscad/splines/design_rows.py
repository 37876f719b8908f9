"""Rows of the model matrix, held sparsely. This is the one place that forms a linear predictor."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gamscad._cached import cached_property
from gamscad._compiled import compiled
from gamscad._typing import Floats, Ints
from gamscad.splines.grid import ORDER
from gamscad.splines.space import Space
from gamscad.splines.spline_space import SplineSpace, as_spline


@dataclass(frozen=True)
class Inputs:
    """What the linear predictor needs of some rows."""

    parametric: Floats  # rows by columns
    x: Sequence[Sequence[Floats]]  # each smooth's covariates
    by: Sequence[Floats]  # what multiplies each smooth: ones, an indicator or a covariate
    offset: Floats  # with a column for each linear predictor, if there are several
    random: Any = None  # Z, as a sparse array
    unseen: Any = None  # the values of Z's effects, for rows whose level the fit did not see
    has_constant: bool = True  # or else the rows have only smooths


@dataclass(frozen=True)
class Rows:
    """One chunk of checked training rows."""

    inputs: Inputs
    y: Floats
    weights: Floats
    frequencies: Floats  # times the sampling weights
    sampling: Floats
    gaps: Floats | None = None  # in time, from the row before in the same series
    clusters: Ints | None = None
    importance: Any = 1.0  # a factor in the frequencies that stands for no further rows

    def take(self, rows: Ints, smooths: Sequence[int]) -> Rows:
        """Some rows and smooths, as independent rows: without random effects, gaps or clusters."""
        inputs = Inputs(
            self.inputs.parametric[rows],
            [[values[rows] for values in self.inputs.x[smooth]] for smooth in smooths],
            [self.inputs.by[smooth][rows] for smooth in smooths],
            self.inputs.offset[rows],
            has_constant=self.inputs.has_constant,
        )
        columns = self.y, self.weights, self.frequencies, self.sampling
        y, weights, frequencies, sampling = (values[rows] for values in columns)
        importance = np.broadcast_to(self.importance, self.weights.shape)[rows]
        return Rows(inputs, y, weights, frequencies, sampling, importance=importance)


class Owners(NamedTuple):
    """In a model with several linear predictors, the one to which each part belongs."""

    of_columns: Ints  # the parametric ones, where each predictor starts with its own constant
    of_smooths: Ints

    @property
    def constants(self) -> Ints:
        return np.unique(self.of_columns, return_index=True)[1]


@dataclass(frozen=True)
class Layout:
    """A model's coordinates: a constant, the centred parametric columns, then each smooth."""

    shift: Floats  # the means of the parametric columns
    spaces: Sequence[Space]
    later_levels: Collection[int] = ()  # smooths of the same ``by=`` factor as the one before
    owners: Owners | None = None  # None if there is one linear predictor

    @cached_property
    def terms(self) -> list[range]:
        """The smooths, with the levels of a term together. No row is in two of those."""
        firsts = [s for s in range(len(self.spaces)) if s not in self.later_levels]
        return list(map(range, firsts, [*firsts[1:], len(self.spaces)]))

    @cached_property
    def term_starts(self) -> Ints:
        return self.starts[[*(term.start for term in self.terms), len(self.spaces)]]

    def level_sizes(self, term: range) -> list[int]:
        return [self.spaces[smooth].size for smooth in term]

    def of_smooths(self, smooths: Sequence[int]) -> Layout:
        """With these smooths alone."""
        terms = np.searchsorted(self.term_starts, self.starts[smooths], "right")
        later = frozenset((np.flatnonzero(np.diff(terms) == 0) + 1).tolist())
        owners = self.owners and self.owners._replace(of_smooths=self.owners.of_smooths[smooths])
        return Layout(self.shift, [self.spaces[smooth] for smooth in smooths], later, owners)

    def predictor_of(self, smooth: int) -> tuple[Any, ...]:
        """The index of its linear predictor's column, in an array with a value for each row."""
        return (..., self.owners.of_smooths[smooth]) if self.owners else (...,)

    def with_spaces(self, changed: Mapping[int, Space]) -> Layout:
        return replace(self, spaces=[changed.get(s, space) for s, space in enumerate(self.spaces)])

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum([1 + len(self.shift), *(space.size for space in self.spaces)])

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def splines(self) -> dict[int, SplineSpace]:
        """By smooth, the spaces that have knots."""
        return {
            term: found for term, space in enumerate(self.spaces) if (found := as_spline(space))
        }

    @property
    def candidate_count(self) -> int:
        return sum(space.candidate_count for space in self.spaces)

    @property
    def parametric(self) -> slice:
        return slice(0, int(self.starts[0]))

    def block(self, smooth: int) -> slice:
        return slice(int(self.starts[smooth]), int(self.starts[smooth + 1]))

    def restate(self, coefficients: Floats, other: Layout) -> Floats:
        """The same curves, where the other layout has its splines on other grids."""
        parts = [coefficients[self.parametric]]
        for smooth, (old, new) in enumerate(zip(self.spaces, other.spaces, strict=True)):
            curve = coefficients[self.block(smooth)]
            parts.append(curve if new is old else old.margins[0].restate(curve, new.margins[0]))
        return np.concatenate(parts)


@dataclass(frozen=True)
class DesignRows:
    """The parametric columns in full, and the smooths as runs of ``ORDER`` adjacent values."""

    layout: Layout
    dense: Floats
    first: Ints  # runs by rows: the column where the run starts, or -1 if it is all zero
    values: Floats  # runs by rows by ORDER
    owner: Ints  # each run's place in `Layout.terms`, as a term's levels share their runs

    @classmethod
    def of(cls, layout: Layout, inputs: Inputs) -> DesignRows:
        rows, runs = len(inputs.offset), [layout.spaces[term.start].runs for term in layout.terms]
        first = np.empty((sum(runs), rows), dtype=np.intp)
        values, stop = np.empty((*first.shape, ORDER)), 0
        for term, count in zip(layout.terms, runs, strict=True):
            run, stop = slice(stop, stop + count), stop + count
            _fill(layout, term, inputs, first[run], values[run])
        dense = np.column_stack([np.ones(rows), inputs.parametric - layout.shift])
        if not inputs.has_constant:
            dense[:] = 0
        return cls(layout, dense, first, values, np.repeat(np.arange(len(runs)), runs))

    @classmethod
    def none(cls, rows: int) -> DesignRows:
        """Of a model with only a constant."""
        runs = np.empty((0, rows), np.intp), np.empty((0, rows, ORDER)), np.empty(0, np.intp)
        return cls(Layout(np.empty(0), []), np.ones((rows, 1)), *runs)

    def times(self, coefficients: Floats) -> Floats:
        """The linear predictor without the offset, or a column for each if there are several."""
        if (owners := self.layout.owners) is None:
            result = self.dense @ coefficients[self.layout.parametric]
            _add_runs(self.first, self.values, coefficients, result)
            return result
        numbers = np.arange(owners.of_columns[-1] + 2)
        own = (owners.of_columns == numbers[:-1, None]) * coefficients[self.layout.parametric]
        results, ends = own @ self.dense.T, np.searchsorted(self._predictors_of_runs, numbers)
        for result, runs in zip(results, map(slice, ends, ends[1:]), strict=True):
            _add_runs(self.first[runs], self.values[runs], coefficients, result)
        return results.T

    def combined(self, loadings: Floats) -> DesignRows:
        """The rows of a sum of the linear predictors, which has these weights in each row."""
        assert self.layout.owners is not None
        runs = np.count_nonzero(loadings, axis=0)[self._predictors_of_runs] > 0
        values = self.values[runs]
        values *= loadings.T[self._predictors_of_runs[runs], :, None]
        dense = self.dense * loadings[:, self.layout.owners.of_columns]
        return DesignRows(self.layout, dense, self.first[runs], values, self.owner[runs])

    @cached_property
    def _predictors_of_runs(self) -> Ints:
        assert self.layout.owners is not None
        firsts = np.array([term.start for term in self.layout.terms], np.intp)
        return self.layout.owners.of_smooths[firsts[self.owner]]

    def smooth_times(self, smooth: int, coefficients: Floats) -> Floats:
        """One smooth's share of `times`."""
        block, result = self.layout.block(smooth), np.zeros(len(self.dense))
        runs = self.runs_of(int(np.searchsorted(self.layout.term_starts, block.stop)) - 1)
        first = self.first[runs]
        first = np.where((block.start <= first) & (first < block.stop), first, -1)
        _add_runs(first, self.values[runs], coefficients, result)
        return result

    def with_previous(self, factors: Floats) -> DesignRows:
        """Each row times its first factor, plus the rows before it times the others."""
        dense = sum(row[:, None] * np.roll(self.dense, back, 0) for back, row in enumerate(factors))
        moved = [row[:, None] * np.roll(self.values, back, 1) for back, row in enumerate(factors)]
        # A run that starts at one column in all rows can take the earlier rows' values as well.
        moves = (self.first != self.first[:, :1]).any(axis=1)
        moved[0][~moves] += sum(values[~moves] for values in moved[1:])
        later = range(1, len(factors))
        first = np.concatenate(
            [self.first, *(np.roll(self.first[moves], back, 1) for back in later)]
        )
        values = np.concatenate([moved[0], *(moved[back][moves] for back in later)])
        owner = np.append(self.owner, np.tile(self.owner[moves], len(later)))
        return DesignRows(self.layout, np.asarray(dense), first, values, owner)

    def runs_of(self, term: int) -> slice:
        return slice(*np.searchsorted(self.owner, [term, term + 1]))

    def transposed_times(self, vector: Floats) -> Floats:
        result = np.zeros(self.layout.size)
        result[self.layout.parametric] = vector @ self.dense
        add_transposed(self.first, self.values, vector, result)
        return result

    def premultiplied(self, matrix: Any) -> Floats:
        """A sparse array's product with these rows, as a dense one."""
        matrix, result = matrix.tocsc(), np.zeros((matrix.shape[0], self.layout.size))
        result[:, self.layout.parametric] = matrix @ self.dense
        where = (part.astype(np.intp, copy=False) for part in (matrix.indptr, matrix.indices))
        _add_premultiplied(*where, matrix.data, self.first, self.values, result)
        return result

    def sparse(self) -> Any:
        """As a scipy array, to multiply a matrix."""
        from scipy import sparse

        rows, width = self.dense.shape
        runs = np.maximum(self.first, 0).T[:, :, None] + np.arange(ORDER)
        columns = np.hstack([np.tile(np.arange(width), (rows, 1)), runs.reshape(rows, -1)])
        entries = np.hstack([self.dense, self.values.transpose(1, 0, 2).reshape(rows, -1)])
        starts = columns.shape[1] * np.arange(rows + 1)
        return sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (rows, self.layout.size)
        )


def _fill(layout: Layout, term: range, inputs: Inputs, first: Ints, values: Floats) -> None:
    """Each level's basis is evaluated at its own rows alone."""
    if len(term) > 1:
        first[:], values[:] = -1, 0
    for smooth in term:
        space, x, by = layout.spaces[smooth], inputs.x[smooth], inputs.by[smooth]
        column = int(layout.starts[smooth])
        if len(term) == 1:
            space.fill(x, by, column, first, values)
        elif len(rows := by.nonzero()[0]):
            own = (
                np.empty((space.runs, len(rows)), np.intp),
                np.empty((space.runs, len(rows), ORDER)),
            )
            space.fill([v[rows] for v in x], by[rows], column, *own)
            first[:, rows], values[:, rows] = own


@compiled()
def _add_runs(first: Ints, values: Floats, coefficients: Floats, result: Floats) -> None:
    for run in range(len(first)):
        for row in range(len(result)):
            if first[run, row] >= 0:
                total = 0.0
                for i in range(ORDER):
                    total += values[run, row, i] * coefficients[np.uintp(first[run, row] + i)]
                result[row] += total


@compiled()
def add_transposed(first: Ints, values: Floats, vector: Floats, result: Floats) -> None:
    for run in range(len(first)):
        for row in range(len(vector)):
            if first[run, row] >= 0:
                top, factor = np.uintp(first[run, row]), vector[row]
                for i in range(ORDER):
                    result[top + np.uintp(i)] += factor * values[run, row, i]


@compiled()
def _add_premultiplied(
    starts: Ints, places: Ints, factors: Floats, first: Ints, values: Floats, result: Floats
) -> None:
    for run in range(len(first)):
        for row in range(first.shape[1]):
            if first[run, row] >= 0:
                left = np.uintp(first[run, row])
                for entry in range(starts[row], starts[row + 1]):
                    line, factor = result[places[entry]], factors[entry]
                    for i in range(ORDER):
                        line[left + np.uintp(i)] += factor * values[run, row, i]
