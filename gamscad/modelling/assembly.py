"""The models of the linear predictors, with their rows, series and clusters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gamscad.correlation.ar1 import Autoregressive
from gamscad.correlation.clusters import Clusters
from gamscad.correlation.series import Series
from gamscad.correlation.survey import Survey
from gamscad.data.sample import Partitions
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily
from gamscad.formula.expressions import Scope
from gamscad.formula.parser import Parsed
from gamscad.modelling.competing import fit_causes
from gamscad.modelling.dispersion import fit_with_dispersion
from gamscad.modelling.dropped_rows import naming_missing_values
from gamscad.modelling.further import further_model
from gamscad.modelling.model import Model
from gamscad.modelling.reduction import without_aliased, without_idle
from gamscad.modelling.several import fit_several
from gamscad.options import FitOptions
from gamscad.reports.state import FitState


@dataclass(frozen=True)
class Recipe:
    """What a model is made of, apart from its rows."""

    formulas: Sequence[Parsed]  # the first, and those of any further predictors
    scopes: Sequence[Scope]
    family: Family
    correlation: Autoregressive | None = None
    clusters: str | None = None
    survey: Survey | None = None

    def on(self, partitions: Partitions) -> Assembly:
        scopes = [Scope(scope.context) for scope in self.scopes]  # which learn from these rows
        with naming_missing_values(partitions):
            gathered = partitions.gathered(self.correlation.by) if self.correlation else partitions
            mean = Model.of(self.formulas[0], scopes[0], self.family, gathered)
        if mean.outcomes:
            partitions = partitions.mapped(mean.outcomes.numbered)
        if self.correlation:
            mean = replace(mean, series=Series.of(self.correlation, mean.partitions))
        if self.clusters is not None:
            within = self.survey.column if self.survey else None
            mean = replace(mean, clusters=Clusters.of(self.clusters, mean.partitions, within))
        if self.survey:
            mean = replace(mean, strata=self.survey.strata(mean.partitions, mean.clusters))
        pairs = zip(self.formulas[1:], scopes[1:], strict=True)
        return Assembly(self, [mean, *(further_model(*pair, mean) for pair in pairs)], partitions)


@dataclass(frozen=True)
class Assembly:
    recipe: Recipe
    models: Sequence[Model]  # one for each formula
    partitions: Partitions

    def fit(self, options: FitOptions, tick: Callable[[], object]) -> FitState:
        with naming_missing_values(self.partitions):
            if isinstance(family := self.models[0].family, JointFamily):
                return fit_several(family, self.models, options, tick)

            def reduced(model: Model) -> Model:
                return without_idle(without_aliased(model, options, tick), options, tick)

            if (outcomes := self.models[0].outcomes) and outcomes.causes:
                return fit_causes(self.models[0], lambda model: reduced(model).fit(options, tick))
            if len(self.models) == 1:
                return reduced(self.models[0]).fit(options, tick)
            spread = without_aliased(self.models[1], replace(options, scale=None), tick)
            return fit_with_dispersion(reduced(self.models[0]), spread, options, tick)
