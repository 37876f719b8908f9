"""A correlation turns a chunk of rows into one with independent errors.

With errors of covariance σ² W^(-1/2) C W^(-1/2) and L'L = C⁻¹, generalised least squares is
ordinary least squares on the rows L W^(1/2) B and the response L W^(1/2) z (Aitken, 1935).
"""

from __future__ import annotations

from typing import Protocol

from gamscad._typing import Floats
from gamscad.splines.design_rows import DesignRows, Rows

Weighted = tuple[DesignRows, Floats, Floats]  # the design, the response and the weights


class Correlation(Protocol):
    def whiten(self, rows: Rows, weighted: Weighted) -> Weighted: ...


class Independent:
    def whiten(self, rows: Rows, weighted: Weighted) -> Weighted:
        return weighted
