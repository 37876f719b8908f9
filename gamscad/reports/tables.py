"""The tables of a fit's parameters, smooths, knots and path."""

from __future__ import annotations

from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.errors import NotOrdinalError
from gamscad.inference.intervals import check_alpha, pointwise_critical, two_sided_tail
from gamscad.reports.estimate import Estimate
from gamscad.reports.state import FitState


def params(estimate: Estimate) -> pd.Series:
    return pd.Series(estimate.params, estimate.parameter_names, copy=True)


def parameter_covariance(estimate: Estimate) -> pd.DataFrame:
    root = estimate.parameters[:, 1:]
    names = estimate.parameter_names
    return pd.DataFrame(root @ root.T, names, names)


def parameters(estimate: Estimate, alpha: float = 0.05) -> pd.DataFrame:
    state = estimate.state
    return _with_tests(estimate.parameters, estimate.parameter_names, alpha, state.df)


def cutpoints(estimate: Estimate, alpha: float = 0.05) -> pd.DataFrame:
    state = estimate.state
    if not len(state.family.cutpoints):
        raise NotOrdinalError("cutpoints needs a model with family='ordinal'.")
    names = [f"{low}/{high}" for low, high in pairwise(state.spec.response_labels or ())]
    return _with_tests(estimate.cutpoints, names, alpha, state.df)


def _with_tests(with_root: Floats, names: list[str], alpha: float, df: float) -> pd.DataFrame:
    check_alpha(alpha)
    coef, se = pd.Series(with_root[:, 0], names), np.linalg.norm(with_root[:, 1:], axis=1)
    reach = pointwise_critical(alpha, df) * se
    columns = {"coef": coef, "se": se, "t": coef / se}
    pvalue = two_sided_tail((coef / se).to_numpy(), df)
    return pd.DataFrame(columns | {"pvalue": pvalue, "lower": coef - reach, "upper": coef + reach})


def smooth_index(state: FitState) -> pd.Index:
    return pd.Index([term.label for term in state.spec.smooths], name="term")


def smooths(state: FitState) -> pd.DataFrame:
    rows = [
        (fit.degree, fit.candidates, len(fit.knots), fit.edf, fit.lam, fit.shape, *tests)
        for fit, tests in zip(state.fits, state.uncertainty.p_values, strict=True)
    ]
    columns = "degree candidates knots edf lam shape pvalue pvalue_nonlinear".split()
    return pd.DataFrame(rows, smooth_index(state), columns)


def knots(state: FitState) -> pd.DataFrame:
    rows = []
    for term, fit, coefficients in state.smooths():
        places, values = fit.knot_values(coefficients)
        places = places + fit.space.turns(places)
        shown = term.clocks[0].from_numbers(places)
        order = np.argsort(places, kind="stable")
        rows += [(term.label, shown[i], values[i], fit.knot_degrees[i]) for i in order]
    table = pd.DataFrame(rows, columns=["term", "knot", "coef", "degree"])
    return table if rows else table.astype({"knot": float, "coef": float, "degree": int})


def path(state: FitState) -> pd.DataFrame:
    labels = [*smooth_index(state), "all"]
    steps = sorted(state.path, key=lambda step: (step.term, step.lam))
    return pd.DataFrame([asdict(step) | {"term": labels[step.term]} for step in steps])


def variance_shares(state: FitState) -> pd.Series:
    spec, covariance = state.spec, state.uncertainty.term_covariance
    labels = pd.Index(spec.term_labels, name="term")
    shares = pd.Series(covariance.sum(axis=1) / (covariance.sum() or np.nan), labels, name="share")
    return shares[[bool(term.factors) for term in spec.parametric] + [True] * len(spec.smooths)]


def history(state: FitState) -> pd.DataFrame:
    types = {"changed": str, "criterion": float, "seconds": float, "kept": bool}
    table = pd.DataFrame(map(vars, state.history), columns=list(types)).astype(types)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="round"))
