"""The estimator of Peng's paper, *Non-convex penalized regression spline*. It minimises::

    RSS / 2 + n Σ_j scad_λ(|w_j β_j|),    w_j = [(X'X / n)⁻¹]_jj^(-1/2)

by LQA from least squares at each λ. One λ is sought for all smooths, then, if asked, one for each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.knots import criteria
from gamscad.knots.criteria import Step
from gamscad.options import FitOptions
from gamscad.rows.threads import in_threads, thread_count
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.scad_problem import ScadFit, ScadProblem

FIRST_THRESHOLD = 0.125  # in standard errors: low enough to keep nearly every knot
STEP = 2.0
MOST_DOUBLINGS = 200
MANY_COLUMNS = 100  # for which one λ is worth a thread
FAR_WORSE = 40.0  # noise variances above the best score; from there on, λ takes longer steps


@dataclass(frozen=True)
class Fold:
    train: ScadProblem
    test: WorkingProblem


@dataclass
class _Attempt:
    level: float
    trial: ScadFit
    score: float
    polished: bool = False


class LambdaSearch:
    def __init__(
        self,
        scad: ScadProblem,
        options: FitOptions,
        folds: Sequence[Fold],
        tick: Callable[[], object],
    ) -> None:
        self.scad, self.options, self.folds, self.tick = scad, options, folds, tick
        self.problem = problem = scad.problem
        self.fixed = np.array([space.lam for space in problem.layout.spaces], float)  # or NaN
        self.multiples = np.sqrt(problem.all_design_effects)
        self.gamma = options.inflation(problem.nobs, problem.layout.candidate_count)
        self.noise = self._estimate_noise()
        self.unit = float(np.sqrt(self.noise / problem.weight))
        self.path: list[Step] = []

    def _estimate_noise(self) -> float:
        """From the unpenalised fit if that has rows to spare, else from the best of a few λ."""
        problem, trial = self.problem, self._solve(self.scad, np.zeros(len(self.fixed)))
        if problem.nobs - trial.edf < max(0.1 * problem.nobs, 10):
            unit = np.sqrt(problem.noise(problem.cross.total, 1) / problem.weight)
            levels = np.outer(unit * 4.0 ** np.arange(-4, 6), np.ones(len(self.fixed)))
            trial = min(
                (self._solve(self.scad, lam) for lam in levels),
                key=lambda t: (criteria.modified_gcv(t.rss, t.edf, problem.nobs, 1.4), t.edf),
            )
        return problem.noise(trial.rss, trial.edf)

    def _solve(self, scad: ScadProblem, lam: Floats) -> ScadFit:
        return scad.solve(lam, self.options.a)

    def score(self, trial: ScadFit) -> float:
        problem, name = self.problem, self.options.criterion
        deviance = max(trial.rss + problem.deviance_gap, problem.resolution)
        if name == "cv":
            fits = [(fold, self._solve(fold.train, trial.lam)) for fold in self.folds]
            held_out = sum(f.test.rss(f.train.coefficients(fit.solution)) for f, fit in fits)
            return (held_out + problem.deviance_gap) / problem.nobs
        edf = (
            float(np.sum(self.scad.edf_by_term(trial.solution) * [*problem.all_design_effects, 1]))
            if problem.clusters
            else trial.edf
        )
        return criteria.score(name, problem, deviance, edf, self.gamma, self.noise)

    def _attempts(self, levels: Sequence[float], lam: Floats) -> list[_Attempt]:
        """The fits with each level in place of the NaN in ``lam``. They are independent."""

        def attempt(level: float) -> _Attempt:
            trial = self._solve(self.scad, np.where(np.isnan(lam), level * self.multiples, lam))
            return _Attempt(level, trial, self.score(trial))

        found = list((in_threads if self._threads > 1 else map)(attempt, levels))
        self.tick()
        return found

    def _attempt(self, level: float, lam: Floats) -> _Attempt:
        return self._attempts([level], lam)[0]

    @property
    def _threads(self) -> int:
        return thread_count() if len(self.scad.z) > MANY_COLUMNS else 1

    def _best(self, attempts: Sequence[_Attempt]) -> _Attempt:
        """Of fits that are equally good, the middle one, which is furthest from a change."""
        enough = min(a.score for a in attempts) + 1e-6 * self.noise / self.problem.nobs
        equals = sorted((a for a in attempts if a.score <= enough), key=lambda a: a.level)
        if np.isinf(enough):  # too few rows for any fit to be scored, so take the simplest
            equals = [a for a in equals if a.trial.edf <= equals[-1].trial.edf + 1e-6]
        return equals[len(equals) // 2]

    def _line_search(self, lam: Floats) -> list[_Attempt]:
        varying = np.isnan(lam)[self.scad.knot_owner]
        level = lowest = FIRST_THRESHOLD * self.unit
        factor = STEP
        attempts, ahead = list[_Attempt](), dict[float, _Attempt]()
        for _ in range(MOST_DOUBLINGS):
            if level not in ahead:  # the other threads try the likeliest next levels
                levels = [level * factor**count for count in range(self._threads)]
                ahead |= zip(levels, self._attempts(levels, lam), strict=True)
            attempts.append(last := ahead.pop(level))
            least = self._best(attempts).score
            far_worse = last.score > least + FAR_WORSE * self.noise / self.problem.nobs
            if not varying[last.trial.solution.knots.alive].any():
                break
            level *= (factor := STEP**3 if far_worse and last.score > 1.3 * least else STEP)
        while self._best(attempts) is attempts[-1]:  # no knot is left: show that the path is flat
            attempts.append(self._attempt(attempts[-1].level * STEP, lam))
        while self._best(attempts).level == lowest > 1e-6 * self.unit:
            lowest /= STEP
            attempts.append(self._attempt(lowest, lam))
        for factor in (STEP**0.5, STEP**0.25) if varying.any() else ():
            centre = self._best(attempts).level
            attempts += self._attempts([centre / factor, centre * factor], lam)
        return attempts

    def _choose(self, attempts: list[_Attempt], term: int) -> _Attempt:
        """Solve the best attempt in full, until it stays the best, and record the path."""
        while not (best := self._best(attempts)).polished:
            best.trial = self.scad.polish(best.trial)
            best.score, best.polished = self.score(best.trial), True
        for attempt in attempts:
            trial, solution = attempt.trial, attempt.trial.solution
            deviance = trial.rss + self.problem.deviance_gap
            knots = len(solution.knots.alive)
            self.path.append(
                Step(
                    float(attempt.level),
                    term,
                    attempt.score,
                    trial.edf,
                    deviance,
                    knots,
                    attempt is best,
                )
            )
        return best

    def run(self) -> ScadFit:
        free = np.flatnonzero(np.isnan(self.fixed))
        if not len(free):
            return self._choose([self._attempt(self.fixed.max(initial=0), self.fixed)], -1).trial
        best = self._choose(self._line_search(self.fixed), -1)
        for _ in range(2 if self.options.per_term and len(free) > 1 else 0):
            edf = self.scad.edf_by_term(best.trial.solution)
            with_knots = np.intersect1d(free, self.scad.knot_owner)
            for term in sorted(with_knots, key=lambda term: -edf[term]):
                lam = np.where(np.arange(len(self.fixed)) == term, np.nan, best.trial.lam)
                varied = self._choose(self._line_search(lam), int(term))
                best = min(best, varied, key=lambda attempt: attempt.score)
        return best.trial
