"""The criteria that choose λ, from Peng's paper. With e effective degrees of freedom::

modified GCV = (RSS / n) / (1 - γe / n)²,    prediction risk = (RSS + 2γσ²e) / n
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from gamscad.options import FitOptions
from gamscad.rows.passes import FOLDS
from gamscad.solvers.pirls import PirlsState
from gamscad.solvers.problem import WorkingProblem


@dataclass(frozen=True)
class Step:
    """One row of the path."""

    lam: float
    term: int  # the smooth whose own λ this is, or -1 for the shared one
    criterion: float
    edf: float
    deviance: float
    knots: int
    chosen: bool


def score(
    name: str, problem: WorkingProblem, deviance: float, edf: float, gamma: float, noise: float
) -> float:
    # GCV estimates the noise from the deviance, which is wrong where the family fixes it.
    if name in ("mgcv", "gcv") and problem.scale is None and not problem.least_scale:
        return modified_gcv(deviance, edf, problem.nobs, gamma)
    return prediction_risk(deviance, edf, problem.nobs, gamma, noise)


def modified_gcv(deviance: float, edf: float, n: float, gamma: float) -> float:
    residual_share = 1 - gamma * edf / n
    return deviance / n / residual_share**2 if residual_share > 0 else inf


def prediction_risk(deviance: float, edf: float, n: float, gamma: float, noise: float) -> float:
    return (deviance + 2 * gamma * noise * edf) / n


def folds_of(state: PirlsState, options: FitOptions) -> list[tuple[WorkingProblem, WorkingProblem]]:
    """The training and the held-out rows of each fold, if the criterion has folds."""
    problem, splits = state.problem, []
    for number in range(FOLDS if options.criterion == "cv" else 0):
        held_out = state.cross_products_of_fold(options.random_state, number)
        train = problem.on_share(problem.cross - held_out, 1 - 1 / FOLDS)
        splits.append((train, problem.on_share(held_out, 1 / FOLDS)))
    return splits
