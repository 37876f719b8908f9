"""The columns that a smooth may choose from, in the coordinates of its partial problem."""

from __future__ import annotations

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats, Ints
from gamscad.smoothing.ridge import Misfit, Ridge, Spectrum, even_profile
from gamscad.solvers.linalg import invert_lower, qr
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.solvers.subsets import best_subset
from gamscad.splines.spec import Expansion


class Dictionary:
    """Whole powers, then one column for each candidate, compressed to a square ``design``."""

    def __init__(self, partial: PartialProblem, expansion: Expansion) -> None:
        self.degree, self.periodic = expansion.degree, partial.term_gram.space.knots_sum_to_zero
        self.first_knot = expansion.whole.shape[1]
        self.curves = partial.term_gram.centre(np.hstack([expansion.whole, expansion.knots]))
        self.frame, self.design = qr(partial.design(self.curves))
        self.z = partial.z @ self.frame
        self.anchor, self.positions = 0, expansion.positions

    @classmethod
    def of_degree(cls, partial: PartialProblem, degree: int) -> Dictionary:
        return cls(partial, partial.term_gram.space.expansion(degree))

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.design, self.z, even_profile(self.design.shape[1], self.first_knot))

    def even_ridge(self, misfit: Misfit) -> Ridge:
        """Also anchors a periodic smooth where this fit bends most."""
        ridge = self.spectrum.best(misfit)
        if self.periodic:
            self.anchor = int(np.abs(ridge.standardised).argmax())
        return ridge

    def smoother(self, ridge: Ridge) -> tuple[Floats, Floats]:
        """The ridge's root in the partial problem, and the curve behind each of its columns."""
        return self.frame @ ridge.root, self.curves @ ridge.recipes

    def anchored(self, columns: Floats) -> Floats:
        """On a circle no knot stands alone: each is balanced by an opposite one at the anchor."""
        return columns - columns[:, [self.anchor]] if self.periodic else columns

    def search(self, z: Floats, cost: float, start: Ints | None = None) -> Ints:
        return best_subset(self.anchored(self.design), z @ self.frame, self.first_knot, cost, start)

    def span(self, columns: Ints) -> tuple[Floats, Floats]:
        """An orthonormal basis for these columns, and the curves that it stands for."""
        basis, triangle = qr(self.anchored(self.design)[:, columns])
        curves = self.anchored(self.curves)[:, columns] @ invert_lower(triangle.T).T
        return self.frame @ basis, curves

    def knot_counts(self, columns: Ints) -> Ints:
        """For these numbers of columns."""
        knots = (columns - self.first_knot).clip(0)
        return knots + self.periodic * (knots > 0)

    def knots(self, columns: Ints) -> Ints:
        knots = columns[columns >= self.first_knot] - self.first_knot
        return self.positions[
            np.union1d(knots, [self.anchor]) if self.periodic and len(knots) else knots
        ]
