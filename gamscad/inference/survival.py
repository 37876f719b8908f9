"""What a Cox model has beyond other fits: a baseline hazard, a concordance, and a test that its
hazards are proportional.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gamscad._cached import cached_property
from gamscad._compiled import compiled
from gamscad._typing import Bools, Floats, Ints
from gamscad.data.clock import Clock
from gamscad.data.columns import Level
from gamscad.families.cox import Profile
from gamscad.families.periods import VaryingSums
from gamscad.families.risk_sets import Hazards, RiskSets
from gamscad.inference.concordance import concordance
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.sandwich.partial_scores import BLOCK, PartialScores, on_all_rows
from gamscad.solvers.pirls import PirlsState
from gamscad.splines.candidates import thin_evenly

MOST_NODES = 2000  # times at which the means at risk are kept; between them they are interpolated


@dataclass(frozen=True)
class FollowUp:
    """What the response says, apart from any fit."""

    clock: Clock
    strata: list[list[Level]]
    events: float
    longest: float
    tolerance: float  # times that differ by no more are the same
    null_llf: float  # with all risks equal, which recognises fits of the same partial likelihood


@dataclass(frozen=True)
class Baseline:
    """At the average row. Sums start again in each stratum."""

    times: Floats
    strata: Floats  # the number of each time's
    log_hazards: Floats  # cumulative
    variances: Floats  # of those logs, with the coefficients held
    nodes: Floats  # positions among the times
    means: Floats  # there: the hazard-weighted mean so far of the errors of those at risk


@dataclass(frozen=True)
class StoredSurvival:
    follow_up: FollowUp
    baseline: Baseline
    concordance: float
    proportional_hazards: Floats  # for each term, and then for all: a χ² and its degrees of freedom


@dataclass(frozen=True)
class LazySurvival:
    """The same attributes, from the rows. ``state`` is centred on the average row."""

    follow_up: FollowUp
    state: PirlsState
    profile: Profile
    pooled: Callable[[], RiskSets]  # without strata
    uncertainty: LazyUncertainty
    varying: list[int]  # the smooths of tv(), which have no proportional hazards to test

    @property
    def hazards(self) -> Hazards:
        return self.profile.exact

    def _on_rows(self, directions: Floats) -> Floats:
        """Without the rows that ``tv()`` adds."""
        return on_all_rows(self.state, directions)[: len(self.hazards.risks)]

    @cached_property
    def concordance(self) -> float:
        hazards = self.hazards
        if isinstance(varying := hazards.varying, VaryingSums):  # by the risks in each period
            rows = varying.periods.pieces[0]
            risks = hazards.risks[rows] * varying.factors
            hazards = Hazards(varying.periods.split, hazards.weights[rows], risks, hazards.is_efron)
        return concordance(hazards)

    @cached_property
    def baseline(self) -> Baseline:
        sets, posterior = self.hazards.sets, self.uncertainty.posterior
        root = np.column_stack([posterior.root, self.state.coefficients - posterior.mean])
        opens, levels = np.diff(sets.strata, prepend=-1) > 0, self.profile.levels[sets.groups[0]]
        increments = self.hazards.log_increments() - levels
        logs = _running_log_sums(increments, opens)
        of_variances = _running_log_sums(self.hazards.log_increments(2) - 2 * levels, opens)
        ends = np.flatnonzero(opens | np.append(opens[1:], True))
        nodes = np.union1d(thin_evenly(np.arange(len(opens)), MOST_NODES), ends)
        shares, means, random = np.exp(increments - logs), [], self.uncertainty.random
        for block in (slice(i, i + BLOCK) for i in range(0, root.shape[1], BLOCK)):
            effects = (
                -random.loadings @ np.pad(random.axes, [(0, 0), (0, 1)])[:, block]
                if random
                else None
            )
            errors = self.profile.means_by_hazard(on_all_rows(self.state, root[:, block], effects))
            means.append(_running_means(errors, shares)[nodes])
        return Baseline(
            sets.times,
            sets.strata.astype(float),
            logs,
            np.exp(of_variances - 2 * logs) * self._design_effect,
            nodes.astype(float),
            np.hstack(means),
        )

    @property
    def _design_effect(self) -> float:
        """Of the cumulative hazard up to each quarter of the events, under a sandwich."""
        scores, hazards, sets = self.uncertainty.covariance.scores, self.hazards, self.hazards.sets
        if not isinstance(scores, PartialScores):
            return 1.0
        last, ends = sets.stop[sets.events] - 1, np.quantile(sets.times, [0.25, 0.5, 0.75, 1])
        # A step of the hazard is its events over the risk, which is taken as that of equal rows.
        factors = (sets.times[:, None] <= ends) / sets.totals(hazards.weights)[0][:, None]
        influences = -hazards.over_follow_up(*hazards.increments[:, :, None] * factors)
        influences *= hazards.risks[:, None]
        influences[sets.events] += factors[last]
        sandwich = PartialScores(self.state, scores.factor).variance([influences]).diagonal()
        model = hazards.events @ factors**2
        return float(np.mean(sandwich / model))

    @cached_property
    def _columns(self) -> tuple[Floats, Ints]:
        """Those of the parametric terms and then of the smooths, and the term of each."""
        directions = list(self._directions())
        owner = np.repeat(np.arange(len(directions)), [block.shape[1] for block in directions])
        none = np.empty((self.state.problem.layout.size, 0))
        return self._on_rows(np.hstack([none, *directions])), owner

    def _directions(self) -> Iterator[Floats]:
        """A smooth stands for its fitted curve or, if it is unpenalised, for its whole basis."""
        problem, specs = self.state.problem, self.uncertainty.found.selection.fit.specs
        for positions in self.uncertainty.parametric_terms:
            yield np.eye(
                problem.layout.size, positions.stop - positions.start, -1 - positions.start
            )
        for smooth, (gram, spec) in enumerate(zip(problem.grams, specs, strict=True)):
            curves = self.state.coefficients[gram.block, None]
            curves = gram.basis(spec) if gram.space.lam == 0 else curves[:, curves.any(axis=0)]
            curves = curves[:, :0] if smooth in self.varying else curves
            block = np.zeros((problem.layout.size, curves.shape[1]))
            block[gram.block] = curves
            yield block

    def schoenfeld(self, parametric: int) -> Floats:
        """Of so many parametric columns, and of each smooth's fitted curve."""
        layout = self.state.problem.layout
        directions = np.eye(layout.size, parametric + len(layout.spaces), -1)
        for smooth, column in enumerate(directions.T[parametric:]):
            column[:] = 0
            column[layout.block(smooth)] = self.state.coefficients[layout.block(smooth)]
        columns = self._on_rows(directions)
        if isinstance(self.hazards.varying, VaryingSums):
            columns[:, parametric + np.array(self.varying)] = self.hazards.varying.z
        return self.hazards.schoenfeld(columns)

    @cached_property
    def proportional_hazards(self) -> Floats:
        """Score tests of effects that change with the Kaplan-Meier share of events so far
        (Grambsch and Therneau, 1994).
        """
        hazards, (columns, owner), sets = self.hazards, self._columns, self.hazards.sets
        clock = _kaplan_meier(self.pooled(), sets.times)
        clock -= np.average(clock, weights=hazards.events)
        columns = columns / columns.std(axis=0).clip(1e-150)
        residuals = hazards.schoenfeld(columns) * hazards.weights[sets.events, None]
        plain, once, twice = (hazards.information(columns, clock**power) for power in range(3))
        explained = np.linalg.lstsq(plain, once, rcond=1e-12)[0]
        scores = clock[sets.stop[sets.events] - 1] @ residuals - residuals.sum(axis=0) @ explained
        variance, tests = twice - once @ explained, []
        terms = len(self.uncertainty.parametric_terms) + len(self.state.problem.grams)
        for own in [*(owner == term for term in range(terms)), owner >= 0]:
            solution = np.linalg.lstsq(variance[own][:, own], scores[own], rcond=1e-12)[0]
            tests.append([max(scores[own] @ solution, 0), own.sum()])
        return np.reshape(tests, (-1, 2)).astype(float)


@compiled()
def _running_log_sums(logs: Floats, opens: Bools) -> Floats:
    sums = logs.copy()
    for i in range(1, len(sums)):
        if not opens[i]:
            sums[i] = np.logaddexp(sums[i - 1], sums[i])
    return sums


@compiled()
def _running_means(values: Floats, shares: Floats) -> Floats:
    """``shares`` has each row's weight, over that of all the rows so far."""
    means = values.copy()
    for i in range(1, len(means)):
        for j in range(means.shape[1]):
            means[i, j] += (1 - shares[i]) * (means[i - 1, j] - means[i, j])
    return means


def _kaplan_meier(sets: RiskSets, times: Floats) -> Floats:
    """The share that has had an event before each of these times."""
    at_risk, events = sets.counts
    return 1 - np.append(1, np.cumprod(1 - events / at_risk))[np.searchsorted(sets.times, times)]


Survival = LazySurvival | StoredSurvival
