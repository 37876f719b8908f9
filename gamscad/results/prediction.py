"""Predictions with their uncertainty."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.families.base import Family, NewObservations
from gamscad.families.refusals import refuse
from gamscad.inference import intervals
from gamscad.reports.distributions import read_levels


@dataclass(frozen=True, repr=False)
class PredictionResults:
    """Predictions with their uncertainty, from `GAMResults.get_prediction`.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> isinstance(result.get_prediction(), gamscad.PredictionResults)
    True
    """

    _linear: pd.DataFrame
    _family: Family
    _scale: Floats
    _weights: Floats
    _df: float
    _predictors: Floats | None = field(default=None, kw_only=True)  # if there are several

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        return str(self.summary_frame()._repr_html_())

    @property
    def predicted_mean(self) -> pd.Series:
        """The predicted mean of each row.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> prediction = result.get_prediction({"year": [1880, 1950]})
        >>> prediction.predicted_mean.round().tolist()
        [1098.0, 850.0]
        """
        return pd.Series(
            self._family.response_link.mean(self._linear["eta"].to_numpy()), self._linear.index
        )

    @property
    def se_mean(self) -> pd.Series:
        """The standard error of each predicted mean.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> prediction = result.get_prediction({"year": [1880, 1950]})
        >>> prediction.se_mean.round().tolist()
        [24.0, 16.0]
        """
        slope = self._family.response_link.slope(self._linear["eta"].to_numpy())
        return (self._linear["se"] * np.abs(slope)).rename(None)

    @property
    def _sides(self) -> Floats:
        """As `SmoothFit.other_sides` gives them."""
        sides = self._linear.to_numpy()[:, 2:].T
        return sides.reshape(len(sides) // 2, 2, len(self._linear))

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the means, or prediction intervals, in columns 0 and 1.

        Parameters
        ----------
        obs : bool
            Give prediction intervals for a new observation. For counts, they are conservative.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> prediction = result.get_prediction({"year": [1880, 1950]})
        >>> prediction.conf_int(obs=True).round()
               0       1
        0  840.0  1356.0
        1  595.0  1105.0
        """
        intervals.check_alpha(alpha)
        eta, allowance = (
            self._linear["eta"].to_numpy(),
            intervals.jump_allowance(self._sides, alpha),
        )
        if obs:
            levels = np.array([[alpha / 2], [1 - alpha / 2]])
            shifted = [
                self._quantiles(levels, eta + shift) for shift in allowance[: 1 + allowance.any()]
            ]
            bounds = np.array([np.min(shifted, axis=0)[0], np.max(shifted, axis=0)[1]])
        else:
            reach = intervals.pointwise_critical(alpha, self._df) * self._linear["se"].to_numpy()
            ends = eta + np.outer([-1, 1], reach) + allowance
            one, other = self._family.response_link.mean(ends)  # a link may be decreasing
            bounds = np.array([np.minimum(one, other), np.maximum(one, other)])
        return pd.DataFrame(bounds.T, self._linear.index, copy=False)

    def quantiles(self, levels: Any) -> pd.DataFrame:
        """Quantiles of a new observation at each row, from which centile curves are drawn.

        Parameters
        ----------
        levels : float or list of float
            Between 0 and 1, such as ``[0.03, 0.5, 0.97]``.

        Returns
        -------
        DataFrame
            A column for each level.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> prediction = result.get_prediction({"year": [1880, 1950]})
        >>> prediction.quantiles([0.1, 0.5, 0.9]).round()
             0.1     0.5     0.9
        0  930.0  1098.0  1265.0
        1  684.0   850.0  1016.0
        """
        given = read_levels(levels, "levels")
        values = self._quantiles(given[:, None], self._linear["eta"].to_numpy())
        return pd.DataFrame(values.T, self._linear.index, given)

    def _quantiles(self, levels: Floats, eta: Floats) -> Floats:
        refuse(family := self._family, "prediction intervals")
        if self._predictors is not None:  # which are taken as known
            new = NewObservations(self._predictors, self._scale, self._scale, self._weights, np.inf)
            return family.quantiles(levels, new)
        mean, se = family.link.mean(eta), self._linear["se"].to_numpy() * family.link.slope(eta)
        variance = self._scale * family.variance(mean) / self._weights + se**2
        with np.errstate(all="ignore"):
            return family.quantiles(
                levels, NewObservations(mean, variance, self._scale, self._weights, self._df)
            )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A table of the means, their standard errors, and both kinds of interval.

        The ``mean_ci`` columns are the confidence interval for the mean, and the ``obs_ci`` columns
        are the prediction interval for a new observation. For a `Quantile` fit, ``mean`` is the
        quantile, and for a Cox model it is the hazard ratio. Neither has prediction intervals, so
        those columns are NaN.

        Parameters
        ----------
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> prediction = result.get_prediction({"year": [1880, 1950]})
        >>> prediction.summary_frame().round()
             mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
        0  1098.0     24.0         1050.0         1146.0         840.0        1356.0
        1   850.0     16.0          819.0          881.0         595.0        1105.0
        """
        columns = [
            self.predicted_mean,
            self.se_mean,
            self.conf_int(False, alpha),
            self.conf_int(True, alpha)
            if "prediction intervals" not in self._family.cannot
            else np.full((len(self._linear), 2), np.nan),
        ]
        names = [
            "mean",
            "mean_se",
            "mean_ci_lower",
            "mean_ci_upper",
            "obs_ci_lower",
            "obs_ci_upper",
        ]
        table = np.vstack([np.asarray(column).T for column in columns]).T
        return pd.DataFrame(table, self._linear.index, names, copy=False)
