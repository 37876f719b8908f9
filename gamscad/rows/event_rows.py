"""The rows that `families/time_varying.py` describes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats
from gamscad.data.sample import Sample
from gamscad.families.base import Family
from gamscad.families.cox import row_numbers
from gamscad.splines.design_rows import Inputs, Rows
from gamscad.terms.spec import ModelSpec


@dataclass(frozen=True)
class WithEventRows:
    spec: ModelSpec
    times: Floats  # at which the rows end, with their rounding errors tied

    @property
    def parametric_names(self) -> list[str]:
        return self.spec.parametric_names

    def rows(self, sample: Sample, family: Family) -> Iterator[Rows]:
        varying, is_event = self.spec.in_follow_up, self.spec.response(sample, family) > 0
        numbers, count = np.cumsum(is_event), int(is_event.sum())
        for rows in self.spec.rows(sample, family):
            none = np.zeros(len(rows.y))
            by = [none if smooth in varying else one for smooth, one in enumerate(rows.inputs.by)]
            yield replace(rows, inputs=replace(rows.inputs, by=by))
            if not len(places := np.flatnonzero(rows.y > 0)):
                continue
            events, none = rows.take(places, range(len(by))), none[places]
            own = row_numbers(events.y)
            x = [[self.times[own]] if s in varying else v for s, v in enumerate(events.inputs.x)]
            random = None if rows.inputs.random is None else rows.inputs.random[places] * 0
            clusters = None if rows.clusters is None else rows.clusters[places]
            for k, smooth in enumerate(varying):
                by = [none + 1 if other == smooth else none for other in range(len(by))]
                inputs = Inputs(events.inputs.parametric, x, by, none, random, has_constant=False)
                y = len(is_event) + k * count + numbers[own].astype(float)
                yield replace(events, inputs=inputs, y=y, clusters=clusters)
