"""Each term's part of the linear predictor, and its mean and spread over the fitted rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.splines.design_rows import DesignRows, Inputs, Layout, Rows


@dataclass(frozen=True)
class TermValues:
    """The parametric terms, each smooth with all its levels, each group, and last the offset."""

    layout: Layout
    parametric: Sequence[slice]
    random_sizes: Sequence[int]
    coefficients: Floats
    effects: Floats | None  # the random ones

    def __call__(self, design: DesignRows, inputs: Inputs) -> Floats:
        params = self.coefficients[self.layout.parametric][1:]
        values = [design.dense[:, 1:][:, term] @ params[term] for term in self.parametric]
        for levels in self.layout.terms:
            each = [design.smooth_times(smooth, self.coefficients) for smooth in levels]
            values.append(np.sum(each, axis=0))
        for size, end in zip(self.random_sizes, np.cumsum(self.random_sizes), strict=True):
            assert self.effects is not None
            values.append(inputs.random[:, end - size : end] @ self.effects[end - size : end])
        return np.column_stack([*values, inputs.offset])

    def sums(self, chunks: Iterable[Rows]) -> Floats:
        """Of the powers 0, 1 and 2."""
        total = np.zeros((3, 1))
        for rows in chunks:
            values = self(DesignRows.of(self.layout, rows.inputs), rows.inputs)
            counts = rows.frequencies / rows.importance
            total = total + np.array([counts @ values**power for power in range(3)])
        return total


def moments(sums: Floats) -> Floats:
    """A row of means, and one of standard deviations."""
    mean, square = sums[1:] / sums[0]
    return np.array([mean, np.sqrt((square - mean**2).clip(0))])
