"""One formula with its family and its rows, and the fit of it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.clusters import Clusters
from gamscad.correlation.series import Series
from gamscad.correlation.survey import Strata
from gamscad.data.sample import Partitions, Sample
from gamscad.errors import CollinearityError, DataError
from gamscad.families.base import Family
from gamscad.families.refusals import refuse
from gamscad.fitting.estimate import estimate
from gamscad.formula.expressions import Scope
from gamscad.formula.parser import Parsed
from gamscad.inference.covariance import check_cov_type, covariance
from gamscad.inference.refits import one_lines, with_gain_ratios
from gamscad.inference.statistics import as_observed, loses_light_rows, measure
from gamscad.modelling import both_sides, levels
from gamscad.modelling.clusters import check_clusters
from gamscad.modelling.correlation import structure_of, with_correlation
from gamscad.modelling.facts import facts
from gamscad.modelling.occupancy import with_occupancy
from gamscad.modelling.separation import cause
from gamscad.modelling.survival import Outcomes
from gamscad.options import FitOptions
from gamscad.reports.state import ClusterFacts, FitState
from gamscad.rows.fit_input import FitInput, RowSource, fit_input
from gamscad.rows.passes import Source
from gamscad.rows.threads import one_thread
from gamscad.solvers.aliasing import AliasedTerms
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.terms.learning import learn
from gamscad.terms.spec import ModelSpec
from gamscad.terms.summary import DataSummary, summarise

RESOLVED_WEIGHT = 3e-8  # of the greatest: about the root of a float's precision


@dataclass(frozen=True)
class Model:
    spec: ModelSpec
    family: Family
    partitions: Partitions
    summary: DataSummary
    series: Series | None = None
    clusters: Clusters | None = None
    strata: Strata | None = None  # of a survey
    spread_is_given: bool = False  # by a dispersion model, whose precisions are in the weights
    of_squares: bool = False  # whether this is that dispersion model
    outcomes: Outcomes | None = None  # of a Cox model
    optional: frozenset[str] = frozenset()  # the terms that may be left out if they are aliased

    @classmethod
    def of(cls, formula: Parsed, scope: Scope, family: Family, partitions: Partitions) -> Model:
        summary = summarise(formula, scope, family, partitions)
        outcomes = Outcomes.of(formula, scope, family, partitions) if family.is_partial else None
        if outcomes:
            both_sides.check_outcomes(formula, outcomes)
        if summary.sampling_weights != (1, 1):
            mean = summary.sampling_total / summary.nobs if summary.is_sampled else None
            partitions = partitions.mapped(partial(_with_relative_sampling, mean))
        spec = learn(formula, scope, summary, family)
        if family.has_levels:
            family = levels.for_its_levels(family, spec, partitions)
        if outcomes is None:
            return cls(spec, family, partitions, summary)
        spec, partitions = outcomes.centred(spec), partitions.mapped(outcomes.numbered)
        return cls(spec, family, partitions, summary, outcomes=outcomes)

    @one_thread
    def fit(self, options: FitOptions, tick: Callable[[], object]) -> FitState:
        with self.in_plain_words():
            return self._fit(options, tick)

    @contextmanager
    def in_plain_words(self) -> Iterator[None]:
        """Turns the solvers' failures into errors that name the terms."""
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise DataError(
                f"The {self.summary.nobs:g} rows cannot determine {self.spec.formula.text!r}, "
                "as its equations are singular. Use fewer terms or random effects, less unequal "
                "weights, or more rows."
            ) from error
        except AliasedTerms as aliased:
            raise self.named(aliased) from None

    def named(self, aliased: AliasedTerms) -> CollinearityError:
        error = _name_aliased(aliased, self.spec)
        if self._unequal_weights:
            error.args = (f"{error} {self._unequal_weights}",)
        if self.spec.formula.strata:
            error.args = (f"{error} A term must vary within the strata to be estimated.",)
        return error

    @property
    def _unequal_weights(self) -> str:
        """What to say if they are too unequal to be resolved; else nothing."""
        least, greatest = self.summary.weights
        return (least < RESOLVED_WEIGHT * greatest) * (
            f"The weights run from {least:.3g} to {greatest:.3g}, so the lighter rows are lost in "
            "rounding error. Cap the weights at a million times the typical weight, which is "
            "enough to make the curve pass through those rows."
        )

    def _fit(self, options: FitOptions, tick: Callable[[], object]) -> FitState:
        if self.outcomes and not (self.clusters or self.strata or self.spec.random):
            options = self.outcomes.with_cov_type(options)
        data = self.input(options)
        found = with_gain_ratios(estimate(data, options, tick), tick)
        fit = as_observed(found.selection.fit, data.source, data.nobs)
        statistics = measure(fit, data.source, options.scale)
        if found.selection.fit.state.errors:
            statistics = with_correlation(statistics, found.selection.fit, fit, data.source)
        light = RESOLVED_WEIGHT * self.summary.weights[1]
        if self._unequal_weights and loses_light_rows(fit, light, statistics):
            raise DataError(self._unequal_weights)
        errors = covariance(found, data, statistics, options)
        family = fit.state.family.at_scale(statistics.scale)
        is_smoothed = options.method != "lqa" and any(t.lam != 0 for t in data.layout.spaces)
        if data.spread_is_given or not is_smoothed:  # these have the intervals of statsmodels
            errors = replace(errors, spread=None)
        state = facts(
            self.spec, options, found, family, statistics, self.summary, self.series, errors
        )
        plain = (
            RowSource(self.spec, family, self.partitions) if self.spec.in_follow_up else data.source
        )
        state = replace(
            state,
            fits=with_occupancy(state.fits, plain),
            design_means=self.design_means(state, plain),
            one_lines=one_lines(found, data, statistics, errors, options, self.line_beside),
        )
        if self.clusters:
            clusters = ClusterFacts(
                self.clusters.column,
                data.clusters,
                errors.on_few_clusters,
                errors.unseen,
            )
            state = replace(state, clusters=clusters)
        if len(family.cutpoints):
            state = levels.with_constant_in_cutpoints(state)
        if self.outcomes:
            state = self.outcomes.finish(state, data.source, plain, self.summary.nobs)
            if separation := self.outcomes.without_events(self.spec):
                statistics = replace(state.statistics, separated=True)
                return replace(state, statistics=statistics, separation=separation, converged=False)
            return state
        return (
            replace(state, separation=cause(state, self.partitions))
            if statistics.separated
            else state
        )

    def input(self, options: FitOptions) -> FitInput:
        has_sandwich = self.clusters or options.cov_type.startswith("HC")
        features = {
            "scale=": options.scale is not None,
            "criterion='cv'": options.criterion == "cv",
            "cov_type='HAC'": options.cov_type == "HAC",
            "cov_type='HC3'": options.cov_type == "HC3",
            "random effects together with clusters= or a sandwich": (
                self.spec.random and has_sandwich
            ),
        }
        refuse(self.family, features)
        partitions = self.partitions
        if self.clusters:
            partitions = partitions.mapped(self.clusters.numbered)
        elif self.strata:
            partitions = partitions.mapped(self.strata.numbered)
        if self.series:
            partitions = partitions.mapped(self.series.in_order)
        summary = self.summary
        if self.outcomes:  # whose sample size is the number of events
            summary = replace(summary, nobs=self.outcomes.follow_up.events)
        data = fit_input(self.spec, self.family, partitions, summary, options)
        if self.outcomes:
            data = self.outcomes.input(data, self.spec)
        structure = structure_of(self.spec, self.series, data, options)
        data = replace(
            data, structure=structure, strata=self.strata, lags=options.lags(self.summary.rows)
        )
        if self.clusters:
            check_clusters(self.clusters, self.spec, data.source, options)
            data = replace(data, clusters=len(self.clusters.levels))
        check_cov_type(options, data, has_repeats=summary.rows != self.summary.nobs)
        if self.spread_is_given or self.of_squares:
            data = replace(data, equal_weights=False, spread_is_given=True)
        return data

    def line_beside(self, smooth: int) -> Floats:
        return self.spec.line_beside(self.spec.smooths[smooth])

    def design_means(self, state: FitState, source: Source) -> Floats:
        """The terms are centred, but for varying coefficients and under unequal weights."""
        least, greatest = self.summary.prior_weights
        if (
            least == greatest
            and not (self.spread_is_given or self.of_squares or self.outcomes)
            and not any(t.is_coefficient for t in self.spec.smooths)
        ):
            return np.eye(1, state.layout.size)[0]
        sums = source.total(partial(_basis_sums, state.layout))
        return sums / sums[0]


