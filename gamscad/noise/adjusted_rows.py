"""Rows as the search for knots sees them when their noise is uneven or has outliers.

With y = μ + σ(x) ε, a row gets the weight 1 / σ²(x) and the response::

    y* = μ + σ(x) (ψ(ε) + E[ε - ψ(ε)])

ψ clips its argument, as Huber's (1964) does, and falls back towards 0 far beyond that, so no few
rows can earn a knot. The mean of what it takes off is put back, so y* has the mean of y if ε has
one shape everywhere.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.limits import MOST_STEPS
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.spread import Spread

LEAST_CLIP = 2.5  # standard deviations


@dataclass(frozen=True)
class NoiseModel:
    layout: Layout
    family: Family
    coefficients: Floats  # of the fit that the residuals are measured from
    scale: float  # the mean variance of the clipped residuals
    usual_weight: float  # a row is not an outlier for having more than this
    spread: Spread | None = None  # the variance over `scale`
    clip: float = np.inf  # in local standard deviations, as is the next
    mean_correction: float = 0.0
    effects: Floats | None = None  # the fit's random effects

    def adjust(self, rows: Rows) -> Rows:
        seen = Standardised(self, rows)
        y = seen.redescended + self.mean_correction * seen.sd
        y = np.where(self.family.allows_response(y), y, seen.redescended)
        return replace(rows, y=y, weights=rows.weights / seen.variances)

    def downweight(self, rows: Rows) -> Rows:
        """Unlike `adjust`, this frees a fit from an outlier of any size in a few steps."""
        seen = Standardised(self, rows)
        share = np.maximum((self.clip / np.maximum(seen.sizes, self.clip)) ** 2, 1e-14)
        return replace(rows, weights=rows.weights / seen.variances * share)


class Standardised:
    """A chunk's residuals in units of the local noise."""

    def __init__(self, noise: NoiseModel, rows: Rows) -> None:
        self.noise, self.rows, family = noise, rows, noise.family
        self.design = DesignRows.of(noise.layout, rows.inputs)
        self.eta = self.design.times(noise.coefficients) + rows.inputs.offset
        if noise.effects is not None:
            self.eta += rows.inputs.random @ noise.effects
        self.mean = family.link.mean(self.eta)
        self.variances = (
            noise.spread.variances(self.design) if noise.spread else np.ones(len(rows.y))
        )
        self._precisions = (
            np.minimum(rows.weights, noise.usual_weight) / self.variances / noise.scale
        )
        self.sd = np.sqrt(noise.scale * self.variances * family.variance(self.mean) / rows.weights)

    def _deviances(self, y: Floats, rows: Any = ...) -> Floats:
        return np.abs(
            self.noise.family.deviance_residuals(y, self.mean[rows], self._precisions[rows])
        )

    @cached_property
    def deviances(self) -> Floats:
        """Sizes of the deviance residuals, whose tails are near the normal's in every family."""
        return self._deviances(self.rows.y)

    @cached_property
    def sizes(self) -> Floats:
        """Of the Pearson residuals; but where y can be 0, their distribution changes with μ."""
        family = self.noise.family
        if family.edges or family.least_squares:
            return self.deviances
        return np.abs(self.rows.y - self.mean) * np.sqrt(
            self._precisions / family.variance(self.mean)
        )

    @cached_property
    def clipped(self) -> Floats:
        """The response, moved towards the mean until its size is at most ``clip``."""
        clip, y = self.noise.clip, self.rows.y.copy()
        far = np.flatnonzero(self.sizes > clip)
        mean, sizes = self.mean[far], self.sizes[far]
        for _ in range(MOST_STEPS * bool(len(far))):
            y[far] = mean + (y[far] - mean) * clip / sizes
            if not self.noise.family.edges or np.allclose(sizes, clip, rtol=1e-9):
                break
            sizes = np.fmax(self._deviances(y[far], far), clip)
        return y

    @cached_property
    def redescended(self) -> Floats:
        """The same, but a row beyond twice ``clip`` comes the nearer, the farther out it was."""
        if self.noise.clip == np.inf:
            return self.rows.y
        shares = 2 * self.noise.clip / np.maximum(self.sizes, 2 * self.noise.clip)
        return np.where(shares < 1, self.mean + (self.clipped - self.mean) * shares, self.clipped)

    @property
    def root_weights(self) -> Floats:
        """Of the working problem, in units of the noise and with the sign of the link's slope."""
        return self.noise.family.link.slope(self.eta) / self.sd
