"""The result of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamscad.errors import InputError
from gamscad.reports import contrasts, random, tables
from gamscad.reports.equation import write_equation
from gamscad.reports.estimate import Estimate
from gamscad.results.curves import CurveTables
from gamscad.results.plots import FittedModel
from gamscad.results.statistics import FitStatistics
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


class GAMResults(FitStatistics, CurveTables, SurvivalTables):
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
