"""What is to be estimated of the errors' covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.correlation.ar1 import MOST_RHO
from gamscad.correlation.elimination import Covariance


@dataclass(frozen=True)
class Bends:
    """Some of a level's effects, which multiply ever rougher curves.

    They are independent, and their variances fall with a power of that roughness. So two numbers
    set them all.
    """

    effects: slice
    roughness: Floats  # 1 for the first

    def deviations(self, first: float, power: float) -> Floats:
        return first * self.roughness ** (-power / 2)


@dataclass(frozen=True)
class Pattern:
    """Of the covariance of one level's effects."""

    free: Floats  # 1 for each variance, and each covariance, that is a parameter of its own
    bends: Sequence[Bends] = ()

    @property
    def parameters(self) -> int:
        return int(np.tril(self.free).sum()) + 2 * len(self.bends)

    @property
    def components(self) -> Ints:
        """For each effect, the number of the variance that it is reported in."""
        is_new = np.ones(len(self.free), bool)
        for bends in self.bends:
            is_new[bends.effects][1:] = False
        return np.cumsum(is_new) - 1


@dataclass(frozen=True)
class Structure:
    start: Covariance
    patterns: Sequence[Pattern] = ()
    orders: range | None = None  # among which the autoregression is estimated, unless it is given

    def at_the_order_of(self, covariance: Covariance) -> Structure:
        """With nothing left to choose, so that the partials are estimated by REML alone."""
        partials = covariance.partials
        if not (self.orders and len(self.orders) > 1 and partials) or partials[0] >= MOST_RHO:
            return self
        order = len(partials)
        return replace(self, orders=None if partials == (0,) else range(order, order + 1))
