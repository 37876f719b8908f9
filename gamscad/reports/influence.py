"""How much each row moves a fit, with the knots and the penalties held as they are."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.errors import InputError
from gamscad.families.base import NO_INFLUENCE
from gamscad.families.refusals import refuse
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.reports.estimate import Estimate
from gamscad.reports.state import FitState
from gamscad.sandwich.scores import FitAtRows
from gamscad.splines.design_rows import Rows


@dataclass(frozen=True, repr=False)
class Influence:
    """With the names and values of statsmodels' ``OLSInfluence`` and ``GLMInfluence``."""

    _state: FitState
    _index: pd.Index
    _pearson: Floats
    hat_matrix_diag: Floats
    _reach: Floats  # the row's own fit moves by this times its error, for each unit of PRESS
    _moves: Floats  # of the parameters, for each unit of a row's Pearson residual
    _variances: Floats  # of the parameters, over the scale

    def __repr__(self) -> str:
        return f"<Influence of {len(self._index)} rows; see summary_frame()>"

    @property
    def _left(self) -> Floats:
        """One less the leverage. A row that is fitted exactly has no measures."""
        return np.where(self.hat_matrix_diag < 1 - 1e-10, 1 - self.hat_matrix_diag, np.nan)

    @property
    def _scales_without(self) -> Floats:
        """Under least squares, the scale of the fit without each row."""
        statistics = self._state.statistics
        if not (self._state.family.least_squares and statistics.scale_is_estimated):
            return np.full(len(self._index), statistics.scale)
        squares = statistics.scale * statistics.df_resid - self._pearson**2 / self._left
        return np.where(squares > 0, squares, np.nan) / max(statistics.df_resid - 1, 1e-300)

    @property
    def resid_studentized(self) -> Floats:
        return self._pearson / np.sqrt(self._state.statistics.scale * self._left)

    resid_studentized_internal = resid_studentized

    @property
    def resid_studentized_external(self) -> Floats:
        return self._pearson / np.sqrt(self._scales_without * self._left)

    @property
    def resid_press(self) -> Floats:
        return self._pearson / self._left

    @property
    def cooks_distance(self) -> tuple[Floats, Floats]:
        """And its tail in an F distribution."""
        from scipy import special

        statistics = self._state.statistics
        distances = self.resid_studentized**2 * self.hat_matrix_diag / self._left / statistics.edf
        return distances, special.fdtrc(statistics.edf, statistics.df_resid, distances)

    def _dffits(self, residuals: Floats) -> tuple[Floats, float]:
        threshold = 2 * np.sqrt(self._state.statistics.edf / self._state.statistics.nobs)
        return residuals * self._reach / np.sqrt(self._left), float(threshold)

    @property
    def dffits_internal(self) -> tuple[Floats, float]:
        """And the usual threshold."""
        return self._dffits(self.resid_studentized)

    @property
    def dffits(self) -> tuple[Floats, float]:
        return self._dffits(self.resid_studentized_external)

    @property
    def dfbeta(self) -> Floats:
        """Each parameter, less its value without the row."""
        return self._moves * self.resid_press[:, None]

    d_params = dfbeta

    @property
    def dfbetas(self) -> Floats:
        return self.dfbeta / np.sqrt(np.outer(self._scales_without, self._variances))

    @property
    def cov_ratio(self) -> Floats:
        statistics = self._state.statistics
        return (self._scales_without / statistics.scale) ** statistics.edf / self._left

    def summary_frame(self) -> pd.DataFrame:
        names = [f"dfb_{name}" for name in self._state.spec.parametric_names]
        columns = {
            "cooks_d": self.cooks_distance[0],
            "standard_resid": self.resid_studentized,
            "hat_diag": self.hat_matrix_diag,
            "dffits_internal": self.dffits_internal[0],
        }
        if self._state.family.least_squares:
            columns |= {"student_resid": self.resid_studentized_external, "dffits": self.dffits[0]}
        return pd.DataFrame(self.dfbetas, self._index, names).assign(**columns)


def influence(estimate: Estimate, observed: bool) -> Influence:
    state = estimate.state
    refuse(state.family, "get_influence()")
    obstacles = {
        "random effects or AR1": state.spec.random or state.errors.series,
        "sampling_weights=": state.noise.is_sampled,
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise InputError(f"get_influence() does not go with {obstacle}. {NO_INFLUENCE}")
    index = estimate.sample("get_influence()").columns.index
    assert isinstance(state.uncertainty, LazyUncertainty)
    fit = state.uncertainty.own_fit
    at, source = FitAtRows.of(fit), fit.state.source
    excess = source.total(partial(_excess_information, at)) * observed
    covariance = np.asarray(np.linalg.inv(np.eye(len(excess)) + excess), float)
    table = np.vstack(source.total(partial(_by_row, at, observed, covariance)))
    variances = np.sum(at.root[state.layout.parametric][1:] ** 2, axis=1)
    return Influence(state, index, table[:, 0], table[:, 1], table[:, 2], table[:, 3:], variances)


def _of_rows(at: FitAtRows, rows: Rows) -> tuple[Floats, Floats, Floats]:
    """The Pearson residuals, the weighted loadings, and observed over expected information."""
    working = at.residuals(rows)
    eta = working.design.times(at.coefficients) + rows.inputs.offset
    loadings = at.loadings(working) * np.sqrt(working.weights * rows.frequencies)[:, None]
    ratios = at.family.observed_information(rows.y, eta, rows.weights)
    signs = np.sign(at.family.link.slope(eta))
    return signs * working.z * np.sqrt(working.weights), loadings, ratios


def _excess_information(at: FitAtRows, chunks: Iterable[Rows]) -> Floats:
    parts = (_of_rows(at, rows)[1:] for rows in chunks)
    return sum(((x.T * (ratios - 1)) @ x for x, ratios in parts), np.zeros((at.root.shape[1],) * 2))


def _by_row(
    at: FitAtRows, observed: bool, covariance: Floats, chunks: Iterable[Rows]
) -> list[Floats]:
    parts, parameters = [], at.root[at.layout.parametric][1:]
    for pearson, loadings, ratios in (_of_rows(at, rows) for rows in chunks):
        roots = np.sqrt(ratios.clip(0)) if observed else np.ones(len(ratios))
        moves = roots[:, None] * loadings @ covariance
        own = np.sum(moves * loadings, axis=1)
        reach = own / np.linalg.norm(loadings, axis=1).clip(1e-150)
        parts.append(np.column_stack([pearson, roots * own, reach, moves @ parameters.T]))
    return parts
