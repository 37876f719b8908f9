"""A surface in a covariate and its lag, summed over the lags (Gasparrini and others, 2010)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gamscad._cached import cached_property
from gamscad._typing import Bools, Floats, Ints
from gamscad.splines.candidates import QuantileSketch
from gamscad.splines.grid import ORDER, Grid
from gamscad.splines.spec import RidgeBasis
from gamscad.splines.surface import Margin, SurfaceSpace

REGIONS = 5  # along the covariate, whose bends may each have their own variance
DECAYS = (0, 1)  # the powers of 1 + lag with which the prior's standard deviation may fall


def lag_margin(lags: int, knots: int) -> Margin:
    """On the scale of log(1 + lag), as an effect changes fastest at first."""
    places = np.log1p(np.arange(lags + 1))
    return Margin(Grid(np.linspace(0, places[-1], knots + 2)), QuantileSketch.of(places))


@dataclass(frozen=True)
class LagSpace(SurfaceSpace):
    """Its covariates are the values at each lag from 0. A single one is held at every lag."""

    lags: int = 1

    @property
    def margins(self) -> Sequence[Grid]:
        return (self.first.grid,)

    @property
    def runs(self) -> int:
        return -(-self._used // ORDER)

    @property
    def _used(self) -> int:
        """The other coefficients only fill the last run."""
        return self.first.size * self.second.size

    @property
    def size(self) -> int:
        return ORDER * self.runs

    @cached_property
    def _by_lag(self) -> Floats:
        """The lag's B-splines, scaled so that all of them add up to 1."""
        places = np.log1p(np.arange(self.lags + 1))
        return self.second.grid.evaluate(self.second.b_splines, places) / len(places)

    def fill(
        self, x: Sequence[Floats], by: Floats, column: int, first: Ints, values: Floats
    ) -> None:
        rows, table = np.arange(len(by))[:, None], np.zeros((len(by), self.size))
        products = table[:, : self._used].reshape(len(by), self.first.size, self.second.size)
        weights = self._by_lag if len(x) > 1 else self._by_lag.sum(axis=0, keepdims=True)
        for at_lag, across in zip(x, weights, strict=True):
            start, down = self.first.local(at_lag)
            products[rows, start[:, None] + np.arange(ORDER)] += down[:, :, None] * across
        table[:, : self._used] = products.reshape(len(by), self._used) * by[:, None]
        first[:] = column + ORDER * np.arange(self.runs)[:, None]
        values[:] = table.reshape(len(by), self.runs, ORDER).transpose(1, 0, 2)

    def beyond(self, x: Sequence[Floats]) -> Bools:
        return np.any([self.first.grid.beyond(at_lag) for at_lag in x], axis=0)

    def clip(self, x: Sequence[Floats]) -> list[Floats]:
        return [self.first.grid.clip(at_lag) for at_lag in x]

    def at_each_lag(self, curves: Floats) -> Floats:
        """For each lag, these functions in the cells of the covariate's grid."""
        table = curves[: self._used].reshape(self.first.size, self.second.size, *curves.shape[1:])
        return np.einsum(
            "ci,lj,ij...->lc...", self.first.b_splines, self._by_lag, table, optimize=True
        )

    def in_cells(self, curves: Floats) -> Floats:
        return self.at_each_lag(curves).sum(axis=0)

    def samples(self, curves: Floats) -> Floats:
        return super().samples(curves[: self._used])

    @cached_property
    def orders(self) -> Ints:
        """A few lags cannot tell more modes apart than there are lags."""
        orders = SurfaceSpace(self.first, self.second, self.main_effects).orders
        return orders[:, orders[1] <= self.lags]

    @cached_property
    def products(self) -> Floats:
        products = self.products_of(self.orders)
        padded = np.pad(products, ((0, self.size - self._used), (0, 0)))
        padded[:, 0] = 1
        return padded

    @cached_property
    def ridge_bases(self) -> Sequence[RidgeBasis]:
        """A line and hinges in the covariate, each times a smooth curve of the lag.

        The hinges have one variance, or one that changes along the covariate, so that a sharp
        effect of extreme values need not make the rest of the curve rough.
        """
        sites = _sites(self.first.grid)
        outward = np.where(sites[1:-1] > np.median(sites), 1, -1)
        hinges = np.maximum(outward * (sites[:, None] - sites[1:-1]), 0)
        down = np.column_stack([sites, hinges * np.sqrt(sites[2:] - sites[:-2])])
        ranks = np.linspace(0, REGIONS - 1, hinges.shape[1])
        hats = np.maximum(1 - np.abs(ranks - np.arange(REGIONS)[:, None]), 0)
        modes, roughness = (part[..., : self.lags + 1] for part in self.second.modes)
        by_bend = [np.ones((1, len(ranks))), hats]
        penalties = [np.kron(linalg.block_diag(1, parts), 1 + roughness) for parts in by_bend]
        lags = np.expm1(_sites(self.second.grid) * self.second.grid.span)[:, None]
        columns = (np.kron(down, modes / (1 + lags) ** decay) for decay in DECAYS)
        return [
            RidgeBasis(np.pad(c, ((0, self.size - self._used), (0, 0))), penalties) for c in columns
        ]


def _sites(grid: Grid) -> Floats:
    """Of the cubic B-splines, on the unit scale: with these coefficients they make a line."""
    padded = np.concatenate([[0, 0], grid.unit_edges, [1, 1]])
    return (padded[:-2] + padded[1:-1] + padded[2:]) / 3
