"""A noise variance that changes from row to row: log v = B θ, within limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.splines.design_rows import DesignRows


@dataclass(frozen=True)
class Spread:
    coefficients: Floats  # θ, in a layout
    low: float  # the limits of log v
    high: float

    def variances(self, design: DesignRows) -> Floats:
        return np.exp(design.times(self.coefficients).clip(self.low, self.high))
