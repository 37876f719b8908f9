"""The table of ``interactions()``."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from gamscad.errors import RowsUnavailableError
from gamscad.inference.interactions import Coded, Covariate, Ranked, screen
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.reports.joint import columns_of
from gamscad.reports.state import FitState
from gamscad.splines.spline_space import as_spline

MOST_COLUMNS = 200  # in the products of two factors


def interactions(state: FitState) -> pd.DataFrame:
    from statsmodels.stats.multitest import multipletests

    if not isinstance(state.uncertainty, LazyUncertainty):
        raise RowsUnavailableError(
            "interactions() needs the training rows, and this model was loaded from a file. "
            "Fit it again."
        )
    fit, spec = state.uncertainty.own_fit, state.spec
    found: dict[frozenset[str], tuple[str, Covariate]] = {}
    for i, (term, term_gram) in enumerate(zip(spec.smooths, fit.state.problem.grams, strict=True)):
        for margin, (x, grid) in enumerate(
            zip(term.covariates, term_gram.space.margins, strict=True)
        ):
            counts = (
                term_gram.row_counts + 1e-9 if as_spline(term_gram.space) else np.ones(grid.cells)
            )
            shares = np.append(0, np.cumsum(counts)) / counts.sum()
            found.setdefault(
                frozenset([*x.columns, *["period"] * grid.periodic]),
                (x.label, Ranked(i, margin, grid, shares)),
            )
    for coded in (coded for coded in spec.parametric if len(coded.factors) == 1):
        found.setdefault(
            frozenset(columns_of(coded)),
            (coded.label, Coded(coded.positions, state.shift[coded.positions])),
        )
    held = [columns_of(term) for term in spec.parametric]
    held += [
        {name for use in term.uses for name in use.expression.columns} for term in spec.smooths
    ]
    keys, labels, covariates = (
        list(found),
        [label for label, _ in found.values()],
        [covariate for _, covariate in found.values()],
    )
    pairs = [
        (i, j)
        for i, j in combinations(range(len(keys)), 2)
        if covariates[i].sizes[-1] * covariates[j].sizes[-1] <= MOST_COLUMNS
        or isinstance(covariates[i], Ranked)
        if not any((keys[i] | keys[j]) - {"period"} <= columns for columns in held)
        or labels[i] == labels[j]
    ]
    gains, tails = screen(fit, covariates, pairs, state.uncertainty.covariance).T
    order = np.argsort(tails, kind="stable")
    if pairs:
        tails = multipletests(tails, method="holm")[1]
    names = {
        side: [labels[pair[place]] for pair in pairs]
        for place, side in enumerate(("first", "second"))
    }
    table = pd.DataFrame(names | {"gain": gains, "pvalue": tails}).iloc[order]
    return table.sort_values("gain", ascending=False, kind="stable", ignore_index=True)
