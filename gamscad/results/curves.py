"""The shapes of a fit's smooths: their knots, breaks, slopes and extremes."""

from __future__ import annotations

from typing import Any

import pandas as pd

from gamscad.reports import effects, tables
from gamscad.reports.breaks import BreakTables
from gamscad.reports.effects import Effects
from gamscad.reports.slopes import SlopeTables
from gamscad.results.base import Fitted


class CurveTables(Fitted):
    """Where the curves bend, and by how much."""

    @property
    def smooths(self) -> pd.DataFrame:
        """A table with a row for each smooth.

        ``degree`` is that of the spline, which has ``knots`` knots selected from ``candidates``.
        ``edf`` is its effective degrees of freedom, and ``lam`` its SCAD penalty. ``shape`` says
        whether it was fitted as ``"zero"``, ``"linear"`` or ``"nonlinear"``. ``pvalue`` tests it
        against no effect, and ``pvalue_nonlinear`` against a straight line.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.smooths[["shape", "degree", "edf", "pvalue_nonlinear"]].round(1)
                    shape  degree  edf  pvalue_nonlinear
        term
        s(age)  nonlinear       2  2.7               0.0
        """
        return tables.smooths(self._state)

    @property
    def knots(self) -> pd.DataFrame:
        """A table with a row for each selected knot.

        ``knot`` is its place, in the units of the covariate of ``term``. ``coef`` is the
        coefficient of ``(x - knot) ** degree`` to the right of the knot, so a knot of ``degree`` 0
        is a jump and one of degree 1 is a change of slope. `breakpoints` adds intervals.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.knots.round()
              term    knot   coef  degree
        0  s(year)  1898.0 -248.0       0
        """
        return tables.knots(self._state)

    @property
    def lam(self) -> pd.Series:
        """The SCAD penalty λ of each smooth.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age)", anes96.load_pandas().data).fit(lam=0.1)
        >>> result.lam.round(2).to_dict()
        {'s(age)': 0.1}
        """
        return pd.Series(
            [c.lam for c in self._state.fits], tables.smooth_index(self._state), float, "lam"
        )

    def breaks(self, term: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The jumps and kinks that the summary claims, and nothing else.

        Parameters
        ----------
        term : str, optional
            A smooth. By default, all smooths of one covariate.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each break whose probability is above one half: ``term``, ``kind``
            (``"jump"`` or ``"kink"``), its place ``at``, and the other columns of `breakpoints`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.breaks()[["term", "kind", "at", "ci_lower", "ci_upper"]]
              term  kind      at  ci_lower  ci_upper
        0  s(year)  jump  1898.0    1896.0    1900.0
        """
        return BreakTables(Effects(self._estimate, alpha)).breaks(term)

    def breakpoints(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """The places and sizes of a smooth's knots, with intervals and probabilities.

        Parameters
        ----------
        term : str
            A smooth.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            There is a row for each knot. ``knot`` is its place, with the interval ``ci_lower`` to
            ``ci_upper``, and ``probability`` is the probability that there is a knot at all.
            ``change`` is the change of slope at a kink, or of level at a jump, and ``change_se`` is
            its standard error. ``pvalue`` tests the break against no break, allowing for the search
            for its place. ``kind`` is ``"jump"``, ``"kink"``, or ``"knot"`` for one that only
            describes a smooth curve. A smooth by a factor adds ``level``.

        Notes
        -----
        A jump is placed at the last x of the old level. Its interval reaches to the first x that
        clearly belongs to the new level.

        In a plain ``s(x)``, ``probability`` compares a kink or jump with smooth curves as well as
        with no break, and a jump's ``change_se`` allows for a smooth curve around it. If you give
        ``degree=0`` or ``degree=1``, the break is only compared with no break.

        A ``"knot"`` is not a break, so its ``probability`` and ``pvalue`` are NaN. So is the
        ``pvalue`` of any model that was saved before release 0.3.0.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.breakpoints("year").round(1)
             knot  ci_lower  ci_upper  probability  change  change_se  pvalue  kind
        0  1898.0    1896.0    1900.0          1.0  -247.8       58.6     0.0  jump
        """
        return BreakTables(Effects(self._estimate, alpha)).breakpoints(term)

    def segments(
        self, term: str, alpha: float = 0.05, *, per: float = 1, scale: str = "link"
    ) -> pd.DataFrame:
        """The slopes or levels of the straight pieces of a smooth of degree 0 or 1.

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
            or, at degree 0, from the piece before. A smooth by a factor adds the
            factor's ``level``, which at degree 0 is called ``by``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.segments("year").round()
            start     end   level    se  ci_lower  ci_upper
        0  1871.0  1898.0  1098.0  24.0    1050.0    1146.0
        1  1898.0  1970.0   850.0  15.0     820.0     880.0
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
        >>> flow = nile.load_pandas().data
        >>> result = gamscad.gam("volume ~ s(year, degree=1, n_knots=1)", flow).fit()
        >>> result.threshold("year", per=10).round(1)
                    estimate  ci_lower  ci_upper  pvalue
        one line       -27.1     -37.5     -16.8     0.0
        threshold     1913.0    1902.3    1931.5     0.0
        below          -81.7    -113.3     -50.2     0.0
        above            7.5     -15.5      30.6     0.5
        difference      89.3      49.4     129.1     0.0
        """
        return SlopeTables(Effects(self._estimate, alpha, scale=scale), per).threshold(term)

    def average_change(
        self, term: str, start: Any = None, end: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean slope of a smooth between two values of its covariate.

        The smooth may have any degree. With a log link or a logged response, and years as the
        covariate, the percent change is the average annual percent change (AAPC) that cancer
        registers report.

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

    def extremum(
        self, term: str, kind: str = "min", *, between: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Where a smooth is lowest or highest, within its training range.

        Parameters
        ----------
        term, alpha
            As in `breakpoints`.
        kind : {"min", "max"}
            Whether to find the lowest or the highest point, on the scale of the linear predictor.
        between : pair, optional
            Look only between these two values of the covariate. None leaves a side open.

        Returns
        -------
        DataFrame
            One row: ``x``, with ``ci_lower`` and ``ci_upper``, and the ``probability`` that it lies
            inside the range and not at an end. A smooth by a factor has a row for each ``level``.

        Warns
        -----
        FewRowsWarning
            If the place or its interval reaches into a long tail with a hundredth of the rows,
            and would not reach that end without the tail.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.extremum("age", "max").round()
              x  ci_lower  ci_upper  probability
        0  49.0      43.0      55.0          1.0
        """
        return effects.extremum(self._estimate, term, kind, between, alpha)
