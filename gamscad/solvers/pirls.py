"""Penalised iteratively reweighted least squares on chosen knots, with step halving."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.solvers import lqa
from gamscad.solvers.cross_products import CrossProducts, Layout, Rows
from gamscad.solvers.passes import Source, at_constant, linearise, row_sums
from gamscad.solvers.problem import SplineSpec, WorkingProblem
from gamscad.solvers.scad_problem import ScadProblem
from gamscad.splines.grid import Grid

MOST_STEPS = 100
MOST_HALVINGS = 30
LOG_ALPHA_RANGE = (-12.0, 9.0)


@dataclass(frozen=True)
class PirlsState:
    """A fit, with the least-squares problem that touches the deviance there.

    The problem's response has ``level`` taken off, so that a huge mean costs no precision.
    ``origin`` is the coefficient vector that puts it back.
    """

    source: Source
    family: Family
    problem: WorkingProblem
    has_constant: bool
    level: float
    origin: Floats
    coefficients: Floats
    deviance: float
    touches_response: bool = False  # and not the fit; see `at_response`

    def at(self, coefficients: Floats) -> PirlsState:
        linearised = linearise(
            self.source, self.problem.layout, self.family, coefficients, self.level
        )
        gap = linearised.deviance - linearised.pearson
        problem = replace(self.problem, cross=linearised.cross, deviance_gap=gap)
        return replace(
            self,
            problem=problem,
            coefficients=coefficients,
            deviance=linearised.deviance,
            touches_response=False,
        )

    def at_response(self) -> PirlsState:
        """The same fit, with the least-squares problem taken at the response instead."""
        linearised = linearise(self.source, self.problem.layout, self.family, None, self.level)
        problem = replace(self.problem, cross=linearised.cross, deviance_gap=0.0)
        return replace(self, problem=problem, touches_response=True)

    def with_dispersion(self, noise: float) -> PirlsState:
        if not self.family.has_free_scale:
            return self
        return replace(self, problem=replace(self.problem, dispersion=noise))

    def on_grids(self, finer: Mapping[int, Grid]) -> PirlsState:
        old = self.problem.layout
        grids = [finer.get(term, grid) for term, grid in enumerate(old.grids)]
        layout = Layout(old.shift, grids)
        coefficients, origin = np.zeros((2, layout.size))
        coefficients[layout.parametric] = self.coefficients[old.parametric]
        origin[layout.parametric] = self.origin[old.parametric]
        for term, grid in enumerate(grids):
            curve = self.coefficients[old.block(term)]
            coefficients[layout.block(term)] = old.grids[term].restate(curve, grid)
        smooths = [replace(s, grid=g) for s, g in zip(self.problem.smooths, grids, strict=True)]
        problem = replace(self.problem, layout=layout, smooths=smooths)
        return replace(self, problem=problem, origin=origin).at(coefficients)

    def cross_products_of_fold(self, seed: int, number: int) -> CrossProducts:
        layout, fold = self.problem.layout, (seed, number)
        point = None if self.touches_response else self.coefficients
        return linearise(self.source, layout, self.family, point, self.level, fold).cross

    def distance(self, coefficients: Floats) -> float:
        """The weighted sum of squares by which another fit differs from this one."""
        change = coefficients - self.coefficients
        return float(change @ self.problem.cross.gram @ change)


@dataclass(frozen=True)
class PirlsResult:
    working: PirlsState
    specs: list[SplineSpec]
    edf: Floats  # of each smooth, and last of the parametric terms
    converged: bool
    last_step: Floats
    resume: Callable[..., PirlsResult]  # `settle`, from where this stopped

    @cached_property
    def rss(self) -> float:
        return self.working.problem.rss(self.working.coefficients - self.working.origin)

    @property
    def noise(self) -> float:
        return self.working.problem.noise(self.rss, float(self.edf.sum()))

    def risk(self, price: float, noise: float) -> float:
        deviance = self.rss + self.working.problem.deviance_gap
        return deviance / noise + price * float(self.edf.sum())


def settle(
    working: PirlsState,
    specs: Sequence[SplineSpec],
    penalty: lqa.Penalty,
    sizes: Floats,
    tick: Callable[[], object],
    roughly: bool = True,
) -> PirlsResult:
    """Minimise deviance / 2 plus the penalties, with λ and the weights w held as they are.

    ``roughly`` stops once a step is small beside the standard errors. Least squares is exact.
    """
    columns, objective, stalled = None, np.inf, False
    for _ in range(MOST_STEPS):
        subspace, before = ScadProblem(working.problem, specs), working
        solution = lqa.solve(subspace.z, subspace.knots, penalty, sizes)
        proposal = subspace.root @ solution.point
        if working.family.least_squares:
            coefficients = working.origin + subspace.joint.expand(proposal)
            working, done = replace(working, coefficients=coefficients), True
            break
        if columns is None:  # the fit so far has other knots, so halve towards the constant
            columns = np.zeros_like(proposal)
            objective = at_constant(working.source, working.family, working.level)[0] / 2
        wanted = before.distance(before.origin + subspace.joint.expand(proposal))
        working, columns, lower = _descend(before, subspace, penalty, columns, proposal, objective)
        sizes = np.abs(penalty.weights * (subspace.jumps @ columns))
        tolerance = 1e-14 * working.deviance
        tolerance += 1e-10 * working.problem.dispersion * working.family.can_separate
        if roughly:
            tolerance = max(tolerance, working.problem.noise(working.deviance, 0))
        done = lower >= objective or working.distance(before.coefficients) <= tolerance
        objective, stalled = lower, wanted > 1e-3 * working.problem.noise(working.deviance, 0)
        if working.family.estimate_parameter and (family := _improve_alpha(working, roughly)):
            old = working.deviance
            working, done = replace(working, family=family).at(working.coefficients), False
            objective += (working.deviance - old) / 2
        tick()
        if done:
            break
    return PirlsResult(
        working,
        subspace.survivors(solution),
        subspace.edf_by_term(solution),
        done and solution.converged and not stalled,
        working.coefficients - before.coefficients,
        partial(settle, working, specs, penalty, sizes),
    )


def _descend(
    working: PirlsState,
    subspace: ScadProblem,
    penalty: lqa.Penalty,
    start: Floats,
    proposal: Floats,
    objective: float,
) -> tuple[PirlsState, Floats, float]:
    """Halve the step from ``start`` to ``proposal`` until the objective does not rise."""
    for _ in range(MOST_HALVINGS):
        trial = working.at(working.origin + subspace.joint.expand(proposal))
        value = (trial.deviance + float(proposal @ subspace.shrinkage @ proposal)) / 2
        value += penalty.value(subspace.jumps @ proposal)
        if np.isfinite(value) and value <= objective + 1e-9 * abs(objective):
            break
        proposal = (start + proposal) / 2
    return trial, proposal, value


def _improve_alpha(working: PirlsState, roughly: bool) -> Family | None:
    """A Newton step on the negative binomial's log alpha, or None if it has converged."""
    family, width = working.family, 1e-2
    assert family.parameter is not None
    now = np.log(family.parameter)
    nearby = [family.with_parameter(np.exp(now + step)) for step in (-width, 0, width)]
    below, here, above = row_sums(
        working.source,
        working.problem.layout,
        working.coefficients,
        partial(log_likelihoods, nearby, 1.0),
        len(nearby),
    )
    slope, curvature = (above - below) / (2 * width), (above - 2 * here + below) / width**2
    step = -slope / curvature if curvature < 0 else np.sign(slope)
    new = np.clip(now + np.clip(step, -2, 2), *LOG_ALPHA_RANGE)
    worthwhile = slope * (new - now) > (0.1 if roughly else 1e-7) * working.problem.dispersion
    return family.with_parameter(float(np.exp(new))) if worthwhile else None


def log_likelihoods(
    families: Sequence[Family], scale: float, rows: Rows, eta: Floats
) -> list[Floats]:
    return [f.log_likelihood(rows.y, f.mean(eta), rows.weights, scale) for f in families]
