"""The errors of an ordinal model's cut points, jointly with those of its coefficients.

In the terms of `sandwich/nuisance.py`, the error of θ is I_θθ⁻¹ u_θ - H times the error of β.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.inference.averaging import Posterior
from gamscad.sandwich.nuisance import EfficientScores, NuisanceInformation, nuisance_information
from gamscad.sandwich.scores import FitAtRows, ScoreVariance
from gamscad.solvers.pirls import PirlsResult


@dataclass(frozen=True)
class CutpointErrors:
    """With ε and ζ standard normal, their error is ``loadings @ ε + rest @ ζ``, where that of the
    coefficients is ``posterior.root @ ε``.
    """

    mean: Floats  # beside the posterior's
    loadings: Floats
    rest: Floats


def cutpoint_errors(
    fit: PirlsResult, posterior: Posterior, scores: ScoreVariance | None, zero_row: Floats
) -> CutpointErrors:
    """``posterior`` still has the constant, which goes into the cut points."""
    state, family = fit.state, fit.state.family
    mean = family.cutpoints - zero_row @ posterior.mean
    loadings = np.tile(-zero_row @ posterior.root, (len(mean), 1))
    rest = np.zeros((len(mean), len(family.free)))
    if family.nuisance:
        at = FitAtRows.of(fit)
        if state.errors:
            with_response, own = state.errors.nuisance
            information = NuisanceInformation(with_response[:, :-1], own)
        else:
            information = nuisance_information(state.source, at)
        variance = inverse = np.linalg.inv(information.own)
        mean[family.free] -= information.carried @ (posterior.mean - state.coefficients)
        loadings[family.free] -= information.carried @ posterior.root
        if isinstance(scores, EfficientScores):  # whose two parts need not be uncorrelated
            across = inverse @ (scores.across - scores.own @ information.carried) @ at.root
            metric = at.root.T @ state.problem.cross.gram
            moves = metric @ posterior.root, metric @ at.root @ across.T
            shared = np.linalg.lstsq(*moves, rcond=1e-8)[0].T
            loadings[family.free] += shared
            variance = inverse @ scores.own @ inverse - shared @ shared.T
        squares, axes = np.linalg.eigh(variance)
        rest[family.free] = axes * np.sqrt(squares.clip(0))
    return CutpointErrors(np.sort(mean), loadings, rest)
