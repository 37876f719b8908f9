"""A fit's coefficients and residuals."""

from __future__ import annotations

import pandas as pd

from gamscad.errors import InputError
from gamscad.families.refusals import refuse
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
        that of a higher level. For a Cox model, it is the martingale residual. For the multinomial
        family, it is one minus the probability of the observed level.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.resid.head(3).round(1).tolist()
        [22.2, 62.2, -134.8]
        """
        return self._estimate.by_row("resid")

    @property
    def resid_pearson(self) -> pd.Series:
        """The Pearson residuals.

        Each residual is divided by the square root of the family's variance function. As in
        statsmodels, it is not divided by the scale.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.resid_pearson.head(3).round(1).tolist()
        [22.2, 62.2, -134.8]
        """
        return self._estimate.by_row("resid_pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The deviance residuals: the square root of each row's deviance, with its sign.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.resid_deviance.head(3).round(1).tolist()
        [22.2, 62.2, -134.8]
        """
        refuse(self._state.family, "resid_deviance")
        return self._estimate.by_row("resid_deviance")

    @property
    def params(self) -> pd.Series:
        """The coefficients of the parametric terms.

        The smooths are described by `smooths`, `knots` and `partial_effect`. As in statsmodels, the
        multinomial family has a DataFrame with a column for each level but the first. The terms of
        ``zero_inflation=`` and ``hurdle=`` have the prefixes ``inflate_`` and ``hurdle_``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.params.round(2).to_dict()
        {'Intercept': 10.71, 'educ': 1.23}
        """
        return tables.params(self._estimate)

    @property
    def cutpoints(self) -> pd.Series:
        """The cut points of an ordinal model.

        They are the θ in ``logit P(y <= level) = θ - linear predictor``. Each is named after the
        two levels that it separates, and `summary` gives their standard errors.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import fair
        >>> women = fair.load_pandas().data
        >>> result = gamscad.gam("rate_marriage ~ age", women, family="ordinal").fit()
        >>> result.cutpoints.round(1).tolist()
        [-4.9, -3.4, -2.0, -0.4]
        """
        return tables.cutpoints(self._estimate)["coef"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`. It allows for the selection of knots.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.cov_params().round(2)
                   Intercept  educ
        Intercept       0.30 -0.05
        educ           -0.05  0.01
        """
        return tables.parameter_covariance(self._estimate)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.bse.round(2).to_dict()
        {'Intercept': 0.54, 'educ': 0.11}
        """
        return tables.parameters(self._estimate)["se"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """The t or z statistics of `params`: each divided by its standard error.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.tvalues.round(1).to_dict()
        {'Intercept': 19.7, 'educ': 11.7}
        """
        return tables.parameters(self._estimate)["t"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`.

        As in statsmodels, they come from the t distribution for least squares, and from the normal
        distribution for other families. With ``clusters=``, they come from a t distribution with
        one degree of freedom fewer than there are clusters.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> (result.pvalues < 0.001).to_dict()
        {'Intercept': True, 'educ': True}
        """
        return tables.parameters(self._estimate)["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.conf_int().round(1)
                     0     1
        Intercept  9.6  11.8
        educ       1.0   1.4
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

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.partial_residuals("year").head(2).round()
                x  partial_residual
        0  1871.0             201.0
        1  1872.0             241.0
        """
        refuse(self._state.family, "partial residuals")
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

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.diagnostics().head(2).round(1)
           observed  fitted  residual  normal_quantile
        0    1120.0  1097.8       0.2              0.2
        1    1160.0  1097.8       0.5              0.5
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

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.path.query("chosen")[["edf", "knots"]].round(1).to_dict("records")
        [{'edf': 5.7, 'knots': 1}]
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

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> flow = nile.load_pandas().data
        >>> result = gamscad.gam("volume ~ year", flow, correlation=gamscad.AR1("year")).fit()
        >>> result.autocorrelation().head(2).round(2)
           lag  residual  whitened  limit
        0    1      0.38     -0.08    0.2
        1    2      0.25      0.08    0.2
        """
        if (series := known_series(self._estimate)) is None:
            raise InputError(
                "The rows have no time without ties. Give correlation=AR1(time, by=...)."
            )
        return autocorrelation(self._estimate, series)
