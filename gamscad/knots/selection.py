"""SCAD selects the knots that reproduce each smooth's posterior mean.

With f_t that mean for smooth t and X_t its truncated powers at all candidates, it minimises::

    Σ_t |f_t - X_t β_t|² / 2 + n Σ_tj scad_λ(|w_tj β_tj|)

Each distance is measured with the other terms refitted, and one λ serves all smooths. Selecting on
a fitted curve instead of the response is preconditioning (Paul, Bair, Hastie and Tibshirani, 2008).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import log
from typing import Any

import numpy as np

from gamscad._typing import Bools, Floats, Ints
from gamscad.knots.criteria import Step, prediction_risk, score
from gamscad.options import FitOptions
from gamscad.smoothing.dictionary import Dictionary
from gamscad.smoothing.posterior import SmoothPosterior
from gamscad.smoothing.ridge import against_noise
from gamscad.smoothing.sweeps import Posteriors
from gamscad.solvers.lqa_subset import lqa_path
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.subsets import Subset, unit_table
from gamscad.splines.shapes import overshoots
from gamscad.splines.spec import ZERO, SplineSpec
from gamscad.splines.spline_space import as_spline

# w β is this times a knot's t statistic, in units of σ/√n. At 1, SCAD is too nearly convex to
# choose between two neighbours.
WEIGHT_GAIN = 2.0
# A knot that SCAD keeps only to reproduce the mean adds no freedom. This makes it leave if idle.
KNOT_CHARGE = 0.05
STRAIGHT = 0.22  # the probability of no bend, above which the fit has none
STEP, LOWEST = 2**0.5, -30  # from one λ to the next, and the steps below σ/√n


def threshold(lam: float, a: float) -> float:
    """The t statistic, times σ/√n, below which SCAD drops a knot that is unlike the others."""
    return min(a / WEIGHT_GAIN, WEIGHT_GAIN) * lam


class TermPath:
    """One smooth's knots at each value of λ√n in ``levels``, at the degree that does best there."""

    def __init__(
        self, curve: SmoothPosterior, levels: Floats, a: float, cost: float, effect: float
    ) -> None:
        self.curve, target = curve, curve.fitted
        self._alive, losses = list[Bools](), []
        degrees = curve.curved.term_gram.space.usable_degrees
        self.dictionaries = [Dictionary.of_degree(curve.curved, degree) for degree in degrees]
        for dictionary in self.dictionaries:
            if dictionary.periodic:  # this anchors it
                dictionary.even_ridge(against_noise(curve.likelihood.first_noise))
            z, design = target @ dictionary.frame, dictionary.anchored(dictionary.design)
            every = Subset(unit_table(design, z), np.arange(design.shape[1]), dictionary.first_knot)
            alive, rss = lqa_path(every, levels, a, WEIGHT_GAIN, effect * cost)
            self._alive.append(alive)
            losses.append((target @ target - z @ z + rss) / effect)
        counts = np.array([alive.sum(axis=1) for alive in self._alive])
        knots = [d.knot_counts(count) for d, count in zip(self.dictionaries, counts, strict=True)]
        self._risks = losses + cost * counts
        # By level: the squared distance from the posterior mean, the columns, and the knots.
        best = self._risks.argmin(axis=0)
        self.table = np.array([losses, counts, knots])[:, best, np.arange(len(levels))].T

    def spec(self, place: int) -> SplineSpec:
        """At the best degree that does not overshoot between the rows, if there is one."""
        curve, space = self.curve, self.curve.curved.term_gram.space
        for number in np.argsort(self._risks[:, place], kind="stable"):
            dictionary = self.dictionaries[number]
            if not len(columns := np.flatnonzero(self._alive[number][place])):
                return space.straight
            span, curves = dictionary.span(columns)
            if not overshoots(space.margins[0], curves @ (curve.fitted @ span)):
                break
        knots, breaks = dictionary.knots(columns), space.straight.breaks
        return SplineSpec(dictionary.degree, knots, curve.shrinkage(span), breaks)


