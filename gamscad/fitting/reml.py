"""Estimate the errors' covariance V by REML (Patterson and Thompson, 1971).

With the smooths' penalty S as their prior, it minimises::

    (n - p) log(penalised RSS) + log|V| + log|X'V⁻¹X + S| - log|S|₊

A flexible curve and correlated noise imitate each other. So before any knot is selected, each ρ is
judged with the smooths as ridges whose strengths are chosen afresh for that ρ.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.ar1 import MOST_RHO
from gamscad.correlation.elimination import Covariance, Elimination, diagonal_blocks
from gamscad.correlation.structure import Pattern, Structure
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.even_ridges import even_ridge_spec
from gamscad.solvers.linalg import cholesky, forward
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.spec import SplineSpec

# Close together near 1, where a straight line with more correlation is often a second minimum.
RHO_STARTS = np.arctanh([0.0, 0.5, 0.8, 0.9, 0.96])
# Falls in the criterion that are not worth another step: before knots are selected, after, and in a
# model without smooths.
ROUGHLY, CLOSELY, EXACTLY = 0.5, 1e-2, 1e-6
LARGEST_RATIO = 1e4  # of a random effect's standard deviation to the residual's
POWER_RANGE = (0.25, 3.0)  # for random curves: 0.5 is a random walk, and 1 a cubic smoothing spline
NEGLIGIBLE = 1e-4  # a gain in the criterion for which a variance is not worth more than zero


class RestrictedLikelihood:
    """As a function of the random effects' covariance, with the smooths' blocks held."""

    def __init__(self, state: PirlsState, blocks: Sequence[PenalisedBlock]) -> None:
        assert state.errors is not None
        self.state, self.sums, self.covariance = state, state.errors.sums, state.errors.covariance
        equations = NormalEquations(replace(state.problem, cross=self.sums.cross), blocks)
        gram, penalty, rhs = equations.gram, equations.penalty, equations.rhs[:, None]
        lengths = np.sqrt(gram.diagonal() + penalty.diagonal()).clip(1e-150)
        penalised = np.sum(np.linalg.eigvalsh(penalty / np.outer(lengths, lengths)) > 1e-12)
        self.df_resid = max(state.problem.nobs - len(gram) + penalised, 1)
        self.plain = np.block([[gram + penalty, rhs], [rhs.T, self.sums.cross.total]])
        products = self.sums.random_basis @ equations.expand(np.eye(len(gram)))
        self.products = np.column_stack([products, self.sums.random_rhs])

    def parts(self, roots: Sequence[Floats]) -> tuple[float, float]:
        """The penalised sum of squares, and the log determinants."""
        table, logs = self.plain, self.sums.log_determinant
        if roots:
            elimination = Elimination(replace(self.covariance, roots=roots), self.sums.random_gram)
            table, logs = (
                table - elimination.explained(self.products),
                logs + elimination.log_determinant,
            )
        factor = cholesky(table[:-1, :-1])
        explained = forward(factor, table[:-1, -1])
        return table[-1, -1] - explained @ explained, logs + 2 * np.log(factor.diagonal()).sum()

    def __call__(self, roots: Sequence[Floats]) -> float:
        (rss, logs), problem = self.parts(roots), self.state.problem
        if problem.least_scale and roots:  # the random effects are what overdispersion there is
            return rss / problem.least_scale + logs
        return float(problem.deviance(rss, self.df_resid) + logs)

    def level_grams(self) -> list[Floats]:
        """For each group, the mean over its levels of Z'WZ."""
        grams, stop = [], 0
        for root, levels in zip(self.covariance.roots, self.covariance.levels, strict=True):
            start, stop = stop, stop + len(root) * levels
            gram = self.sums.random_gram[start:stop, start:stop]
            grams.append(diagonal_blocks(gram, len(root))[0].mean(axis=0))
        return grams


class _Coordinates:
    """Of one group's covariance, in which the criterion is about equally curved along each.

    They are a triangular root for effects that are orthonormal within a level; and for each random
    curve, the size of its first bend and the power by which the others fall.
    """

    def __init__(self, pattern: Pattern, gram: Floats) -> None:
        self._pattern, self._free = pattern, np.nonzero(np.tril(pattern.free))
        self._unit = cholesky(gram * np.maximum(pattern.free, np.eye(len(gram)))).T
        limit = np.arcsinh(LARGEST_RATIO)
        self.bounds = [(-limit, limit)] * len(self._free[0])
        self.bounds += [(-limit, limit), POWER_RANGE] * len(pattern.bends)

    def near(self, root: Floats) -> Floats:
        """Away from variances of 0, where the criterion is level."""
        scaled = self._unit @ root
        scaled = cholesky(scaled @ scaled.T + 0.04 * np.eye(len(root)))
        point = np.arcsinh(scaled[self._free]).tolist()
        for bends in self._pattern.bends:
            first, *_, last = np.tile(np.abs(root.diagonal()[bends.effects]), 2)
            is_known = last > 0 and bends.roughness[-1] > 1
            power = 2 * np.log(first / last) / np.log(bends.roughness[-1]) if is_known else 1
            point += [np.arcsinh(scaled.diagonal()[bends.effects][0]), power]
        return np.clip(point, *np.transpose(self.bounds))

    def root(self, point: Floats) -> Floats:
        own, of_bends = np.split(point, [len(self._free[0])])
        root = np.zeros_like(self._unit)
        root[self._free] = np.sinh(own)
        root = np.linalg.solve(self._unit, root).astype(float)
        for bends, (size, power) in zip(self._pattern.bends, of_bends.reshape(-1, 2), strict=True):
            first = np.sinh(size) / self._unit.diagonal()[bends.effects][0]
            root[bends.effects, bends.effects] = np.diag(bends.deviations(first, power))
        return root


