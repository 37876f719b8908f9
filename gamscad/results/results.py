"""The result of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamscad.errors import InputError
from gamscad.reports import contrasts, effects, random, tables
from gamscad.reports.breaks import BreakTables
from gamscad.reports.effects import Effects
from gamscad.reports.equation import write_equation
from gamscad.reports.estimate import Estimate
from gamscad.reports.slopes import SlopeTables
from gamscad.results.plots import FittedModel
from gamscad.results.survival import SurvivalTables

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class AveragedResults(FittedModel):
    """The fit averaged over plausible knot sets and degrees, from `GAMResults.averaged`.

    It predicts and plots as `GAMResults` does, but has no one set of knots to report.
    """

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of all terms."""
        return self._state.uncertainty.averaged[1]

    def __repr__(self) -> str:
        return f"<AveragedResults {self._state.spec.formula.text!r}>"


class GAMResults(SurvivalTables):
    """A fitted additive model, from `GAM.fit` or `load`. It cannot be changed."""

    def __repr__(self) -> str:
        knots = sum(len(curve.knots) for curve in self._state.fits)
        return (
            f"<GAMResults {self.formula!r}: {self.nobs:g} rows, {knots} knots, edf {self.edf:.1f}>"
        )

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._state.spec.formula.text

    @property
    def family(self) -> Any:
        """The statsmodels family, or else ours or its name, with any estimated parameter."""
        return self._state.family.to_public()

    @property
    def dispersion(self) -> GAMResults | None:
        """The model of the scale, if ``dispersion=`` gave one.

        It is a Gamma model of the squared residuals. Its effects are on the log of the scale,
        and it predicts the scale: for the Gaussian family, the variance.
        """
        return GAMResults(self._estimate.dispersion) if self._estimate.dispersion else None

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
    def variance_components(self) -> pd.DataFrame:
        """The ``sd`` of each ``term`` of each ``group``, and last of the residual.

        ``ci_lower`` and ``ci_upper`` are 95% limits.
        """
        return random.variance_components(self._state)

    @property
    def random_correlations(self) -> pd.DataFrame:
        """The ``correlation`` of the ``first`` and ``second`` random effect of a ``group``."""
        return random.correlations(self._state)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each group, a row for each level and a column for each of its predicted effects."""
        return random.effects(self._state)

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

    @property
    def history(self) -> pd.DataFrame:
        """A row for each round of the fit.

        ``changed`` says what the round did, and ``seconds`` how long it took. ``criterion`` is
        -2 log likelihood plus the price of the degrees of freedom, up to a constant. A round that
        adds candidate knots is ``kept`` only if it lowers that. Criteria cannot be compared across
        a change of the loss, or with that of the final fit.

        With ``dispersion=`` these are the rounds of the last fit of the mean. A model saved
        before 0.3.0 has none.
        """
        return tables.history(self._state)

    @property
    def lam(self) -> pd.Series:
        """Each smooth's λ."""
        return pd.Series(
            [c.lam for c in self._state.fits], tables.smooth_index(self._state), float, "lam"
        )

    @property
    def knots(self) -> pd.DataFrame:
        """The selected knots: ``term``, ``knot`` in the data's units, ``coef`` and ``degree``.

        ``coef`` multiplies ``(x - knot)_+ ** degree``, so degree 0 is a jump and degree 1 a change
        of slope. It is conditional on the selection; `breakpoints` gives its uncertainty.
        """
        return tables.knots(self._state)

    @property
    def smooths(self) -> pd.DataFrame:
        """A row for each smooth.

        The columns are ``degree``, ``candidates``, ``knots``, ``edf``, ``lam``, ``shape``
        (``"zero"``, ``"linear"`` or ``"nonlinear"``), ``pvalue`` against no effect, and
        ``pvalue_nonlinear`` against a linear one.
        """
        return tables.smooths(self._state)

    def breakpoints(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """Where a smooth's knots are, and how sure that is.

        Parameters
        ----------
        term : str
            A smooth.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each knot: its place ``knot``, with ``ci_lower`` and ``ci_upper``; the
            ``probability`` that a knot is there at all; and its coefficient ``change``, with
            ``change_se``. That is a change of slope for a kink, and of level for a jump. A jump
            stands at the last x of the old level, and its interval reaches to the first x that
            must belong to the new one. ``pvalue`` tests the break against none, and allows for
            the search for its place. A smooth by a factor adds ``level``.

        Notes
        -----
        In a plain ``s(x)``, ``probability`` weighs a kink or jump against smooth curves too, and
        a jump's ``change_se`` allows for other shapes around it. If you name the degree, it
        weighs that kind of break against none. The knots of a curve of degree 2 or 3 are no
        breaks, and have no ``pvalue``. Nor has a model that was saved before 0.3.0.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.breakpoints("year").loc[0, ["ci_lower", "ci_upper"]].tolist()
        [1896.0, 1900.0]
        """
        return BreakTables(Effects(self._estimate, alpha)).breakpoints(term)

    def segments(
        self, term: str, alpha: float = 0.05, *, per: float = 1, scale: str = "link"
    ) -> pd.DataFrame:
        """The straight pieces of a smooth of degree 0 or 1.

        Parameters
        ----------
        term, alpha
            As in `breakpoints`.
        per : float
            Give slopes and percent changes for this many units of x (days, for dates).
        scale : {"link", "ratio"}
            ``"ratio"`` makes the slopes odds, rate or hazard ratios.

        Returns
        -------
        DataFrame
            A row for each piece: ``start``, ``end``, ``slope``, ``se``, ``ci_lower`` and
            ``ci_upper``. The intervals allow for the uncertain places of the knots. At degree 0
            there is ``level`` in place of ``slope``: the linear predictor with the other terms at
            their means. Under a log link or with a logged response, ``percent_change``,
            ``percent_ci_lower`` and ``percent_ci_upper`` give the change for ``per`` units
            or, at degree 0, from the piece before. A smooth by a factor adds ``by``
            if ``level`` is taken, and else ``level``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.segments("year")["level"].round().tolist()
        [1098.0, 850.0]
        """
        return SlopeTables(Effects(self._estimate, alpha, scale=scale), per).segments(term)

    def threshold(
        self, term: str, *, per: float = 1, scale: str = "link", alpha: float = 0.05
    ) -> pd.DataFrame:
        """The table of a threshold analysis, for a line with one kink.

        Parameters
        ----------
        term : str
            A smooth such as ``s(x, degree=1, n_knots=1)``.
        per, scale, alpha
            As in `segments`.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower``, ``ci_upper`` and ``pvalue``, in five rows: the slope of
            ``"one line"`` fitted in its place; the ``"threshold"``; the slopes ``"below"`` and
            ``"above"`` it; and their ``"difference"``. The threshold's p-value is that of two lines
            against one. It allows for the search for the place, as does that of the difference.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> model = gamscad.gam("volume ~ s(year, degree=1, n_knots=1)", nile.load_pandas().data)
        >>> model.fit().threshold("year", per=10)["estimate"].round().tolist()
        [-27.0, 1913.0, -82.0, 8.0, 89.0]
        """
        return SlopeTables(Effects(self._estimate, alpha, scale=scale), per).threshold(term)

    def average_change(
        self, term: str, start: Any = None, end: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean slope of a smooth of any degree, between two values of its covariate.

        On a log scale its percent change is the average annual percent change of cancer registers.

        Parameters
        ----------
        term, alpha
            As in `breakpoints`.
        start, end : optional
            In the data's units. The defaults are the ends of the training range.

        Returns
        -------
        DataFrame
            One row: ``slope``, ``se``, ``ci_lower``, ``ci_upper``, ``pvalue``, and the percent
            columns of `segments`. A smooth by a factor has a row for each ``level``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.average_change("year", 1880, 1920)["slope"].round(1).item()
        -6.2
        """
        return SlopeTables(Effects(self._estimate, alpha)).average_change(term, start, end)

    def extremum(self, term: str, kind: str = "min", *, alpha: float = 0.05) -> pd.DataFrame:
        """Where a smooth is lowest or highest, within its training range.

        Parameters
        ----------
        term, alpha
            As in `breakpoints`.
        kind : {"min", "max"}
            On the scale of the linear predictor.

        Returns
        -------
        DataFrame
            One row: ``x``, with ``ci_lower`` and ``ci_upper``, and the ``probability`` that it lies
            inside the range and not at an end. A smooth by a factor has a row for each ``level``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import sunspots
        >>> result = gamscad.gam("SUNACTIVITY ~ s(YEAR)", sunspots.load_pandas().data[-14:]).fit()
        >>> result.extremum("YEAR", "max")["x"].round().item()
        2000.0
        """
        return effects.extremum(self._estimate, term, kind, alpha)

    def anova(self) -> pd.DataFrame:
        """A test that each whole term is zero, given all others.

        Returns
        -------
        DataFrame
            By term: ``df``, ``statistic`` and ``pvalue``. The statistic is F under least squares,
            and else χ². Parametric terms and smooths with ``lam=0`` have Wald tests. Any other
            smooth has the test of `smooths`, with its edf and the statistic of that p-value.
        """
        return contrasts.anova(self._estimate)

    def interactions(self) -> pd.DataFrame:
        """Which pairs of covariates might interact, judged from the residuals without a refit.

        Returns
        -------
        DataFrame
            A row for each pair that is not in one term already, the most promising first:
            ``first``, ``second``, the ``gain`` in AIC that their interaction would bring, and its
            ``pvalue``, which allows for the number of pairs.
        """
        from gamscad.reports.interactions import interactions

        return interactions(self._state)

    def averaged(self) -> AveragedResults:
        """The fit averaged over plausible knot sets and degrees.

        It is computed when first used, from the cross-products. The same ``random_state`` in
        `GAM.fit` gives the same numbers.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.averaged().predict({"year": [1880]}).round(-2).tolist()
        [1100.0]
        """
        return AveragedResults(replace(self._estimate, averaged=True))

    def concurvity(self) -> pd.DataFrame:
        """How much of each smooth the other terms could reproduce, from 0 to 1.

        ``observed`` is for the fitted curve, and ``worst`` for any curve it could have been.
        Above about 0.8, read the smooth's shape with care.
        """
        return pd.DataFrame(
            self._state.uncertainty.concurvity,
            tables.smooth_index(self._state),
            ["observed", "worst"],
            copy=True,
        )

    def variance_shares(self) -> pd.Series:
        """Each term's share of the variance of the fitted linear predictor.

        A share is the term's covariance with the whole, so the shares sum to 1. A term that
        works against a correlated one can have a negative share.
        """
        return tables.variance_shares(self._state)

    def equation(self, digits: int | None = None) -> str:
        """The fitted formula. Its right side is Python, valid within the training range.

        It leaves out any random effects.

        Parameters
        ----------
        digits : int, optional
            Round coefficients to this many significant digits. The default loses nothing.
        """
        return write_equation(self._state, digits)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tables of the fit, its parametric terms, its smooths and their knots.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.summary().as_text().splitlines()[0].strip()
        'GAM Regression Results'
        """
        from gamscad.reports.summary import summarise

        return summarise(self._estimate, alpha)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON, without its training rows. `load` reads it.

        Parameters
        ----------
        path : str or path
            A file that is there already is replaced only once the new one is complete.
        """
        from gamscad.storage.files import write

        write(self._state, path)


def load(path: str | PathLike[str], context: dict[str, Any] | None = None) -> GAMResults:
    """Read a model that `GAMResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        Your own functions that the formula calls, by name.

    Returns
    -------
    GAMResults
        Without the training rows, so without residuals.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> result.save("nile.json")
    >>> gamscad.load("nile.json").predict({"year": [1950]}).round().tolist()
    [850.0]
    """
    from gamscad.storage.files import read

    if not isinstance(context, Mapping | None):
        raise InputError("context= must be a dict from names to functions.")
    return GAMResults(Estimate(read(path, context or {}), None))
