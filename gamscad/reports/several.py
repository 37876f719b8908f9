"""The coefficients and predictions of a fit with several linear predictors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.data.sample import Partitions, Sample, Transform
from gamscad.data.tables import Columns
from gamscad.errors import InputError
from gamscad.families.joint import JointFamily, LinearPredictor
from gamscad.reports.estimate import Estimate
from gamscad.reports.prediction import Predictor, labelled
from gamscad.reports.state import FitState
from gamscad.reports.training import TrainingRows
from gamscad.splines.design_rows import DesignRows, Inputs

CHUNK_VALUES = 4_000_000  # of the roots of the errors


def estimate_of(state: FitState, partitions: Partitions | None) -> Estimate:
    return (JointEstimate if isinstance(state.family, JointFamily) else Estimate)(state, partitions)


@dataclass(frozen=True)
class JointPredictor(Predictor):
    """Its own spec reads the response. Its linear predictor has a column for each of its parts."""

    family: JointFamily
    parts: Sequence[Predictor] = field(kw_only=True)

    def with_random(self, random: bool) -> JointPredictor:
        super().with_random(random)  # which checks it; there are no random effects
        return self

    def with_unseen(self, unseen: str) -> JointPredictor:
        return replace(self, parts=[part.with_unseen(unseen) for part in self.parts])

    @property
    def described(self) -> list[tuple[LinearPredictor, Predictor]]:
        """A formula that several share warns of extrapolation once."""
        return [
            (one, replace(part, warns=self.warns and (number == 0 or one.option != "formula")))
            for number, (one, part) in enumerate(
                zip(self.family.predictors, self.parts, strict=True)
            )
        ]

    def predictors(self, data: Any, extrapolate: str, whole: bool) -> tuple[Floats, pd.Index]:
        """Those that are not in the mean stay level beyond their data, or are 0 if not wanted."""
        found = [
            part.aligned(data, extrapolate, part.linear_of) if one.in_mean else None
            for one, part in self.described
        ]
        index = next(filter(None, found))[1]
        columns = [
            pair[0] if pair else part.held_level(data) if whole else np.zeros(len(index))
            for pair, part in zip(found, self.parts, strict=True)
        ]
        return np.column_stack(columns), index

    def linear(self, columns: Columns) -> Floats:
        return self.means(columns)[0]

    def means(self, data: Any) -> tuple[Floats, pd.Index]:
        return self.predictors(data, "linear", whole=True)

    def predict(self, data: Any, which: str, extrapolate: str) -> Any:
        if which == "mean":
            eta, index = self.predictors(data, extrapolate, whole=False)
            return labelled(self.family.predictions(eta), index, self.spec)
        tables = {
            one.name: part.predict(data, which, extrapolate)
            for one, part in self.described
            if one.is_reported
        }
        return side_by_side(self.family, tables)


def side_by_side(family: JointFamily, tables: dict[Level, Any]) -> Any:
    """With the predictors as the first level of the columns, if more than one can be reported."""
    first = next(iter(tables.values()))
    if family.reports_one:
        return first
    both = pd.concat({name: t.reset_index(drop=True) for name, t in tables.items()}, axis=1)
    return both.set_axis(first.index).rename_axis(
        columns=["predictor", None][: both.columns.nlevels]
    )


def in_one_index(table: Any) -> Any:
    """With a predictor and a term as one label."""
    if table.index.nlevels == 1:
        return table
    return table.set_axis([f"{predictor}: {term}" for predictor, term in table.index])


@dataclass(frozen=True)
class GivenOthers:
    """Gives rows one predictor's working response. Those that say nothing of it are left out."""

    predictor: JointPredictor
    number: int

    def __call__(self, sample: Sample) -> Sample:
        if not len(sample.columns):
            return sample
        rows = TrainingRows(self.predictor, sample)
        y, weights = self.predictor.family.given_others(
            self.number, rows.y, rows.eta, sample.weights
        )
        return replace(sample, response=y, weights=weights).take(np.flatnonzero(weights))


@dataclass(frozen=True)
class PartEstimate(Estimate):
    """Of one predictor of several."""

    given_others: Transform = field(kw_only=True)

    def training(self, purpose: str, most: int | None = None) -> TrainingRows:
        return TrainingRows(self.predictor, self.given_others(self.sample(purpose).at_most(most)))

    def by_row(self, name: str) -> Any:
        partitions = self.partitions and self.partitions.mapped(self.given_others)
        return Estimate(self.state, partitions, self.averaged).by_row(name)


class Linked(NamedTuple):
    """Predictions on the scale of the family's `response_link`, by level and then by row."""

    with_roots: Floats  # each has its value, and then a root of its errors
    sides: Floats  # as `SmoothFit.other_sides` gives them


