"""Penalised iteratively reweighted least squares (Wood, 2017, section 6.1), on chosen knots.

It minimises (deviance + β'Sβ) / 2 plus any SCAD penalty. A step that raises that is halved.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.correlation.elimination import Covariance
from gamscad.families.base import Family
from gamscad.limits import MOST_STEPS
from gamscad.options import DEFAULTS
from gamscad.rows.cross_products import CrossProducts
from gamscad.rows.generalised import Generalised, generalise
from gamscad.rows.passes import (
    AdjustedSource,
    Constant,
    Source,
    deviance_at_constant,
    fitted,
    linearise,
    row_sums,
    with_effects,
)
from gamscad.rows.regridding import regridded
from gamscad.solvers import lqa
from gamscad.solvers.constraints import constrain, without_idle_knots
from gamscad.solvers.problem import WorkingProblem
from gamscad.solvers.scad_problem import ScadProblem
from gamscad.splines.design_rows import Rows
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spline_space import SplineSpace

MOST_HALVINGS = 50  # a Newton step from a probability of 1e-12 is about 2⁴⁰ too long
# Without an objective, a step is halved if the deviance or the Pearson statistic grow by these.
SLACK, RUNAWAY = 1.25, 2.0
LINEAR_TOLERANCE = 1e-4  # on the squared step, in noise variances
LEAST_LOG_PARAMETER = -12.0


@dataclass(frozen=True)
class PirlsState:
    """A fit, with the least-squares problem that approximates the deviance there.

    The problem's response has ``level`` taken off, so that a huge mean costs no precision.
    ``origin`` is the coefficient vector that puts it back.
    """

    source: Source
    family: Family
    problem: WorkingProblem
    has_constant: bool
    level: Constant
    origin: Floats
    coefficients: Floats
    deviance: float
    is_at_response: bool = False  # and not the fit; see `at_response`
    errors: Generalised | None = None  # if they are correlated

    @property
    def effects(self) -> Floats | None:
        """The random effects."""
        return self.errors.effects(self.coefficients - self.origin) if self.errors else None

    @cached_property
    def rss(self) -> float:
        return self.problem.rss(self.coefficients - self.origin)

    @cached_property
    def scores(self) -> Floats:
        """The basis's products with the working residuals."""
        cross = self.problem.cross
        return cross.rhs - cross.gram @ (self.coefficients - self.origin)

    @property
    def has_objective(self) -> bool:
        """With AR(1) working residuals, the estimating equations are no function's gradient."""
        return self.errors is None or self.errors.covariance.partials is None

    def with_covariance(self, covariance: Covariance) -> PirlsState:
        if (
            self.errors
            and self.family.least_squares
            and self.errors.covariance.partials == covariance.partials
        ):
            return self._with_errors(Generalised(covariance, self.errors.sums))
        return self._generalised(self.coefficients, covariance)

    def _generalised(self, coefficients: Floats, covariance: Covariance) -> PirlsState:
        layout, start = self.problem.layout, self.errors.mode if self.errors else None
        errors = generalise(
            self.source, layout, self.family, coefficients, self.level, covariance, start
        )
        return replace(self, coefficients=coefficients, is_at_response=False)._with_errors(errors)

    def _with_errors(self, errors: Generalised) -> PirlsState:
        deviance = errors.sums.deviance + errors.penalty
        if not np.isfinite(deviance):
            return replace(self, deviance=np.inf)
        problem = replace(self.problem, cross=errors.cross, deviance_gap=0.0)
        if errors.covariance.partials is None and not self.family.least_squares:
            problem = replace(
                problem, deviance_gap=deviance - problem.rss(self.coefficients - self.origin)
            )
        family = errors.family or self.family
        return replace(self, family=family, problem=problem, deviance=deviance, errors=errors)

    def given_effects(self, source: Source) -> PirlsState:
        """The same fit to these rows, taken as independent once any random effects are known."""
        if (effects := self.effects) is not None:
            source = AdjustedSource(source, partial(with_effects, effects))
        return replace(self, source=source, errors=None)

    def fitted(self) -> Source:
        """The rows, for `row_sums`, with any random effects held."""
        return fitted(
            self.given_effects(self.source).source, self.problem.layout, self.coefficients
        )

    def at(self, coefficients: Floats) -> PirlsState:
        if self.errors:
            return self._generalised(coefficients, self.errors.covariance)
        linearised = linearise(
            self.source, self.problem.layout, self.family, coefficients, self.level
        )
        gap = linearised.deviance - linearised.pearson
        problem = replace(self.problem, cross=linearised.cross, deviance_gap=gap)
        return replace(
            self,
            family=linearised.family,
            problem=problem,
            coefficients=coefficients,
            deviance=linearised.deviance,
            is_at_response=False,
        )

    def at_response(self) -> PirlsState:
        """The same fit, with the least-squares problem taken at the response instead."""
        linearised = linearise(self.source, self.problem.layout, self.family, None, self.level)
        problem = replace(self.problem, cross=linearised.cross, deviance_gap=0.0)
        return replace(self, problem=problem, is_at_response=True)

    def with_dispersion(self, noise: float) -> PirlsState:
        if not self.family.has_free_scale:
            return self
        return replace(self, problem=replace(self.problem, dispersion=noise))

    def with_design_effects(self, effects: Mapping[int, float]) -> PirlsState:
        return replace(self, problem=self.problem.with_design_effects(effects))

    def with_spaces(self, changed: Mapping[int, SplineSpace]) -> PirlsState:
        """The same fit, with these splines on other grids."""
        old = self.problem.layout
        layout = old.with_spaces(changed)
        origin = np.zeros(layout.size)
        origin[layout.parametric] = self.origin[old.parametric]
        state = replace(self, problem=replace(self.problem, layout=layout), origin=origin)
        coefficients = old.restate(self.coefficients, layout)
        if self.problem.cross.links_cells or self.is_at_response:
            return state.at(coefficients)
        cross = regridded(
            self.problem.cross, old, layout, self.source, self.family, coefficients, self.level
        )
        return replace(
            state, problem=replace(state.problem, cross=cross), coefficients=coefficients
        )

    def on_other_grids(self, changed: Mapping[int, SplineSpace]) -> PirlsState:
        """Nearly the same fit, where those grids may lack the places of its breaks."""
        had_breaks = any(self.problem.layout.splines[term].base for term in changed)
        state = self.with_spaces(changed) if changed else self
        return (
            state.at(state.coefficients) if had_breaks and not self.family.least_squares else state
        )

    def cross_products_of_fold(self, seed: int, number: int) -> CrossProducts:
        layout, fold = self.problem.layout, (seed, number)
        point = None if self.is_at_response else self.coefficients
        return linearise(self.source, layout, self.family, point, self.level, fold).cross

    def distance(self, coefficients: Floats) -> float:
        """The weighted sum of squares by which another fit differs from this one."""
        change = coefficients - self.coefficients
        return float(change @ self.problem.cross.gram @ change)


