"""The facts of a fit: all that is saved, and all that the results are derived from."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.correlation.ar1 import AR1, MOST_RHO, Autoregressive
from gamscad.diagnostics.departures import Departures
from gamscad.errors import (
    ConvergenceWarning,
    FewRowsWarning,
    InputError,
    LeftOutWarning,
    OverdispersionWarning,
    listing,
    suggestion,
)
from gamscad.families.base import Family
from gamscad.fitting.history import Entry
from gamscad.formula.names import quoted
from gamscad.inference.refits import OneLine
from gamscad.inference.statistics import Statistics
from gamscad.inference.survival import Survival
from gamscad.inference.uncertainty import Uncertainty
from gamscad.knots.criteria import Step
from gamscad.sandwich.single_clusters import UnseenErrors
from gamscad.splines.design_rows import Layout
from gamscad.splines.spread import Spread
from gamscad.terms.base import SmoothFit, SmoothTerm
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random import RandomTerm
from gamscad.terms.random_curve import RandomCurve
from gamscad.terms.spec import ModelSpec

FEW_CLUSTERS, FEW_DF = 30, 5


@dataclass(frozen=True)
class Settings:
    method: str
    criterion: str
    gamma: float
    random_state: int
    smooth_derivative_errors: bool  # not under "lqa" or from 0.1.0, which keep their numbers

    @property
    def criterion_name(self) -> str:
        return "modified GCV" if self.criterion == "mgcv" else self.criterion.upper()


@dataclass(frozen=True)
class NoiseFacts:
    spread: Spread | None  # the variance over the scale, if it is uneven
    clipped_rows: int  # in the search for knots, before release 0.4.0
    is_sampled: bool
    departures: Departures
    adjusted_the_fit: bool = False  # as 0.2.0 did: the final fit was to the search's rows


@dataclass(frozen=True)
class ClusterFacts:
    column: str
    count: int
    on_few: Sequence[int]  # the parametric columns whose errors rest on one cluster or two
    unseen: UnseenErrors | None  # if some effects lie within single clusters

    def without_errors(self, columns: int) -> list[int]:
        """Those among so many parametric columns whose variance no cluster can show."""
        if self.unseen is None:
            return []
        return np.flatnonzero(
            self.unseen.dominate(np.eye(columns, len(self.unseen.whole), 1))
        ).tolist()

    def cautions(self, names: Sequence[str], instead: str | None) -> Iterator[str]:
        """``instead`` is a sentence on what else allows for the groups, if anything does.

        It is None for a survey, whose degrees of freedom allow for few clusters.
        """
        if self.count < FEW_CLUSTERS and instead is not None:
            yield (
                f"clusters={self.column!r} has only {self.count} levels. With fewer than "
                f"{FEW_CLUSTERS}, standard errors are imprecise, and may be too small.{instead}"
            )
        without = self.without_errors(len(names))
        if on_few := [column for column in self.on_few if column not in without]:
            yield (
                f"Only one or two levels of clusters={self.column!r} determine "
                f"{listing(names[column] for column in on_few)}, so the standard errors and "
                "p-values of those coefficients cannot be trusted. They need more clusters."
            )
        if self.unseen is not None:
            lost = f"{listing(names[column] for column in without)} have no errors, and "
            yield (
                f"Some effects lie within a single level of clusters={self.column!r}, and errors "
                f"come from how clusters differ. So {lost * bool(without)}the bands of "
                "predictions and curves take the rows as independent for those effects. The other "
                "effects' errors stand. To test these too, fit without clusters=."
            )


@dataclass(frozen=True)
class SurveyFacts:
    column: str | None  # of the strata
    strata: int
    df: float  # of the design

    def cautions(self, df: float, coefficients: int) -> Iterator[str]:
        """``df`` is that of the tests."""
        if coefficients > self.df:
            yield (
                f"The survey's design has {self.df:g} degrees of freedom, fewer than the "
                f"{coefficients} coefficients. Tests use all {self.df:g}, so p-values are "
                "too small for a term that varies mainly between clusters."
            )
        elif df < FEW_DF:
            yield (
                f"The coefficients leave {df:g} of the survey's {self.df:g} degrees of freedom, so "
                "the intervals are very wide. Use fewer terms, or more of the survey's waves."
            )


@dataclass(frozen=True)
class ErrorFacts:
    series: Autoregressive | None = None
    partials: tuple[float, ...] = ()  # its partial autocorrelations; a lone 0 if its order is 0
    covariances: Sequence[Floats] = ()  # for each group, of one level's random effects
    effects: Floats = field(default_factory=lambda: np.empty(0))
    unit: str = ""  # the gap at which rows have the correlation rho; not saved before 0.3.0

    @property
    def rho(self) -> float | None:
        return self.partials[0] if self.partials else None

    @property
    def order(self) -> int:
        return (
            0 if self.partials == (0,) and not isinstance(self.series, AR1) else len(self.partials)
        )

    @property
    def is_walk(self) -> bool:
        return not isinstance(self.series, AR1) and (self.rho or 0) >= MOST_RHO

    @property
    def parameters(self) -> int:
        """How many were estimated."""
        if isinstance(self.series, AR1):
            return int(self.series.rho is None)
        return self.order - self.is_walk


@dataclass(frozen=True)
class FitState:
    spec: ModelSpec
    family: Family
    settings: Settings
    shift: Floats  # the means of the parametric columns
    coefficients: Floats
    fits: list[SmoothFit]
    statistics: Statistics
    path: list[Step]
    converged: bool
    missing_rows: int
    uncertainty: Uncertainty
    noise: NoiseFacts
    errors: ErrorFacts
    cov_type: str
    df: float  # of t intervals; infinite for normal ones
    design_means: Floats | None = None  # of the basis over the rows; not in files from 0.1.0
    separation: str = ""  # what causes it, as a sentence
    dispersion: FitState | None = None  # the model of the scale, if the user gave one
    clusters: ClusterFacts | None = None
    survey: SurveyFacts | None = None
    survival: Survival | None = None  # of a Cox model
    # Files from before 0.3.0 have neither of these.
    history: Sequence[Entry] = ()
    one_lines: Mapping[int, OneLine] = field(default_factory=dict)  # by smooth
    warnings: Sequence[str] = ()  # that the fit gave; not in files from before 0.4.0
    # If the family has several linear predictors, this state has the terms of the first and the
    # statistics of the whole. These are the states of the others. Under competing risks, this is
    # the fit of the first cause, and these are those of the others.
    others: Sequence[FitState] = ()

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.shift, [fit.space for fit in self.fits], self.spec.later_levels)

    @property
    def predictor_name(self) -> str:
        return self.family.predictor_name(self.spec.formula.response.label)

    @property
    def is_by_maximum_likelihood(self) -> bool:
        """Whether the scale is too, as a beta regression's is if no term is penalised."""
        return self.family.has_precision and not (self.fits or self.spec.random)

    def smooths(self) -> Iterator[tuple[SmoothTerm, SmoothFit, Floats]]:
        """Each smooth, what was selected for it, and its coefficients."""
        for i, (term, fit) in enumerate(zip(self.spec.smooths, self.fits, strict=True)):
            yield term, fit, self.coefficients[self.layout.block(i)]

    def information_criterion(self, price: float) -> float:
        count = self.statistics.edf + (self.family.estimate_parameter or self.family.is_tuned)
        count += self.dispersion.statistics.edf - 1 if self.dispersion else 0  # no scale counts
        count += sum(term.pattern.parameters for term in self.spec.random)
        count += self.errors.parameters
        return -2 * self.statistics.llf + price * count

    @property
    def aic(self) -> float:
        return self.information_criterion(2)

    @property
    def bic(self) -> float:
        size = self.survival.follow_up.events if self.survival else self.statistics.nobs
        return self.information_criterion(float(np.log(size)))

    def cautions(self) -> list[tuple[str, type[Warning]]]:
        """What the user is warned of at the fit, and reminded of in the summary."""
        statistics, cautions = self.statistics, list[tuple[str, type[Warning]]]()
        if notice := self.spec.notice:
            cautions.append((notice, LeftOutWarning))
        if statistics.separated:
            message = (
                f"Perfect separation: {self.family.separation}, so at least one "
                "effect has no finite estimate. Predictions are usable, but the standard errors "
                "and p-values of such effects are not. "
            ) + (self.separation or "Merge or drop the level or term behind it.")
            cautions.append((message, ConvergenceWarning))
        elif not self.converged:
            message = "The fit did not converge. Try another link, fewer terms, or a lower k."
            cautions.append((message, ConvergenceWarning))
        if statistics.overdispersed:
            ratio = statistics.pearson_chi2 / statistics.df_resid
            other = self.family.overdispersed_family
            cures = ["fit(scale='X2')"] * ("scale=" not in self.family.cannot)
            cures += [f"family={other!r}"] * bool(other)
            effect = (
                "The choice of knots allows for that, but intervals are too narrow"
                if self.cov_type == "nonrobust"
                else "The choice of knots and the standard errors allow for that, but the AIC and "
                "intervals for new observations do not"
            )
            message = (
                f"Overdispersion: the response varies {ratio:.1f} times as much as "
                f"{self.family.title} says. {effect}. Use {' or '.join(cures)}."
            )
            cautions.append((message, OverdispersionWarning))
        if self.clusters:
            instead = None if self.survey else self._instead_of_clusters
            messages = self.clusters.cautions(self.spec.parametric_names, instead)
            cautions += [(message, FewRowsWarning) for message in messages]
        if self.survey:
            messages = self.survey.cautions(self.df, len(self.shift))
            cautions += [(message, FewRowsWarning) for message in messages]
        of_others = [caution for other in self.others for caution in other.cautions()]
        if not self.family.is_partial:  # or else the others are fits of their own
            of_others = [caution for caution in of_others if caution[1] is not ConvergenceWarning]
        return list(dict.fromkeys([*cautions, *of_others]))

    @property
    def takes_random_effects(self) -> bool:
        is_refused = self.noise.is_sampled or self.survey or self.settings.criterion == "cv"
        return not (is_refused or "random effects" in self.family.cannot)

    @property
    def _instead_of_clusters(self) -> str:
        assert self.clusters is not None
        name = quoted(column := self.clusters.column)
        if column in (*self.spec.types, *(one.label for one in self.spec.formula.strata)):
            cure = "leave out clusters=, as the formula has them already"
        elif self.takes_random_effects:
            cure = f"write (1 | {name}) in the formula instead"
        else:
            return ""
        return f" If the clusters differ mainly in level, {cure}."

    def without_unseen_errors(self, effects: Floats, gradients: Any) -> Floats:
        """NaN errors for the effects whose variance lies mostly within single clusters."""
        if self.clusters is None or self.clusters.unseen is None:
            return effects
        effects = effects.copy()
        effects[self.clusters.unseen.dominate(gradients), 1:] = np.nan
        return effects

    def find(self, term: Any) -> list[int] | ParametricTerm:
        """A parametric term, or the positions of the curves that go by this name."""
        smooths, wanted = self.spec.smooths, _plain(str(term))
        parametric = [t for t in self.spec.parametric if t.blocks != [[]]]
        for spell in (str, _plain):
            name = spell(str(term))
            if found := [
                i for i, t in enumerate(smooths) if name in (spell(t.label), spell(t.group))
            ]:
                return found
            for candidate in parametric:
                if spell(candidate.label) == name:
                    return candidate
        near = [i for i, t in enumerate(smooths) if wanted in map(_plain, _short_names(t))]
        others = [t for t in parametric if [c.expression.columns for c in t.factors] == [[term]]]
        labels = [*dict.fromkeys(smooths[i].group for i in near), *(t.label for t in others)]
        if len(labels) == 1:
            return near or others[0]
        if labels:
            raise InputError(f"The term {term!r} could mean {listing(labels)}. Give its full name.")
        known = [t.label for t in smooths] + [t.label for t in parametric]
        raise InputError(f"The model has no term {term!r}. {suggestion(term, known)}")

    def find_random(self, term: Any) -> RandomTerm | None:
        """By its label, or by its group's name if no other term has that."""
        taken = {_plain(label) for label in self.spec.term_labels}
        for random in self.spec.random:
            if _plain(str(term)) in set(map(_plain, _names_of_group(random))) - taken:
                return random
        return None

    def find_random_curve(self, name: Any) -> tuple[RandomTerm, RandomCurve] | None:
        """By its label, or by that of a group that has nothing else."""
        if (term := self.find_random(name)) is None:
            return None
        named = [
            c for c in term.curves if _plain(str(name)).startswith(_plain(term.label_of(c))[:-1])
        ]
        found = named or ([] if term.parts else term.curves)
        return (term, found[0]) if found else None

    def find_smooths(self, term: Any) -> list[int]:
        found = self.find(term)
        if isinstance(found, ParametricTerm):
            raise InputError(f"{found.label} is a parametric term, and this needs a smooth.")
        return found

    def find_splines(self, term: Any) -> list[int]:
        found = self.find_curves(term)
        if not (smooth := self.spec.smooths[found[0]]).has_knots:
            raise InputError(
                f"{smooth.group} has no selected knots. Use partial_effect() for its curve."
            )
        return found

    def find_curves(self, term: Any) -> list[int]:
        found = self.find_smooths(term)
        if (smooth := self.spec.smooths[found[0]]).dimension != 1:
            raise InputError(
                f"{smooth.group} is a surface, and this needs a smooth of one covariate."
            )
        return found


def _plain(label: str) -> str:
    return re.sub(r"[\s`]", "", label)


def _short_names(term: SmoothTerm) -> list[str]:
    """Its covariates, their columns, and its label without options or ``by``."""
    labels = [x.label for x in term.covariates]
    columns = [name for x in term.covariates for name in x.columns]
    if term.in_follow_up and term.by:
        return [term.by.label, *term.by.columns]
    return [*labels, *columns, f"{term.group.partition('(')[0]}({', '.join(labels)})"]


def _names_of_group(term: RandomTerm) -> list[str]:
    of_curves = [term.label_of(curve) for curve in term.curves]
    as_written = [f"{label[:-1]}, bs={basis})" for label in of_curves for basis in ("'fs'", '"fs"')]
    return [term.label, term.name, f"s({term.name})", *of_curves, *as_written]
