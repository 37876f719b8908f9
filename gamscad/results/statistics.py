"""The numbers that describe a fit as a whole."""

from __future__ import annotations

from gamscad.results.base import Fitted


class FitStatistics(Fitted):
    """The numbers at the top of the summary."""

    @property
    def cov_type(self) -> str:
        """The covariance behind the errors, bands and tests.

        ``"nonrobust"`` is the family's own. ``"HC0"``, ``"HC1"`` and ``"HC3"`` are sandwiches, and
        ``"cluster"`` is the sandwich of ``clusters=``.
        """
        return self._state.cov_type

    @property
    def rho(self) -> float | None:
        """The correlation of `AR1` errors one unit of time apart; None without them."""
        return self._state.errors.rho

    @property
    def nobs(self) -> float:
        """The number of rows used, counted by their frequency weights."""
        nobs = self._state.statistics.nobs
        return int(nobs) if float(nobs).is_integer() else nobs

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of all terms and cut points, but no random effects."""
        return self._state.statistics.edf

    @property
    def df_resid(self) -> float:
        """`nobs` less `edf`."""
        return self._state.statistics.df_resid

    @property
    def scale(self) -> float:
        """The residual variance, or the family's dispersion; their mean, if they vary."""
        return self._state.statistics.scale

    @property
    def deviance(self) -> float:
        """The deviance; for the Gaussian family, the residual sum of squares."""
        return self._state.statistics.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance with the intercept and the offset alone."""
        return self._state.statistics.null_deviance

    @property
    def pearson_chi2(self) -> float:
        """The sum of squared Pearson residuals."""
        return self._state.statistics.pearson_chi2

    @property
    def rsquared(self) -> float:
        """The share of `null_deviance` that is explained; NaN for a constant response."""
        return self._state.statistics.rsquared

    @property
    def llf(self) -> float:
        """The log-likelihood, with any random effects integrated out."""
        return self._state.statistics.llf

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``, conditional on the selected knots. A family's estimated
        parameter counts, and so do the terms of `dispersion`.
        """
        return self._state.aic

    @property
    def bic(self) -> float:
        """As `aic`, with ``log(nobs)`` in place of 2."""
        return self._state.bic

    @property
    def converged(self) -> bool:
        """False if any loop of the fit ran out of steps, or an effect has no finite estimate."""
        return self._state.converged
