"""Wald tests of linear restrictions on the parametric terms. statsmodels does the work."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from gamscad.errors import InputError, listing
from gamscad.reports import tables
from gamscad.reports.estimate import Estimate


def test(estimate: Estimate, kind: str, r_matrix: Any, **options: Any) -> Any:
    """``kind`` is the name of statsmodels' method."""
    from statsmodels.base.model import LikelihoodModelResults

    state, names = estimate.state, estimate.parameter_names
    model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
    params, covariance = tables.params(estimate), tables.parameter_covariance(estimate)
    peer = LikelihoodModelResults(model, params.to_numpy(), covariance.to_numpy())
    peer.use_t = bool(np.isfinite(state.df))
    peer.df_resid = state.df if peer.use_t else state.statistics.df_resid
    try:
        return getattr(peer, kind)(r_matrix, **options)
    except Exception as error:  # each of statsmodels' parsers has its own
        cause, known = str(error).partition("\n")[0], listing(names, 10) or "the parametric terms"
        raise InputError(
            f"{kind}() cannot test {r_matrix!r} ({cause}). It takes restrictions on {known}. "
            "For a smooth, see anova() or contrast()."
        ) from error
