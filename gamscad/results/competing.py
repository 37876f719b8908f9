"""The results of competing risks: a Cox model for each cause, and the risks that they give."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamscad._cached import cached_property
from gamscad.data.columns import Level
from gamscad.errors import UnknownAttributeError, listing
from gamscad.reports.effects import Effects
from gamscad.reports.survival import cause_of, causes_of
from gamscad.results.results import GAMResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class CompetingResults(GAMResults):
    __doc__ = GAMResults.__doc__

    @cached_property
    def _parts(self) -> dict[Level, GAMResults]:
        return {cause_of(one): GAMResults(one) for one in causes_of(self._estimate, "")}

    @property
    def predictors(self) -> dict[Any, GAMResults]:
        """The Cox model of each cause."""
        return dict(self._parts)

    @property
    def _knot_count(self) -> int:
        return sum(part._knot_count for part in self._parts.values())

    @property
    def rsquared(self) -> float:
        """The share of the deviance that is explained, over all causes."""
        return 1 - self.deviance / self.null_deviance

    @wraps(GAMResults.summary)
    def summary(self, alpha: float = 0.05) -> Summary:
        from gamscad.reports.competing import summarise_causes

        return summarise_causes([part._estimate for part in self._parts.values()], alpha)

    @wraps(GAMResults.plot_partial)
    def plot_partial(self, terms: Any = None, *, ax: Any = None, **options: Any) -> Figure:
        from gamscad.plotting import canvas
        from gamscad.plotting.partial import all_terms

        given, panels = [terms] if isinstance(terms, str) else terms, []
        for cause, part in self._parts.items():
            own = given or all_terms(Effects(part._estimate), options.get("deriv", 0), False)
            panels += [(cause, term) for term in own]
        with canvas.panels(len(panels), ax) as (figure, axes):
            for one, (cause, term) in zip(axes, panels, strict=True):
                self._parts[cause].plot_partial(term, ax=one, **options)
                one.set_title(f"cause: {cause}", loc="left", parse_math=False)
        return figure


def _stacked(found: dict[Level, Any]) -> Any:
    """The cause is the first column or, if the rows have labels, part of the index."""
    filled = {cause: table for cause, table in found.items() if len(table)} or found
    first, table = next(iter(filled.values())), pd.concat(filled, names=["cause"])
    if isinstance(first, pd.Series) or first.index.name or first.index.dtype.kind != "i":
        return table
    return table.reset_index("cause").reset_index(drop=True)


def _side_by_side(found: dict[Level, Any]) -> Any:
    if isinstance(first := next(iter(found.values())), float):
        return pd.Series(found).rename_axis("cause")
    if not isinstance(first, pd.Series | pd.DataFrame):
        return found
    return pd.concat(found, axis=1, names=["cause"])


def _of_each(name: str, joined: Callable[[dict[Level, Any]], Any]) -> Any:
    member = getattr(GAMResults, name)
    function = getattr(member, "fget", member)

    @wraps(function)
    def of_causes(self: CompetingResults, *args: Any, **options: Any) -> Any:
        return joined({c: function(part, *args, **options) for c, part in self._parts.items()})

    return property(of_causes) if isinstance(member, property) else of_causes


def _refused(name: str) -> property:
    def refuse(self: CompetingResults) -> None:
        raise UnknownAttributeError(
            f"Under competing risks, {name} is that of one cause. Ask one of the result's "
            f"predictors: {listing(self._parts, 10)}."
        )

    return property(refuse)


OF_THE_WHOLE = (
    "formula family model nobs cov_type save survival plot_survival cumulative_incidence "
    "plot_cumulative_incidence standardize"
)
JOINED: dict[str, Callable[[dict[Level, Any]], Any]] = {
    "params bse tvalues pvalues predict fittedvalues explain resid resid_deviance "
    "martingale_residuals concordance get_prediction": _side_by_side,
    "conf_int smooths knots lam anova breaks breakpoints segments threshold average_change "
    "extremum changes partial_effect difference contrast importance concurvity knot_probabilities "
    "proportional_hazards variance_components": _stacked,
    "llf aic bic edf deviance null_deviance": lambda found: sum(found.values()),
    "converged": lambda found: all(found.values()),
    "equation": lambda found: "\n".join(found.values()),
}
# Nothing may answer for the first cause alone, so whatever is not named above is refused.
for _name in set(dir(GAMResults)) - {*vars(CompetingResults), *OF_THE_WHOLE.split()}:
    if not _name.startswith("_"):
        _joined = next((how for names, how in JOINED.items() if _name in names.split()), None)
        setattr(CompetingResults, _name, _of_each(_name, _joined) if _joined else _refused(_name))
