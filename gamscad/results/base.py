"""A fit's coefficients and residuals."""

from __future__ import annotations

import pandas as pd

from gamscad.errors import InputError
from gamscad.reports import tables
from gamscad.reports.autocorrelation import autocorrelation, known_series
from gamscad.reports.estimate import Estimate
from gamscad.reports.scales import Scales


class Fitted:
    """The coefficients and the residuals."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._state = estimate, estimate.state

    @property
    def resid(self) -> pd.Series:
        """The response less the fitted mean.

        For the ordinal family it is the chance of a lower level less that of a higher one.
        """
        return self._estimate.by_row("resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """Residuals over the root of the variance function, not divided by the scale."""
        return self._estimate.by_row("resid_pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """Signed roots of each row's deviance."""
        return self._estimate.by_row("resid_deviance")

    @property
    def params(self) -> pd.Series:
        """The parametric coefficients. Those of the smooths are in `knots` and `equation`."""
        return tables.params(self._estimate)

    @property
    def cutpoints(self) -> pd.Series:
        """For the ordinal family: the θ in ``logit P(y <= level) = θ - linear predictor``.

        Each is named by the two levels that it parts. The summary has their errors.
        """
        return tables.cutpoints(self._estimate)["coef"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`, with the uncertainty about the knots."""
        return tables.parameter_covariance(self._estimate)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return tables.parameters(self._estimate)["se"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return tables.parameters(self._estimate)["t"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for `params`: from t for least squares, else from the normal."""
        return tables.parameters(self._estimate)["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        """
        return tables.parameters(self._estimate, alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def partial_residuals(self, term: str, most: int | None = None) -> pd.DataFrame:
        """A term's effect plus the working residual, on the training rows.

        Parameters
        ----------
        term : str
            As in `partial_effect`.
        most : int, optional
            Use a fixed random sample of at most this many rows.

        Returns
        -------
        DataFrame
            ``x`` and ``partial_residual``, with ``level`` too for a smooth by a factor.
        """
        return self._estimate.training("partial_residuals()", most).partial_residuals(
            self._state.find(term)
        )

    def diagnostics(self, most: int | None = None) -> pd.DataFrame:
        """The table that `plot_diagnostics` draws.

        Parameters
        ----------
        most : int, optional
            Use a fixed random sample of at most this many rows.

        Returns
        -------
        DataFrame
            ``observed``, ``fitted``, the deviance residual over the root of the row's
            scale as ``residual``, and its ``normal_quantile``. Counts and yes/no outcomes also get
            a randomised ``quantile_residual``, which is standard normal if the model holds.
        """
        rows = self._estimate.training("diagnostics()", most)
        return rows.diagnostics(
            Scales.of(self._state)(rows.sample.columns), self._state.settings.random_state
        )

    @property
    def path(self) -> pd.DataFrame:
        """A row for each λ tried: ``lam``, ``criterion``, ``edf``, ``deviance``, ``knots``,
        whether it was ``chosen``, and the ``term`` whose own λ it is, or ``"all"``.
        """
        return tables.path(self._state)

    def autocorrelation(self) -> pd.DataFrame:
        """That of the residuals, along the time of `AR1` or of the one smooth of dates.

        Returns
        -------
        DataFrame
            For each ``lag``, that of the ``residual`` and, under `AR1`, of the ``whitened`` one.
            Independent noise stays within ``limit`` 95% of the time.
        """
        if (series := known_series(self._estimate)) is None:
            raise InputError(
                "The rows have no time without ties. Give correlation=AR1(time, by=...)."
            )
        return autocorrelation(self._estimate, series)
