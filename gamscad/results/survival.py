"""What only a Cox model offers."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamscad.errors import InputError
from gamscad.reports import survival
from gamscad.reports.hazards import baseline_of
from gamscad.results.plots import FittedModel
from gamscad.splines.candidates import thin_evenly

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES, MOST_TIMES = 30, 600  # in a plot


class SurvivalTables(FittedModel):
    """Each of these raises an `InputError` for any other model."""

    def survival(
        self, data: Any, times: Any, *, alpha: float = 0.05, random: bool = True
    ) -> pd.DataFrame:
        """The survival probabilities of a Cox model, for given covariates and times.

        Under `CompetingRisks`, they are those of having had no event of any cause.

        Parameters
        ----------
        data : DataFrame or dict
            With the covariates, which are held constant in time, and any strata.
        times : array
            In the units of the response.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.
        random : bool
            False sets the frailties to zero, so that ``data`` needs no group.

        Returns
        -------
        DataFrame
            ``row``, which is the index of ``data``; ``time``; ``survival``; and ``ci_lower`` and
            ``ci_upper``, which are symmetric on the log scale.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import heart
        >>> result = gamscad.gam("Surv(survival, censors) ~ s(age)", heart.load_pandas().data).fit()
        >>> result.survival({"age": [45]}, [365]).round(2)
           row   time  survival  ci_lower  ci_upper
        0    0  365.0      0.48      0.35      0.66
        """
        return survival.Curves(self._estimate, data, times, alpha, random).survival()

    def plot_survival(
        self, data: Any, *, ax: Any = None, alpha: float = 0.05, random: bool = True
    ) -> Figure:
        """Plot the survival curves of a Cox model, with confidence bands.

        There is a curve for each row of ``data``, labelled by its index.

        Parameters
        ----------
        data, alpha, random
            As in `survival`.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import heart
        >>> result = gamscad.gam("Surv(survival, censors) ~ s(age)", heart.load_pandas().data).fit()
        >>> result.plot_survival({"age": [40, 55]}).savefig("survival.png")
        """
        from gamscad.plotting.survival import draw

        return draw(*self._to_plot(self.survival, data, alpha, random), ax)

    def _to_plot(
        self, curves: Callable[..., pd.DataFrame], data: Any, alpha: float, random: bool
    ) -> tuple[pd.DataFrame, int, str]:
        """The table, its number of times, and their name."""
        name = f"plot_{curves.__name__}()"
        causes = survival.causes_of(self._estimate, name)
        follow_up = survival.survival_of(self._state, name).follow_up
        times = np.unique(np.concatenate([baseline_of(one).times for one in causes]))
        times = np.union1d(thin_evenly(times, MOST_TIMES), [0, follow_up.longest])
        table = curves(data, follow_up.clock.from_numbers(times), alpha=alpha, random=random)
        count = len(table) / len(times) / (len(causes) if "cause" in table else 1)
        if not 0 < count <= MOST_CURVES:
            raise InputError(f"{name} draws 1 to {MOST_CURVES} rows. Choose some.")
        return table, len(times), "time" if follow_up.clock.kind == "numbers" else "days"

    def cumulative_incidence(
        self, data: Any, times: Any, *, alpha: float = 0.05, random: bool = True
    ) -> pd.DataFrame:
        """The risk of having had each cause's event by each time, allowing for the other causes.

        Parameters
        ----------
        data, times, alpha, random
            As in `survival`.

        Returns
        -------
        DataFrame
            ``row``, ``time``, ``cause``, ``incidence``, ``ci_lower`` and ``ci_upper``. A plain Cox
            model has the one cause 1, whose incidence is one minus `survival`.

        Examples
        --------
        >>> import gamscad
        >>> rows = {"time": range(1, 61), "cause": [1, 2, 2, 0] * 15, "x": [0, 1, 1] * 20}
        >>> family = gamscad.CompetingRisks(censored=0)
        >>> result = gamscad.gam("Surv(time, cause) ~ x", rows, family=family).fit()
        >>> result.cumulative_incidence({"x": [1]}, [30]).round(2)
           row  time  cause  incidence  ci_lower  ci_upper
        0    0  30.0      1       0.14      0.07      0.28
        1    0  30.0      2       0.26      0.15      0.41
        """
        return survival.Curves(self._estimate, data, times, alpha, random).cumulative_incidence()

    def plot_cumulative_incidence(
        self, data: Any, *, ax: Any = None, alpha: float = 0.05, random: bool = True
    ) -> Figure:
        """Plot `cumulative_incidence`, with the parameters of `plot_survival`.

        One row has its causes in one panel, and several rows have a panel for each cause.

        Examples
        --------
        >>> import gamscad
        >>> rows = {"time": range(1, 61), "cause": [1, 2, 2, 0] * 15, "x": [0, 1, 1] * 20}
        >>> family = gamscad.CompetingRisks(censored=0)
        >>> result = gamscad.gam("Surv(time, cause) ~ x", rows, family=family).fit()
        >>> figure = result.plot_cumulative_incidence({"x": [0, 1]})
        """
        from gamscad.plotting.survival import incidences

        return incidences(*self._to_plot(self.cumulative_incidence, data, alpha, random), ax)

    @property
    def concordance(self) -> float:
        """Harrell's C of a Cox model, on the fitted rows and within strata.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import heart
        >>> result = gamscad.gam("Surv(survival, censors) ~ s(age)", heart.load_pandas().data).fit()
        >>> round(result.concordance, 2)
        0.61
        """
        return survival.survival_of(self._state, "concordance").concordance

    def proportional_hazards(self) -> pd.DataFrame:
        """Test each term of a Cox model for an effect that changes with time.

        This is the test of R's ``cox.zph``, and it assumes independent rows. A small p-value is
        evidence against proportional hazards, which ``tv()`` in the formula allows for. A penalised
        smooth is tested along its fitted curve.

        Returns
        -------
        DataFrame
            By term: the χ² ``statistic``, its ``df``, and its ``pvalue``. The last row,
            ``"GLOBAL"``, tests all terms together.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import heart
        >>> result = gamscad.gam("Surv(survival, censors) ~ s(age)", heart.load_pandas().data).fit()
        >>> result.proportional_hazards().round(1)
                statistic  df  pvalue
        term
        s(age)        1.2   1     0.3
        GLOBAL        1.2   1     0.3
        """
        return survival.proportional_hazards(self._state)

    @property
    def martingale_residuals(self) -> pd.Series:
        """The martingale residuals of a Cox model: each event minus its cumulative hazard.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import heart
        >>> result = gamscad.gam("Surv(survival, censors) ~ s(age)", heart.load_pandas().data).fit()
        >>> result.martingale_residuals.head(3).round(1).tolist()
        [0.8, 1.0, -0.2]
        """
        survival.survival_of(self._state, "martingale_residuals")
        return self.resid

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """The Schoenfeld residuals of a Cox model.

        Each row is an event's covariates minus their means among the rows at risk. The events are
        in order of time within strata. A smooth's column uses its fitted curve as the covariate.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import heart
        >>> result = gamscad.gam("Surv(survival, censors) ~ s(age)", heart.load_pandas().data).fit()
        >>> result.schoenfeld_residuals.head(2).round(1)
            s(age)
        15     0.3
        22    -0.4
        """
        return survival.schoenfeld(self._estimate)
