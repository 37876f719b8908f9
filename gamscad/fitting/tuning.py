"""The search for λ: one for all smooths, then, if asked, one for each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.fitting import criteria
from gamscad.fitting.problem import Problem
from gamscad.fitting.subspace import Subspace, Trial

FIRST_THRESHOLD = 0.05  # in standard errors: low enough to keep nearly every knot
STEP = 2.0
HOPELESS = 40.0  # this many noise variances above the best, a reweighted path does not recover


@dataclass(frozen=True)
class Options:
    method: str = "adaptive"
    criterion: str = "mgcv"
    gamma: float | str | None = None
    lam: float | None = None
    a: float = 3.7
    per_term: bool = False
    select: bool = False
    random_state: int = 0

    def inflation(self, problem: Problem) -> float:
        gamma = criteria.DEFAULT_GAMMA[self.method] if self.gamma is None else self.gamma
        candidates = sum(len(smooth.grid.candidates) for smooth in problem.smooths)
        return criteria.inflation(self.criterion, gamma, problem.nobs, candidates)


@dataclass(frozen=True)
class Fold:
    train: Subspace
    test: Problem


@dataclass(frozen=True)
class Step:
    """One row of the path."""

    lam: float
    term: int  # the smooth whose own λ this is, or -1 for the shared one
    criterion: float
    edf: float
    deviance: float
    knots: int
    converged: bool


class Tuner:
    def __init__(
        self,
        subspace: Subspace,
        options: Options,
        folds: Sequence[Fold],
        tick: Callable[[], object],
    ) -> None:
        self.subspace, self.options, self.folds, self.tick = subspace, options, folds, tick
        self.problem = problem = subspace.problem
        self.fixed = np.array([smooth.lam for smooth in problem.smooths], dtype=float)  # or NaN
        self.reweight = options.method == "adaptive"
        self.gamma = options.inflation(problem)
        self.noise = self._estimate_noise()
        self.unit = float(np.sqrt(self.noise / problem.weight))
        self.path: list[Step] = []

    def _estimate_noise(self) -> float:
        """From the unpenalised fit if that has rows to spare, else from a pilot fit."""
        problem, trial = self.problem, self.subspace.least_squares
        if problem.nobs - trial.edf < max(0.1 * problem.nobs, 10):
            unit = np.sqrt(problem.noise(problem.moments.total, 1) / problem.weight)
            levels = np.outer(unit * 4.0 ** np.arange(-4, 6), np.ones(len(self.fixed)))
            trial = min(
                (self._solve(self.subspace, lam) for lam in levels),
                key=lambda t: (criteria.modified_gcv(t.rss, t.edf, problem.nobs, 1.4), t.edf),
            )
        return problem.noise(trial.rss, trial.edf)

    def _solve(self, subspace: Subspace, lam: Floats) -> Trial:
        return subspace.solve(lam, self.options.a, self.reweight)

    def score(self, trial: Trial) -> float:
        problem, name = self.problem, self.options.criterion
        deviance = max(trial.rss + problem.deviance_gap, problem.resolution)
        if name == "cv":
            fits = [(fold, self._solve(fold.train, trial.lam)) for fold in self.folds]
            held_out = sum(f.test.rss(f.train.coefficients(fit.solution)) for f, fit in fits)
            return (held_out + problem.deviance_gap) / problem.nobs
        # GCV estimates the noise from the deviance, which is wrong where the family fixes it.
        if name in ("mgcv", "gcv") and problem.scale is None and not problem.least_scale:
            return criteria.modified_gcv(deviance, trial.edf, problem.nobs, self.gamma)
        return criteria.prediction_risk(deviance, trial.edf, problem.nobs, self.gamma, self.noise)

    def _attempt(self, level: float, lam: Floats, term: int) -> tuple[float, Trial]:
        trial = self._solve(self.subspace, np.where(np.isnan(lam), level, lam))
        score, knots = self.score(trial), len(trial.solution.knots.alive)
        deviance = trial.rss + self.problem.deviance_gap
        converged = trial.solution.converged
        self.path.append(Step(level, term, score, trial.edf, deviance, knots, converged))
        self.tick()
        return score, trial

    def _line_search(self, lam: Floats, term: int) -> Trial:
        """The best common value for the entries of ``lam`` that are NaN."""
        varying = np.isnan(lam)[self.subspace.knot_owner]
        tolerance = 1e-6 * self.noise / self.problem.nobs
        best_level, (least, best) = 0.0, (np.inf, self.subspace.least_squares)

        def attempt(level: float) -> tuple[float, Trial]:
            nonlocal best_level, least, best
            score, trial = self._attempt(level, lam, term)
            # Of fits that are equally good, the one with the larger λ is the safer.
            if score < least - tolerance or (score <= least + tolerance and level > best_level):
                best_level, least, best = level, score, trial
            return score, trial

        level = first = FIRST_THRESHOLD * self.unit
        while True:
            score, trial = attempt(level)
            excess = (score - least) * self.problem.nobs / self.noise if score > least else 0
            if not varying[trial.solution.knots.alive].any() or (
                self.reweight and excess > HOPELESS
            ):
                break
            level *= STEP
        if best_level == level:  # show that the path is flat from here on
            self._attempt(level * STEP, lam, term)
        while best_level == first and varying.any() and first > 1e-6 * self.unit:
            first /= STEP
            attempt(first)
        for factor in (STEP**0.5, STEP**0.25) if varying.any() else ():
            for level in (best_level / factor, best_level * factor):
                attempt(level)
        return best

    def run(self) -> Trial:
        free = np.flatnonzero(np.isnan(self.fixed))
        if not len(free):
            return self._attempt(float(self.fixed.max(initial=0)), self.fixed, -1)[1]
        best = self._line_search(self.fixed, -1)
        if not self.options.per_term or len(free) < 2:
            return best
        for _ in range(2):
            edf = self.subspace.edf_by_term(best.solution)
            for term in sorted(free, key=lambda term: -edf[term]):
                lam = np.where(np.arange(len(best.lam)) == term, np.nan, best.lam)
                best = min(best, self._line_search(lam, int(term)), key=self.score)
        return best
