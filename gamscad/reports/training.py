"""Residuals of the training rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.sample import Sample
from gamscad.reports.prediction import Predictor
from gamscad.terms.parametric import ParametricTerm


@dataclass(frozen=True)
class TrainingRows:
    predictor: Predictor
    sample: Sample

    @cached_property
    def y(self) -> Floats:
        return self.predictor.spec.response(self.sample, self.predictor.family)

    @cached_property
    def eta(self) -> Floats:
        return self.predictor.linear(self.sample.columns)

    @cached_property
    def fittedvalues(self) -> Floats:
        return self.predictor.family.predictions(self.eta)

    @cached_property
    def means(self) -> Floats:
        """As the family takes them."""
        return self.predictor.family.link.mean(self.eta)

    @property
    def resid(self) -> Floats:
        return self.predictor.family.residuals(self.y, self.eta)

    @property
    def resid_pearson(self) -> Floats:
        return self.predictor.family.pearson_residuals(self.y, self.eta, self.sample.weights)

    @property
    def resid_deviance(self) -> Floats:
        return self.predictor.family.deviance_residuals(self.y, self.means, self.sample.weights)

    def column(self, name: str) -> pd.Series:
        index = self.sample.columns.index.copy()
        return pd.Series(getattr(self, name) if len(index) else [], index, dtype=float)

    @classmethod
    def column_of(
        cls, predictor: Predictor, reader: Callable[[Any], Sample], name: str, partition: Any
    ) -> pd.Series:
        return cls(predictor, reader(partition)).column(name)

    def diagnostics(self, scales: Floats, seed: int) -> pd.DataFrame:
        from scipy.special import ndtri

        residuals = self.predictor.family.plotted_residuals(self.y, self.eta, self.sample.weights)
        residuals = residuals / np.sqrt(scales)
        quantiles = ndtri((residuals.argsort().argsort() + 0.5) / len(residuals))
        observed, fitted = self.predictor.family.as_plotted(self.y, self.eta)
        columns = {
            "observed": observed,
            "fitted": fitted,
            "residual": residuals,
            "normal_quantile": quantiles,
        }
        steps = self.predictor.family.steps(self.y, self.means, self.sample.weights, scales)
        if steps is not None:  # Dunn and Smyth (1996)
            shares = np.random.default_rng(seed).uniform(*np.sort(steps, axis=0))
            columns["quantile_residual"] = ndtri(np.clip(shares, 1e-15, 1 - 1e-15))
        if self.predictor.family.checks_shares:
            columns["trials"] = self.sample.weights * self.sample.frequencies
        return pd.DataFrame(columns, self.sample.columns.index.copy())

    def by_position(self) -> TrainingRows:
        columns = replace(self.sample.columns, index=pd.RangeIndex(len(self.sample.columns)))
        return replace(self, sample=replace(self.sample, columns=columns))

    @property
    def working_residuals(self) -> Floats:
        return self.predictor.family.working_residuals(self.y, self.eta)

    @property
    def beyond_first_order(self) -> Floats:
        """What a working residual lacks to lead back to the response itself; 0 at an edge."""
        if self.predictor.family.is_categorical:
            return np.zeros(len(self.y))
        exact = self.predictor.family.link.predictor(self.y) - self.eta
        is_inside = np.isfinite(exact) & ~np.isin(self.y, self.predictor.family.edges)
        return np.where(is_inside, exact - self.working_residuals, 0)

    @cached_property
    def working_weights(self) -> Floats:
        weights, sample = self.predictor.family.working_weights(self.y, self.eta), self.sample
        return weights * sample.weights * sample.frequencies * sample.sampling

    def partial_residuals(self, found: list[int] | ParametricTerm) -> pd.DataFrame:
        predictor, columns = self.predictor, self.sample.columns
        layout, value_of = predictor.layout, predictor.spec.evaluator(columns)
        working, were_given = self.working_residuals, predictor.spec.preparation.were_given
        if isinstance(found, ParametricTerm):
            coding = found.only_factor(predictor.spec.ranges)
            rows = found.matrix(value_of, len(columns))
            if coding.levels is None:
                x, rows = (
                    columns.values[coding.expression.columns[0]].array,
                    rows - layout.shift[found.positions],
                )
            else:
                x = pd.array(coding.levels, dtype=object)[
                    value_of(coding.expression).codes(coding.levels)
                ]
            effect = rows @ predictor.coefficients[layout.parametric][1:][found.positions]
            table = pd.DataFrame(
                {"x": x, "partial_residual": effect + working}, columns.index.copy()
            )
            return table[were_given(columns, coding.expression.columns)]
        tables = []
        for i in found:
            term, space = predictor.spec.smooths[i], layout.spaces[i]
            covariates, by = term.inputs(value_of)
            used = (by != 0) & were_given(columns, [n for x in term.covariates for n in x.columns])
            # A distributed lag has its earlier values too, and is shown against the latest.
            points = [
                grid.wrap(v[used]) for grid, v in zip(space.margins, covariates, strict=False)
            ]
            effect = space.evaluate(predictor.coefficients[layout.block(i)], points)
            along = term.coordinates(points) | {
                "partial_residual": effect + working[used] / by[used]
            }
            level = {} if term.levels is None else {"level": term.levels[term.level]}
            tables.append(pd.DataFrame(along | level, columns.index[used]))
        return pd.concat(tables)
