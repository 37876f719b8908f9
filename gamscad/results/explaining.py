"""Which terms matter, why a row has its prediction, and how well the predictions hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamscad._typing import Floats
from gamscad.data.libraries import is_dask, row_by_row
from gamscad.data.sample import InMemory, Reader, Sample
from gamscad.errors import DataError, InputError, choose, require_count
from gamscad.families.refusals import refuse
from gamscad.modelling.trials import with_trials
from gamscad.reports import calibration, importance
from gamscad.reports.changes import changes
from gamscad.reports.draws import draws
from gamscad.reports.prediction import EXTRAPOLATE
from gamscad.results.plots import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Explanations(FittedModel):
    """Tables and plots for exploring a fit."""

    def importance(self) -> pd.DataFrame:
        """Rank the terms by how much their effects vary over the fitted rows.

        Returns
        -------
        DataFrame
            By term, the largest first: ``sd``, the standard deviation of its part of the linear
            predictor; its ``edf``; its ``shape``; and the ``pvalue`` of `anova`. Terms that
            ``select=`` removed have the shape ``"zero"``. Correlated terms can offset each other,
            so that each has a large ``sd``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> result.importance().round(2)
                  sd   edf      shape  pvalue
        term
        educ    1.97  1.00     linear    0.00
        s(age)  1.66  2.66  nonlinear    0.00
        TVnews  0.24  1.00     linear    0.21
        """
        return importance.importance(self._estimate)

    def plot_importance(self, top: int = 20, *, ax: Any = None) -> Figure:
        """Plot the ``top`` terms of `importance` as bars.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> figure = result.plot_importance()
        """
        from gamscad.plotting.importance import draw

        require_count("top", top)
        return draw(self._ranking().iloc[:top], ax)

    def _ranking(self) -> pd.Series:
        return importance.ranking(self._state)

    def explain(
        self, data: Any = None, *, extrapolate: str = "linear", unseen: str = "raise"
    ) -> Any:
        """Split each row's linear predictor into a baseline and a part for each term.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The training rows by default. A Dask DataFrame gives a lazy result.
        extrapolate, unseen : str
            As in `predict`.

        Returns
        -------
        DataFrame
            ``baseline`` is the mean over the fitted rows, and each term's column has a mean of zero
            over them. A row sums to its linear predictor.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> result.explain(voters[:2]).round(1)
           baseline  educ  TVnews  s(age)
        0      16.3  -1.9    -0.3     0.5
        1      16.3  -0.7     0.2    -4.3
        """
        choose("extrapolate", extrapolate, EXTRAPOLATE)
        return row_by_row(self._explainer(extrapolate, unseen), self._or_fitted(data, "explain"))

    def _explainer(self, extrapolate: str, unseen: str) -> Callable[[Any], pd.DataFrame]:
        predictor = self._estimate.predictor.with_unseen(unseen)
        return partial(importance.Explanation.of(self._state), predictor, extrapolate)

    def plot_explanation(
        self, row: Any, top: int = 10, *, unseen: str = "raise", ax: Any = None
    ) -> Figure:
        """Plot one row of `explain` as a waterfall, from the baseline to the prediction.

        Parameters
        ----------
        row : Series, DataFrame or dict
            One row of data, such as ``df.iloc[0]``. With ``dl()``, it is the last of these rows.
        top : int
            How many terms get a bar of their own.
        unseen : str
            As in `predict`.
        ax : Axes, optional

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> figure = result.plot_explanation(voters.iloc[0])
        """
        from gamscad.plotting.importance import waterfall

        require_count("top", top)
        table = self.explain(in_memory(row, "plot_explanation"), unseen=unseen)
        table = table.iloc[-1:] if self._state.spec.preparation.history else table
        if len(table) != 1 or table.isna().any(axis=None):
            raise DataError("plot_explanation() takes one row without gaps, such as df.iloc[0].")
        parts = table.iloc[0]
        return waterfall(parts.iloc[0], parts.iloc[1:], top, self._state.predictor_name, ax)

    def changes(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """The stretches in which a smooth surely rises or falls.

        Parameters
        ----------
        term : str
            A smooth of one covariate.
        alpha : float
            The chance that any stretch has the wrong direction, or lies where the curve is level.

        Returns
        -------
        DataFrame
            ``start``, ``end`` and ``direction``, which is ``"rising"`` or ``"falling"``. These are
            where the simultaneous band of the slope excludes zero. Jumps are in `breaks`.
            ``plot_partial(changes=True)`` shades the stretches.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> result.changes("age").round()
           start   end direction
        0   22.0  38.0    rising
        1   61.0  71.0   falling
        """
        return changes(self._estimate, term, alpha)

    def draws(
        self, data: Any, size: int, random_state: Any = None, *, random: bool = True
    ) -> Floats:
        """Draw from the posterior of the mean, for intervals of whatever you compute from it.

        Parameters
        ----------
        data : DataFrame or dict
        size : int
            The number of draws.
        random_state : int or Generator, optional
        random : bool
            As in `predict`. The rows of a new group share its random effects.

        Returns
        -------
        ndarray
            A row for each draw, and a column for each row of ``data``. The draws have the
            covariance of the bands, but keep each jump at its estimated place. The multinomial
            family has a third axis, for its levels.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> means = result.draws(voters, 1000, random_state=0)
        >>> means.shape, float(means.mean(axis=1).std().round(1))
        ((1000, 944), 0.2)
        """
        predictor = self._estimate.predictor.with_random(random)
        return draws(self._estimate, predictor, in_memory(data, "draws"), size, random_state)

    def calibration(
        self, data: Any = None, alpha: float = 0.05, *, unseen: str = "raise"
    ) -> pd.DataFrame:
        """Compare the response with its prediction, in bins of the prediction.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Rows with their response, which count equally but for the trials of ``cbind()``. The
            default is the training rows, with their weights, which flatter the model.
        alpha : float
            The significance level of the intervals, which take the rows as independent.
        unseen : str
            As in `predict`.

        Returns
        -------
        DataFrame
            ``predicted``, ``observed``, ``ci_lower``, ``ci_upper`` and ``rows``. A response with
            levels has bins for each ``level``. For a quantile or a median, ``observed`` is the
            share of the rows at or below their prediction.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> result.calibration().head(2).round(1)
           predicted  observed  ci_lower  ci_upper  rows
        0       10.2      10.7       8.9      12.5  47.0
        1       11.9      10.9       9.1      12.7  47.0
        """
        refuse(self._state.family, "calibration()")
        sample = (
            self._estimate.sample("calibration() without data")
            if data is None
            else self._read(data)
        )
        predictor = replace(self._estimate.predictor.with_unseen(unseen), warns=False)
        return calibration.calibration(predictor, sample, alpha)

    def plot_calibration(
        self, data: Any = None, *, alpha: float = 0.05, unseen: str = "raise", ax: Any = None
    ) -> Figure:
        """Plot the table of `calibration`, which describes the parameters.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> figure = result.plot_calibration()
        """
        from gamscad.plotting.calibration import draw

        family, table = self._state.family, self.calibration(data, alpha, unseen=unseen)
        is_chance = family.takes_labels or family.has_levels
        name = "probability" if is_chance else self._state.spec.formula.response.label
        return draw(table, name, family.share_below, ax)

    def _read(self, data: Any) -> Sample:
        """New rows with their response."""
        spec, *others = (one.spec for one in (self._state, *self._state.others))
        names = [*spec.formula.response.columns, *(n for one in (spec, *others) for n in one.types)]
        names = spec.preparation.sources(names)
        no_weights = dict.fromkeys(("weights", "freq_weights", "sampling_weights"))
        reader = Reader(names, no_weights, "drop", spec.gaps.allowed_in, spec.preparation)
        sample = reader(in_memory(data, "calibration"))
        rows = InMemory(replace(sample, columns=spec.conformed(sample.columns)))
        counted = with_trials(rows, spec.formula.response, spec.scope, self._state.family)
        assert isinstance(counted, InMemory)
        return counted.sample


def in_memory(data: Any, method: str) -> Any:
    if is_dask(data):
        raise InputError(f"{method}() needs data in memory. Call .compute() on it.")
    return data
