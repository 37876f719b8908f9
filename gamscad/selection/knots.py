"""Step 2 of the default method: SCAD selects the knots that reproduce the pilot curves.

With f_t the pilot curve of smooth t and X_t its truncated powers at all candidates, it minimises::

    Σ_t |f_t - X_t β_t|² / 2 + n Σ_tj scad_λ(|w_tj β_tj|)

Each distance is measured with the other terms refitted, and one λ serves all smooths. Selecting on
a fitted curve instead of the response is preconditioning (Paul, Bair, Hastie and Tibshirani, 2008).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import log

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.options import FitOptions
from gamscad.selection.criteria import Step, prediction_risk, score
from gamscad.selection.dictionary import Dictionary
from gamscad.selection.pilot import Pilot
from gamscad.selection.smoothers import SmootherComparison
from gamscad.solvers.lqa_subset import select_by_lqa
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.subsets import Subset, unit_table
from gamscad.splines.space import SplineSpec

KNOT_CHARGE = 0.05  # degrees of freedom, which the criterion adds to the pilot's for each knot
# w β is this times a knot's t statistic, in units of σ/√n. At 1, SCAD is too nearly convex to
# choose between two neighbours.
WEIGHT_GAIN = 2.0
STEP, LOWEST = 2**0.5, -30  # from one λ to the next, and the steps below σ/√n


def threshold(lam: float, a: float) -> float:
    """The t statistic, times σ/√n, below which SCAD drops a knot that is unlike the others."""
    return min(a / WEIGHT_GAIN, WEIGHT_GAIN) * lam


@dataclass(frozen=True)
class KnotSet:
    dictionary: Dictionary
    columns: Ints
    loss: float  # the squared distance from the pilot curve

    @cached_property
    def knots(self) -> Ints:
        return self.dictionary.knots(self.columns)


def scad_path(
    dictionary: Dictionary, target: Floats, levels: Floats, a: float, cost: float
) -> list[KnotSet]:
    """The survivors at each of the rising ``levels``, which are values of λ√n.

    After each loss, the survivors may move to better candidates, as LQA cannot revive a knot.
    """
    z = target @ dictionary.frame
    outside, design = target @ target - z @ z, dictionary.anchored(dictionary.design)
    subset = Subset(unit_table(design, z), np.arange(design.shape[1]), dictionary.first_knot)
    found, path = KnotSet(dictionary, subset.columns, outside + subset.rss), []
    for level in levels:
        subset.count = select_by_lqa(
            *subset.arrays, subset.count, subset.forced, level, a, WEIGHT_GAIN
        )
        if subset.count < len(found.columns):
            subset.descend(cost, size=subset.count)
            found = KnotSet(dictionary, subset.columns, outside + subset.rss)
        path.append(found)
    return path


class KnotPaths:
    """Each curved smooth's knots at each λ of a grid, at the degree that does best there."""

    def __init__(self, pilot: Pilot, grid: Floats, a: float, cost: float) -> None:
        self.pilot, self.sets = pilot, dict[int, list[KnotSet]]()
        self.risk = lambda found: found.loss + cost * len(found.columns)
        for term, curve in enumerate(pilot.curves):
            if isinstance(curve, SplineSpec):
                continue
            own = pilot.problem.layout.spaces[term].lam
            lams = grid if own is None else np.append(grid[grid < own], own)
            levels = lams * np.sqrt(pilot.problem.weight)
            paths = [scad_path(d, curve.fitted, levels, a, cost) for d in curve.dictionaries]
            best = [min(sets, key=self.risk) for sets in zip(*paths, strict=True)]
            self.sets[term] = best if own is None else best[-1:] * len(grid)

    def at(self, places: Ints) -> list[KnotSet]:
        """``places`` has a position in the grid for each smooth."""
        return [sets[places[term]] for term, sets in self.sets.items()]

    def specs(self, places: Ints) -> list[SplineSpec]:
        return [
            curve if isinstance(curve, SplineSpec) else _spec(curve, self.sets[term][places[term]])
            for term, curve in enumerate(self.pilot.curves)
        ]

    def held_out_rss(self, places: Ints, rows: WorkingProblem) -> float:
        equations = NormalEquations.of_specs(self.pilot.problem, self.specs(places))
        return rows.rss(equations.expand(equations.solve()[0]))


