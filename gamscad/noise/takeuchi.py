"""Smoothers compared by Takeuchi's (1976) criterion, for noise that is not as the family says.

With B the variance of the score, a smoother pays for tr(MB) degrees of freedom in place of
tr(MX'WX), where M is the inverse of X'WX plus its penalty. So it pays what the noise is where it
bends, and pays dearly for following an outlier.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gamscad._typing import Floats
from gamscad.sandwich.scores import ScoreVariance
from gamscad.smoothing.criterion import Criterion
from gamscad.smoothing.ridge import against_noise
from gamscad.smoothing.smoothers import LEAST_EDF, Smoother, SmootherComparison
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.problem import PenalisedBlock
from gamscad.splines.space import GENTLE_KNOTS


def noise_along(equations: NormalEquations, term: int, scores: ScoreVariance) -> float:
    """The score's mean variance along a smooth's gentlest bends, at unit length; 0 without any."""
    term_gram = equations.problem.grams[term]
    bends = equations.carried(
        term, term_gram.orthonormal(term_gram.basis(term_gram.space.sketch(GENTLE_KNOTS)))
    )
    squares, axes = np.linalg.eigh(bends.T @ (equations.problem.cross.gram @ bends))
    bends = bends @ axes[:, squares > 1e-6] / np.sqrt(squares[squares > 1e-6])
    return float(np.trace(scores.along(bends))) / max(bends.shape[1], 1)


class TakeuchiComparison(SmootherComparison):
    """The line, even ridges, and one proposed smoother. Only the last can follow a few rows."""

    def __init__(
        self,
        equations: NormalEquations,
        term: int,
        proposal: PenalisedBlock,
        scores: ScoreVariance,
        criterion: Criterion,
        places_df: float = 0.0,
    ) -> None:
        """The proposal pays for the places of its knots too."""
        self._places_df = places_df
        self._equations, self._term, self._proposal, self._scores = (
            equations,
            term,
            proposal,
            scores,
        )
        noise = max(noise_along(equations, term, scores), equations.problem.resolution)
        super().__init__(equations.partial_problem(term), noise, criterion)

    def _curves(self, price: float) -> Iterator[Smoother]:
        ridges = (("even", *ridge, 0.0) for ridge in self._ridges())
        for kind, root, curves, extra in (
            ("proposed", *self._proposed(), self._places_df),
            *ridges,
        ):
            if np.sum(root**2) > LEAST_EDF:
                variance = self._scores.along(self._equations.carried(self._term, curves))
                yield Smoother(
                    kind, root, curves, price * (np.trace(variance) / self.noise + extra)
                )

    def _ridges(self) -> Iterator[tuple[Floats, Floats]]:
        """The root and the curves of each."""
        yield from ((smoother.root, smoother.curves) for smoother in self._surfaces())
        for dictionary in self.dictionaries:
            yield dictionary.smoother(dictionary.even_ridge(against_noise(self.noise)))

    def _proposed(self) -> tuple[Floats, Floats]:
        curves, penalty = self._proposal.columns, self._proposal.penalty
        design = self.partial.design(curves)
        lengths = np.linalg.norm(self.partial.term_gram.pseudo_rows(curves), axis=0).clip(1e-150)
        squares, axes = np.linalg.eigh((design.T @ design + penalty) / np.outer(lengths, lengths))
        # The line is in the model already, and so has no length here.
        recipes = axes[:, squares > 1e-9] / np.sqrt(squares[squares > 1e-9]) / lengths[:, None]
        recipes = recipes @ np.linalg.eigh((design @ recipes).T @ (design @ recipes))[1]
        return design @ recipes, curves @ recipes
