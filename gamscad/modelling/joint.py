"""Several linear predictors, fitted as one model and reported as a state for each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.errors import CollinearityError
from gamscad.families.joint import JointFamily
from gamscad.fitting.estimate import estimate
from gamscad.fitting.outcome import Fit
from gamscad.inference.covariance import covariance
from gamscad.inference.joint_statistics import JointStatistics
from gamscad.inference.one_predictor import OneOfSeveral, PredictorUncertainty
from gamscad.inference.refits import one_lines, with_gain_ratios
from gamscad.inference.statistics import Statistics
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.modelling.facts import facts
from gamscad.modelling.model import Model
from gamscad.modelling.occupancy import with_occupancy
from gamscad.options import FitOptions
from gamscad.reports.state import ClusterFacts, FitState
from gamscad.rows.fit_input import FitInput
from gamscad.rows.joint_input import Share, joint_input
from gamscad.sandwich.single_clusters import UnseenErrors
from gamscad.solvers.aliasing import AliasedTerms


@dataclass(frozen=True)
class JointModel:
    family: JointFamily
    models: Sequence[Model]  # one for each formula, with a family that can stand alone
    options: FitOptions

    @cached_property
    def formulas(self) -> list[int]:
        """For each predictor, the number of its formula."""
        has_own = [one.option != "formula" for one in self.family.predictors]
        return (np.cumsum(has_own) * has_own).tolist()

    @cached_property
    def inputs(self) -> list[FitInput]:
        """Of each formula by itself."""
        return [model.input(self.options) for model in self.models]

    @cached_property
    def input(self) -> FitInput:
        return joint_input(self.family, [self.inputs[number] for number in self.formulas])

    @cached_property
    def shares(self) -> list[Share]:
        return [Share.of(self.input.layout, number) for number in range(len(self.formulas))]

    @contextmanager
    def in_plain_words(self) -> Iterator[None]:
        """Aliased terms are named by the model of their own formula."""
        with self.models[0].in_plain_words():
            try:
                yield
            except AliasedTerms as aliased:
                raise self._named(aliased) from None

    def _named(self, aliased: AliasedTerms) -> Exception:
        for predictor, number, share in zip(
            self.family.predictors, self.formulas, self.shares, strict=True
        ):
            columns = np.flatnonzero(np.isin(share.columns[1:] - 1, aliased.columns)).tolist()
            smooths = np.flatnonzero(np.isin(share.smooths, aliased.smooths)).tolist()
            if columns or smooths:
                error: CollinearityError = self.models[number].named(AliasedTerms(columns, smooths))
                error.args = (
                    f"In {predictor.option}=: " * bool(number)
                    + f"{error} {predictor.rows}".strip(),
                )
                return error
        return aliased

    def fit(self, tick: Callable[[], object]) -> JointFit:
        return JointFit(self, with_gain_ratios(estimate(self.input, self.options, tick), tick))

    def line_beside(self, smooth: int) -> Floats:
        """`ModelSpec.line_beside`, in the joint layout."""
        layout = self.input.layout
        assert layout.owners is not None
        owner, slopes = layout.owners.of_smooths[smooth], np.zeros(len(layout.shift))
        share, model = self.shares[owner], self.models[self.formulas[owner]]
        slopes[share.columns[1:] - 1] = model.line_beside(share.smooths.index(smooth))
        return slopes


@dataclass(frozen=True)
class JointFit:
    model: JointModel
    found: Fit

    @cached_property
    def statistics(self) -> JointStatistics:
        return JointStatistics(self.found.selection.fit, self.model.input)

    @cached_property
    def parts(self) -> list[OneOfSeveral]:
        data, family, fit = self.model.input, self.statistics.family, self.found.selection.fit
        response = self.model.models[0].spec.formula.response.label
        return [
            OneOfSeveral(fit, data.source, data.nobs, number, family.alone(number, response))
            for number in range(len(family.predictors))
        ]

    def states(self, statistics: Statistics, is_doubted: bool) -> list[FitState]:
        """Each has the family that it has alone, and the joint statistics but for its edf."""
        joint, found, first = self.model, self.found, self.model.models[0]
        data, options = replace(joint.input, is_doubted=is_doubted), joint.options
        errors = covariance(found, data, statistics, options)
        whole = facts(
            first.spec, options, found, data.family, statistics, first.summary, None, errors
        )
        lines = one_lines(found, data, statistics, errors, options, joint.line_beside)
        if first.clusters:
            clusters = first.clusters.column, data.clusters, errors.on_few_clusters, errors.unseen
            whole = replace(whole, clusters=ClusterFacts(*clusters))
        return [self._share_of(replace(whole, one_lines=lines), part) for part in self.parts]

    def _share_of(self, whole: FitState, part: OneOfSeveral) -> FitState:
        number, share, joint = self.model.formulas[part.number], part.share, whole.uncertainty
        model, source = self.model.models[number], self.model.inputs[number].source
        assert isinstance(joint, LazyUncertainty)
        positions = [term.positions for term in model.spec.parametric]
        uncertainty = PredictorUncertainty(
            joint.found,
            joint.statistics,
            joint.covariance,
            positions,
            [],
            [],
            joint.seed,
            joint.is_default,
            whole=joint,
            one=part,
        )
        own = {smooth: place for place, smooth in enumerate(share.smooths)} | {-1: -1}
        path = [replace(step, term=own[step.term]) for step in whole.path if step.term in own]
        state = replace(
            whole,
            spec=model.spec,
            family=part.family,
            shift=share.layout.shift,
            coefficients=whole.coefficients[share.rows],
            fits=with_occupancy([whole.fits[smooth] for smooth in share.smooths], source),
            statistics=replace(whole.statistics, edf=float(part.edf.sum())),
            path=path or [replace(whole.path[0], term=-1, chosen=True)],
            uncertainty=uncertainty,
            clusters=whole.clusters and _clusters_of(whole.clusters, share),
            one_lines={own[s]: line for s, line in whole.one_lines.items() if s in own},
        )
        return replace(state, design_means=model.design_means(state, source))


def _clusters_of(clusters: ClusterFacts, share: Share) -> ClusterFacts:
    unseen, on_few = clusters.unseen, np.isin(share.columns[1:] - 1, clusters.on_few)
    return replace(
        clusters,
        on_few=np.flatnonzero(on_few).tolist(),
        unseen=unseen and UnseenErrors(unseen.whole[share.rows], unseen.within[share.rows]),
    )
