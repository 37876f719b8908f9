"""A smooth as SQL: a polynomial between each pair of knots, and a line beyond each end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gamscad._typing import Floats
from gamscad.splines.grid import ORDER, Grid
from gamscad.sql.expressions import horner
from gamscad.sql.literals import case, number
from gamscad.terms.base import SmoothFit


@dataclass(frozen=True)
class Piece:
    """Its polynomial is in a variable that runs from -1 to 1, which keeps the rounding small."""

    end: float
    centre: float
    half_width: float
    degree: int

    @property
    def nodes(self) -> Floats:
        """Chebyshev's, at which the polynomial is interpolated."""
        return np.polynomial.chebyshev.chebpts1(self.degree + 1)


def _pieces(grid: Grid, knots: Floats, degree: int, bends: bool) -> Iterator[Piece]:
    edges, half = np.union1d(knots, grid.edges[[0, -1]]), grid.span / 2
    has_ends = bends and degree and not grid.periodic
    if has_ends:
        yield Piece(edges[0], edges[0] - half, half, 1)
    for low, high in pairwise(edges):
        yield Piece(high, (low + high) / 2, (high - low) / 2, degree)
    if has_ends:
        yield Piece(np.inf, edges[-1] + half, half, 1)


def smooth(fit: SmoothFit, coefficients: Floats, covariates: Sequence[str]) -> str:
    margins, bends = fit.space.margins, fit.shape == "nonlinear"
    degree = ORDER - 1 if len(margins) > 1 else max([fit.degree, *fit.knot_degrees])
    pieces, xs = [], []
    for grid, x in zip(margins, covariates, strict=True):
        knots = (
            grid.candidates[fit.knots]
            if len(margins) == 1
            else grid.candidates[: None if bends else 0]
        )
        pieces.append(list(_pieces(grid, knots, degree if bends else 1, bends)))
        start, span = number(grid.edges[0]), number(grid.span)
        xs.append(f"({x} - {span} * FLOOR(({x} - {start}) / {span}))" if grid.periodic else x)

    def within(chosen: list[Piece]) -> str:
        if len(chosen) < len(pieces):
            x, (*inner, last) = xs[len(chosen)], pieces[len(chosen)]
            branches = [(f"{x} <= {number(one.end)}", within([*chosen, one])) for one in inner]
            return case(branches, within([*chosen, last]))
        points = np.meshgrid(*(p.centre + p.half_width * p.nodes for p in chosen), indexing="ij")
        table = fit.space.evaluate(coefficients, [v.ravel() for v in points]).reshape(
            points[0].shape
        )
        for axis, piece in enumerate(chosen):
            inverse = np.linalg.inv(np.vander(piece.nodes, increasing=True))
            table = np.moveaxis(np.tensordot(inverse, table, (1, axis)), 0, axis)
        pairs = zip(xs, chosen, strict=True)
        return _polynomial(
            table, [f"(({x} - {number(p.centre)}) / {number(p.half_width)})" for x, p in pairs]
        )

    return within([])


def _polynomial(table: Floats, variables: Sequence[str]) -> str:
    if not variables:
        return number(float(table))
    return horner([_polynomial(row, variables[1:]) for row in table], variables[0])
