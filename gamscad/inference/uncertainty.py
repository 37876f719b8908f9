"""Everything about a fit's uncertainty, worked out when it is first asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.correlation.structure import Pattern
from gamscad.fitting.outcome import Fit
from gamscad.inference.averaging import Posterior, average
from gamscad.inference.covariance import ChosenCovariance
from gamscad.inference.cutpoints import CutpointErrors, cutpoint_errors
from gamscad.inference.evidence import evidence_of, working_scale
from gamscad.inference.knot_frequencies import knot_frequencies
from gamscad.inference.random_effects import RandomUncertainty, random_uncertainty
from gamscad.inference.statistics import Statistics
from gamscad.inference.term_moments import TermValues, moments
from gamscad.rows.passes import Source
from gamscad.rows.threads import one_thread
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult


@dataclass(frozen=True)
class StoredUncertainty:
    posterior: Posterior
    averaged: tuple[Floats, float]  # the coefficients and edf for `averaged()`
    p_values: Floats  # for each smooth: no effect, and linear
    concurvity: Floats  # for each smooth: observed, and worst
    knot_frequencies: list[Floats]  # for each smooth and candidate: at it, and near it
    term_covariance: Floats  # between the fitted terms over the rows, the parametric ones first
    random: RandomUncertainty | None
    knot_evidence: list[Floats]  # for each smooth, as `Evidence.table` gives it
    cutpoints: CutpointErrors | None
    term_moments: Floats | None  # as `moments` gives them; not in files from before 0.4.0


@dataclass(frozen=True)
class LazyUncertainty:
    """The same attributes as `StoredUncertainty`, from the cross-products."""

    found: Fit
    statistics: Statistics
    covariance: ChosenCovariance
    parametric_terms: Sequence[slice]
    patterns: Sequence[Pattern]  # of the random effects
    random_sizes: Sequence[int]
    seed: int
    is_default: bool  # the method
    zero_row: Floats | None = None  # at which a model without an intercept is 0
    plain_rows: Source | None = None  # as they are predicted, if the fit had them in another form

    @property
    def own_fit(self) -> PirlsResult:
        """With one linear predictor, whose rows and residuals can be examined."""
        return self.found.selection.fit

    @property
    def scale(self) -> float:
        """Of the working residuals."""
        return working_scale(self.found, self.statistics)

    @cached_property
    @one_thread
    def _with_constant(self) -> Posterior:
        scores, of_the_paper = self.covariance.scores, self.covariance.of_the_paper
        scale = self.scale if scores is None or of_the_paper else self.found.selection.fit.noise
        return average(self.found, scale, scores)

    @cached_property
    def posterior(self) -> Posterior:
        posterior, fit = self._with_constant, self.found.selection.fit
        if self.zero_row is None:
            return posterior
        mean, root = (centred(v, self.zero_row) for v in (posterior.mean, posterior.root))
        # The statistics count what has taken the constant's place.
        return Posterior(mean, root, posterior.edf + self.statistics.edf - fit.edf.sum())

    @cached_property
    @one_thread
    def cutpoints(self) -> CutpointErrors | None:
        fit = self.found.selection.fit
        if self.zero_row is None or not len(fit.state.family.cutpoints):
            return None
        return cutpoint_errors(fit, self._with_constant, self.covariance.scores, self.zero_row)

    @cached_property
    @one_thread
    def random(self) -> RandomUncertainty | None:
        fit = self.found.selection.fit
        if fit.state.errors is None or not fit.state.errors.covariance.roots:
            return None
        return random_uncertainty(fit, self.patterns, self._with_constant.root, self.scale)

    @property
    def averaged(self) -> tuple[Floats, float]:
        return self.posterior.mean, self.posterior.edf

    @cached_property
    def _generous(self) -> NormalEquations:
        from gamscad.inference.significance import generous_equations

        return generous_equations(self.found.selection.fit)

    @cached_property
    @one_thread
    def p_values(self) -> Floats:
        from gamscad.inference.significance import p_values

        known = not self.statistics.scale_is_estimated
        tests = [
            p_values(self._generous, term, self.scale, known, self.covariance)
            for term in range(len(self.found.selection.fit.specs))
        ]
        return np.reshape(tests, (-1, 2))

    @cached_property
    @one_thread
    def concurvity(self) -> Floats:
        from gamscad.inference.significance import concurvity

        state = self.found.selection.fit.state
        curves = [state.coefficients[term_gram.block] for term_gram in state.problem.grams]
        return np.array([concurvity(self._generous, *pair) for pair in enumerate(curves)]).reshape(
            -1, 2
        )

    @cached_property
    @one_thread
    def knot_frequencies(self) -> list[Floats]:
        return knot_frequencies(self.found.selection.fit, self.seed, self.is_default)

    @cached_property
    @one_thread
    def knot_evidence(self) -> list[Floats]:
        fit, evidence = (
            self.found.selection.fit,
            evidence_of(self.found, self.statistics, self.covariance),
        )
        return [
            evidence[term].table(fit.state.coefficients[fit.state.problem.layout.block(term)])
            if term in evidence
            else np.full((len(spec.knots), 3), np.nan)
            for term, spec in enumerate(fit.specs)
        ]

    @cached_property
    @one_thread
    def term_moments(self) -> Floats:
        state = self.own_fit.state
        terms = state.problem.layout, self.parametric_terms, self.random_sizes
        return moments(
            (self.plain_rows or state.source).total(
                TermValues(*terms, state.coefficients, state.effects).sums
            )
        )

    @cached_property
    def term_covariance(self) -> Floats:
        state = self.own_fit.independent().state
        gram = state.problem.cross.gram
        blocks = [slice(1 + term.start, 1 + term.stop) for term in self.parametric_terms]
        blocks += [term_gram.block for term_gram in state.problem.grams]
        terms = np.zeros((state.problem.layout.size, len(blocks)))
        for column, block in enumerate(blocks):
            terms[block, column] = state.coefficients[block]
        means = gram.first_row @ terms / gram.first_row[0]
        return terms.T @ gram @ terms / gram.first_row[0] - np.outer(means, means)


def centred(coefficients: Floats, row: Floats) -> Floats:
    """With the constant that makes the linear predictor 0 at this row of the design."""
    return np.concatenate([[-row[1:] @ coefficients[1:]], coefficients[1:]])


Uncertainty = LazyUncertainty | StoredUncertainty
