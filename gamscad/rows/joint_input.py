"""The inputs of several linear predictors, joined into those of one fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.data.sample import Sample
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily
from gamscad.rows.fit_input import FitInput, RowSource, check_size
from gamscad.rows.passes import Source
from gamscad.splines.design_rows import Inputs, Layout, Owners, Rows
from gamscad.terms.spec import ModelSpec


@dataclass(frozen=True)
class JointSpec:
    """The first has the response. Predictors with the same terms share their spec."""

    specs: Sequence[ModelSpec]

    @property
    def parametric_names(self) -> list[str]:
        return [name for spec in self.specs for name in spec.parametric_names]

    def rows(self, sample: Sample, family: Family) -> Iterator[Rows]:
        assert isinstance(family, JointFamily)
        first, count = self.specs[0], len(self.specs)
        size = max(min(spec.chunk_size for spec in self.specs) // count, 500)
        for start in range(0, len(sample.columns), size):
            chunk = sample.take(slice(start, start + size))
            (rows,) = first.rows(chunk, family)
            parts = [rows.inputs if s is first else s.inputs(chunk.columns) for s in self.specs]
            ones = np.ones(len(rows.y))
            if family.weights_count_rows:
                rows = replace(rows, weights=ones, frequencies=rows.frequencies * rows.weights)
            inputs = Inputs(
                np.column_stack([c for part in parts for c in (ones, part.parametric)][1:]),
                [x for part in parts for x in part.x],
                [by for part in parts for by in part.by],
                np.column_stack([part.offset for part in parts]),
            )
            yield replace(rows, inputs=inputs)


def joint_input(family: JointFamily, parts: Sequence[FitInput]) -> FitInput:
    """``parts`` has each predictor's input, as if it were a model by itself."""
    first, sources = parts[0], [part.source for part in parts]
    assert isinstance(first.source, RowSource)
    specs = [s.spec for s in sources if isinstance(s, RowSource) and isinstance(s.spec, ModelSpec)]
    source = RowSource(JointSpec(specs), family, first.source.partitions)
    layout = _joined([part.layout for part in parts])
    check_size(list(layout.spaces))
    means = partial(_at_mean, family, first.mean_response)
    family, levels = family.started(averages(source, means), specs[0].formula.response.label)
    return replace(
        first,
        source=source,
        family=family,
        layout=layout,
        levels=levels - [part.mean_offset for part in parts],
        pilot=None
        if (pilot := family.pilot(first.family)) is None
        else replace(first, family=pilot),
    )


def averages(source: Source, statistic: partial[list[Floats]]) -> Floats:
    """Of these statistics over the rows."""
    sums = source.total(partial(_sums, statistic))
    return sums[1:] / sums[0]


def _sums(statistic: partial[list[Floats]], chunks: Iterable[Rows]) -> Any:
    return sum(np.array([np.ones(len(r.y)), *statistic(r)]) @ r.frequencies for r in chunks)


def _at_mean(family: JointFamily, mean: float, rows: Rows) -> list[Floats]:
    return family.moments(rows.y, np.full(len(rows.y), mean), rows.weights)


def _joined(layouts: Sequence[Layout]) -> Layout:
    numbers, counts = np.arange(len(layouts)), [len(layout.spaces) for layout in layouts]
    starts = np.cumsum([0, *counts]).tolist()
    return Layout(
        np.concatenate([np.append(0, layout.shift) for layout in layouts])[1:],
        [space for layout in layouts for space in layout.spaces],
        frozenset(
            start + s for start, one in zip(starts, layouts, strict=False) for s in one.later_levels
        ),
        Owners(numbers.repeat([one.parametric.stop for one in layouts]), numbers.repeat(counts)),
    )


class Share(NamedTuple):
    """One predictor's places in a joint layout."""

    columns: Ints  # its constant and its parametric columns
    smooths: list[int]
    rows: Ints  # all its coefficients
    layout: Layout  # its own

    @classmethod
    def of(cls, layout: Layout, number: int) -> Share:
        assert layout.owners is not None
        columns, smooths = (np.flatnonzero(owners == number) for owners in layout.owners)
        blocks = [np.arange(layout.starts[s], layout.starts[s + 1]) for s in smooths]
        own = layout.of_smooths(smooths.tolist())
        own = replace(own, shift=layout.shift[columns[1:] - 1], owners=None)
        return cls(columns, smooths.tolist(), np.concatenate([columns, *blocks]), own)