class KnotPaths:
    """The path of each curved smooth along a grid of λ. ``places`` are positions in that grid."""

    def __init__(self, posteriors: Posteriors, grid: Floats, a: float, cost: float) -> None:
        self.problem, self._specs = posteriors.problem, list(posteriors.specs)
        self.paths, self._fixed = dict[int, TermPath](), set[int]()
        for term, curve in sorted(posteriors.smooths.items()):
            space = self.problem.layout.spaces[term]
            if self._specs[term] is ZERO:
                continue
            if curve.line_weight > STRAIGHT or not len(curve.kept):
                self._specs[term] = space.straight
                continue
            if not as_spline(space):  # a surface has no knots to select
                continue
            effect = self.problem.design_effect(term)
            lams = grid * np.sqrt(effect)
            if (given := space.lam) is not None:
                lams = np.append(grid[grid < given], given)
                self._fixed.add(term)
            self.paths[term] = TermPath(curve, lams * np.sqrt(self.problem.weight), a, cost, effect)

    def _place(self, term: int, places: Ints) -> Any:
        return -1 if term in self._fixed else places[..., term]

    def totals(self, trials: Ints) -> Floats:
        """`TermPath.table`, summed over the smooths, for each row of places."""
        rows = (path.table[self._place(term, trials)] for term, path in self.paths.items())
        return sum(rows, np.zeros((len(trials), 3)))

    def specs(self, places: Ints) -> list[SplineSpec]:
        return [
            self.paths[term].spec(self._place(term, places)) if term in self.paths else spec
            for term, spec in enumerate(self._specs)
        ]

    def held_out_rss(self, places: Ints, rows: WorkingProblem) -> float:
        equations = NormalEquations.of_specs(self.problem, self.specs(places))
        return rows.rss(equations.expand(equations.solve()[0]))


def select_knots(
    posteriors: Posteriors,
    folds: Sequence[tuple[Posteriors, WorkingProblem]],
    options: FitOptions,
    gamma: float,
) -> tuple[list[SplineSpec], Floats, list[Step]]:
    """Each smooth's knots and λ, and the path. ``folds`` has posteriors and their held-out rows."""
    problem, (rss, edf_by_term) = posteriors.problem, posteriors.equations.fit_summary()
    edf = float(edf_by_term.sum())
    noise = problem.noise(rss, edf)
    given = np.array([space.lam for space in problem.layout.spaces], dtype=float)  # or NaN
    # No t statistic is above this, so the grid ends with no knot left.
    largest = WEIGHT_GAIN * np.sqrt(max(problem.cross.total / noise, 1))
    grid = np.sqrt(noise / problem.weight) * STEP ** np.arange(LOWEST, log(largest, STEP) + 2)
    cost = 2 * gamma * KNOT_CHARGE * noise
    paths = KnotPaths(posteriors, grid, options.a, cost)
    held_out = [(KnotPaths(train, grid, options.a, cost), test) for train, test in folds]

    breaks = sum(len(space.straight.breaks) for space in problem.layout.spaces)

    tuned = np.isnan(given).any()

    def step(places: Ints, totals: Floats, term: int) -> Step:
        loss, columns, knots = totals.tolist()
        charge = KNOT_CHARGE * columns
        deviance = max(rss + loss + problem.deviance_gap, problem.resolution)
        if held_out:
            errors = sum(train.held_out_rss(places, test) for train, test in held_out)
            value = prediction_risk(
                errors + problem.deviance_gap, charge, problem.nobs, gamma, noise
            )
        else:
            value = score(options.criterion, problem, deviance, edf + charge, gamma, noise)
        lam = grid[places[term]] if tuned else given.max(initial=0)
        return Step(float(lam), term, value, edf + charge, deviance, breaks + int(knots), False)

    def search(places: Ints, term: int) -> tuple[Ints, list[Step]]:
        """Along one smooth's λ or, for -1, along that of all."""
        varies = np.arange(len(places)) == term if term >= 0 else True
        trials = np.where(varies, np.arange(len(grid))[:, None], places)
        totals = paths.totals(trials)
        risks = totals[:, 0] + cost * totals[:, 1]
        # Past the last change, one more λ shows that the path is flat.
        last = np.flatnonzero(np.diff(risks)).max(initial=0) + 2
        steps = [step(*pair, term) for pair in zip(trials[: last + 1], totals, strict=False)]
        scores = np.array([s.criterion for s in steps])
        scores = scores if np.isfinite(scores).any() else risks[: len(steps)]
        equals = np.flatnonzero(scores == scores.min())
        best = equals[(len(equals) - 1) // 2]
        steps[best] = replace(steps[best], chosen=True)
        return trials[best], steps

    places = np.zeros(len(given), dtype=np.intp)
    if not tuned:
        only = step(places, paths.totals(places[None])[0], -1)
        return paths.specs(places), given, [replace(only, chosen=True)]
    places, path = search(places, -1)
    for term in paths.paths if options.per_term and np.isnan(given).sum() > 1 else ():
        if np.isnan(given[term]):
            places, steps = search(places, term)
            path += steps
    multiples = np.sqrt(problem.all_design_effects)
    return paths.specs(places), np.where(np.isnan(given), multiples * grid[places], given), path
