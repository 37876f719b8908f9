"""The columns that a smooth may choose from, as one view of the joint fit sees them."""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.selection.ridge import Misfit, Ridge, fit_ridge
from gamscad.selection.subsets import best_subset
from gamscad.solvers.linalg import invert_lower
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.splines import bases


class Dictionary:
    """Whole powers, then one column for each candidate, compressed to a square ``design``."""

    def __init__(self, view: PartialProblem, degree: int, whole: Floats, knots: Floats) -> None:
        self.degree, self.periodic = degree, view.space.grid.periodic
        self.first_knot = whole.shape[1]
        self.curves = view.space.centre(np.hstack([whole, knots]))
        self.frame, self.design = np.linalg.qr(view.design(self.curves))
        self.z = view.z @ self.frame
        self.anchor = 0

    @classmethod
    def of_degree(cls, view: PartialProblem, degree: int) -> Dictionary:
        """Truncated powers, with x² and x³ as far as the degree goes."""
        grid = view.space.grid
        knots = bases.truncated_powers(grid, degree)
        if grid.periodic:  # so that the point where the ends meet is a knot like any other
            knots -= knots.mean(axis=1, keepdims=True)
        return cls(view, degree, bases.polynomials(grid, range(2, degree + 1)), knots)

    @classmethod
    def of_ramps(cls, view: PartialProblem) -> Dictionary:
        """Changes of level that leave the slope as it was, in all cells but the outer two."""
        ramps = bases.ramps(view.space.grid)
        return cls(view, 1, ramps[:, :0], ramps[:, 1:-1])

    def even_ridge(self, misfit: Misfit) -> Ridge:
        """Also anchors a periodic smooth where this fit bends most."""
        profile = np.ones(self.design.shape[1])
        profile[: self.first_knot] = len(profile)  # as much curvature as all the knots could add
        ridge = fit_ridge(self.design, self.z, profile, misfit)
        if self.periodic:
            self.anchor = int(np.abs(ridge.standardised).argmax())
        return ridge

    def anchored(self, columns: Floats) -> Floats:
        """On a circle no knot stands alone: each is balanced by an opposite one at the anchor."""
        return columns - columns[:, [self.anchor]] if self.periodic else columns

    def search(self, z: Floats, cost: float, start: Ints | None = None) -> Ints:
        return best_subset(self.anchored(self.design), z @ self.frame, self.first_knot, cost, start)

    def span(self, columns: Ints) -> tuple[Floats, Floats]:
        """An orthonormal basis for these columns in the view, and the curves that it stands for."""
        basis, triangle = np.linalg.qr(self.anchored(self.design)[:, columns])
        curves = self.anchored(self.curves)[:, columns] @ invert_lower(triangle.T).T
        return self.frame @ basis, curves

    def knots(self, columns: Ints) -> Ints:
        knots = columns[columns >= self.first_knot] - self.first_knot
        return np.union1d(knots, [self.anchor]) if self.periodic and len(knots) else knots
