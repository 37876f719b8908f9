"""Deviance, scale and likelihood, summed over the rows so that no precision is lost."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.solvers.cross_products import Rows
from gamscad.solvers.passes import at_constant, row_sums
from gamscad.solvers.pirls import PirlsResult, PirlsState, log_likelihoods
from gamscad.solvers.threads import one_thread


@dataclass(frozen=True)
class Statistics:
    nobs: float
    edf: float
    scale: float
    scale_is_estimated: bool
    deviance: float
    null_deviance: float
    pearson_chi2: float
    llf: float
    response_sums: list[float]  # of y and y², to recognise fits of the same rows
    separated: bool
    overdispersed: bool

    @property
    def df_resid(self) -> float:
        return self.nobs - self.edf


@one_thread
def measure(fit: PirlsResult, scale: float | str | None) -> Statistics:
    working, family = fit.working, fit.working.family
    problem, edf = working.problem, float(fit.edf.sum())
    over_rows = partial(row_sums, working.source, problem.layout)
    deviance, pearson, log_weights, misclassified, *response_sums = over_rows(
        working.coefficients, partial(_of_each_row, family), 6
    ).tolist()

    n, spare = problem.nobs, max(problem.nobs - edf, 1e-9)
    estimated = isinstance(scale, str) or (scale is None and not family.has_unit_scale)
    if estimated:
        scale = max((deviance if scale == "dev" else pearson) / spare, 1e-300)
    scale = float(scale or 1)
    if family.name == "gaussian":  # at the maximum-likelihood variance, as OLS has it
        llf = (log_weights - n * (1 + np.log(2 * np.pi * max(deviance / n, 1e-300)))) / 2
    else:
        statistic = partial(log_likelihoods, [family], 1.0 if family.has_unit_scale else scale)
        llf = over_rows(working.coefficients, statistic, 1)[0]

    separated = False
    if family.can_separate:
        still_running = over_rows(fit.last_step, _is_large, 1)[0] > 0
        split = misclassified == 0 or _held_by_size_prior(working)
        separated = still_running or (family.name == "binomial" and split)
    # Beyond chance, and by enough to make standard errors a tenth too small.
    overdispersed = problem.least_scale > 0 and pearson / spare > max(
        1.2, 1 + 4 * np.sqrt(2 / spare)
    )
    return Statistics(
        n,
        edf,
        scale,
        estimated,
        deviance,
        _null_deviance(working, response_sums[0] / n),
        pearson,
        float(llf),
        response_sums,
        bool(separated),
        bool(overdispersed),
    )


def loses_light_rows(fit: PirlsResult, light: float, statistics: Statistics) -> bool:
    """Whether the rows with a weight below ``light``, or rounding error, carry the residuals."""
    working, statistic = fit.working, partial(_pearson_of_light_rows, fit.working.family, light)
    (lost,) = row_sums(working.source, working.problem.layout, working.coefficients, statistic, 1)
    return bool(lost + statistics.nobs * working.problem.resolution > statistics.pearson_chi2 / 100)


def _pearson_of_light_rows(family: Family, light: float, rows: Rows, eta: Floats) -> list[Floats]:
    return [_of_each_row(family, rows, eta)[1] * (rows.weights * rows.frequencies < light)]


def _of_each_row(family: Family, rows: Rows, eta: Floats) -> list[Floats]:
    mean = family.mean(eta)
    return [
        family.deviance_residuals(rows.y, mean, rows.weights) ** 2,
        rows.weights * (rows.y - mean) ** 2 / family.variance(mean),
        np.log(rows.weights),
        ((mean > 0.5) != rows.y).astype(float),
        rows.y,
        rows.y**2,
    ]


def _held_by_size_prior(working: PirlsState) -> bool:
    curves = [(s, working.coefficients[s.block, None]) for s in working.problem.spaces]
    return any(
        space.size_penalty(curve).item() > working.problem.dispersion for space, curve in curves
    )


def _is_large(rows: Rows, eta: Floats) -> list[Floats]:
    return [(np.abs(eta - rows.inputs.offset) > 0.03).astype(float)]


def _null_deviance(working: PirlsState, mean: float) -> float:
    """With the offset and a constant; the constant is 0 if the model cannot make one."""
    family, level = working.family, working.level
    at_edge = family.name != "gaussian" and mean in (0, 1 if family.name == "binomial" else 0)
    if at_edge and working.has_constant:  # the constant runs off, and the deviance to 0
        return 0.0
    for _ in range(50):
        deviance, score, information, varies = at_constant(working.source, family, level)
        if not working.has_constant or not score**2 > 1e-13 * deviance * information:
            break
        level += (
            score / information
            if working.family.least_squares
            else np.clip(score / information, -2, 2)
        )
    return float(deviance) if varies else 0.0