@dataclass(frozen=True)
class JointEstimate(Estimate):
    @property
    def family(self) -> JointFamily:
        assert isinstance(self.state.family, JointFamily)
        return self.state.family

    @cached_property
    def _plain_parts(self) -> list[Estimate]:
        state = self.state
        edf = state.statistics.edf - sum(other.statistics.edf for other in state.others)
        first = replace(
            state,
            family=self.family.alone(0, state.spec.formula.response.label),
            spec=replace(state.spec, response_labels=None),
            statistics=replace(state.statistics, edf=edf, overdispersed=False),
            others=(),
        )
        return [Estimate(one, self.partitions, self.averaged) for one in (first, *state.others)]

    @cached_property
    def predictor(self) -> JointPredictor:
        parts = [part.predictor for part in self._plain_parts]
        own = parts[0].layout, parts[0].fits, self.family, self.coefficients, parts[0].effects
        return JointPredictor(self.state.spec, *own, parts=parts)

    @cached_property
    def parts(self) -> dict[Level, Estimate]:
        quiet = replace(self.predictor, warns=False)
        return {
            one.name: PartEstimate(
                part.state, self.partitions, self.averaged, given_others=GivenOthers(quiet, number)
            )
            for number, (one, part) in enumerate(
                zip(self.family.predictors, self._plain_parts, strict=True)
            )
        }

    @property
    def reported(self) -> list[tuple[LinearPredictor, Estimate]]:
        return [(one, self.parts[one.name]) for one in self.family.predictors if one.is_reported]

    @property
    def in_tables(self) -> list[Estimate]:
        return [part for _, part in self.reported]

    def hosts(self, term: str, smooths: bool = False, exactly: bool = False) -> list[Level]:
        """The reported predictors that have a term by this name or, ``exactly``, by this label.

        With ``smooths``, it must be a smooth.
        """
        found, errors = [], []
        for one, part in self.reported:
            try:
                (part.state.find_smooths if smooths else part.state.find)(term)
            except InputError as error:
                errors.append(error)
                continue
            spec = part.state.spec
            if not exactly or term in (*spec.term_labels, *(t.group for t in spec.smooths)):
                found.append(one.name)
        if not found:
            raise next((e for e in errors if "has no term" not in str(e)), errors[0])
        return found

    @property
    def params(self) -> Floats:
        return np.concatenate([part.params for _, part in self.reported])

    @property
    def parameter_names(self) -> list[str]:
        return [one.prefix + name for one, part in self.reported for name in part.parameter_names]

    @cached_property
    def parameters(self) -> Floats:
        return np.vstack([part.parameters for _, part in self.reported])

    def linked(self, data: Any, extrapolate: str, unseen: str) -> Iterator[Linked]:
        """For each chunk of the rows, by the delta method. This does not warn."""
        predictor = replace(self.predictor.with_unseen(unseen), warns=False)
        used = [
            (part, estimate.with_root, data if isinstance(data, Columns) else part.spec.read(data))
            for (one, part), estimate in zip(predictor.described, self.parts.values(), strict=True)
            if one.in_mean
        ]
        count, width = len(used[0][2]), used[0][1].shape[1]
        size = max(CHUNK_VALUES // (width * len(self.parts)), 100)
        for rows in (slice(start, start + size) for start in range(0, max(count, 1), size)):
            found = [
                _with_roots(part, root, read.take(rows), extrapolate) for part, root, read in used
            ]
            yield joined(self.family, [pair[0] for pair in found], [pair[1] for pair in found])


def _with_roots(
    predictor: Predictor, with_root: Floats, columns: Columns, extrapolate: str
) -> tuple[Floats, Floats]:
    """`Predictor.with_roots`, and the other sides of the jumps."""

    def compute(design: DesignRows, inputs: Inputs) -> Floats:
        sides = predictor.jump_sides(inputs).reshape(-1, len(inputs.offset))
        errors = design.sparse() @ with_root[:, 1:]
        return np.column_stack([predictor.linear_of(design, inputs), errors, *sides])

    jumps, width = predictor.jump_count, with_root.shape[1]
    values = predictor.aligned(columns, extrapolate, compute, width + 2 * jumps)[0]
    return values[:, :width], values[:, width:].T.reshape(jumps, 2, len(values))


def in_the_mean(family: JointFamily, effects: Sequence[Floats]) -> tuple[Floats, Floats]:
    """From the first column of each such predictor: all predictors, and the gradients by those."""
    used = np.flatnonzero([one.in_mean for one in family.predictors])
    eta = np.zeros((len(effects[0]), len(family.predictors)))
    eta[:, used] = np.transpose([effect[:, 0] for effect in effects])
    return eta, family.prediction_gradients(eta)[used]


def joined(family: JointFamily, with_roots: Sequence[Floats], sides: Sequence[Floats]) -> Linked:
    """From those of each predictor that is in the mean."""
    eta, gradients = in_the_mean(family, with_roots)
    linked = np.einsum("knm,knr->mnr", gradients, np.array(with_roots), optimize=True)
    linked[:, :, 0] = family.linked_predictions(eta).T
    moved = [
        own * np.stack([gradient.T, np.ones(gradient.T.shape)], axis=1)[:, None]
        for own, gradient in zip(sides, gradients, strict=True)
    ]
    return Linked(linked, np.concatenate(moved, axis=1))
