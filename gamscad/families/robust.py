"""Losses ρ(r) of the residual r = (y - μ)√w that no one row can dominate.

They are minimised by Fisher scoring. With ψ = ρ', the working residual is ψ(r) / E[ψ'], which is
bounded and has the variance that the fit's errors have (Huber, 1981, section 7.6).
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, ClassVar, Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Bools, Floats
from gamscad.families import public
from gamscad.families.base import (
    NO_INFLUENCE,
    OWN_SCALE,
    ByScale,
    Derivatives,
    Family,
    FittedRows,
    NewObservations,
    Parameter,
)

DF_RANGE = (1.0, 200.0)
TAIL_ROWS = 2  # beyond a quantile, for each degree of freedom that its bends may have
SMOOTHING = 1 / 6  # of the spacing of the residuals around the quantile


@dataclass(frozen=True)
class Robust(Family):
    width: float = 1.0  # the residual at which the loss stops being quadratic
    parameter: float

    default_link, is_robust = "Identity", True
    cannot: ClassVar = {"scale=": OWN_SCALE, "get_influence()": NO_INFLUENCE}

    @abstractmethod
    def loss(self, r: Floats) -> Floats:
        """2 ρ(r) / E[ψ'], so that it is in the units of a squared residual."""

    @abstractmethod
    def pull(self, r: Floats) -> Floats:
        """ψ(r) / E[ψ']."""

    @abstractmethod
    def pull_slope(self, r: Floats) -> Floats:
        """ψ'(r) / E[ψ']."""

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return self.pull_slope((y - eta) * np.sqrt(weights))

    def write(self) -> dict[str, Any]:
        return super().write() | {"width": self.width}

    @classmethod
    def read(cls, field: Field) -> Self:
        field["link"].choice([cls.default_link])
        return replace(super().read(field), width=field["width"].number(1e-150))

    def allows_mean(self, mean: Floats) -> Bools:
        return np.isfinite(mean)

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return np.sign(y - mean) * np.sqrt(self.loss((y - mean) * np.sqrt(weights)).clip(0))

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives:
        roots = np.sqrt(weights)
        r = (y - eta) * roots
        return Derivatives(self.pull(r) * roots, weights, float(np.sum(counts * self.loss(r))))


class StudentT(Robust):
    """ρ is minus the log density of t, with ``parameter`` degrees of freedom."""

    name = peer_name = "student_t"
    own_parameter = Parameter("df", "Degrees of freedom", 4.0, *DF_RANGE)
    has_scale_likelihood = is_continuous = True

    @classmethod
    def default(cls) -> Self:
        return replace(super().default(), is_tuned=True)

    def to_public(self) -> public.StudentT:
        return public.StudentT(self.parameter)

    @property
    def own_scale(self) -> float:
        return self.width**2

    def loss(self, r: Floats) -> Floats:
        df = self.parameter
        return self.width**2 * (df + 3) * np.log1p((r / self.width) ** 2 / df)

    def pull(self, r: Floats) -> Floats:
        return (self.parameter + 3) * r / (self.parameter + (r / self.width) ** 2)

    def pull_slope(self, r: Floats) -> Floats:
        df, squares = self.parameter, (r / self.width) ** 2
        return (df + 3) * (df - squares) / (df + squares) ** 2

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        return _log_t(y - mean, self.parameter, self.width / np.sqrt(weights))

    def with_scale(self, scale: float, parameter: float | None) -> Self:
        return replace(self, width=float(np.sqrt(scale)), parameter=parameter or self.parameter)

    def by_scale(self, y: Floats, eta: Floats, precisions: Floats) -> ByScale:
        df, squares = self.parameter, precisions * (y - eta) ** 2
        weights = (df + 1) / (df + squares)
        return ByScale(
            _log_t(y - eta, df, 1 / np.sqrt(precisions)),
            (weights * precisions * (y - eta), (weights * squares - 1) / 2),
            (precisions * (df + 1) / (df + 3), 0.0, df / (df + 3) / 2),
        )

    def tuned(self, rows: FittedRows) -> Self:
        """By maximum likelihood."""
        from scipy import optimize

        r, counts = rows.residuals
        centre = _quantile(r, counts, 0.5)
        unit = max((_quantile(r, counts, 0.9) - _quantile(r, counts, 0.1)) / 3, rows.resolution)
        r = (r - centre) / unit

        def misfit(logs: Floats) -> float:
            return -float(counts @ _log_t(r, *np.exp(logs))) / counts.sum()

        # Without a least width, tied responses would send the likelihood to infinity.
        bounds = np.log([DF_RANGE if self.is_tuned else [self.parameter] * 2, (0.1, 10)])
        df, width = np.exp(
            optimize.minimize(misfit, [np.log(self.parameter), 0], bounds=bounds, tol=1e-12).x
        )
        return replace(self, parameter=max(float(df), DF_RANGE[0]), width=float(width * unit))

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        from scipy import special

        return new.mean + special.stdtrit(self.parameter, levels) * np.sqrt(new.variance)

    def distribution(self, mean: Floats, scales: Floats) -> Any:
        from scipy import stats

        return stats.t(self.parameter, mean, np.sqrt(scales))


@dataclass(frozen=True)
class Quantile(Robust):
    """ρ is the pinball loss at level ``parameter``, with its corner rounded over ``width``.

    That is ρ(r) = (q - 1) r + h log(1 + exp(r / h)), as in Fasiolo and others (2021).
    """

    sparsity: float = 1.0  # one over the density of the residuals at the quantile
    shift: float = 0.0  # added to r, to undo the bias of the rounding

    name = peer_name = "quantile"
    own_parameter = Parameter("q", "Quantile", 0.5, 1e-9)
    rsquared_label, is_central = "Pseudo R-squared", False
    most_information = 2.0  # tied responses have more, but the rounding blurs the fit by then
    title = "a Quantile"
    cannot: ClassVar = Robust.cannot | {
        "dispersion=": "It has no scale. Leave it out.",
        "random effects": "Use the group as a factor, or family='student_t'.",
        "prediction intervals": "It fits one quantile, and gives no distribution for a new "
        "observation. Fit each quantile that you need, or use dispersion= with another family.",
    }

    def write(self) -> dict[str, Any]:
        return super().write() | {"sparsity": self.sparsity, "shift": self.shift}

    @classmethod
    def read(cls, field: Field) -> Self:
        field["parameter"].number(1e-9, 1 - 1e-9)
        return replace(
            super().read(field),
            sparsity=field["sparsity"].number(1e-150),
            shift=field["shift"].number(),
        )

    def to_public(self) -> public.Quantile:
        return public.Quantile(self.parameter)

    @property
    def own_scale(self) -> float:
        return self.parameter * (1 - self.parameter) * self.sparsity**2

    def loss(self, r: Floats) -> Floats:
        q, h, r = self.parameter, self.width, r + self.shift
        least = -h * (q * np.log(q) + (1 - q) * np.log1p(-q))
        return 2 * self.sparsity * ((q - 1) * r + h * np.logaddexp(0, r / h) - least)

    def pull(self, r: Floats) -> Floats:
        return self.sparsity * (
            self.parameter - 0.5 + np.tanh((r + self.shift) / self.width / 2) / 2
        )

    def pull_slope(self, r: Floats) -> Floats:
        return (
            self.sparsity / self.width * (1 - np.tanh((r + self.shift) / self.width / 2) ** 2) / 4
        )

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Powell's (1991) kernel estimate. The rounded corner itself holds too few rows."""
        return replace(self, width=2 * self.width).pull_slope((y - eta) * np.sqrt(weights))

    @property
    def squared_score(self) -> float:
        return self.own_scale

    def likelihood_scale(self, scale: float, mean_deviance: float) -> float:
        return max(mean_deviance / (2 * self.sparsity), self.width)

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        """Of the asymmetric Laplace distribution."""
        q, roots = self.parameter, np.sqrt(weights)
        return (
            np.log(q * (1 - q) * roots / scale)
            - self.loss((y - mean) * roots) / (2 * self.sparsity) / scale
        )

    def most_edf(self, rows: float) -> float:
        """Only the rows beyond a quantile say where it lies."""
        return max(rows * min(self.parameter, 1 - self.parameter) / TAIL_ROWS, 1)

    @property
    def target(self) -> str:
        return f"the {self.parameter:g} quantile"

    @property
    def share_below(self) -> float:
        return self.parameter

    def calibration(self, y: Floats, predictions: Floats) -> tuple[Floats, bool]:
        return (y <= predictions).astype(float), True

    def window(self, rows: float) -> tuple[float, float]:
        """The levels between which the density is estimated (Hall and Sheather, 1988)."""
        q, normal = self.parameter, NormalDist()
        z = normal.inv_cdf(q)
        reach = (1.5 * (1.96 * normal.pdf(z)) ** 2 / (2 * z**2 + 1) / rows) ** (1 / 3)
        return max(q - reach, q / 4), min(q + reach, 1 - (1 - q) / 4)

    def tuned(self, rows: FittedRows) -> Self:
        """From the spacing of the residuals' quantiles."""
        from scipy import optimize

        (r, counts), q = rows.residuals, self.parameter
        low, high = self.window(counts.sum())
        spacing = max(_quantile(r, counts, high) - _quantile(r, counts, low), rows.resolution)
        plain = replace(self, width=SMOOTHING * spacing, sparsity=spacing / (high - low), shift=0.0)
        r = r - _quantile(r, counts, q)
        far = np.ptp(r) / spacing + 10
        shift = optimize.brentq(lambda s: counts @ plain.pull(r + s * spacing) / spacing, -far, far)
        return replace(plain, shift=shift * spacing)


def _log_t(r: Floats, df: float, width: Any) -> Floats:
    from scipy import special

    constant = special.betaln(df / 2, 0.5) + np.log(df) / 2
    return -(df + 1) / 2 * np.log1p((r / width) ** 2 / df) - np.log(width) - constant


def _quantile(values: Floats, counts: Floats, level: float) -> float:
    return float(np.interp(level, (np.cumsum(counts) - counts / 2) / counts.sum(), values))
