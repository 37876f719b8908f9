"""The one guard against outliers, uneven noise, clusters and sampling weights.

A smooth's design effect (Kish, 1965) is its sandwich variance over its model variance. The
residuals are those of the fits without each row or cluster. A row's is in units of its own error,
so that a far row is no outlier for being far. Where the design effect is above 1, the smooth is
judged against that much more noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.rows.leverages import QUICKER_FROM
from gamscad.sandwich.cluster_scores import score_variance
from gamscad.sandwich.scores import Correction, FitAtRows, ScoreVariance, scores_by_cell
from gamscad.smoothing.priors import EVEN_NOISE_ROWS
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsState
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.grid import ORDER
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
        if state.family.is_categorical and not (state.problem.clusters or state.problem.lags):
            return None
        return cls(state, [equations.blocks[term] for term in range(len(state.problem.grams))])

    @cached_property
    def _equations(self) -> NormalEquations:
        return NormalEquations(self.state.problem, self.blocks)

    @cached_property
    def _solved(self) -> PirlsState:
        step = self._equations.solved(self._equations.rhs[:, None])[:, 0]
        return replace(self.state, coefficients=self.state.origin + self._equations.expand(step))

    def _linearised(self, at: FitAtRows) -> FitAtRows:
        """Under a link, a step that overshoots would hide its own residuals."""
        if self.state.family.least_squares:
            return at
        return replace(at, expanded_at=(self.state.coefficients, self.state.effects))

    def _noise(self, edf: float) -> float:
        """The variance that the sandwich is compared with."""
        problem, rss = self.state.problem, self._solved.rss
        if not self.state.family.has_free_scale:
            return problem.noise(rss, edf)
        # A scale that the user gave is not ours to correct.
        return max(problem.noise(rss, edf), rss / max(problem.nobs - edf, 1e-9))

    @cached_property
    def _at(self) -> tuple[FitAtRows, float]:
        problem, (root, edf) = self.state.problem, self._equations.root_for_rows()
        if self._equations.has_levels and (
            problem.clusters or problem.lags or problem.layout.owners
        ):
            root = self._equations.solve()[1]  # these link rows of different levels
        at = self._linearised(FitAtRows.of_equations(self._solved, self._equations, root))
        return at, self._noise(edf)

    @cached_property
    def _sandwiches(self) -> dict[Correction, ScoreVariance]:
        return {}

    def _variances(self, directions: Floats, correction: Correction) -> Floats:
        if correction not in self._sandwiches:
            at, noise = self._at
            self._sandwiches[correction] = score_variance(self._solved, at, correction, noise)
        return self._sandwiches[correction].along(directions).diagonal().clip(0)

    def ratios(self, directions: Floats, correction: Correction, pooled: bool = False) -> Floats:
        """Of the sandwich's variance to the model's, along each column or all together."""
        variances, noise = self._variances(directions, correction), self._at[1]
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
        if not bends.size:
            return 1.0
        if self._has_many_rows:
            excess = max(self._along_by_cell(term, bends) - 1, 0)
        else:
            excess = max(self.along(equations, term, bends, USUAL) - 1, 0)
        return 1 + excess * term_gram.rows / (term_gram.rows + EVEN_NOISE_ROWS)

    @property
    def _has_many_rows(self) -> bool:
        """Leverages and the other terms then matter little, and would cost more than the fit."""
        problem = self.state.problem
        are_splines = len(problem.layout.splines) == len(problem.grams)
        is_independent = not (self.state.errors or problem.clusters or problem.lags)
        return are_splines and is_independent and problem.nobs > QUICKER_FROM

    @cached_property
    def _by_cell(self) -> Floats:
        state, no_root = self._solved, np.empty((0, 0))
        at = FitAtRows(
            state.problem.layout, state.family, state.coefficients, None, None, no_root, None
        )
        return state.source.total(partial(scores_by_cell, self._linearised(at)))

    def _along_by_cell(self, term: int, curves: Floats) -> float:
        term_gram, in_cells = (
            self.state.problem.grams[term],
            curves.reshape(-1, ORDER, curves.shape[1]),
        )
        variance = np.vdot(in_cells, self._by_cell[term_gram.block][::ORDER] @ in_cells)
        return float(variance / np.sum(term_gram.pseudo_rows(curves) ** 2) / self._noise(0))
