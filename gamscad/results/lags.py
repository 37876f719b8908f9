"""The effects of a distributed lag, and the events that are due to a term."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from gamscad.reports import lags
from gamscad.reports.effects import Effects
from gamscad.results.plots import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LagTables(FittedModel):
    def lag_effect(
        self, term: str, at: Any, reference: Any, *, scale: str = "link", alpha: float = 0.05
    ) -> pd.DataFrame:
        """The effect of one time's value of a ``dl()`` term, at each later lag.

        On the link scale, the effects add up to the cumulative one of `partial_effect`.

        Parameters
        ----------
        term : str
            Such as ``"dl(temp)"``, or the column's name.
        at : number or array
            One value of the covariate, or several.
        reference : number, "min" or "max"
            The value that it is compared with, or where the cumulative curve is lowest or highest.
        scale : {"link", "ratio"}
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            ``x``, ``lag``, ``effect``, ``se``, ``ci_lower`` and ``ci_upper``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import macrodata
        >>> quarters = macrodata.load_pandas().data.diff().rename_axis("t").reset_index()
        >>> result = gamscad.gam("unemp ~ dl(realgdp, lags=3, time=t)", quarters).fit()
        >>> result.lag_effect("realgdp", 100, reference=0).round(2)
               x  lag  effect    se  ci_lower  ci_upper
        0  100.0    0   -0.26  0.04     -0.35     -0.18
        1  100.0    1   -0.15  0.03     -0.22     -0.09
        2  100.0    2   -0.08  0.03     -0.13     -0.03
        3  100.0    3   -0.04  0.03     -0.10      0.01
        """
        effects = Effects(self._estimate, alpha, scale=scale, reference=reference)
        return lags.lag_effect(effects, term, at)

    def plot_lag_effect(
        self,
        term: str,
        at: Any = None,
        reference: Any = None,
        *,
        scale: str = "link",
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Figure:
        """Plot the effects of a ``dl()`` term along the lags, or its whole surface.

        Parameters
        ----------
        term, scale, alpha
            As in `lag_effect`.
        at : number or array, optional
            The values that get a curve. Without it, the surface is drawn as a map.
        reference : number, "min" or "max", optional
            The default is the covariate's median.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import macrodata
        >>> quarters = macrodata.load_pandas().data.diff().rename_axis("t").reset_index()
        >>> result = gamscad.gam("unemp ~ dl(realgdp, lags=3, time=t)", quarters).fit()
        >>> result.plot_lag_effect("realgdp", [-100, 100], 0).savefig("lags.png")
        """
        from gamscad.plotting.lags import draw

        return draw(Effects(self._estimate, alpha, scale=scale, reference=reference), term, at, ax)

    def attributable(
        self, term: str, reference: Any, between: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The number and the share of the events that are due to a term.

        They are those that the model says would not have happened, had the covariate always been
        at the reference. That is a causal claim only if nothing confounds the term.

        Parameters
        ----------
        term : str
            A ``dl()`` term or a smooth of one covariate, in a model of counts or of 0s and 1s.
        reference : number, "min" or "max"
            The value that the covariate is moved to, or where its curve is lowest or highest. The
            intervals take it as known.
        between : pair, optional
            Only values in this range are moved, as ``(None, 21)`` moves those up to 21.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            One row, with ``number`` and ``share``, each with its ``_ci_lower`` and ``_ci_upper``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import fair
        >>> women = fair.load_pandas().data.eval("affair = affairs > 0")
        >>> result = gamscad.gam("affair ~ s(rate_marriage) + age", women, family="binomial").fit()
        >>> result.attributable("rate_marriage", 5).filter(like="share").round(2)
                          share  share_ci_lower  share_ci_upper
        term
        s(rate_marriage)   0.43             0.4            0.46
        """
        return lags.attributable(Effects(self._estimate, alpha, reference=reference), term, between)
