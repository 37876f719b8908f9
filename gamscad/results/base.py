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
        """The response minus the fitted mean, for each row that was used.

        For the ordinal family, it is the probability of a lower level than the observed one minus
        that of a higher level. For a Cox model, it is the martingale residual.
        """
        return self._estimate.by_row("resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """The Pearson residuals.

        Each residual is divided by the square root of the family's variance function. As in
        statsmodels, it is not divided by the scale.
        """
        return self._estimate.by_row("resid_pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The deviance residuals: the square root of each row's deviance, with its sign."""
        return self._estimate.by_row("resid_deviance")

    @property
    def params(self) -> pd.Series:
        """The coefficients of the parametric terms.

        The smooths are described by `smooths`, `knots` and `partial_effect`.
        """
        return tables.params(self._estimate)

    @property
    def cutpoints(self) -> pd.Series:
        """The cut points of an ordinal model.

        They are the θ in ``logit P(y <= level) = θ - linear predictor``. Each is named after the
        two levels that it separates, and `summary` gives their standard errors.
        """
        return tables.cutpoints(self._estimate)["coef"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`. It allows for the selection of knots."""
        return tables.parameter_covariance(self._estimate)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return tables.parameters(self._estimate)["se"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """The t or z statistics of `params`: each divided by its standard error."""
        return tables.parameters(self._estimate)["t"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`.

        As in statsmodels, they come from the t distribution for least squares, and from the normal
        distribution for other families. With ``clusters=``, they come from a t distribution with
        one degree of freedom fewer than there are clusters.
        """
        return tables.parameters(self._estimate)["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.
        """
        return tables.parameters(self._estimate, alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def partial_residuals(self, term: str, most: int | None = None) -> pd.DataFrame:
        """The partial residuals of a term: its effect plus the working residual of each row.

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
        """The fitted values and residuals that `plot_diagnostics` draws.

        Parameters
        ----------
        most : int, optional
            Use a fixed random sample of at most this many rows.

        Returns
        -------
        DataFrame
            ``observed``, ``fitted``, the standardised deviance ``residual``, and its expected
            ``normal_quantile`` for a Q-Q plot. Counts and yes/no outcomes also get a
            randomised ``quantile_residual``, which is standard normal if the model holds.
        """
        rows = self._estimate.training("diagnostics()", most)
        return rows.diagnostics(
            Scales.of(self._state)(rows.sample.columns), self._state.settings.random_state
        )

    @property
    def path(self) -> pd.DataFrame:
        """The values of the SCAD penalty λ that were tried.

        Each row has the value ``lam``, the ``criterion``, ``edf``, ``deviance`` and number of
        ``knots`` that it gave, and whether it was ``chosen``. ``term`` is ``"all"`` unless each
        smooth has its own λ.
        """
        return tables.path(self._state)

    def autocorrelation(self) -> pd.DataFrame:
        """The autocorrelation function of the residuals.

        The rows are ordered by the time given to `AR1`. Without `AR1`, the model must have one
        smooth of dates, which then orders them.

        Returns
        -------
        DataFrame
            For each ``lag``, the autocorrelation of the ``residual``. With `AR1`, ``whitened`` is
            what remains once the fitted correlation is removed. The autocorrelation of independent
            errors stays within ``limit`` 95% of the time.
        """
        if (series := known_series(self._estimate)) is None:
            raise InputError(
                "The rows have no time without ties. Give correlation=AR1(time, by=...)."
            )
        return autocorrelation(self._estimate, series)
