"""The numbers that describe a fit as a whole."""

from __future__ import annotations

import pandas as pd

from gamscad.correlation.whitening import coefficients_of
from gamscad.results.base import Fitted


class FitStatistics(Fitted):
    """The numbers at the top of the summary."""

    @property
    def cov_type(self) -> str:
        """The kind of covariance that the standard errors, bands and tests use.

        ``"nonrobust"`` is the usual model-based covariance. ``"HC0"``, ``"HC1"`` and ``"HC3"`` are
        heteroscedasticity-consistent (sandwich) estimates, and ``"cluster"`` is cluster-robust.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> result = gamscad.gam("foodexp ~ s(income)", engel.load_pandas().data).fit()
        >>> result.cov_type
        'HC3'
        """
        return self._state.cov_type

    @property
    def rho(self) -> float | None:
        """The correlation of neighbouring errors under `AR1`, or None without it.

        Neighbours are rows whose distance in time is the median gap between rows.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> flow = nile.load_pandas().data
        >>> result = gamscad.gam("volume ~ year", flow, correlation=gamscad.AR1("year")).fit()
        >>> round(result.rho, 2)
        0.4
        """
        return self._state.errors.rho

    @property
    def ar_params(self) -> pd.Series:
        """The coefficients of autoregressive errors, by lag. Those of a random walk sum to 1.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> flow = nile.load_pandas().data
        >>> result = gamscad.gam("volume ~ year", flow, correlation=gamscad.AR("year")).fit()
        >>> result.ar_params.round(1).to_dict()
        {1: 0.4}
        """
        errors = self._state.errors
        values = coefficients_of(errors.partials[: errors.order])
        return pd.Series(values, pd.RangeIndex(1, len(values) + 1, name="lag"))

    @property
    def nobs(self) -> float:
        """The number of rows used, counted by their frequency weights.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.nobs
        100
        """
        nobs = self._state.statistics.nobs
        return int(nobs) if float(nobs).is_integer() else nobs

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of the whole model.

        They include the parametric terms and any cut points, but not the random effects.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> round(result.edf, 1)
        4.7
        """
        return self._state.statistics.edf

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom: `nobs` minus `edf`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> round(result.df_resid, 1)
        939.3
        """
        return self._state.statistics.df_resid

    @property
    def scale(self) -> float:
        """The scale parameter, which for the Gaussian family is the residual variance.

        With ``dispersion=``, each row has its own scale, and this is their mean.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> round(result.scale, 1)
        28.0
        """
        return self._state.statistics.scale

    @property
    def deviance(self) -> float:
        """The deviance; for the Gaussian family, the residual sum of squares.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> round(result.deviance)
        1597457
        """
        return self._state.statistics.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the model that has only the intercept and the offset.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> round(result.null_deviance)
        2835157
        """
        return self._state.statistics.null_deviance

    @property
    def pearson_chi2(self) -> float:
        """The sum of squared Pearson residuals.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> round(result.pearson_chi2)
        1597457
        """
        return self._state.statistics.pearson_chi2

    @property
    def rsquared(self) -> float:
        """The share of the null deviance that the model explains.

        For the Gaussian family this is the usual R-squared. It is NaN for a constant response.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> round(result.rsquared, 2)
        0.22
        """
        return self._state.statistics.rsquared

    @property
    def llf(self) -> float:
        """The log-likelihood, with any random effects integrated out.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> round(result.llf)
        -626
        """
        return self._state.statistics.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion, ``-2 * llf + 2 * df``.

        The degrees of freedom are `edf`, plus any estimated parameter of the family, variances of
        random effects, AR(1) correlation and terms of `dispersion`. The selected knots are taken as
        given, so the AIC is somewhat optimistic about a fit with many knots.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> round(result.aic)
        1256
        """
        return self._state.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which is `aic` with ``log(nobs)`` in place of 2.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> round(result.bic)
        1261
        """
        return self._state.bic

    @property
    def converged(self) -> bool:
        """Whether the fit converged.

        It is False if any iteration reached its limit, or if an effect has no finite estimate.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.converged
        True
        """
        return self._state.converged
