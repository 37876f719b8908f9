"""A fit's predictions, and the effects of its terms."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamscad.data.libraries import is_dask, row_by_row
from gamscad.data.sample import Distributed
from gamscad.data.tables import Table, aligned
from gamscad.errors import InputError, choose
from gamscad.reports import contrasts, effects
from gamscad.reports.average_effects import average_effect
from gamscad.reports.bands import Bands
from gamscad.reports.effects import Effects
from gamscad.reports.prediction import EXTRAPOLATE
from gamscad.reports.scales import Scales
from gamscad.reports.standardized import standardize
from gamscad.results.base import Fitted
from gamscad.results.prediction import PredictionResults


class FittedEffects(Fitted):
    """Predictions and effects, with their uncertainty."""

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        extrapolate: str = "linear",
        random: bool = True,
        *,
        unseen: str = "raise",
    ) -> Any:
        """Predict for each row of ``data``, with NaN where an input is missing.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The training rows by default. A Dask DataFrame gives a lazy result.
        which : {"mean", "linear", "terms"}
            Predict the mean response, the linear predictor, or each term's part of the linear
            predictor. In place of a mean, the ordinal and multinomial families give the probability
            of each level, ``"bccg"`` the median, and a Cox model the hazard ratio against an
            average row. With extra zeros or a hurdle, it is the overall mean.
        extrapolate : {"linear", "constant", "nan", "raise"}
            Beyond the range of the fitted data, a smooth continues as a straight line, stays level,
            gives NaN, or raises a `DataError`. The first three give an `ExtrapolationWarning`.
        random : bool
            Whether to add the predicted random effects. They are zero for a group that was not in
            the fitted data. With False, ``data`` needs no column for the groups.
        unseen : {"raise", "average"}
            A level of a factor that the fit did not see is refused, or gets the average effect of
            the fitted rows.

        Returns
        -------
        Series or DataFrame
            On the index of ``data``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.predict({"year": [1880, 1950]}).round().tolist()
        [1098.0, 850.0]
        """
        choose("which", which, ("mean", "linear", "terms"))
        choose("extrapolate", extrapolate, EXTRAPOLATE)
        data = self._or_fitted(data, "predict")
        predictor = self._estimate.predictor.with_random(random).with_unseen(unseen)
        return row_by_row(partial(predictor.predict, which=which, extrapolate=extrapolate), data)

    def _or_fitted(self, data: Any, method: str) -> Any:
        if is_dask(data) and self._state.spec.preparation.history:
            return data.repartition(npartitions=1)  # a row's history may lie in any partition
        if data is not None:
            return data
        if isinstance(self._estimate.partitions, Distributed):
            return self._estimate.partitions.frame
        return self._estimate.sample(f"{method}() without data").columns

    def get_prediction(
        self,
        data: Any = None,
        extrapolate: str = "linear",
        weights: Any = None,
        random: bool = True,
        *,
        unseen: str = "raise",
    ) -> PredictionResults:
        """Predict with standard errors, confidence intervals and prediction intervals.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The training rows by default.
        extrapolate : {"linear", "constant", "nan", "raise"}
            As in `predict`.
        weights : float or array, optional
            The precision, or the binomial trials, of the new observations. The default is 1,
            and the training weights for the training rows.
        random : bool
            As in `predict`. The interval for a new group includes the variation between groups.
            With False, the intervals are for a group whose random effects are zero.
        unseen : {"raise", "average"}
            As in `predict`. The intervals are those of that average, not of the new level itself.

        Returns
        -------
        PredictionResults
            For a response with levels, its means are the levels' probabilities, and its intervals
            are indexed by row and level.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.get_prediction({"year": [1950]}).summary_frame().round()
            mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
        0  850.0     16.0          819.0          881.0         595.0        1105.0
        """
        choose("extrapolate", extrapolate, EXTRAPOLATE)
        if is_dask(data):
            raise InputError(
                "get_prediction() needs data in memory. Call .compute() on it, or use predict()."
            )
        labelled = data is None or Table(data).index is not None
        if data is None:
            sample = self._estimate.sample("get_prediction() without data")
            data, weights = sample.columns, sample.weights if weights is None else weights
        return self._with_errors(data, extrapolate, weights, labelled, random, unseen)

    def _with_errors(
        self, data: Any, extrapolate: str, weights: Any, labelled: bool, random: bool, unseen: str
    ) -> PredictionResults:
        state, root = self._state, self._estimate.with_root[:, 1:]
        predictor = self._estimate.predictor.with_random(random).with_unseen(unseen)
        linear = predictor.with_errors(data, extrapolate, root, state)
        if labelled and isinstance(weights, pd.Series) and linear.index.isin(weights.index).all():
            weights = aligned("weights", weights, len(linear), linear.index)
        weights = np.array(1.0 if weights is None else weights)
        if (
            weights.dtype.kind not in "iuf"
            or weights.shape not in ((), (len(linear),))
            or np.any(weights <= 0)
        ):
            raise InputError("weights must be one positive number, or one for each row.")
        scales = Scales.of(state, random, unseen)(data)
        results = PredictionResults(linear, predictor.family, scales, weights, state.df)
        if not len(state.family.cutpoints):
            return results
        from gamscad.results.levels import OrdinalPredictionResults

        along = partial(predictor.errors_along, data, extrapolate, state, root)
        return OrdinalPredictionResults.of(results, self._estimate, along)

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
        """One term's effect along its covariate, with a confidence band.

        Smooths and numeric terms are centred, so that their mean over the fitted rows is zero. A
        factor's effects follow its coding, so by default the first level's is zero. The effect of
        an interaction includes the terms that share a column with it. The band allows for the
        selection of knots.

        Parameters
        ----------
        term : str
            Such as ``"s(age)"``, or ``"age"`` where that is unambiguous.
        at : array, optional
            Where to evaluate it. The default spans the training range. A surface takes a table of
            its covariates, or a tuple of two arrays, and gives ``x`` and ``x2``.
        deriv : {0, 1, 2}
            The derivative of a smooth, in the data's units (per day, for dates).
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.
        simultaneous : bool
            Give a simultaneous band, which covers the whole curve at once, and not a pointwise one.
        scale : {"link", "ratio", "response"}
            ``"link"`` gives the effect on the linear predictor. ``"ratio"`` gives its exponential,
            which is an odds, rate or hazard ratio. ``"response"`` gives the mean response, with the
            other terms at their means and without the offset; for the ordinal family, it gives the
            probability of each ``level``.
        reference : optional
            A value of the covariate, or a level, to measure the effect from. For a smooth,
            ``"min"`` or ``"max"`` measures it from the lowest or highest point of the curve.
        means : bool
            Add each level's mean to its curve, for a smooth by a factor.

        Returns
        -------
        DataFrame
            The columns are ``x``, ``effect``, ``se``, ``ci_lower`` and ``ci_upper``. A smooth by a
            factor, or an interaction, adds ``level``. For random effects, ``x`` is the group and
            ``term`` says which of its effects is meant. Random curves, named as in ``"s(x, g)"``,
            give the difference of each ``level`` from the population's curve.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> result = gamscad.gam("income ~ s(age) + educ", anes96.load_pandas().data).fit()
        >>> result.partial_effect("age", at=[50, 70], reference=30).round(1)
              x  effect   se  ci_lower  ci_upper
        0  50.0     2.5  0.5       1.6       3.4
        1  70.0    -0.3  0.6      -1.4       0.8
        """
        return Effects(self._estimate, alpha, simultaneous, scale, reference, means).partial(
            term, at, deriv
        )

    def difference(
        self,
        term: str,
        first: Any,
        second: Any,
        at: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        means: bool = True,
        *,
        scale: str = "link",
    ) -> pd.DataFrame:
        """The difference between two levels' curves, for a smooth by a factor.

        Parameters
        ----------
        term : str
            Such as ``"s(age):sex"``.
        first, second
            The two levels. The curve of ``second`` is subtracted from that of ``first``.
        at : array, optional
            Where to evaluate it. The default spans the range that both levels cover.
        alpha, simultaneous
            As in `partial_effect`.
        means : bool
            Include the gap between the levels' means, not only their centred curves.
        scale : {"link", "ratio"}
            Give the difference of the linear predictors, or its exponential: an odds, rate or
            hazard ratio of ``first`` against ``second``.

        Returns
        -------
        DataFrame
            With the columns of `partial_effect`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> survey = anes96.load_pandas().data
        >>> result = gamscad.gam("income ~ s(age, by=C(vote))", survey).fit()
        >>> result.difference("age", 1, 0, at=[30, 60]).round(1)
              x  effect   se  ci_lower  ci_upper
        0  30.0     2.4  0.7       1.0       3.8
        1  60.0     2.5  0.7       1.2       3.9
        """
        return Effects(self._estimate, alpha, simultaneous, scale).difference(
            term, (first, second), at, means
        )

    def contrast(
        self, first: Any, second: Any, scale: str = "link", alpha: float = 0.05, random: bool = True
    ) -> pd.DataFrame:
        """Compare two predictions, with a confidence interval and a test.

        Each row of ``first`` is compared with the same row of ``second``. They may differ in any
        columns.

        Parameters
        ----------
        first, second : DataFrame or dict
            They need the same number of rows, unless one has a single row. Offsets are included.
            Both may leave out the columns whose terms cancel, except for a difference of mean
            responses under a link other than the identity.
        scale : {"link", "ratio", "response"}
            Give the difference of the linear predictors, its exponential (an odds, rate or hazard
            ratio), or the difference of the mean responses.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.
        random : bool
            As in `predict`.

        Returns
        -------
        DataFrame
            ``effect``, ``se``, ``ci_lower``, ``ci_upper``, and the ``pvalue`` of no difference.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.contrast({"year": 1950}, {"year": 1880}).round()
           effect    se  ci_lower  ci_upper  pvalue
        0  -248.0  29.0    -305.0    -190.0     0.0
        """
        return contrasts.contrast(
            self._estimate, first, second, Bands(self._state, alpha, scale=scale), random
        )

    def average_effect(self, column: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """The average marginal effect of one column on the mean response.

        The effect is averaged over the fitted rows, and includes every term that uses the column.
        Random effects are held at their predicted values.

        Parameters
        ----------
        column : str
            For numbers, the effect is the slope (per day, for dates). For a factor, it is the
            difference that each level makes from the first. To have that for a column of 0s and
            1s, write ``C(column)`` in the formula.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            ``effect``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``, in one row or in one for
            each level but the first.

        Warns
        -----
        JumpWarning
            If the fit jumps along the column, as slopes leave that out.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import spector
        >>> pupils = spector.load_pandas().data
        >>> result = gamscad.gam("GRADE ~ GPA + C(PSI)", pupils, family="binomial").fit()
        >>> result.average_effect("PSI")["effect"].round(2).item()
        0.36
        """
        return average_effect(self._estimate, column, alpha)

    def standardize(
        self,
        column: str,
        values: Any = None,
        *,
        time: Any = None,
        rmst: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The mean prediction over the fitted rows, with one column set to each of some values.

        These are adjusted means or risks, also known as predictive margins. The rows have their
        weights and their predicted random effects. The errors take their covariates as fixed.

        Parameters
        ----------
        column : str
            A column of the model. In a Cox model, it may be one of the strata.
        values : list, optional
            By default a factor's levels, all of up to five numbers, or else the quartiles.
        time : float, optional
            For a Cox model, the time at which the survival is wanted. Under `CompetingRisks`, the
            estimates are each cause's cumulative incidence at that time.
        rmst : bool
            Give the restricted mean survival time instead: the mean time without any event, up to
            ``time``.
        alpha : float
            The significance level. The default of 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each value, and for each level or cause of the response. ``estimate`` has
            ``se``, ``ci_lower`` and ``ci_upper``. Its ``difference`` from that of the first value
            has ``difference_se``, ``difference_ci_lower``, ``difference_ci_upper`` and ``pvalue``.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import spector
        >>> pupils = spector.load_pandas().data
        >>> result = gamscad.gam("GRADE ~ GPA + PSI", pupils, family="binomial").fit()
        >>> result.standardize("PSI")[["estimate", "difference", "pvalue"]].round(2)
             estimate  difference  pvalue
        PSI
        0.0      0.18        0.00     NaN
        1.0      0.55        0.36    0.01
        """
        return standardize(self._estimate, column, values, time, rmst, alpha)

    def knot_probabilities(self, term: str) -> pd.DataFrame:
        """The posterior probability of a knot at each candidate place.

        Many sets of knots can give nearly the same curve. This shows whether the data need a knot
        at one place in particular.

        Parameters
        ----------
        term : str
            A smooth.

        Returns
        -------
        DataFrame
            For each candidate ``x``, the ``probability`` of a knot there and of one ``nearby``.
            Nearby means within 2.5% of the range or, under the default method, at the next
            candidate. Both probabilities assume the degree that was fitted.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.knot_probabilities("year").nlargest(1, "probability")["x"].item()
        1898.0
        """
        return effects.knot_probabilities(self._state, term)

    @property
    def fittedvalues(self) -> Any:
        """The fitted mean of each row that was used, on the index of the data.

        For a response with levels, there is a column with the probability of each level.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.fittedvalues.head(3).round().tolist()
        [1098.0, 1098.0, 1098.0]
        """
        if self._state.family.has_levels:
            return self.predict()
        return self._estimate.by_row("fittedvalues")