def _best_roots(
    criterion: RestrictedLikelihood, patterns: Sequence[Pattern], tick: Callable[[], object]
) -> tuple[list[Floats], float]:
    from scipy import optimize

    groups = list(map(_Coordinates, patterns, criterion.level_grams()))
    cuts = np.cumsum([len(group.bounds) for group in groups])[:-1]

    def roots_at(point: Floats) -> list[Floats]:
        return list(map(_Coordinates.root, groups, np.split(point, cuts)))

    def value_at(point: Floats) -> float:
        tick()
        return criterion(roots_at(point))

    # Beside the number of levels, so that the first step is of the right length.
    size = min(criterion.covariance.levels)
    best = optimize.minimize(
        lambda point: value_at(point) / size,
        np.concatenate(list(map(_Coordinates.near, groups, criterion.covariance.roots))),
        method="SLSQP",
        bounds=[bounds for group in groups for bounds in group.bounds],
        options={"ftol": 1e-7 / size, "eps": 1e-6},
    )
    point, value = best.x, best.fun * size
    for i in np.flatnonzero(np.abs(point) < 0.1):
        trial = np.where(np.arange(len(point)) == i, 0, point)
        point = trial if value_at(trial) < value + NEGLIGIBLE else point
    return roots_at(point), value


def _ridges(state: PirlsState) -> tuple[list[PenalisedBlock], float]:
    """The smooths as ridges at their best strengths, and log|S|₊."""
    problem = state.problem
    fixed = [
        term_gram.space.full if term_gram.space.lam == 0 else term_gram.space.straight
        for term_gram in problem.grams
    ]
    equations, logs = NormalEquations.of_specs(problem, fixed), 0.0
    df_resid = max(problem.nobs - len(equations.rhs), 1)
    free = [
        t
        for t, term_gram in enumerate(problem.grams)
        if term_gram.space.lam != 0 and not term_gram.space.is_free_knot_spline
    ]
    for term in free * min(len(free), 2):
        spec = even_ridge_spec(equations.partial_problem(term), problem, df_resid)
        equations.put(term, problem.grams[term].penalised(spec))
    for term in free:
        ridge = equations.blocks[term].penalty.diagonal()[problem.grams[term].line.shape[1] :]
        logs += np.log(ridge.clip(1e-16)).sum()
    return [equations.blocks[term] for term in range(len(fixed))], logs


def estimate_covariance(
    structure: Structure,
    state: PirlsState,
    specs: Sequence[SplineSpec] | None,
    tick: Callable[[], object],
) -> tuple[Covariance, float]:
    """With the smooths as in ``specs``, or else as ridges; and the fall in the criterion."""
    assert state.errors is not None
    now = state.errors.covariance

    def criterion(state: PirlsState) -> tuple[RestrictedLikelihood, float]:
        if specs is None:
            blocks, logs = _ridges(state)
            return RestrictedLikelihood(state, blocks), logs
        return RestrictedLikelihood(state, state.problem.blocks_of(specs)), 0.0

    @cache
    def profile(rho: float | None) -> tuple[float, Covariance]:
        tick()
        covariance = replace(now, rho=rho)
        likelihood, logs = criterion(state if rho == now.rho else state.with_covariance(covariance))
        if not now.roots:
            return likelihood(()) - logs, covariance
        roots, value = _best_roots(likelihood, structure.patterns, tick)
        return value - logs, replace(covariance, roots=roots)

    likelihood, logs = criterion(state)
    before, rho = likelihood(now.roots) - logs, now.rho
    if structure.estimates_rho:
        starts = (
            RHO_STARTS if specs is None else np.arctanh(now.rho or 0) + np.array([-0.1, 0, 0.1])
        )
        enough = ROUGHLY if specs is None else CLOSELY if specs else EXACTLY
        rho = best_rho(lambda rho: profile(rho)[0], starts, enough)
    value, covariance = profile(rho)
    return covariance, before - value


def best_rho(function: Callable[[float], float], starts: Floats, enough: float) -> float:
    """By parabolas in arctanh ρ, where the criterion is nearly one. Each value costs a pass."""
    limit = np.arctanh(MOST_RHO)
    values = {z: function(float(np.tanh(z))) for z in starts.clip(-limit, limit).tolist()}
    promised = np.inf
    for _ in range(MOST_STEPS):
        points = sorted(values)
        best = points.index(min(values, key=values.__getitem__))
        if 0 < best < len(points) - 1:
            near = np.array(points[best - 1 : best + 2]) - points[best]
            slopes = np.diff([values[z] for z in points[best - 1 : best + 2]]) / np.diff(near)
            curvature = max(np.diff(slopes)[0] / np.ptp(near), 1e-300)
            step = -(slopes[1] - curvature * near[2]) / (2 * curvature)
            before, promised = promised, curvature * step**2
            if promised < enough and before < 100 * enough:  # the first parabola is a rough one
                break
        else:
            step = (points[best] - points[best - 1 if best else 1]) * 1.5
        if (new := float(np.clip(points[best] + step, -limit, limit))) in values:
            break
        values[new] = function(float(np.tanh(new)))
    return float(np.tanh(min(values, key=values.__getitem__)))
