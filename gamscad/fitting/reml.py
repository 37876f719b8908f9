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
from gamscad.correlation.whitening import Partials
from gamscad.fitting.autoregression import CLOSELY, EXACTLY, ROUGHLY, WALK, Search
from gamscad.fitting.lag_moments import lag_moments
from gamscad.rows.threads import one_thread
from gamscad.smoothing.even_ridges import even_ridge_spec
from gamscad.smoothing.priors import CLAIM
from gamscad.solvers.linalg import cholesky, forward
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.space import Space
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spline_space import as_spline

LARGEST_RATIO = 1e4  # of a random effect's standard deviation to the residual's
POWER_RANGE = (0.25, 3.0)  # for random curves: 0.5 is a random walk, and 1 a cubic smoothing spline
NEGLIGIBLE = 1e-4  # a gain in the criterion for which a variance is not worth more than zero


class RestrictedLikelihood:
    """As a function of the random effects' covariance, with the smooths' blocks held."""

    def __init__(self, state: PirlsState, blocks: Sequence[PenalisedBlock]) -> None:
        assert state.errors is not None
        self.state, self.sums, self.covariance = state, state.errors.sums, state.errors.covariance
        self.blocks = blocks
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


def _lines(state: PirlsState) -> list[SplineSpec]:
    """What is unpenalised."""
    return [s.full if s.lam == 0 else s.straight for s in state.problem.layout.spaces]


def _ridges(state: PirlsState) -> tuple[list[PenalisedBlock], float]:
    """The smooths as ridges at their best strengths, and log|S|₊."""
    problem = state.problem
    fixed = _lines(state)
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


class _Profile:
    """The criterion at any partials, with the random effects' covariance at its best for them.

    The smooths are as in ``specs``, or else ridges.
    """

    def __init__(
        self,
        structure: Structure,
        state: PirlsState,
        specs: Sequence[SplineSpec] | None,
        tick: Callable[[], object],
    ) -> None:
        assert state.errors is not None
        self.structure, self.state, self.specs, self.tick = structure, state, specs, tick
        self.now, self.at = state.errors.covariance, cache(self._at)

    def likelihood(self, state: PirlsState) -> tuple[RestrictedLikelihood, float]:
        if self.specs is None:
            blocks, logs = _ridges(state)
            return RestrictedLikelihood(state, blocks), logs
        return RestrictedLikelihood(state, state.problem.blocks_of(self.specs)), 0.0

    def _at(self, partials: Partials | None) -> tuple[float, Covariance, RestrictedLikelihood]:
        self.tick()
        covariance, state = replace(self.now, partials=partials), self.state
        moved = state if partials == self.now.partials else state.with_covariance(covariance)
        likelihood, logs = self.likelihood(moved)
        if not covariance.roots:
            return likelihood(()) - logs, covariance, likelihood
        roots, value = _best_roots(likelihood, self.structure.patterns, self.tick)
        return value - logs, replace(covariance, roots=roots), likelihood

    def search(self, orders: range) -> Search:
        problem = self.state.problem

        def moments(partials: Partials | None) -> Floats:
            """Of the fit at these, or else of straight lines."""
            if partials is None:
                return lag_moments(self.state, problem.blocks_of(_lines(self.state)), orders[-1])
            found = self.at(partials)[2]
            return lag_moments(found.state, found.blocks, orders[-1])

        enough = ROUGHLY if self.specs is None else CLOSELY if self.specs else EXACTLY
        has_curves = any(map(_is_a_curve, problem.layout.spaces))
        return Search(lambda p: self.at(p)[0], moments, orders, problem.nobs, enough, has_curves)

    def edf(self, partials: Partials) -> Floats:
        found = self.at(partials)[2]
        equations = NormalEquations(found.state.problem, found.blocks)
        return equations.edf_by_term(equations.solve()[1])


def _is_a_curve(space: Space) -> bool:
    spline = as_spline(space)
    return space.lam != 0 and (spline is None or spline.may_lose_breaks)


def estimate_covariance(
    structure: Structure,
    state: PirlsState,
    specs: Sequence[SplineSpec] | None,
    tick: Callable[[], object],
) -> tuple[Covariance, float]:
    """With the smooths as in ``specs``, or else as ridges; and the fall in the criterion."""
    profile = _Profile(structure, state, specs, tick)
    now, (likelihood, logs) = profile.now, profile.likelihood(state)
    before, partials, prior = likelihood(now.roots) - logs - 2 * now.log_prior, now.partials, 0.0
    if structure.orders and partials:
        search = profile.search(structure.orders)
        partials = search.afresh() if specs is None else search.near(partials)
        prior = search.log_prior(partials)
    value, covariance, _ = profile.at(partials)
    return replace(covariance, log_prior=prior), before - value + 2 * prior


@one_thread
def curve_like_a_walk(structure: Structure, state: PirlsState) -> int | None:
    """The smooth whose bends a random walk explains clearly better, if only the prior kept them."""
    orders, partials = structure.orders, state.errors and state.errors.covariance.partials
    if not (orders and len(orders) > 1 and partials and 0 < partials[0] < MOST_RHO):
        return None
    profile = _Profile(structure, state, None, lambda: None)
    if not (search := profile.search(orders)).has_curves:
        return None
    log_odds = search.log_odds_of_a_walk(partials)
    lost = (profile.edf(partials) - profile.edf(WALK))[:-1]  # the last is of the parametric terms
    return int(lost.argmax()) if log_odds > CLAIM and lost.max() > 1 else None
