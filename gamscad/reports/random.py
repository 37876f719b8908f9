"""Tables of the random effects, and their share in a prediction's error."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse, diagonal_blocks
from gamscad.reports.state import FitState
from gamscad.terms.random import RandomTerm
from gamscad.terms.random_curve import RandomCurve


def _groups(state: FitState) -> Iterator[tuple[RandomTerm, slice, Floats]]:
    """With the positions of its effects, and their covariance."""
    stop = 0
    for term, covariance in zip(state.spec.random, state.errors.covariances, strict=True):
        start, stop = stop, stop + term.size
        yield term, slice(start, stop), covariance


def _positions(state: FitState, wanted: RandomTerm) -> slice:
    return next(of_group for term, of_group, _ in _groups(state) if term is wanted)


def variance_components(state: FitState) -> pd.DataFrame:
    rows = [
        (term.name, name, variance**0.5)
        for term, _, covariance in _groups(state)
        for name, variance in zip(
            term.component_names,
            np.bincount(term.pattern.components, covariance.diagonal()),
            strict=True,
        )
    ]
    table = pd.DataFrame(
        [*rows, ("Residual", "", state.statistics.scale**0.5)], columns=["group", "term", "sd"]
    )
    if (random := state.uncertainty.random) is not None:
        lower, upper = random.sd_limits.T
    else:
        reach = 1.96 / np.sqrt(2 * state.statistics.df_resid) * state.statistics.scale_is_estimated
        lower, upper = np.outer(np.exp([-reach, reach]), table["sd"])
    return table.assign(
        ci_lower=np.minimum(lower, table["sd"]), ci_upper=np.maximum(upper, table["sd"])
    )


def correlations(state: FitState) -> pd.DataFrame:
    rows = []
    for term, _, covariance in _groups(state):
        sd = np.sqrt(covariance.diagonal())
        for i, j in zip(*np.nonzero(np.triu(term.pattern.free, 1)), strict=True):
            value = covariance[i, j] / sd[i] / sd[j] if sd[i] and sd[j] else np.nan
            rows.append((term.name, term.names[i], term.names[j], value))
    return pd.DataFrame(rows, columns=["group", "first", "second", "correlation"]).astype(
        {"correlation": float}
    )


def effects(state: FitState) -> dict[str, pd.DataFrame]:
    return {
        term.name: pd.DataFrame(
            state.errors.effects[of_group].reshape(len(term.levels), -1),
            term.index,
            term.names,
            copy=True,
        )
        for term, of_group, _ in _groups(state)
    }


def with_errors(state: FitState, term: RandomTerm) -> tuple[dict[str, Any], Floats]:
    """For each level and effect: its names, and its value beside its standard error."""
    random = state.uncertainty.random
    assert random is not None
    of_group = _positions(state, term)
    variances = random.conditional.diagonal()[of_group] + np.sum(
        random.loadings[of_group] ** 2, axis=1
    )
    names = {"x": term.index.repeat(len(term.names)), "term": term.names * len(term.levels)}
    return names, np.column_stack([state.errors.effects[of_group], np.sqrt(variances.clip(0))])


def shared_errors(state: FitState, rows: Sparse, columns: int) -> Floats:
    """What the random effects of these rows take back of the other terms' errors."""
    random = state.uncertainty.random
    assert random is not None
    return (
        rows @ random.loadings @ np.pad(random.axes, [(0, 0), (0, columns - random.axes.shape[1])])
    )


def other_variances(state: FitState, rows: Sparse, unseen: Floats) -> Floats:
    """Of the random effects of these rows, given the other terms."""
    from scipy import linalg

    random = state.uncertainty.random
    assert random is not None
    given = np.ravel((rows @ random.conditional).multiply(rows).sum(axis=1)).clip(0)
    return given + np.sum(
        unseen @ linalg.block_diag(*state.errors.covariances) * unseen, axis=1
    ).clip(0)


def effects_of(state: FitState, wanted: RandomTerm) -> Floats:
    """A row for each level."""
    return state.errors.effects[_positions(state, wanted)].reshape(len(wanted.levels), -1)


def curves_with_errors(state: FitState, term: RandomTerm, curve: RandomCurve, x: Floats) -> Floats:
    """For each level and then each x: its departure from the population, beside its error."""
    random, columns = state.uncertainty.random, term.along(curve, x)
    assert random is not None
    of_group = _positions(state, term)
    loadings = random.loadings[of_group].reshape(len(term.levels), len(term.names), -1)
    blocks = diagonal_blocks(random.conditional[of_group, of_group], len(term.names))[0]
    variances = np.sum(
        columns @ (blocks + loadings @ loadings.transpose(0, 2, 1)) * columns, axis=2
    )
    values = effects_of(state, term) @ columns.T
    return np.column_stack([values.ravel(), np.sqrt(variances.clip(0)).ravel()])
