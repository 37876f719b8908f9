"""The one guard against outliers, uneven noise, clusters and sampling weights.

A smooth's design effect (Kish, 1965) is its sandwich variance over its model variance. The
residuals are those of the fits without each row or cluster. A row's is in units of its own error,
so that a far row is no outlier for being far. Where the design effect is above 1, the smooth is
judged against that much more noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.sandwich.cluster_scores import score_variance
from gamscad.sandwich.scores import Correction, FitAtRows, ScoreVariance
from gamscad.smoothing.priors import EVEN_NOISE_ROWS
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.space import GENTLE_KNOTS

USUAL = Correction(left_out=True, studentised=True)
# Between two fits, the closer one is so because it follows some rows. Their errors count in full.
RIVALS = Correction(left_out=True, own_squares=True)


@dataclass(frozen=True)
class LeftOutNoise:
    """At the fit of these blocks in the state's working problem. The rows are read when needed."""

    state: PirlsState
    blocks: list[PenalisedBlock]

    @classmethod
    def of(cls, state: PirlsState, equations: NormalEquations) -> LeftOutNoise | None:
        """None for independent ranks or categories, which have no outliers and no free variance."""
        if not (state.family.has_intercept or state.problem.clusters):
            return None
        return cls(state, [equations.blocks[term] for term in range(len(state.problem.grams))])

    @cached_property
    def _at(self) -> tuple[PirlsState, FitAtRows, float]:
        """The last is the variance that the sandwich is compared with."""
        problem, start = self.state.problem, self.state
        equations = NormalEquations(problem, self.blocks)
        state = replace(start, coefficients=start.origin + equations.expand(equations.solve()[0]))
        at = FitAtRows.of_equations(state, equations)
        if not state.family.least_squares:  # a step that overshoots would hide its residuals
            at = replace(at, expanded_at=(start.coefficients, start.effects))
        edf = float(np.vdot(at.root, problem.cross.gram @ at.root))
        noise = problem.noise(state.rss, edf)
        if state.family.has_free_scale:  # a scale that the user gave is not ours to correct
            noise = max(noise, state.rss / max(problem.nobs - edf, 1e-9))
        return state, at, noise

    @cached_property
    def _sandwiches(self) -> dict[Correction, ScoreVariance]:
        return {}

    def _variances(self, directions: Floats, correction: Correction) -> Floats:
        if correction not in self._sandwiches:
            state, at, noise = self._at
            self._sandwiches[correction] = score_variance(state, at, correction, noise)
        return self._sandwiches[correction].along(directions).diagonal().clip(0)

    def ratios(self, directions: Floats, correction: Correction, pooled: bool = False) -> Floats:
        """Of the sandwich's variance to the model's, along each column or all together."""
        variances, noise = self._variances(directions, correction), self._at[2]
        if self.state.problem.clusters and correction.studentised:
            # Plain residuals understate the noise about as much as left-out ones overstate it.
            variances = np.sqrt(variances * self._variances(directions, Correction()))
        squares = np.sum(directions * (self.state.problem.cross.gram @ directions), axis=0)
        if pooled:
            variances, squares = variances.sum(keepdims=True), squares.sum(keepdims=True)
        return np.divide(variances, noise * squares, out=np.ones(len(squares)), where=squares > 0)

    def along(
        self, equations: NormalEquations, term: int, curves: Floats, correction: Correction = RIVALS
    ) -> float:
        """For what these curves of a smooth add to its line and to the other terms."""
        moves = equations.carried(term, curves.reshape(len(curves), -1))
        return self.ratios(moves, correction, pooled=True).item()

    def design_effect(self, equations: NormalEquations, term: int) -> float:
        """Along the bends of the smooth's ridge, or its gentlest if it has shrunk to a line."""
        term_gram = self.state.problem.grams[term]
        bends = self.blocks[term].columns[:, term_gram.line.shape[1] :]
        if not bends.size:
            gentle = term_gram.basis(term_gram.space.sketch(GENTLE_KNOTS))
            bends = term_gram.orthonormal(term_gram.beyond_line(gentle))
        excess = max(self.along(equations, term, bends, USUAL) - 1, 0) if bends.size else 0
        return 1 + excess * term_gram.rows / (term_gram.rows + EVEN_NOISE_ROWS)