@dataclass(frozen=True)
class PirlsResult:
    state: PirlsState
    specs: list[SplineSpec]
    edf: Floats  # of each smooth, and last of the parametric terms
    converged: bool
    last_step: Floats
    resume: Callable[..., PirlsResult]  # to convergence, from where this stopped or from a `state`
    penalty: float = 0.0  # the quadratic one, at the fit

    @property
    def rss(self) -> float:
        return self.state.rss

    @property
    def noise(self) -> float:
        return self.state.problem.noise(self.rss, float(self.edf.sum()))

    def independent(self) -> PirlsResult:
        """With any random effects held, and the rows then taken as independent."""
        state = self.state
        if state.errors is None:
            return self
        return replace(self, state=state.given_effects(state.source).at(state.coefficients))

    def is_far_from(self, start: PirlsState) -> bool:
        """By more than its own error, so that the working weights of the start may have misled."""
        return bool(self.state.distance(start.coefficients) > self.edf.sum() * self.noise)

    def noise_of(self, term: int) -> float:
        """What one smooth's knots have to prove themselves against."""
        return self.noise * self.state.problem.design_effect(term)


def pirls(
    state: PirlsState,
    specs: Sequence[SplineSpec],
    tick: Callable[[], object],
    penalty: lqa.Penalty | None = None,
    sizes: Floats | None = None,
    roughly: bool = True,
    small: float = 1.0,
) -> PirlsResult:
    """Minimise deviance / 2 plus the penalties, with λ and the weights w held as they are.

    ``roughly`` stops after a step whose square is below ``small`` noise variances. Least squares
    is exact.
    """
    if penalty is None:
        count = sum(len(spec.knots) for spec in specs)
        penalty = lqa.Penalty(np.ones(count), np.zeros(count), state.problem.weight, DEFAULTS.a)
    is_quadratic = not (penalty.lam.any() or any(s.shapes for s in state.problem.layout.spaces))
    has_ridges = any(spec.modes is not None for spec in specs)  # with many columns each
    columns, objective, least, stalled = None, np.inf, np.inf, False
    for _ in range(MOST_STEPS):
        scad, before = ScadProblem(state.problem, specs), state
        equations, root, survivors, solved = scad.equations, None, scad.specs, True
        if (
            equations.has_levels and is_quadratic and has_ridges
        ):  # no matrix of all levels is then needed
            proposal = equations.solved(equations.rhs[:, None])[:, 0]
        else:
            proposal, root, survivors, solved = scad.minimum(penalty, sizes)
            proposal, root = constrain(equations, proposal, root)
        if state.family.least_squares:
            coefficients = state.origin + scad.equations.expand(proposal)
            state, done = replace(state, coefficients=coefficients), True
            break
        if columns is None:  # the fit so far has other knots, so halve towards the constant
            columns = np.zeros_like(proposal)
            objective = deviance_at_constant(state.source, state.family, state.level) / 2
        least = min(least, objective)
        if not state.has_objective:
            objective = SLACK * least
        wanted = before.distance(before.origin + scad.equations.expand(proposal))
        state, columns, lower = _descend(before, scad, penalty, columns, proposal, objective)
        sizes = np.abs(penalty.weights * (scad.jumps @ columns))
        tolerance = 1e-14 * abs(state.deviance)
        tolerance += 1e-10 * state.problem.dispersion * state.family.can_separate
        # These converge only linearly.
        if state.family.is_robust or state.errors or (specs and state.problem.layout.owners):
            tolerance = LINEAR_TOLERANCE * state.problem.noise(state.deviance, 0)
        if roughly:
            tolerance = max(tolerance, small * state.problem.noise(state.deviance, 0))
        done = lower >= objective or state.distance(before.coefficients) <= tolerance
        objective, stalled = lower, wanted > 1e-3 * state.problem.noise(state.deviance, 0)
        if state.family.estimate_parameter and (family := improve_parameter(state, roughly)):
            old = state.deviance
            state, done = replace(state, family=family).at(state.coefficients), False
            objective += (state.deviance - old) / 2
        tick()
        if done:
            break
    noise, point = state.problem.noise(state.rss, 0), proposal if columns is None else columns
    return PirlsResult(
        state,
        [
            without_idle_knots(term_gram, spec, state.coefficients[term_gram.block], noise)
            for term_gram, spec in zip(scad.problem.grams, survivors, strict=True)
        ],
        equations.fit_summary()[1] if root is None else equations.edf_by_term(root),
        done and solved and not stalled,
        state.coefficients - before.coefficients,
        partial(resume, state, specs, penalty, sizes),
        equations.penalty_at(point),
    )


