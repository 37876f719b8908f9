"""Errors from the observed information J, where the fit has used the expected, A = X'WX."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from gamscad._typing import Floats
from gamscad.families.joint import JointFamily
from gamscad.rows.cross_products import Accumulator
from gamscad.rows.passes import Source
from gamscad.sandwich.nuisance import nuisance_information
from gamscad.sandwich.scores import FITTED_EXACTLY, FitAtRows, RowScores, ScoreVariance
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.design_rows import DesignRows, Rows

LEAST_INFORMATION = 1e-3  # observed over expected, where a fit has stopped short of a minimum


@dataclass(frozen=True)
class WithObservedInformation:
    """The fit moves with its score by the observed information J, and not by A = X'WX.

    So the working problem's X'Wz, taken at the fit, is the score plus (A - J)(J + S)⁻¹ times it.
    """

    scores: ScoreVariance
    root: Floats  # of (J + S)⁻¹
    gap: Floats  # root'(A - J)

    def along(self, directions: Floats) -> Floats:
        return self.scores.along(directions + self.root @ (self.gap @ directions))


def with_observed_information(
    scores: ScoreVariance, fit: PirlsResult, at: FitAtRows
) -> ScoreVariance:
    """Correlated errors keep the expected information, as in generalised estimating equations."""
    family = fit.state.family
    if family.least_squares or family.is_categorical or fit.state.errors:
        return scores
    ratios, axes, gap = information_ratios(fit.state.source, at)
    held = ratios.clip(LEAST_INFORMATION, at.family.most_information)
    shares = np.divide(1 - held, 1 - ratios, out=np.ones(len(held)), where=held != ratios)
    return WithObservedInformation(scores, axes / np.sqrt(held), (gap * shares / np.sqrt(held)).T)


def by_observed_information(fit: PirlsResult, scale: float) -> ScoreVariance:
    """The variance of the score with which the errors are those of J⁻¹, and not of A⁻¹."""
    gram = fit.state.problem.cross.gram
    ratios, axes, _ = information_ratios(fit.state.source, FitAtRows.of(fit))
    stretch = ratios.clip(LEAST_INFORMATION) ** -0.5 - 1
    return WithObservedInformation(RowScores(gram * scale), axes, (gram @ axes * stretch).T)


def information_ratios(source: Source, at: FitAtRows) -> tuple[Floats, Floats, Floats]:
    """The eigenvalues of J + S over A + S, their axes in the layout, and A - J times those."""
    summed = _joint_information_gap if at.layout.owners else _information_gap
    gap = source.total(partial(summed, at)).result().gram @ at.root
    if at.family.nuisance and not at.family.profiled_nuisance:  # which the fit's A takes as known
        nuisance = nuisance_information(source, at)
        gap += nuisance.shared.T @ (nuisance.carried @ at.root)
    shares, axes = np.linalg.eigh(at.root.T @ gap)
    return 1 - shares, at.root @ axes, gap @ axes


def _information_gap(at: FitAtRows, chunks: Iterable[Rows]) -> Accumulator:
    sums = Accumulator(at.layout)
    for rows in chunks:
        working = at.residuals(rows)
        eta = working.design.times(at.coefficients) + rows.inputs.offset
        if not at.family.is_central:  # a quantile fit passes through rows, which look like density
            leverages = np.minimum(at.leverages(working, rows), FITTED_EXACTLY)
            eta -= working.z * leverages / (1 - leverages)
        observed = at.family.observed_information(rows.y, eta, rows.weights)
        sums.add(working.design, working.z, (1 - observed) * working.weights * rows.frequencies)
    return sums


def _joint_information_gap(at: FitAtRows, chunks: Iterable[Rows]) -> Accumulator:
    """A row's gap is a sum of squares along each predictor and along each sum of two."""
    assert isinstance(at.family, JointFamily)
    sums, units = Accumulator(at.layout), np.eye(len(at.family.predictors))
    for rows in chunks:
        design = DesignRows.of(at.layout, rows.inputs)
        eta = design.times(at.coefficients) + rows.inputs.offset
        gap = at.family.information_gap(rows.y, eta, rows.weights)
        for one, other in combinations_with_replacement(range(len(units)), 2):
            weights = gap[:, one, other]
            if one == other:
                weights = 2 * weights - gap[:, one].sum(axis=1)
            loadings = np.broadcast_to(np.maximum(units[one], units[other]), eta.shape)
            sums.add(design.combined(loadings), weights, weights * rows.frequencies)
    return sums
