"""What picks one family of functions out of a smooth's space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.splines.breaks import Break


@dataclass(frozen=True)
class SplineSpec:
    """A degree and knots, with the penalty ``|shrinkage @ curve|²``. Degree -1 is zero."""

    degree: int
    knots: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # among the candidates
    shrinkage: Floats | None = None
    breaks: tuple[Break, ...] = ()  # free knots, of any degree and never penalised
    # In place of knots: curves beside the straight line, and the ridge on each.
    modes: Floats | None = None
    ridge: Floats | None = None

    def with_penalty(self, factor: float) -> SplineSpec:
        """So many times its own."""
        if self.ridge is not None:
            return replace(self, ridge=factor * self.ridge)
        if self.shrinkage is None:
            return self
        return replace(self, shrinkage=np.sqrt(factor) * self.shrinkage)


ZERO = SplineSpec(-1)


@dataclass(frozen=True)
class Expansion:
    """Columns beyond the straight line: some that always stay, then one for each candidate."""

    degree: int
    whole: Floats
    knots: Floats
    positions: Ints  # of those candidates


@dataclass(frozen=True)
class RidgeBasis:
    """Columns beyond the straight line, with diagonal penalties whose strengths are to be tuned."""

    columns: Floats
    penalties: Sequence[Floats]  # for each ridge to try, a row for each of its strengths