def resume(
    stopped: PirlsState,
    specs: Sequence[SplineSpec],
    penalty: lqa.Penalty | None,
    sizes: Floats | None,
    tick: Callable[[], object],
    state: PirlsState | None = None,
) -> PirlsResult:
    return pirls(state or stopped, specs, tick, penalty, sizes, roughly=False)


def _descend(
    state: PirlsState,
    scad: ScadProblem,
    penalty: lqa.Penalty,
    start: Floats,
    proposal: Floats,
    objective: float,
) -> tuple[PirlsState, Floats, float]:
    """Halve the step from ``start`` to ``proposal`` until the objective does not rise."""
    for _ in range(MOST_HALVINGS):
        trial = state.at(state.origin + scad.equations.expand(proposal))
        value = (trial.deviance + scad.equations.penalty_at(proposal)) / 2
        value += penalty.value(scad.jumps @ proposal)
        runaway = not state.has_objective and trial.rss > RUNAWAY * max(state.rss, state.deviance)
        if np.isfinite(value) and not runaway and value <= objective + 1e-9 * abs(objective):
            break
        proposal = (start + proposal) / 2
    return trial, proposal, value


def improve_parameter(state: PirlsState, roughly: bool) -> Family | None:
    """A Newton step on the log of the family's parameter, or None if it has converged."""
    family, width = state.family, 1e-2
    assert family.parameter is not None and family.own_parameter
    now = np.log(family.parameter)
    nearby = [family.with_parameter(np.exp(now + step)) for step in (-width, 0, width)]
    below, here, above = row_sums(state.fitted(), partial(log_likelihoods, nearby, 1.0), 3)
    slope, curvature = (above - below) / (2 * width), (above - 2 * here + below) / width**2
    step = -slope / curvature if curvature < 0 else np.sign(slope)
    least, most = np.log([family.own_parameter.least, family.own_parameter.most])
    new = np.clip(now + np.clip(step, -2, 2), max(least, LEAST_LOG_PARAMETER), most)
    unit = 1 if family.has_precision else state.problem.dispersion
    worthwhile = slope * (new - now) > (0.1 if roughly else 1e-7) * unit
    return family.with_parameter(float(np.exp(new))) if worthwhile else None


def log_likelihoods(
    families: Sequence[Family], scale: float, rows: Rows, eta: Floats
) -> list[Floats]:
    return [f.log_likelihood(rows.y, f.link.mean(eta), rows.weights, scale) for f in families]
