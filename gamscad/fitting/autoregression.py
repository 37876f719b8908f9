"""Search for the order and the partial autocorrelations of autoregressive errors.

A curve imitates only the slowest part of the noise, which the first partial sets. So that one is
searched on the criterion itself. The others come from the residuals by Burg's method, in one pass.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gamscad._typing import Floats
from gamscad.correlation.ar1 import MOST_RHO
from gamscad.correlation.whitening import Partials
from gamscad.limits import MOST_STEPS
from gamscad.smoothing.priors import SHORT_MEMORY

# Close together near 1, where a straight line with more correlation is often a second minimum.
RHO_STARTS = np.arctanh([0.0, 0.5, 0.8, 0.9, 0.96])
# Falls in the criterion that are not worth another step: before knots are selected, after, and in a
# model without smooths.
ROUGHLY, CLOSELY, EXACTLY = 0.5, 1e-2, 1e-6
MOST_LATER, MOST_UPDATES = 0.99, 5
WALK = (MOST_RHO,)


@dataclass(frozen=True)
class Search:
    criterion: Callable[[Partials], float]  # REML's
    moments: Callable[[Partials | None], Floats]  # as `lag_moments` gives them
    orders: range
    rows: float
    enough: float
    has_curves: bool  # whose bends are not claimed as breaks

    def log_prior(self, partials: Partials) -> float:
        """Each partial is uniform, and is integrated out by Laplace's approximation.

        The first may also be exactly 0, or 1 for a random walk.
        """
        if len(self.orders) == 1:
            return 0.0
        free = np.array(partials[partials == (0,) or partials[0] >= MOST_RHO :])
        variances = np.maximum((1 - free**2) / self.rows, self.rows**-2)
        return float(np.sum(np.log(np.pi * variances / 2)) / 2) + self._log_prior_of_memory(
            partials
        )

    def _log_prior_of_memory(self, partials: Partials) -> float:
        """Noise with a long memory can imitate any curve, and the likelihood cannot tell which
        it is. The user has asked for a curve, so the prior gives it the slow variation.
        """
        if len(self.orders) == 1 or not self.has_curves:
            return 0.0
        # The integrated autocorrelation time: so many rows are worth one independent row.
        log_time = np.inf if partials[0] >= MOST_RHO else 2 * np.arctanh(partials).sum()
        return -SHORT_MEMORY * float(np.clip(log_time, 0, np.log(self.rows)))

    def _value(self, partials: Partials) -> float:
        return self.criterion(partials) - 2 * self.log_prior(partials)

    def afresh(self) -> Partials:
        best = self._with_best_first((), RHO_STARTS)
        if self.orders[-1] == 1:
            return best
        # Straight lines leave all slow variation in the residuals, and a fit at ρ = 0 the least.
        starts = [best, self._proposed(None), self._proposed((0.0,))]
        return self._best([best, *map(self._improved, starts)])

    def near(self, partials: Partials) -> Partials:
        return self._improved(
            self._near(partials) if len(partials) in self.orders else self._proposed(partials)
        )

    def log_odds_of_a_walk(self, partials: Partials) -> float:
        """Against these, with no preference for curves."""
        even = replace(self, has_curves=False)
        return (even._value(partials) - even._value(WALK)) / 2

    def _best(self, found: list[Partials]) -> Partials:
        return min((one for one in found if len(one) in self.orders), key=self._value)

    def _near(self, partials: Partials) -> Partials:
        first = np.arctanh(
            min(partials[0], 1 - 1 / self.rows) if len(self.orders) > 1 else partials[0]
        )
        return self._with_best_first(partials[1:], first + np.array([-0.1, 0, 0.1]))

    def _with_best_first(self, later: Partials, starts: Floats) -> Partials:
        def value(rho: float) -> float:
            return self.criterion((rho, *later)) - 2 * self._log_prior_of_memory((rho, *later))

        found = (best_rho(value, starts, self.enough), *later)
        if len(self.orders) == 1:
            return found
        special = (MOST_RHO, *later) if found[0] > 0.5 else found if later else (0.0,)
        return min([found, special], key=self._value)

    def _improved(self, partials: Partials) -> Partials:
        for _ in range(MOST_UPDATES if self.orders[-1] > 1 else 0):
            before = self._value(partials) if len(partials) in self.orders else np.inf
            partials = self._best([partials, self._proposed(partials)])
            if self._value(partials) > before - max(self.enough, CLOSELY):
                break
        return self._exact(partials) if self.enough == EXACTLY and len(partials) > 1 else partials

    def _proposed(self, at: Partials | None) -> Partials:
        """At the order that suits the residuals of this fit best."""
        partials = burg(self.moments(at))

        def value(order: int) -> float:
            fall = self.rows * np.sum(np.log1p(-np.square(partials[1:order])))
            return float(fall) - 2 * self.log_prior(partials[:order])

        return self._near(partials[: min(filter(None, self.orders), key=value)])

    def _exact(self, partials: Partials) -> Partials:
        from scipy import optimize

        held = partials[: partials[0] >= MOST_RHO]

        def at(point: Floats) -> Partials:
            return *held, *np.tanh(point).clip(-MOST_RHO, MOST_RHO).tolist()

        start = np.arctanh(partials[len(held) :])
        options = {"gtol": 1e-5, "eps": 1e-6, "maxiter": 20}
        found = optimize.minimize(
            lambda p: self.criterion(at(p)) / self.rows, start, options=options
        )
        return min([partials, at(found.x)], key=self._value)


def burg(moments: Floats) -> Partials:
    """Each partial is the correlation of the errors of prediction forwards and backwards."""
    forward, partials = np.ones(1), []
    for order, products in enumerate(moments[1:], 1):
        forward, own = np.append(forward, 0), products[: order + 1, : order + 1]
        backward = forward[::-1]
        squares = forward @ own @ forward + backward @ own @ backward
        most = MOST_RHO if order == 1 else MOST_LATER
        partials.append(
            float(np.clip(2 * forward @ own @ backward / max(squares, 1e-300), -most, most))
        )
        forward = forward - partials[-1] * backward
    return tuple(partials)


def best_rho(function: Callable[[float], float], starts: Floats, enough: float) -> float:
    """By parabolas in arctanh ρ, where the criterion is nearly one. Each value costs a pass.

    scipy's searches would stop elsewhere, and so move the released numbers of ``method="lqa"``.
    """
    limit = np.arctanh(MOST_RHO)
    values = {z: function(float(np.tanh(z))) for z in starts.clip(-limit, limit).tolist()}
    promised = np.inf
    for _ in range(MOST_STEPS):
        points = sorted(values)
        best = points.index(min(values, key=values.__getitem__))
        if 0 < best < len(points) - 1:
            near = np.array(points[best - 1 : best + 2]) - points[best]
            slopes = np.diff([values[z] for z in points[best - 1 : best + 2]]) / np.diff(near)
            curvature = max(np.diff(slopes)[0] / np.ptp(near), 1e-300)
            step = -(slopes[1] - curvature * near[2]) / (2 * curvature)
            before, promised = promised, curvature * step**2
            if promised < enough and before < 100 * enough:  # the first parabola is a rough one
                break
        else:
            step = (points[best] - points[best - 1 if best else 1]) * 1.5
        if (new := float(np.clip(points[best] + step, -limit, limit))) in values:
            break
        values[new] = function(float(np.tanh(new)))
    return float(np.tanh(min(values, key=values.__getitem__)))
