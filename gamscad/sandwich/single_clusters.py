"""Effects that lie within one cluster, as that cluster's own mean does.

The fit makes the cluster's score zero along such an effect, so a sandwich finds no variance there.
These directions get the variance that the model gives them, which keeps bands from collapsing. An
estimate whose error is mostly of this kind gets no standard error.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamscad._typing import Bools, Floats
from gamscad.sandwich.scores import FitAtRows, ScoreVariance
from gamscad.solvers.linalg import whitener
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.design_rows import Rows


@dataclass(frozen=True)
class WithModelVariance:
    sandwich: ScoreVariance
    effects: Floats  # within single clusters, and orthonormal on the rows
    scores: Floats  # their cross-products with the basis
    scale: float

    def along(self, directions: Floats) -> Floats:
        within = self.scores.T @ directions
        between = self.sandwich.along(directions - self.effects @ within)
        return between + self.scale * within.T @ within


@dataclass(frozen=True)
class UnseenErrors:
    """Roots of the coefficients' covariance under the model."""

    whole: Floats
    within: Floats  # its part that lies within single clusters

    def dominate(self, gradients: Any) -> Bools:
        """For the estimates that have these rows as their gradients."""
        whole, within = (np.sum((gradients @ r) ** 2, axis=1) for r in (self.whole, self.within))
        return 2 * within > whole


def effects_within_clusters(fit: PirlsResult, at: FitAtRows) -> Floats:
    """As orthonormal columns in the layout.

    Each cluster gets a random tag. An effect lies in one cluster if the tags of its rows, weighted
    by its squares there, have no variance. It is then an eigenvector of the tags' cross-products.
    """
    problem = fit.state.problem
    tags = np.random.default_rng(0).uniform(-1, 1, problem.clusters)
    plain, once, twice = fit.state.source.total(partial(_moments, at, tags))
    sizes, axes = np.linalg.eigh(plain)
    white = axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])
    means, axes = np.linalg.eigh(white.T @ once @ white)
    effects = white @ axes
    effects = at.root @ effects[:, np.sum(effects * (twice @ effects), axis=0) - means**2 < 1e-9]
    if not effects.shape[1]:
        return effects
    return effects @ whitener(effects.T @ (problem.cross.gram @ effects)).T


def _moments(at: FitAtRows, tags: Floats, chunks: Iterable[Rows]) -> Floats:
    sums = np.zeros((3, at.root.shape[1], at.root.shape[1]))
    for rows, working in at.independent(chunks):
        columns = working.design.sparse() @ at.root
        columns *= np.sqrt(working.weights * rows.frequencies)[:, None]
        tagged = columns * tags[rows.clusters, None]
        sums += columns.T @ columns, columns.T @ tagged, tagged.T @ tagged
    return sums
