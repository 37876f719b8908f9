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
        """A row for each smooth.

        The columns are ``degree``, ``candidates``, ``knots``, ``edf``, ``lam``, ``shape``
        (``"zero"``, ``"linear"`` or ``"nonlinear"``), ``pvalue`` against no effect, and
        ``pvalue_nonlinear`` against a linear one.
        """
        return tables.smooths(self._state)

    @property
    def knots(self) -> pd.DataFrame:
        """The selected knots: ``term``, ``knot`` in the data's units, ``coef`` and ``degree``.

        ``coef`` multiplies ``(x - knot)_+ ** degree``, so degree 0 is a jump and degree 1 a change
        of slope. It is conditional on the selection; `breakpoints` gives its uncertainty.
        """
        return tables.knots(self._state)

    @property
    def lam(self) -> pd.Series:
        """Each smooth's λ."""
        return pd.Series(
            [c.lam for c in self._state.fits], tables.smooth_index(self._state), float, "lam"
        )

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
