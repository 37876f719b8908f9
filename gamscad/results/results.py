"""The result of a fit."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamscad.errors import choose, require_count
from gamscad.families.refusals import refuse
from gamscad.options import DEFAULTS, FitOptions
from gamscad.reports import contrasts, random, tables
from gamscad.reports.equation import write_equation
from gamscad.reports.estimate import Estimate
from gamscad.results.curves import CurveTables
from gamscad.results.distributions import Distributions
from gamscad.results.explaining import Explanations
from gamscad.results.habits import Habits
from gamscad.results.lags import LagTables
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


class GAMResults(
    FitStatistics, CurveTables, SurvivalTables, LagTables, Explanations, Distributions, Habits
):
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

    @property
    def _knot_count(self) -> int:
        return sum(len(curve.knots) for curve in self._state.fits)

    def __repr__(self) -> str:
        knots = self._knot_count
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

        It is a `GAMResults` too, with a log link. It predicts the scale, which for the Gaussian
        family is the variance, and for ``"bccg"`` is S.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> result = gamscad.gam("foodexp ~ income", homes, dispersion="income").fit()
        >>> (result.dispersion.predict({"income": [500, 1500]}) ** 0.5).round().tolist()
        [47.0, 129.0]
        """
        return self._further("dispersion")

    @property
    def skewness(self) -> GAMResults | None:
        """The fitted model of the Box-Cox power L, or None without ``family="bccg"``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> result = gamscad.gam("foodexp ~ income", engel.load_pandas().data, family="bccg").fit()
        >>> result.skewness.params.round(1).to_dict()
        {'Intercept': 1.5}
        """
        return self._further("skewness")

    @property
    def zero_inflation(self) -> GAMResults | None:
        """The fitted model of the chance of an extra zero, or None without ``zero_inflation=``.

        Examples
        --------
        >>> import gamscad
        >>> fish = {"caught": [0] * 30 + [1, 2, 2, 3, 3, 3, 4, 4, 5, 7] * 3}
        >>> model = gamscad.gam("caught ~ 1", fish, family="poisson", zero_inflation="1")
        >>> model.fit().zero_inflation.predict(fish)[:1].round(2).tolist()
        [0.48]
        """
        return self._further("zero_inflation")

    @property
    def hurdle(self) -> GAMResults | None:
        """The fitted model of the chance of a value above zero, or None without ``hurdle=``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import randhie
        >>> people = randhie.load_pandas().data[::20]
        >>> result = gamscad.gam("mdvis ~ disea", people, family="nb", hurdle="disea").fit()
        >>> result.hurdle.predict({"disea": [5, 25]}).round(2).tolist()
        [0.62, 0.84]
        """
        return self._further("hurdle")

    def _further(self, option: str) -> GAMResults | None:
        return None if self._state.family.has_levels else self.predictors.get(option)

    @property
    def predictors(self) -> dict[Any, GAMResults]:
        """Each linear predictor by its name, as a fit with its own terms, plots and predictions.

        The names are ``"mean"``, ``"median"``, ``"count"`` or ``"amount"`` for the formula's own,
        and otherwise those of the options. The multinomial family has each level but the first.
        Their errors allow for the other predictors.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("PID ~ age", anes96.load_pandas().data, family="multinomial").fit()
        >>> result.predictors[6].params.round(3).to_dict()
        {'Intercept': 0.228, 'age': -0.007}
        """
        if parts := self._estimate.parts:
            return {name: GAMResults(part) for name, part in parts.items()}
        scale = self._estimate.dispersion
        return {"mean": self} | ({"dispersion": GAMResults(scale)} if scale else {})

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

        The table is empty for a model that was saved before release 0.3.0.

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

        refuse(self._state.family, "interactions()")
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
            The level of an ordinal or multinomial response whose probability is wanted.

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
        predictor = self._estimate.predictor.with_random(random).with_unseen(unseen)
        return to_sql(predictor, which, level)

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
