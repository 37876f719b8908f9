"""Tables of the random effects, and their share in a prediction's error."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.reports.state import FitState
from gamscad.terms.random import RandomTerm


def _groups(state: FitState) -> Iterator[tuple[RandomTerm, slice, Floats]]:
    """With the positions of its effects, and their covariance."""
    stop = 0
    for term, covariance in zip(state.spec.random, state.errors.covariances, strict=True):
        start, stop = stop, stop + term.size
        yield term, slice(start, stop), covariance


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


def with_errors(state: FitState, wanted: RandomTerm) -> tuple[dict[str, Any], Floats]:
    """For each level and effect: its names, and its value beside its standard error."""
    random = state.uncertainty.random
    assert random is not None
    term, of_group, _ = next(group for group in _groups(state) if group[0] is wanted)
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
