"""What a curve pays for its complexity, in Mallows' (1973) criterion inflated by γ::

    score = RSS / σ² + 2γ df

For a ridge, df is the trace of its hat matrix. A knot whose place was chosen counts as more than
one, as in MARS (Friedman, 1991).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.splines.space import SplineSpec

KNOT_DF = 2.6  # a free knot is charged for its place as well as its coefficient
JUMP_DF = 3.3  # a jump has more places to choose from than a kink
# A knot that SCAD keeps only to reproduce the pilot adds no freedom. This makes it leave if idle.
KNOT_CHARGE = 0.05
TEMPERATURE = 5.0  # the gap in score over which a smoother's weight falls by a factor of e
TEMPERATURE_PER_EDF = 0.6  # as the gaps vary more between samples for a complex curve
EVEN_RIDGE_ODDS = 2.0  # its prior weight, as the scores of the others flatter them on real data


def knot_df(degree: int) -> float:
    """What a free knot counts as."""
    return KNOT_DF if degree else JUMP_DF


def places_df(spec: SplineSpec) -> float:
    """What the places of a curve's knots add to its effective degrees of freedom."""
    return spec.searched_df + sum(knot_df(found.degree) - 1 for found in spec.breaks)


def prior_knot_cost(candidates: int) -> float:
    """Twice the log prior odds against a knot, so that more candidates bring no more knots."""
    return 2 + 2 * np.log(candidates)


@dataclass(frozen=True)
class Criterion:
    gamma: float
    select: bool = False
    # Under "lqa", whose bands keep their numbers, no line is tested and local ridges are rescaled.
    is_default: bool = False

    @property
    def price(self) -> float:
        """Of a degree of freedom, in noise variances."""
        return 2 * self.gamma

    def weights(self, scores: Floats, is_even: Bools, best_edf: float) -> Floats:
        """Scores are less certain for a complex curve."""
        temperature = max(TEMPERATURE, TEMPERATURE_PER_EDF * best_edf)
        weights = np.exp((scores.min() - scores) / temperature)
        weights *= np.where(is_even & self.is_default, EVEN_RIDGE_ODDS, 1)
        return weights / weights.sum()