def _spec(curve: SmootherComparison, found: KnotSet) -> SplineSpec:
    if not len(found.columns):
        return curve.partial.own.space.straight
    shrinkage = curve.shrinkage(found.dictionary.span(found.columns)[0])
    breaks = curve.partial.own.space.straight.breaks
    return SplineSpec(found.dictionary.degree, found.knots, shrinkage, breaks, curve.abruptness)


def select_knots(
    pilot: Pilot, folds: Sequence[tuple[Pilot, WorkingProblem]], options: FitOptions, gamma: float
) -> tuple[list[SplineSpec], Floats, list[Step]]:
    """Each smooth's knots and λ, and the path. ``folds`` has pilots and their held-out rows."""
    problem, noise = pilot.problem, pilot.noise
    own = np.array([space.lam for space in problem.layout.spaces], dtype=float)  # or NaN
    # No t statistic is above this, so the grid ends with no knot left.
    largest = WEIGHT_GAIN * np.sqrt(max(problem.cross.total / noise, 1))
    grid = np.sqrt(noise / problem.weight) * STEP ** np.arange(LOWEST, log(largest, STEP) + 2)
    cost = 2 * gamma * KNOT_CHARGE * noise
    paths = KnotPaths(pilot, grid, options.a, cost)
    held_out = [(KnotPaths(train, grid, options.a, cost), test) for train, test in folds]

    breaks = sum(len(space.straight.breaks) for space in problem.layout.spaces)

    def step(places: Ints, term: int) -> Step:
        sets = paths.at(places)
        charge = KNOT_CHARGE * sum(len(found.columns) for found in sets)
        rss = pilot.rss + sum(found.loss for found in sets)
        deviance = max(rss + problem.deviance_gap, problem.resolution)
        if held_out:
            errors = sum(train.held_out_rss(places, test) for train, test in held_out)
            value = prediction_risk(
                errors + problem.deviance_gap, charge, problem.nobs, gamma, noise
            )
        else:
            value = score(options.criterion, problem, deviance, pilot.edf + charge, gamma, noise)
        lam = grid[places[term]] if np.isnan(own).any() else own.max(initial=0)
        knots = breaks + sum(len(found.knots) for found in sets)
        return Step(float(lam), term, value, pilot.edf + charge, deviance, knots, False)

    def search(places: Ints, term: int) -> tuple[Ints, list[Step]]:
        """Along one smooth's λ or, for -1, along that of all."""
        varies = np.arange(len(places)) == term if term >= 0 else True
        trials = [np.where(varies, place, places) for place in range(len(grid))]
        risks = np.array([sum(map(paths.risk, paths.at(trial))) for trial in trials])
        # Past the last change, one more λ shows that the path is flat.
        last = np.flatnonzero(np.diff(risks)).max(initial=0) + 2
        steps = [step(trial, term) for trial in trials[: last + 1]]
        scores = np.array([s.criterion for s in steps])
        scores = scores if np.isfinite(scores).any() else risks[: len(steps)]
        equals = np.flatnonzero(scores == scores.min())
        best = equals[(len(equals) - 1) // 2]
        steps[best] = replace(steps[best], chosen=True)
        return trials[best], steps

    places = np.zeros(len(own), dtype=np.intp)
    if not np.isnan(own).any():
        return paths.specs(places), own, [replace(step(places, -1), chosen=True)]
    places, path = search(places, -1)
    for term in paths.sets if options.per_term and np.isnan(own).sum() > 1 else ():
        if np.isnan(own[term]):
            places, steps = search(places, term)
            path += steps
    return paths.specs(places), np.where(np.isnan(own), grid[places], own), path
