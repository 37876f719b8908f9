"""The likelihood of a fit with several linear predictors, and how its rows depart from that."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from gamscad._typing import Floats
from gamscad.families.joint import JointFamily
from gamscad.fitting.start import at_null_model
from gamscad.inference.statistics import Statistics, is_overdispersed
from gamscad.options import DEFAULTS
from gamscad.rows.fit_input import FitInput
from gamscad.rows.passes import AdjustedSource, fitted, row_sums
from gamscad.solvers.pirls import PirlsResult, pirls
from gamscad.splines.design_rows import DesignRows, Layout, Owners, Rows

RUNNING = 0.3  # a last step, in logits or logs. Under separation it is about 1


class JointStatistics:
    def __init__(self, fit: PirlsResult, data: FitInput) -> None:
        self._fit, self._data = fit, data
        self.family = cast(JointFamily, fit.state.family)
        self._rows = fitted(data.source, fit.state.problem.layout, fit.state.coefficients)

    def likelihood(self) -> Statistics:
        """Without the null deviance, which is 0, or anything that needs a mean."""
        deviance, *sums = row_sums(self._rows, partial(_of_each_row, self.family), 3).tolist()
        edf, runs_off = float(self._fit.edf.sum()), self.running_off() is not None
        return Statistics(
            self._data.nobs, edf, 1.0, False, deviance, 0, 0, -deviance / 2, sums, runs_off, False
        )

    def whole(self) -> Statistics:
        statistics, squares = self.likelihood(), partial(_squared_residuals, self.family)
        pearson, count = row_sums(self._rows, squares, 2).tolist()
        return replace(
            statistics,
            null_deviance=self._null_deviance(),
            pearson_chi2=pearson,
            overdispersed=bool(self.family.overdispersed_family)
            and is_overdispersed(pearson, max(count - statistics.edf, 1e-9)),
        )

    def are_doubted(self) -> bool:
        """Whether the scores of some predictor vary clearly more than the family says."""
        wanted = np.array([one.can_be_overdispersed for one in self.family.predictors])
        if not wanted.any():
            return False
        squares, information, own = self._rows.total(partial(_score_sums, self.family))[:, wanted]
        rows = information**2 / own  # the effective number
        return any(map(is_overdispersed, squares / information * rows, rows))

    def running_off(self) -> int | None:
        """The first predictor that has no finite estimate."""
        wanted = np.array([one.can_separate for one in self.family.predictors])
        if not wanted.any():
            return None
        state, owners = self._fit.state, self._fit.state.problem.layout.owners
        assert owners is not None
        counts = state.source.total(
            partial(_large_steps, state.problem.layout, self._fit.last_step)
        )
        for term_gram, owner in zip(state.problem.grams, owners.of_smooths, strict=True):
            counts[owner] += (
                term_gram.size_penalty(state.coefficients[term_gram.block, None]).item() > 1
            )
        return next(iter(np.flatnonzero(counts * wanted).tolist()), None)

    def _null_deviance(self) -> float:
        """With the offsets, and a constant in each predictor."""
        count = len(self.family.predictors)
        shift = np.tile([0.0, 1.0], count)[1:]  # of a constant and an intercept for each
        layout = Layout(shift, [], (), Owners(np.arange(count).repeat(2), np.empty(0, np.intp)))
        source = AdjustedSource(self._data.source, partial(_with_constants_alone, len(shift)))
        null = replace(self._data, source=source, layout=layout, family=self.family)
        return pirls(at_null_model(null, DEFAULTS), [], lambda: None, small=1e-6).state.deviance


def _with_constants_alone(columns: int, rows: Rows) -> Rows:
    ones = np.ones((len(rows.y), columns))
    return replace(rows, inputs=replace(rows.inputs, parametric=ones, x=[], by=[]))


def _of_each_row(family: JointFamily, rows: Rows, eta: Floats) -> list[Floats]:
    return [family.deviances(rows.y, eta, rows.weights), rows.y, rows.y**2]


def _squared_residuals(family: JointFamily, rows: Rows, eta: Floats) -> list[Floats]:
    return [family.squared_residuals(rows.y, eta, rows.weights), rows.weights]


def _score_sums(family: JointFamily, chunks: Iterable[Rows]) -> Any:
    """By predictor: of the squared scores, the information, and its square."""
    total: Any = 0
    for rows in chunks:
        found = family.derivatives(rows.y, rows.inputs.offset, rows.weights)
        assert found is not None
        total += rows.frequencies @ np.array(
            [found.score**2, found.information, found.information**2]
        )
    return total


def _large_steps(layout: Layout, step: Floats, chunks: Iterable[Rows]) -> Any:
    """By predictor, the number of rows that it moves by much."""
    moves = (DesignRows.of(layout, rows.inputs).times(step) for rows in chunks)
    return sum(np.sum(np.abs(move) > RUNNING, axis=0) for move in moves)
