"""One set of coefficients of a fit, the sparse or the averaged, with its errors and its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.data.sample import Distributed, InMemory, Partitions, Sample
from gamscad.errors import RowsUnavailableError
from gamscad.reports.prediction import Predictor
from gamscad.reports.scales import SquaredResiduals
from gamscad.reports.state import FitState
from gamscad.reports.training import TrainingRows


@dataclass(frozen=True)
class Estimate:
    state: FitState
    partitions: Partitions | None  # None if the model was loaded
    averaged: bool = False

    @property
    def coefficients(self) -> Floats:
        return self.state.uncertainty.averaged[0] if self.averaged else self.state.coefficients

    @cached_property
    def with_root(self) -> Floats:
        """The coefficients in the first column, and a root of their covariance in the others.

        Errors are measured from these coefficients, so their distance from the average counts too.
        """
        posterior = self.state.uncertainty.posterior
        return np.column_stack(
            [self.coefficients, posterior.root, self.coefficients - posterior.mean]
        )

    @cached_property
    def cutpoints(self) -> Floats:
        """As `with_root`, and then with columns for the errors that are their own."""
        family, errors = self.state.family, self.state.uncertainty.cutpoints
        assert errors is not None
        values = errors.mean if self.averaged else family.cutpoints
        return np.column_stack([values, errors.loadings, values - errors.mean, errors.rest])

    @cached_property
    def predictor(self) -> Predictor:
        family = self.state.family
        if self.averaged and len(family.cutpoints):
            family = family.with_cutpoints(self.cutpoints[:, 0])
        return replace(Predictor.of(self.state), coefficients=self.coefficients, family=family)

    @cached_property
    def dispersion(self) -> Estimate | None:
        if (state := self.state.dispersion) is None:
            return None
        squares = SquaredResiduals.of(self.state, state.spec.formula.response.label)
        return Estimate(state, self.partitions and self.partitions.mapped(squares))

    @property
    def parts(self) -> dict[Level, Estimate]:
        """By linear predictor, if the family has several."""
        return {}

    @property
    def in_tables(self) -> list[Estimate]:
        """The linear predictors whose terms the tables of this fit have."""
        return [self]

    @property
    def params(self) -> Floats:
        return self.coefficients[self.state.layout.parametric][1:]

    @property
    def parameter_names(self) -> list[str]:
        return self.state.spec.parametric_names

    @cached_property
    def parameters(self) -> Floats:
        """The parametric rows of `with_root`, with NaN for errors that the clusters cannot give."""
        rows = self.with_root[self.state.layout.parametric][1:].copy()
        if self.state.clusters:
            rows[self.state.clusters.without_errors(len(rows)), 1:] = np.nan
        return rows

    def line_beside(self, smooth: int) -> Floats:
        """The slope that parametric terms add to a spline's, as a row of `with_root`."""
        slopes = self.state.spec.line_beside(self.state.spec.smooths[smooth])
        return slopes @ self.with_root[self.state.layout.parametric][1:]

    @property
    def has_rows(self) -> bool:
        return isinstance(self.partitions, InMemory)

    def sample(self, purpose: str) -> Sample:
        if isinstance(self.partitions, InMemory):
            return self.partitions.sample
        where = "was loaded from a file" if self.partitions is None else "leaves them in Dask"
        raise RowsUnavailableError(
            f"{purpose} needs the training rows, and this model {where}. Fit the model to rows in "
            "memory. To predict without the training rows, pass data to predict()."
        )

    def training(self, purpose: str, most: int | None = None) -> TrainingRows:
        return TrainingRows(self.predictor, self.sample(purpose).at_most(most))

    def by_row(self, name: str) -> Any:
        """A property of `TrainingRows`, as a Series; a lazy one on Dask."""
        if isinstance(self.partitions, Distributed):
            column = partial(TrainingRows.column_of, self.predictor, self.partitions.reader, name)
            return self.partitions.frame.map_partitions(column, meta=(None, float))
        return self.training(name).column(name)
