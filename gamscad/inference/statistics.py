"""Deviance, scale and likelihood, summed over the rows so that no precision is lost."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.limits import MOST_STEPS
from gamscad.rows.passes import Source, at_constant, row_sums
from gamscad.solvers.pirls import PirlsResult, PirlsState, improve_parameter, log_likelihoods
from gamscad.splines.design_rows import DesignRows, Layout, Rows

SAME_VARIANCE = 1.2  # a ratio of variances that changes a standard error by less than a tenth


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
    zeros: tuple[float, float] = (0.0, 0.0)  # among counts: observed, and expected. Not saved

    @property
    def df_resid(self) -> float:
        return self.nobs - self.edf

    @property
    def rsquared(self) -> float:
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else np.nan


def as_observed(fit: PirlsResult, source: Source, nobs: float) -> PirlsResult:
    """The same fit on the rows as the user gave them, with any random effects held."""
    if source is fit.state.source and not fit.state.errors:
        return fit
    state = replace(fit.state.given_effects(source), problem=replace(fit.state.problem, nobs=nobs))
    for _ in range(MOST_STEPS * state.family.estimate_parameter):
        if (family := improve_parameter(state, roughly=False)) is None:
            break
        state = replace(state, family=family)
    return replace(fit, state=state)


def measure(fit: PirlsResult, source: Source, scale: float | str | None) -> Statistics:
    """``source`` has the rows without random effects, for the null deviance."""
    state, family = fit.state, fit.state.family
    problem, edf = state.problem, float(fit.edf.sum())
    rows = state.fitted()
    deviance, pearson, misclassified, zeros, expected, *response_sums = row_sums(
        rows, partial(_of_each_row, family), 7
    ).tolist()

    n, df_resid = problem.nobs, max(problem.nobs - edf, 1e-9)
    estimated = isinstance(scale, str) or (scale is None and not family.has_unit_scale)
    if estimated:
        scale = max(
            family.own_scale or (deviance if scale == "dev" else pearson) / df_resid, 1e-300
        )
    scale = float(scale or 1)
    if family.has_precision and family.estimate_parameter:
        # Maximum likelihood takes no account of what the smooths have fitted of the noise.
        scale *= n / max(n - fit.edf[:-1].sum(), 1)
    statistic = partial(log_likelihoods, [family], family.likelihood_scale(scale, deviance / n))
    llf = row_sums(rows, statistic, 1)[0]

    separated = False
    if family.can_separate:
        still_running = state.source.total(partial(_large_steps, problem.layout, fit.last_step))[0]
        split = misclassified == 0 or _held_by_size_prior(state)
        separated = still_running or (len(family.edges) == 2 and split)
    overdispersed = problem.least_scale > 0 and is_overdispersed(pearson, df_resid)
    if overdispersed:
        # An event where the mean is tiny has a huge Pearson residual, but an ordinary score.
        scores, information = row_sums(rows, partial(_squared_scores, family), 2)
        overdispersed = scores * n / df_resid > SAME_VARIANCE * information
    return Statistics(
        n,
        edf,
        scale,
        estimated,
        deviance,
        _null_deviance(replace(state, source=source), response_sums[0] / n),
        pearson,
        float(llf),
        response_sums,
        bool(separated),
        bool(overdispersed),
        (zeros, expected),
    )


def is_overdispersed(pearson: float, df_resid: float) -> bool:
    """Beyond chance, and by enough to matter."""
    return bool(pearson / df_resid > max(SAME_VARIANCE, 1 + 4 * np.sqrt(2 / df_resid)))


def loses_light_rows(fit: PirlsResult, light: float, statistics: Statistics) -> bool:
    """Whether the rows with a weight below ``light``, or rounding error, carry the residuals."""
    state, statistic = fit.state, partial(_of_light_rows, fit.state.family, light)
    (lost,) = row_sums(state.fitted(), statistic, 1)
    return bool(lost + statistics.nobs * state.problem.resolution > statistics.pearson_chi2 / 100)


def _of_light_rows(family: Family, light: float, rows: Rows, eta: Floats) -> list[Floats]:
    is_light = rows.weights * rows.frequencies < light
    return [_of_each_row(family, rows, eta)[1] * is_light]


def _of_each_row(family: Family, rows: Rows, eta: Floats) -> list[Floats]:
    mean = family.link.mean(eta)
    chances, none = family.chance_of_zero(mean, rows.weights), np.zeros(len(mean))
    return [
        family.deviance_residuals(rows.y, mean, rows.weights) ** 2,
        family.squared_residuals(rows.y, mean, rows.weights),
        ((mean > 0.5) != rows.y).astype(float),
        *([none, none] if chances is None else [(rows.y == 0).astype(float), chances]),
        rows.y,
        rows.y**2,
    ]


def _squared_scores(family: Family, rows: Rows, eta: Floats) -> list[Floats]:
    """And their means under the family."""
    working = family.working_rows(rows.y, eta, rows.weights)
    assert working is not None
    return [(working.weights * working.residuals) ** 2, working.weights]


def _held_by_size_prior(state: PirlsState) -> bool:
    curves = [(s, state.coefficients[s.block, None]) for s in state.problem.grams]
    return any(
        term_gram.size_penalty(curve).item() > state.problem.dispersion
        for term_gram, curve in curves
    )


def _large_steps(layout: Layout, step: Floats, chunks: Iterable[Rows]) -> Floats:
    """The number of rows that it moves by much."""
    moves = (DesignRows.of(layout, rows.inputs).times(step) for rows in chunks)
    return np.array([sum(np.sum(np.abs(move) > 0.03) for move in moves)])


def _null_deviance(state: PirlsState, mean: float) -> float:
    """With the offset and a constant; the constant is 0 if the model cannot make one."""
    family, level = state.family, state.level
    if mean in family.edges and state.has_constant:
        return 0.0  # the constant runs off to infinity
    if family.is_robust and state.has_constant:  # scoring would take many short steps
        from scipy import optimize

        reach = np.sqrt(state.problem.cross.total / state.problem.weight) + np.sqrt(
            family.own_scale or 0
        )
        least = optimize.minimize_scalar(
            lambda step: at_constant(state.source, family, level + reach * step)[0],
            (-1, 1),
            tol=1e-4,
        )
        return float(least.fun)
    for _ in range(50):
        deviance, score, information, varies = at_constant(state.source, family, level)
        if (
            family.is_partial
            or not state.has_constant
            or not score**2 > 1e-13 * deviance * information
        ):
            break
        level += (
            score / information
            if state.family.least_squares
            else np.clip(score / information, -2, 2)
        )
    return float(deviance) if varies else 0.0
