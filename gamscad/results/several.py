"""The results of a family with several linear predictors.

The predictors that the mean depends on are *reported*: a table of terms has each of them, and names
it. The others, such as the skewness, have only their own results in `GAMResults.predictors`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad.data.columns import Level
from gamscad.errors import InputError, listing
from gamscad.families.joint import JointFamily
from gamscad.reports.contrasts import joint_contrast
from gamscad.reports.effects import Effects
from gamscad.reports.response_effects import ResponseEffects
from gamscad.reports.several import JointEstimate, in_one_index, side_by_side
from gamscad.results.explaining import in_memory
from gamscad.results.levels import JointPredictionResults
from gamscad.results.plots import FittedModel
from gamscad.results.prediction import PredictionResults
from gamscad.results.results import AveragedResults, GAMResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _of_each(member: Any, by_term: bool = False) -> Any:
    """A method or property of `GAMResults`, with the tables of the reported predictors stacked.

    One that is ``by_term`` takes a term first, and asks the predictors that have it.
    """
    function = getattr(member, "fget", member)

    @wraps(function)
    def stacked(self: SeveralPredictors, *args: Any, **options: Any) -> Any:
        term = (args[0] if args else options.get("term")) if by_term else None
        parts = self._reported(term, smooths=member is not GAMResults.partial_residuals)
        return self._stacked(
            {name: function(part, *args, **options) for name, part in parts.items()}
        )

    return property(stacked) if isinstance(member, property) else stacked


def _by_level(member: property) -> Any:
    """One value for each coefficient, with a column for each level if the response has them."""

    def reshaped(self: SeveralPredictors) -> Any:
        flat = member.__get__(self)
        if not self._family.has_levels:
            return flat
        levels, terms = list(self._estimate.parts), self._state.spec.parametric_names
        return pd.DataFrame(flat.to_numpy().reshape(len(levels), -1).T, terms, levels)

    return property(reshaped, doc=member.__doc__)


def _of_one(method: Callable[..., Any]) -> Any:
    """A method that cannot show several predictors."""

    @wraps(method)
    def delegated(self: SeveralPredictors, *args: Any, **options: Any) -> Any:
        parts = self._reported()
        if not self._family.reports_one:
            raise InputError(
                f"{method.__name__}() shows one linear predictor, and this model has several. Call "
                f"it on one of the result's predictors: {listing(parts, 10)}."
            )
        return method(*parts.values(), *args, **options)

    return delegated


class SeveralPredictors(FittedModel):
    """What both the selected and the averaged fit do differently."""

    _estimate: JointEstimate

    @property
    def _family(self) -> JointFamily:
        return self._estimate.family

    @cached_property
    def _parts(self) -> dict[Level, GAMResults]:
        return {name: GAMResults(part) for name, part in self._estimate.parts.items()}

    def _reported(self, term: str | None = None, smooths: bool = False) -> dict[Level, GAMResults]:
        if term is None or self._family.reports_one:
            return {one.name: self._parts[one.name] for one, _ in self._estimate.reported}
        return {name: self._parts[name] for name in self._estimate.hosts(term, smooths)}

    def _stacked(self, tables: dict[Level, Any]) -> Any:
        """The predictor is the first column or, if the rows have labels, part of the index."""
        first = next(iter(tables.values()))
        if self._family.reports_one:
            return first
        filled = {name: table for name, table in tables.items() if len(table)} or tables
        table = pd.concat(filled, names=["predictor"])
        if isinstance(first, pd.Series) or not (
            first.index.name is None and first.index.dtype.kind == "i"
        ):
            return table
        return table.reset_index("predictor").reset_index(drop=True)

    # The coefficients.

    params, bse = _by_level(GAMResults.params), _by_level(GAMResults.bse)  # type: ignore[arg-type]
    tvalues, pvalues = _by_level(GAMResults.tvalues), _by_level(GAMResults.pvalues)  # type: ignore[arg-type]

    def _labelled(self, table: pd.DataFrame, axis: Any = 0) -> pd.DataFrame:
        if not self._family.has_levels:
            return table
        both = [list(self._estimate.parts), self._state.spec.parametric_names]
        return table.set_axis(
            pd.MultiIndex.from_product(both, names=["predictor", None]), axis=axis
        )

    @wraps(GAMResults.cov_params)
    def cov_params(self) -> pd.DataFrame:
        return self._labelled(self._labelled(super().cov_params()), 1)

    @wraps(GAMResults.conf_int)
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._labelled(super().conf_int(alpha))

    # Predictions and effects.

    def _with_errors(
        self, data: Any, extrapolate: str, weights: Any, labelled: bool, random: bool, unseen: str
    ) -> PredictionResults:
        predictor = self._estimate.predictor.with_random(random).with_unseen(unseen)
        eta, index = predictor.predictors(data, extrapolate, whole=True)
        linked, sides = [], []
        for chunk in self._estimate.linked(data, extrapolate, unseen):
            values, errors = chunk.with_roots[:, :, 0], chunk.with_roots[:, :, 1:]
            linked.append([values.T, np.linalg.norm(errors, axis=2).T])
            sides.append(chunk.sides)
        both, by_level = np.concatenate(linked, axis=1), np.concatenate(sides, axis=3)
        of_jumps = by_level[0].reshape(2 * by_level.shape[1], len(index))
        labels = ["eta", "se", *["change", "rung"] * by_level.shape[1]]
        linear = pd.DataFrame(np.vstack([both[:, :, 0], of_jumps]).T, index, labels)
        common = linear, self._family, np.ones(1), np.ones(1), self._state.df
        if not self._family.has_levels:
            return PredictionResults(*common, _predictors=eta)
        return JointPredictionResults(
            *common, self._state.spec.response_labels or [], both, by_level
        )

    @wraps(GAMResults.partial_effect)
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
        parts = {name: part._estimate for name, part in self._reported(term, bool(deriv)).items()}
        options = alpha, simultaneous, scale, reference, means
        if scale == "response" and not self._family.reports_one:
            first = next(iter(parts.values()))
            return ResponseEffects(first, *options, whole=self._estimate).partial(term, at, deriv)
        return self._stacked(
            {name: Effects(part, *options).partial(term, at, deriv) for name, part in parts.items()}
        )

    @wraps(GAMResults.contrast)
    def contrast(
        self, first: Any, second: Any, scale: str = "link", alpha: float = 0.05, random: bool = True
    ) -> pd.DataFrame:
        if scale == "response" and not self._family.reports_one:
            tables = in_memory(first, "contrast"), in_memory(second, "contrast")
            return joint_contrast(self._estimate, *tables, alpha)
        found = {
            n: p.contrast(first, second, scale, alpha, random) for n, p in self._reported().items()
        }
        return (
            next(iter(found.values()))
            if self._family.reports_one
            else pd.concat(found, names=["predictor"])
        )

    def _draw(self, effects: Effects, request: Any) -> Figure:
        from gamscad.plotting.several import draw

        if self._family.reports_one:
            return super()._draw(effects, request)
        return draw(self._estimate, effects, request)

    difference = _of_each(GAMResults.difference, by_term=True)
    knot_probabilities = _of_each(GAMResults.knot_probabilities, by_term=True)
    partial_residuals = _of_each(GAMResults.partial_residuals, by_term=True)
    plot_difference = _of_one(GAMResults.plot_difference)


class JointAveragedResults(SeveralPredictors, AveragedResults):
    __doc__ = AveragedResults.__doc__

    @property
    def edf(self) -> float:
        return sum(one.uncertainty.averaged[1] for one in (self._state, *self._state.others))


class JointResults(SeveralPredictors, GAMResults):
    __doc__ = GAMResults.__doc__

    smooths, knots = _of_each(GAMResults.smooths), _of_each(GAMResults.knots)
    lam, anova = _of_each(GAMResults.lam), _of_each(GAMResults.anova)
    concurvity, interactions = _of_each(GAMResults.concurvity), _of_each(GAMResults.interactions)
    variance_shares = _of_each(GAMResults.variance_shares)
    breaks = _of_each(GAMResults.breaks, by_term=True)
    breakpoints = _of_each(GAMResults.breakpoints, by_term=True)
    segments = _of_each(GAMResults.segments, by_term=True)
    threshold = _of_each(GAMResults.threshold, by_term=True)
    average_change = _of_each(GAMResults.average_change, by_term=True)
    extremum = _of_each(GAMResults.extremum, by_term=True)
    changes = _of_each(GAMResults.changes, by_term=True)
    lag_effect = _of_each(GAMResults.lag_effect, by_term=True)
    plot_lag_effect = _of_one(GAMResults.plot_lag_effect)
    plot_explanation = _of_one(GAMResults.plot_explanation)

    @property
    def _knot_count(self) -> int:
        return sum(part._knot_count for part in self._parts.values())

    @property
    def rsquared(self) -> float:
        """McFadden's for the multinomial family, and otherwise Cox and Snell's."""
        found = self._state.statistics
        return self._family.rsquared(found.deviance, found.null_deviance, found.nobs)

    @wraps(GAMResults.averaged)
    def averaged(self) -> AveragedResults:
        return JointAveragedResults(replace(self._estimate, averaged=True))

    @wraps(GAMResults.equation)
    def equation(self, digits: int | None = None) -> str:
        return "\n".join(part.equation(digits) for part in self._parts.values())

    @wraps(GAMResults.importance)
    def importance(self) -> pd.DataFrame:
        table = self._stacked({name: part.importance() for name, part in self._reported().items()})
        return table.sort_values("sd", ascending=False, kind="stable")

    def _ranking(self) -> pd.Series:
        sds = self._stacked({name: part._ranking() for name, part in self._reported().items()})
        return in_one_index(sds).sort_values(ascending=False, kind="stable")

    def _explainer(self, extrapolate: str, unseen: str) -> Callable[[Any], pd.DataFrame]:
        each = {n: part._explainer(extrapolate, unseen) for n, part in self._reported().items()}
        return partial(_explain, self._family, each)


def _explain(family: JointFamily, explainers: dict[Level, Any], data: Any) -> pd.DataFrame:
    return side_by_side(family, {name: explain(data) for name, explain in explainers.items()})
