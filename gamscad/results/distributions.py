"""Centiles and z-scores, and checks of the whole fitted distribution."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamscad.data.libraries import row_by_row
from gamscad.errors import InputError, require_count
from gamscad.reports import distributions
from gamscad.reports.distributions import Distribution
from gamscad.reports.scales import Scales
from gamscad.results.plots import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CENTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)


class Distributions(FittedModel):
    """All take the estimates as known."""

    def centiles(self, data: Any = None, q: Any = CENTILES, *, unseen: str = "raise") -> Any:
        """Centiles of the fitted distribution at each row, for any continuous family.

        They never cross. Beyond the data, the spread and the skewness stay level.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The training rows by default. A Dask DataFrame gives a lazy result.
        q : float or list of float
            Between 0 and 1, so that 0.97 is the 97th centile.
        unseen : str
            As in `predict`.

        Returns
        -------
        DataFrame
            A column for each of ``q``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> result = gamscad.gam("foodexp ~ s(income)", homes, family="bccg").fit()
        >>> result.centiles({"income": [500, 1500]}, [0.03, 0.5, 0.97]).round()
            0.03   0.50    0.97
        0  259.0  348.0   433.0
        1  692.0  928.0  1154.0
        """
        distributions.require_continuous(self._state.family, "centiles")
        levels = distributions.read_levels(q, "q")
        fitted = self._distribution(data, unseen)
        return row_by_row(partial(fitted.centiles, levels), self._or_fitted(data, "centiles"))

    def _distribution(self, data: Any, unseen: str, random: bool = True) -> Distribution:
        """The training rows have their weights."""
        estimate = self._estimate
        sample = estimate.sample("This") if data is None and estimate.has_rows else None
        predictor = estimate.predictor.with_random(random).with_unseen(unseen)
        return Distribution(predictor, Scales.of(estimate.state, random, unseen), sample)

    def z_scores(self, data: Any = None, *, unseen: str = "raise") -> Any:
        """Each row's response as the standard normal value that has the same centile.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Rows with their response. The default is the training rows.
        unseen : str
            As in `predict`.

        Returns
        -------
        Series
            On the index of ``data``, with NaN where a value is missing.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> result = gamscad.gam("foodexp ~ s(income)", homes, family="bccg").fit()
        >>> result.z_scores({"income": [1000, 1000], "foodexp": [600, 900]}).round(1).tolist()
        [-0.6, 3.0]
        """
        distributions.require_continuous(self._state.family, "z_scores")
        fitted = self._distribution(data, unseen)
        return row_by_row(fitted.z_scores, self._or_fitted(data, "z_scores"))

    def plot_centiles(
        self, term: str, q: Any = CENTILES, *, at: Mapping[str, Any] | None = None, ax: Any = None
    ) -> Figure:
        """Plot `centiles` along one covariate, as a growth chart.

        The rows that the chart is for are drawn too, if they are in memory.

        Parameters
        ----------
        term : str
            A smooth or a numeric column.
        q : float or list of float
            As in `centiles`.
        at : dict, optional
            Values of the other columns, such as ``{"sex": "girl"}``. By default each has its median
            or its commonest level, which the title gives. Random effects are zero.
        ax : Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> result = gamscad.gam("foodexp ~ s(income)", homes, family="bccg").fit()
        >>> figure = result.plot_centiles("income")
        """
        from gamscad.plotting.distributions import MOST_POINTS, centiles

        distributions.require_continuous(self._state.family, "plot_centiles")
        if not isinstance(at, Mapping | None):
            raise InputError("at= is a dict of the other columns' values, such as {'sex': 'girl'}.")
        estimate, column = self._estimate, distributions.column_of(self._estimate, term)
        grid, held = distributions.chart_rows(estimate, column, at or {})
        table = self._distribution(grid, "raise", False).centiles(
            distributions.read_levels(q, "q"), distributions.as_read(estimate, grid)
        )
        points = None
        if estimate.has_rows:
            rows = estimate.training("plot_centiles()", MOST_POINTS)
            values = rows.sample.columns.values
            shown = np.all(
                [np.ones(len(rows.y), bool), *(values[n] == v for n, v in held.items())], 0
            )
            points = pd.DataFrame({"x": values[column], "y": rows.y})[shown]
        title = ", ".join(f"{name} = {value}" for name, value in held.items())
        labels = [column, self._state.spec.formula.response.label, title]
        return centiles(grid[column], table, points, labels, ax)

    def worm(self, term: str | None = None, groups: int = 4, alpha: float = 0.05) -> pd.DataFrame:
        """The table of a worm plot: a normal Q-Q plot of the `z_scores`, less its diagonal.

        A worm that lies high or low shows a wrong centre, a slope a wrong spread, a U a wrong
        skewness, and an S wrong tails. Each row counts once, whatever its weight.

        Parameters
        ----------
        term : str, optional
            A smooth or a numeric column, whose range is cut into ``groups`` with equal rows.
        groups : int
        alpha : float
            The significance level of ``limit``.

        Returns
        -------
        DataFrame
            ``normal_quantile``, ``deviation``, and the ``limit`` within which each deviation should
            lie. With ``term``, ``start`` and ``end`` give the range of the group.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> result = gamscad.gam("foodexp ~ s(income)", homes, family="bccg").fit()
        >>> table = result.worm("income")
        >>> bool((table["deviation"].abs() < table["limit"]).mean() > 0.9)
        True
        """
        require_count("groups", groups)
        columns = self._estimate.sample("worm()").columns
        if term is None:
            return distributions.worm(self.z_scores().to_numpy(), alpha)
        x = columns.values[distributions.column_of(self._estimate, term)]
        return distributions.worms(self.z_scores(), x, groups, alpha)

    def plot_worm(
        self, term: str | None = None, groups: int = 4, *, alpha: float = 0.05, ax: Any = None
    ) -> Figure:
        """Plot the table of `worm`, which describes the parameters.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import engel
        >>> homes = engel.load_pandas().data
        >>> result = gamscad.gam("foodexp ~ s(income)", homes, family="bccg").fit()
        >>> figure = result.plot_worm("income")
        """
        from gamscad.plotting.distributions import worms

        table = self.worm(term, groups, alpha)
        return worms(table, term and distributions.column_of(self._estimate, term), ax)

    def rootogram(self) -> pd.DataFrame:
        """How many rows have each count, and how many the fit expects.

        Returns
        -------
        DataFrame
            ``observed`` and ``expected``, for the counts from ``start`` to ``end``. Those two are
            the same unless the counts are large. The highest 0.5% of the rows are left out.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import randhie
        >>> people = randhie.load_pandas().data[::20]
        >>> result = gamscad.gam("mdvis ~ disea", people, family="negative_binomial").fit()
        >>> result.rootogram().head(2).round()
           start  end  observed  expected
        0      0    0     311.0     320.0
        1      1    1     190.0     186.0
        """
        return distributions.rootogram(self._estimate.training("rootogram()"))

    def plot_rootogram(self, *, ax: Any = None) -> Figure:
        """Plot the table of `rootogram`, with the observed bars hanging from the expected curve.

        A bar that reaches below zero is a count that the fit expects too seldom.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import randhie
        >>> people = randhie.load_pandas().data[::20]
        >>> result = gamscad.gam("mdvis ~ disea", people, family="negative_binomial").fit()
        >>> figure = result.plot_rootogram()
        """
        from gamscad.plotting import canvas
        from gamscad.plotting.distributions import rootogram

        table = self.rootogram()
        with canvas.panels(1, ax) as (figure, (one,)):
            rootogram(one, table)
        return figure
