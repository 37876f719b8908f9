"""The result of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamscad.errors import InputError, choose, require_count
from gamscad.options import DEFAULTS, FitOptions
from gamscad.reports import contrasts, random, tables
from gamscad.reports.equation import write_equation
from gamscad.reports.estimate import Estimate
from gamscad.results.curves import CurveTables
from gamscad.results.explaining import Explanations
from gamscad.results.habits import Habits
from gamscad.results.model_info import ModelInfo
from gamscad.results.plots import FittedModel
from gamscad.results.statistics import FitStatistics
from gamscad.results.survival import SurvivalTables

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class AveragedResults(FittedModel):
    """A fit averaged over plausible knots and degrees, from `GAMResults.averaged`.

    It has no single set of knots to report. It shares these with `GAMResults`: `params` and their
    errors, `fittedvalues` and the residuals, `predict`, `get_prediction`, `partial_effect`,
    `difference`, `contrast`, `average_effect`, the plots other than `plot_survival`, and the tables
    behind them.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import anes96
    >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
    >>> result.averaged()
    <AveragedResults 'income ~ s(age) + educ'>
    """

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of all terms.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> round(result.averaged().edf)
        6
        """
        return self._state.uncertainty.averaged[1]

    def __repr__(self) -> str:
        return f"<AveragedResults {self._state.spec.formula.text!r}>"


