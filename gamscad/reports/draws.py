"""Draws from the posterior of the mean, with the covariance that the bands have."""

from __future__ import annotations

from typing import Any

import numpy as np

from gamscad._typing import Floats
from gamscad.data.tables import Columns
from gamscad.errors import InputError, require_count
from gamscad.families.refusals import refuse
from gamscad.formula.values import evaluate
from gamscad.reports.estimate import Estimate
from gamscad.reports.prediction import Predictor
from gamscad.reports.random import shared_errors
from gamscad.reports.several import JointEstimate
from gamscad.splines.design_rows import DesignRows, Inputs
from gamscad.terms.random import distinct_keys


def draws(
    estimate: Estimate, predictor: Predictor, data: Any, size: int, random_state: Any
) -> Floats:
    if isinstance(estimate, JointEstimate):
        return joint_draws(estimate, data, size, random_state)
    state, root = estimate.state, estimate.with_root[:, 1:]
    refuse(state.family, "draws()")
    require_count("size", size)
    rng = generator(random_state)
    # With an estimated scale the draws are t, as the intervals are.
    widths = np.sqrt(state.df / rng.chisquare(state.df, size)) if np.isfinite(state.df) else 1.0
    normal = rng.standard_normal((root.shape[1], size))
    moves, own = root @ normal, None
    if predictor.spec.random:
        assert state.uncertainty.random is not None
        own = _normal_with(state.uncertainty.random.conditional, size, rng)

    def compute(design: DesignRows, inputs: Inputs) -> Floats:
        errors = design.sparse() @ moves
        if own is not None:
            errors += (
                inputs.random @ own - shared_errors(state, inputs.random, len(normal)) @ normal
            )
        return np.column_stack([predictor.linear_of(design, inputs), errors])

    everything, complete = predictor.spec.read_new(data)
    values = predictor.aligned(everything, "linear", compute, 1 + size)[0]
    if own is not None and len(complete):
        values[everything.complete, 1:] += _of_new_groups(estimate, complete, size, rng)
    return state.family.link.mean(values[:, :1] + widths * values[:, 1:]).T


def generator(random_state: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(f"random_state={random_state!r} must be a seed or a Generator.") from None


def joint_draws(estimate: JointEstimate, data: Any, size: int, random_state: Any) -> Floats:
    """By draw, row and any level. All predictors take the same normal numbers."""
    require_count("size", size)
    normal = generator(random_state).standard_normal((estimate.with_root.shape[1] - 1, size))
    eta = estimate.predictor.predictors(data, "linear", whole=False)[0] + np.zeros((size, 1, 1))
    for number, one in enumerate(estimate.family.predictors):
        if one.in_mean:
            part = estimate.parts[one.name]
            along = data, "linear", part.state, part.with_root[:, 1:], normal
            eta[:, :, number] += part.predictor.errors_along(*along).T
    means = estimate.family.predictions(eta.reshape(-1, eta.shape[2]))
    return means.reshape(*eta.shape[:2], *means.shape[1:])


def _normal_with(covariance: Any, size: int, rng: np.random.Generator) -> Floats:
    """For a sparse matrix, a connected block at a time."""
    from scipy.sparse.csgraph import connected_components

    values, blocks = (
        rng.standard_normal((covariance.shape[0], size)),
        connected_components(covariance)[1],
    )
    for rows in np.split(np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks))[:-1]):
        values[rows] = _root(covariance[rows][:, rows].toarray()) @ values[rows]
    return values


def _root(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(variances.clip(0))


def _of_new_groups(
    estimate: Estimate, rows: Columns, size: int, rng: np.random.Generator
) -> Floats:
    """Rows of one new group share its effects."""
    spec, total, start = estimate.state.spec, np.zeros((len(rows), size)), 0
    unseen = spec.inputs(rows).unseen.toarray()
    for term, covariance in zip(spec.random, estimate.state.errors.covariances, strict=True):
        codes, keys = distinct_keys([evaluate(factor, rows, spec.scope) for factor in term.group])
        for column in (unseen[:, start : start + len(covariance)] @ _root(covariance)).T:
            total += column[:, None] * rng.standard_normal((len(keys), size))[codes]
        start += len(covariance)
    return total
