"""Tables of the random effects, and their share in a prediction's error."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.correlation.elimination import Sparse
from gamscad.errors import InputError
from gamscad.inference.intervals import pointwise_critical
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
        for name, variance in zip(term.names, covariance.diagonal(), strict=True)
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
        for i, j in zip(*np.nonzero(np.triu(term.pattern, 1)), strict=True):
            value = covariance[i, j] / sd[i] / sd[j] if sd[i] and sd[j] else np.nan
            rows.append((term.name, term.names[i], term.names[j], value))
    return pd.DataFrame(rows, columns=["group", "first", "second", "correlation"]).astype(
        {"correlation": float}
    )


def effects(state: FitState) -> dict[str, pd.DataFrame]:
    return {
        term.name: pd.DataFrame(
            state.errors.effects[own].reshape(len(term.levels), -1),
            term.index,
            term.names,
            copy=True,
        )
        for term, own, _ in _groups(state)
    }


def effect_table(state: FitState, wanted: RandomTerm, at: object, alpha: float) -> pd.DataFrame:
    """A row for each level and effect."""
    if at is not None:
        raise InputError(f"{wanted.label} takes no at=. Select its levels from the whole table.")
    random = state.uncertainty.random
    assert random is not None
    term, own, _ = next(group for group in _groups(state) if group[0] is wanted)
    variances = random.conditional.diagonal()[own] + np.sum(random.loadings[own] ** 2, axis=1)
    effect, se = state.errors.effects[own], np.sqrt(variances.clip(0))
    reach = pointwise_critical(alpha, state.df) * se
    table = {"x": term.index.repeat(len(term.names)), "effect": effect, "se": se}
    return pd.DataFrame(
        table
        | {
            "ci_lower": effect - reach,
            "ci_upper": effect + reach,
            "term": term.names * len(term.levels),
        }
    )


def prediction_variances(state: FitState, errors: Floats, rows: Sparse, unseen: Sparse) -> Floats:
    """``errors`` has a root of the other terms' covariance, for each row."""
    from scipy import linalg

    random = state.uncertainty.random
    assert random is not None
    errors[:, : random.axes.shape[1]] -= rows @ random.loadings @ random.axes
    given = np.ravel((rows @ random.conditional).multiply(rows).sum(axis=1)).clip(0)
    new = unseen.toarray()
    return (
        np.sum(errors**2, axis=1)
        + given
        + np.sum(new @ linalg.block_diag(*state.errors.covariances) * new, axis=1).clip(0)
    )