class GAMResults(FitStatistics, CurveTables, SurvivalTables, Explanations, Habits):
    """A fitted additive model, as `GAM.fit` and `load` return it.

    Its names follow statsmodels where they can. It cannot be changed.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> result
    <GAMResults 'volume ~ s(year)': 100 rows, 1 knot, edf 2.0>
    """

    def __init__(
        self, estimate: Estimate, model: ModelInfo | None = None, options: FitOptions = DEFAULTS
    ) -> None:
        super().__init__(estimate)
        self._model = model or ModelInfo(estimate.state.spec, estimate.state.family)
        self._options = options

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    @property
    def model(self) -> ModelInfo:
        """The `GAM` that was fitted. That of a loaded fit has only the formula and the names.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> result.model.exog_names
        ['Intercept', 'educ', 'TVnews']
        """
        return self._model

    def __repr__(self) -> str:
        knots = sum(len(curve.knots) for curve in self._state.fits)
        size = f"{self.nobs:g} rows, {knots} knot{'s' * (knots != 1)}, edf {self.edf:.1f}"
        return f"<GAMResults {self.formula!r}: {size}>"

    @property
    def formula(self) -> str:
        """The formula, as given.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.formula
        'volume ~ s(year)'
        """
        return self._state.spec.formula.text

    @property
    def family(self) -> Any:
        """The family, with the estimate of any parameter that it has.

        It is a statsmodels family if there is one, and otherwise a `Beta`, `Quantile` or
        `StudentT`, or the family's name. The negative binomial's parameter is ``family.alpha``, and
        Tweedie's is ``family.var_power``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import strikes
        >>> spells = strikes.load_pandas().data
        >>> result = gamscad.gam("duration ~ iprod", spells, family="negative_binomial").fit()
        >>> round(result.family.alpha, 2)
        0.95
        """
        return self._state.family.to_public()

    @property
    def dispersion(self) -> GAMResults | None:
        """The fitted model of the scale, or None without ``dispersion=``.

        It is a `GAMResults` too: a Gamma regression of the squared residuals, with a log link. It
        predicts the scale, which for the Gaussian family is the variance.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> result = gamscad.gam("foodexp ~ income", homes, dispersion="income").fit()
        >>> (result.dispersion.predict({"income": [500, 1500]}) ** 0.5).round().tolist()
        [48.0, 129.0]
        """
        return GAMResults(self._estimate.dispersion) if self._estimate.dispersion else None

    @property
    def variance_components(self) -> pd.DataFrame:
        """The standard deviations of the random effects and of the residual.

        Each row has a ``group``, a ``term``, its ``sd``, and the 95% limits ``ci_lower`` and
        ``ci_upper``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import grunfeld
        >>> firms = grunfeld.load_pandas().data
        >>> result = gamscad.gam("invest ~ value + (1 | firm)", firms).fit()
        >>> result.variance_components.round()
              group       term    sd  ci_lower  ci_upper
        0      firm  Intercept  81.0      51.0     144.0
        1  Residual             83.0      75.0      91.0
        """
        return random.variance_components(self._state)

    @property
    def random_correlations(self) -> pd.DataFrame:
        """The correlations between the random effects of a group.

        Each row has a ``group``, its ``first`` and ``second`` effect, and their ``correlation``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import grunfeld
        >>> firms = grunfeld.load_pandas().data.eval("years = year - 1945")
        >>> result = gamscad.gam("invest ~ years + (1 + years | firm)", firms).fit()
        >>> result.random_correlations.round(2)
          group      first second  correlation
        0  firm  Intercept  years         0.97
        """
        return random.correlations(self._state)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The predicted random effects, as a table for each grouping factor.

        Each table has a row for each level and a column for each effect.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import grunfeld
        >>> firms = grunfeld.load_pandas().data
        >>> result = gamscad.gam("invest ~ value + (1 | firm)", firms).fit()
        >>> result.random_effects["firm"].head(2).round()
                           Intercept
        firm
        American Steel          28.0
        Atlantic Refining       53.0
        """
        return random.effects(self._state)

    @property
    def history(self) -> pd.DataFrame:
        """A table with a row for each step of the fit.

        ``changed`` names the step, as listed on the manual's page on the method. ``kept`` says
        whether it was accepted, and ``seconds`` is how long it took. ``criterion`` is -2 log
        marginal likelihood after the step, up to a constant, so it never rises. Under
        ``method="lqa"`` it is -2 log likelihood plus 2γ for each degree of freedom.

        With ``dispersion=``, these are the rounds of the last fit of the mean. The table is empty
        for a model that was saved before release 0.3.0.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.history[["changed", "kept"]]
                 changed  kept
        round
        1          start  True
        2         breaks  True
        3      final fit  True
        """
        return tables.history(self._state)

    def anova(self) -> pd.DataFrame:
        """Test each whole term against zero, given all the other terms.

        Returns
        -------
        DataFrame
            ``df``, ``statistic`` and ``pvalue`` for each term. The statistic is F for least
            squares, and otherwise χ². Parametric terms and smooths with ``lam=0`` have Wald tests.
            Other smooths have the p-value of `smooths`, with the statistic that matches it.

            If a smooth has ``by=``, the column ``test`` says what each row is a test of. It is
            ``"interaction"`` for ``s(x, by=g)`` beside ``s(x)``, which tests whether the levels'
            curves differ. Without ``s(x)`` it is ``"any effect"``, of x in any level.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.anova().round(1)
                 df  statistic  pvalue
        term
        educ    1.0      136.0     0.0
        s(age)  2.7       26.5     0.0
        """
        return contrasts.anova(self._estimate)

    def interactions(self) -> pd.DataFrame:
        """Screen each pair of covariates for an interaction, by score tests on the residuals.

        Returns
        -------
        DataFrame
            A row for each pair that is not in one term already, the most promising first:
            ``first``, ``second``, the ``gain`` in AIC that their interaction would bring, and its
            ``pvalue``, which allows for the number of pairs.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.interactions().round(1)
          first second  gain  pvalue
        0   age   educ   0.0     0.2
        """
        from gamscad.reports.interactions import interactions

        return interactions(self._state)

    def averaged(self) -> AveragedResults:
        """The fit with each smooth at its posterior mean, before any knots are selected.

        It often predicts slightly better than the selected knots do.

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
        """How well the other terms could mimic each smooth, from 0 to 1.

        Concurvity is the analogue of collinearity for curves. ``observed`` is for the fitted curve,
        and ``worst`` is for the curve that is easiest to mimic. Above about 0.8, the data can
        hardly separate the smooth from the other terms, so read its shape with care.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.concurvity().round(1)
                observed  worst
        term
        s(age)       0.0    0.1
        """
        return pd.DataFrame(
            self._state.uncertainty.concurvity,
            tables.smooth_index(self._state),
            ["observed", "worst"],
            copy=True,
        )

    def variance_shares(self) -> pd.Series:
        """Each term's share of the variance of the fitted linear predictor.

        A share is the term's covariance with the linear predictor, divided by that variance, so the
        shares sum to 1. A term that offsets a correlated term can have a negative share.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.variance_shares().round(2).to_dict()
        {'educ': 0.57, 's(age)': 0.43}
        """
        return tables.variance_shares(self._state)

    def equation(self, digits: int | None = None) -> str:
        """The fitted model as an equation, whose right-hand side is a Python expression.

        It equals the linear predictor, beyond the range of the data too, but leaves out any random
        effects. `to_sql` has those.

        Parameters
        ----------
        digits : int, optional
            Round coefficients to this many significant digits. The default loses nothing.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> print(result.equation(digits=4))
        volume = 1098 - 247.8 * (year - 1898.0 > 0)
        """
        return write_equation(self._state, digits)

    def to_sql(
        self, which: str = "mean", *, random: bool = True, unseen: str = "raise", level: Any = None
    ) -> str:
        """The model as one SQL expression, which equals `predict` on a table of the same columns.

        It holds beyond the range of the data, and for NULL as `predict` does for NaN. It is tested
        in SQLite and DuckDB. SQLite needs its math functions, and dates as ISO text. An expression
        that SQL lacks, such as ``bs()`` or a function of your own, is refused by name.

        Parameters
        ----------
        which : {"mean", "linear"}
        random : bool
            As in `predict`.
        unseen : {"raise", "average"}
            As in `predict`, but SQL cannot raise an error, and gives NULL for a new level.
        level : optional
            The level of an ordinal response whose probability is wanted.

        Examples
        --------
        >>> import gamscad, sqlite3
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> query = f"SELECT ROUND({result.to_sql()}) FROM (SELECT 1950 AS year)"
        >>> sqlite3.connect(":memory:").execute(query).fetchone()
        (850.0,)
        """
        from gamscad.sql.model import to_sql

        choose("which", which, ("mean", "linear"))
        return to_sql(
            self._estimate.predictor.with_random(random).with_unseen(unseen), which, level
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tables of the fit, its parametric terms, its smooths and their knots.

        Parameters
        ----------
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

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

    def report(self, path: str | PathLike[str], top: int = 12) -> None:
        """Write one HTML file with the warnings, importance, curves, breaks, checks and summary.

        It needs no other file and no network. Its plots show the rows' residuals, so take care in
        sharing it.

        Parameters
        ----------
        path : str or path
        top : int
            How many terms are drawn.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age) + educ + TVnews", voters).fit()
        >>> result.report("income.html")
        """
        from gamscad.results.report import page
        from gamscad.storage.files import replace_file

        require_count("top", top)
        replace_file(path, page(self, top))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON, without its training rows. `load` reads it.

        Parameters
        ----------
        path : str or path
            A file that is there already is replaced only once the new one is complete.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.save("nile.json")
        >>> gamscad.load("nile.json")
        <GAMResults 'volume ~ s(year)': 100 rows, 1 knot, edf 2.0>
        """
        from gamscad.storage.files import write

        write(self._state, path)


def load(path: str | PathLike[str], context: dict[str, Any] | None = None) -> GAMResults:
    """Read a model that `GAMResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file to read.
    context : dict, optional
        Your own functions that the formula calls, by name.

    Returns
    -------
    GAMResults
        It predicts and plots as the saved model did, but has no training rows and so no residuals.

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