def _basis_sums(layout: Layout, chunks: Iterable[Rows]) -> Floats:
    sums = (
        DesignRows.of(layout, rows.inputs).transposed_times(rows.frequencies) for rows in chunks
    )
    return sum(sums, np.zeros(layout.size))


def _with_relative_sampling(mean: float | None, sample: Sample) -> Sample:
    return replace(sample, sampling=sample.sampling / (mean or sample.sampling))


def _name_aliased(aliased: AliasedTerms, spec: ModelSpec) -> CollinearityError:
    owners = [term for term in spec.parametric for _ in term.names]
    labels = [spec.parametric_names[column] for column in aliased.columns]
    labels += [spec.smooths[smooth].label for smooth in aliased.smooths]
    labels[12:] = [f"and {len(labels) - 12} more"] if len(labels) > 12 else []
    error = CollinearityError(
        f"The terms {', '.join(labels)} are collinear, so their effects cannot be told apart. "
        "Leave one of them out; if they are powers or products of a column, centre it. To have "
        "the later ones left out for you, use aliased='drop'."
        if len(labels) > 1
        else f"{labels[0]} is constant in the rows used, or no row has it, so its effect cannot "
        "be estimated. Leave it out, or merge levels."
    )
    inputs = [coding.expression for column in aliased.columns for coding in owners[column].factors]
    inputs += [x for smooth in aliased.smooths for x in spec.smooths[smooth].covariates]
    for basis in {e.label for e in inputs if re.match(r"c[crs]\((?!.*constraints)", e.label)}:
        error.args = (
            f"The columns of {basis} add up to a constant, which the model has already. "
            f"Write {basis[:-1]}, constraints='center').",
        )
    error.columns = frozenset(name for expression in inputs for name in expression.columns)
    return error
