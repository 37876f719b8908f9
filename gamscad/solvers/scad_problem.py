"""The joint SCAD problem on one shape a smooth, set up for the LQA solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats
from gamscad.solvers import lqa
from gamscad.solvers.linalg import whitener
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.paper_weights import generalised_inverse_gain
from gamscad.solvers.problem import PARAMETRIC, WorkingProblem
from gamscad.splines.spec import SplineSpec


@dataclass(frozen=True)
class ScadFit:
    """The fit at one λ for each smooth."""

    lam: Floats
    penalty: lqa.Penalty
    solution: lqa.Solution
    rss: float
    edf: float


class ScadProblem:
    def __init__(self, problem: WorkingProblem, specs: Sequence[SplineSpec]) -> None:
        grams = problem.grams
        specs = [gram.space.reduced(spec) for gram, spec in zip(grams, specs, strict=True)]
        self.problem, self.specs = problem, specs
        self.equations = NormalEquations.of_specs(problem, specs)

        self.knot_owner = np.repeat(np.arange(len(specs)), [len(s.knots) for s in specs])
        self.jumps = np.zeros((len(self.knot_owner), len(self.equations.owner)))
        for term, (term_gram, spec) in enumerate(zip(grams, specs, strict=True)):
            if len(spec.knots):
                place = np.ix_(self.knot_owner == term, self.equations.owner == term)
                columns = self.equations.blocks[term].columns
                self.jumps[place] = term_gram.space.jumps(spec, columns)

    @cached_property
    def shrinkage(self) -> Floats:
        return self.equations.penalty

    @cached_property
    def root(self) -> Floats:
        return whitener(self.equations.gram + self.shrinkage).T

    @cached_property
    def z(self) -> Floats:
        return self.equations.rhs @ self.root

    @cached_property
    def _white_shrinkage(self) -> Floats:
        return self.root.T @ self.shrinkage @ self.root

    @cached_property
    def knots(self) -> lqa.Knots:
        periodic = np.array([space.knots_sum_to_zero for space in self.problem.layout.spaces], bool)
        return lqa.Knots(
            alive=np.arange(len(self.jumps)),
            jumps=self.jumps @ self.root,
            frame=np.eye(len(self.z)),
            circle=np.where(periodic[self.knot_owner], self.knot_owner, -1),
        )

    def solve(self, lam: Floats, a: float) -> ScadFit:
        """Roughly: enough to compare one λ with another."""
        n = self.problem.weight
        weights = self.knots.weights(n)
        if lam.any():
            gains = [generalised_inverse_gain(len(s.knots), s.degree) for s in self.specs]
            weights *= np.array(gains)[self.knot_owner]
        penalty = lqa.Penalty(weights, lam[self.knot_owner], n, a)
        return self.trial(
            lam, penalty, lqa.solve(self.z, self.knots, penalty, None, lqa.ROUGH_TOLERANCE)
        )

    def minimum(
        self, penalty: lqa.Penalty, sizes: Floats | None
    ) -> tuple[Floats, Floats, list[SplineSpec], bool]:
        """The coefficients, a root of their covariance, the knots left, and if it converged."""
        if not penalty.lam.any():
            return self.root @ self.z, self.root, self.specs, True
        found = lqa.solve(self.z, self.knots, penalty, sizes)
        point, root = self.root @ found.point, self.root @ found.covariance_root
        return point, root, self.survivors(found), found.converged

    def polish(self, rough: ScadFit) -> ScadFit:
        solution = lqa.solve(self.z, rough.solution.knots, rough.penalty, rough.solution.sizes)
        return self.trial(rough.lam, rough.penalty, solution)

    def trial(self, lam: Floats, penalty: lqa.Penalty, solution: lqa.Solution) -> ScadFit:
        point, spread = solution.point, solution.covariance_root
        rss = self.problem.cross.total - self.z @ self.z + np.sum((self.z - point) ** 2)
        rss -= point @ self._white_shrinkage @ point
        edf = np.vdot(spread - self._white_shrinkage @ spread, spread)
        return ScadFit(lam, penalty, solution, max(float(rss), self.problem.resolution), float(edf))

    def coefficients(self, solution: lqa.Solution) -> Floats:
        """The solution in the layout's coordinates."""
        return self.equations.expand(self.root @ solution.point)

    def edf_by_term(self, solution: lqa.Solution) -> Floats:
        return self.equations.edf_by_term(self.root @ solution.covariance_root)

    def keeping(self, kept: Bools) -> list[SplineSpec]:
        return [
            replace(spec, knots=spec.knots[kept[self.knot_owner == term]])
            for term, spec in enumerate(self.specs)
        ]

    def survivors(self, solution: lqa.Solution) -> list[SplineSpec]:
        return self.keeping(np.isin(self.knots.alive, solution.knots.alive))


def identifiable(problem: WorkingProblem, specs: Sequence[SplineSpec]) -> ScadProblem:
    """Drop the knots that the rows cannot tell from others, as a generalised inverse would."""
    scad = ScadProblem(problem, specs)
    while len(scad.jumps):
        gram = scad.equations.gram + scad.shrinkage
        # The scale of a whole term, not of each column, exposes a B-spline that has no rows.
        owner = scad.equations.owner - PARAMETRIC
        mean_square = np.bincount(owner, gram.diagonal())[owner] / np.bincount(owner)[owner]
        scale = np.sqrt(np.maximum(mean_square, 1e-300))
        if np.sum((scale[:, None] * scad.root) ** 2) < 1e9:
            break
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        rows = scad.jumps / scale
        loadings = rows / np.linalg.norm(rows, axis=1, keepdims=True) @ vectors[:, values < 1e-9]
        if not loadings.size:  # which scipy before 1.14 cannot factorise
            break
        triangle, order = qr(loadings.T, mode="r", pivoting=True)
        blamed = order[: np.sum(np.abs(triangle.diagonal()) > 1e-6)]
        if not len(blamed):
            break
        kept = scad.keeping(~np.isin(scad.knots.alive, blamed))
        scad = ScadProblem(problem, kept)
    return scad
