"""`pool`: the fits of several imputed tables as one."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.errors import ExtrapolationWarning, InputError
from gamscad.families.links import Link
from gamscad.inference.intervals import check_alpha, two_sided_tail
from gamscad.reports import pooling
from gamscad.reports.bands import Bands
from gamscad.reports.effects import Effects
from gamscad.reports.pooling import IDENTITY, Pooling
from gamscad.reports.state import FitState
from gamscad.results.results import GAMResults
from gamscad.terms.base import SmoothTerm

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

BAND = ["effect", "se", "ci_lower", "ci_upper"]


def pool(fits: Iterable[GAMResults]) -> PooledResults:
    """Combine the fits of one model to several imputed tables, by Rubin's rules.

    Each fit has its own knots. The imputations must keep any bends, which a linear model of them
    would straighten.

    Parameters
    ----------
    fits : list of GAMResults
        Two or more, which may have been loaded from files. Under `CompetingRisks`, pool one cause's
        `GAMResults.predictors` at a time.

    Returns
    -------
    PooledResults

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import engel
    >>> homes = engel.load_pandas().data
    >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
    >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
    >>> pooled
    <PooledResults 'foodexp ~ income': 3 imputed tables>
    """
    given = fits.values() if isinstance(fits, Mapping) else fits
    members = list(given) if isinstance(given, Iterable) else []
    if len(members) < 2 or not all(isinstance(fit, GAMResults) for fit in members):
        raise InputError("pool() takes a list of two or more results of fit(), one for each table.")
    if any(fit._state.survival and fit._state.others for fit in members):
        raise InputError(
            "pool() does not go with competing risks as a whole. Pool each cause, from the "
            "results' predictors."
        )
    has_subset = any(fit.model._has_subset for fit in members)
    pooling.check_one_model([fit._estimate for fit in members], has_subset)
    return PooledResults(members)


class PooledResults:
    """The fits of several imputed tables as one, from `pool`.

    Its methods take the parameters of those of `GAMResults`. Tables of effects gain the column
    ``missing_information``. To save it, save its `fits`.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import engel
    >>> homes = engel.load_pandas().data
    >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
    >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
    >>> isinstance(pooled, gamscad.PooledResults)
    True
    """

    def __init__(self, fits: list[GAMResults]) -> None:
        self._fits, self._state = fits, fits[0]._state
        self._pooling = Pooling([fit._estimate for fit in fits])

    def __repr__(self) -> str:
        return f"<PooledResults {self._fits[0].formula!r}: {len(self._fits)} imputed tables>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def _by_name(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._fits[0]._estimate.parameter_names, copy=True)

    @property
    def fits(self) -> list[GAMResults]:
        """The fit of each table.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> len(pooled.fits)
        3
        """
        return list(self._fits)

    @property
    def params(self) -> pd.Series:
        """The means of the parametric coefficients.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.params.round(2).tolist()
        [157.81, 0.48]
        """
        return self._by_name(self._pooling.parameters.estimate)

    @property
    def bse(self) -> pd.Series:
        """The errors of `params`, from within and between the tables.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.bse.round(2).tolist()
        [64.59, 0.07]
        """
        return self._by_name(self._pooling.parameters.se)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.tvalues.round(2).tolist()
        [2.44, 7.15]
        """
        return self.params / self.bse

    @property
    def df(self) -> pd.Series:
        """Each coefficient's degrees of freedom, as in R's mice.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.df.round().tolist()
        [41.0, 135.0]
        """
        return self._by_name(self._pooling.parameters.df)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from t distributions with `df`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.pvalues.round(2).tolist()
        [0.02, 0.0]
        """
        return self._by_name(self._pooling.parameters.pvalue)

    @property
    def missing_information(self) -> pd.Series:
        """The fraction of each coefficient's information that is missing.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.missing_information.round(2).tolist()
        [0.23, 0.09]
        """
        return self._by_name(self._pooling.parameters.missing_information)

    @property
    def smooths(self) -> pd.DataFrame:
        """Each smooth's mean ``knots`` and ``edf``, with ``pvalue`` and ``pvalue_nonlinear``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ s(income)", t).fit() for t in tables)
        >>> pooled.smooths["pvalue"].round(3).tolist()
        [0.005]
        """
        return pooling.smooths([fit.smooths for fit in self._fits])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper limits of `params`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.conf_int().loc["income"].round(2).tolist()
        [0.35, 0.61]
        """
        check_alpha(alpha)
        reach = self._pooling.parameters.reach(alpha)
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.cov_params().shape
        (2, 2)
        """
        return pd.DataFrame(self._pooling.covariance, self.params.index, self.params.index)

    def anova(self) -> pd.DataFrame:
        """Test each whole term against zero. The ``statistic`` is an F.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.anova()["pvalue"].round(3).tolist()
        [0.0]
        """
        return self._pooling.anova([fit.anova() for fit in self._fits])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tables of the pooled coefficients and smooths.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> "fmi" in str(pooled.summary())
        True
        """
        return self._pooling.summary(self.smooths, alpha)

    def _link(self, scale: str, is_difference: bool) -> Link:
        """On whose scale the estimates are nearest to normal."""
        if scale == "response" and not is_difference:
            return self._state.family.response_link
        return Link("Log") if scale == "ratio" else IDENTITY

    def predict(self, data: Any, **options: Any) -> Any:
        """The mean of the fits' predictions.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.predict({"income": [1000]}).round().tolist()
        [636.0]
        """
        return sum(fit.predict(data, **options) for fit in self._fits) / len(self._fits)

    def prediction_frame(self, data: Any, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """The ``mean`` columns of `PredictionResults.summary_frame`, pooled on the link's scale.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.prediction_frame({"income": [1000]})["mean_se"].round().tolist()
        [14.0]
        """
        tables = [fit.get_prediction(data, **options).summary_frame() for fit in self._fits]
        tables = [table.filter(regex="^mean") for table in tables]
        return self._pooling.effects(tables, alpha, self._link("response", False), "mean", "mean_")

    def _curves(self, term: str, at: Any, **options: Any) -> list[pd.DataFrame]:
        """Each fit's. The points are by default the first's, whose range differs a little."""
        if at is not None:
            return [fit.partial_effect(term, at, **options) for fit in self._fits]
        tables = [fit.partial_effect(term, **options) for fit in self._fits]
        places = tables[0].drop(columns=BAND)
        if all(places.equals(table.drop(columns=BAND)) for table in tables):
            return tables
        points = places[["x", "x2"]].drop_duplicates() if "x2" in places else places["x"].unique()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            return [places.merge(table, "left") for table in self._curves(term, points, **options)]

    def _band(
        self, tables: list[pd.DataFrame], alpha: float, link: Link, whole: bool
    ) -> pd.DataFrame:
        """A band for the ``whole`` curve is as much wider as the fits' own are."""
        if whole:
            both = pd.concat(tables).query("se > 0")
            eta, lower, upper = link.predictor(both[["effect", *BAND[2:]]].to_numpy().T)
            widths = np.abs((upper - lower) * link.slope(eta)) / 2 / both["se"]
            alpha = two_sided_tail(np.array(widths.median()), self._state.df).item()
        return self._pooling.effects(tables, alpha, link)

    def partial_effect(
        self,
        term: str,
        at: Any = None,
        deriv: int = 0,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        scale: str = "link",
        reference: Any = None,
        means: bool = False,
    ) -> pd.DataFrame:
        """One term's effect, pooled at each point.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ s(income)", t).fit() for t in tables)
        >>> pooled.partial_effect("income", [1000], reference=500)["effect"].round(-1).tolist()
        [280.0]
        """
        options = {"deriv": deriv, "alpha": alpha, "simultaneous": simultaneous, "scale": scale}
        tables = self._curves(term, at, reference=reference, means=means, **options)
        return self._band(tables, alpha, self._link(scale, reference is not None), simultaneous)

    def contrast(
        self, first: Any, second: Any, scale: str = "link", alpha: float = 0.05, random: bool = True
    ) -> pd.DataFrame:
        """Compare two predictions.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.contrast({"income": [1000]}, {"income": [500]})["effect"].round().tolist()
        [239.0]
        """
        tables = [fit.contrast(first, second, scale, alpha, random) for fit in self._fits]
        return self._pooling.effects(tables, alpha, self._link(scale, True))

    def average_effect(self, column: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """The average marginal effect of one column.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.average_effect("income")["effect"].round(2).tolist()
        [0.48]
        """
        return self._pooling.effects([fit.average_effect(column) for fit in self._fits], alpha)

    def standardize(
        self,
        column: str,
        values: Any = None,
        *,
        time: Any = None,
        rmst: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Adjusted means or risks. The default ``values`` are those of the first table.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ income", t).fit() for t in tables)
        >>> pooled.standardize("income", [500, 1000])["difference"].round().tolist()
        [0.0, 239.0]
        """
        tables = [self._fits[0].standardize(column, values, time=time, rmst=rmst)]
        values = tables[0].index.unique(level=0)
        tables += [fit.standardize(column, values, time=time, rmst=rmst) for fit in self._fits[1:]]
        link = (
            self._link("response", False) if time is None else IDENTITY if rmst else Link("Logit")
        )
        means = self._pooling.effects(tables, alpha, link, "estimate")
        both = self._pooling.effects(tables, alpha, IDENTITY, "difference", "difference_")
        return both.assign(**means[["estimate", *BAND[1:]]])

    def threshold(
        self, term: str, *, per: float = 1, scale: str = "link", alpha: float = 0.05
    ) -> pd.DataFrame:
        """The place of a line's one kink, and its slopes.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> formula = "foodexp ~ s(income, degree=1, n_knots=1)"
        >>> pooled = gamscad.pool(gamscad.gam(formula, t).fit() for t in tables)
        >>> pooled.threshold("income").index.tolist()
        ['one line', 'threshold', 'below', 'above', 'difference']
        """
        tables = [fit.threshold(term, per=per, scale=scale, alpha=alpha) for fit in self._fits]
        states = [part.state for part in self._fits[0]._estimate.in_tables]
        clock = next(t.clocks[0] for t in map(partial(_smooth, term), states) if t)
        return self._pooling.thresholds(tables, alpha, self._link(scale, True), clock)

    def plot_partial(
        self,
        terms: Any = None,
        *,
        ax: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        scale: str | None = None,
        reference: Any = None,
    ) -> Figure:
        """Plot the pooled `partial_effect` of terms of one covariate, and each table's thinly.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> tables = [homes.mask(homes < 400, filled) for filled in (300, 350, 400)]
        >>> pooled = gamscad.pool(gamscad.gam("foodexp ~ s(income)", t).fit() for t in tables)
        >>> figure = pooled.plot_partial()
        """
        from gamscad.plotting.partial import all_terms
        from gamscad.plotting.pooled import PooledPanel, draw

        scale, parts = scale or self._state.family.plotted_scale, self._fits[0]._estimate.in_tables
        if terms is None:
            names = (name for p in parts for name in all_terms(Effects(p, scale=scale), 0, False))
            terms = list(dict.fromkeys(names))
        panels = []
        for term in [terms] if isinstance(terms, str) else terms:
            own = reference.get(term) if isinstance(reference, Mapping) else reference
            tables = self._curves(
                term, None, alpha=alpha, simultaneous=simultaneous, scale=scale, reference=own
            )
            if "x2" in tables[0]:
                raise InputError(
                    f"{term} is a surface, which a pooled plot lacks. Name other terms."
                )
            pooled = self._band(tables, alpha, self._link(scale, own is not None), simultaneous)
            smooth = next(filter(None, (_smooth(term, part.state) for part in parts)), None)
            label = smooth.group if smooth else term
            label = {"link": label, "ratio": f"{label}: {Bands(self._state).ratio_name}"}.get(
                scale, "mean response"
            )
            panels.append(
                PooledPanel(pooled, tables, smooth.covariates[0].label if smooth else term, label)
            )
        return draw(panels, scale == "ratio", ax)


def _smooth(term: str, state: FitState) -> SmoothTerm | None:
    try:
        return state.spec.smooths[state.find_smooths(term)[0]]
    except InputError:
        return None
