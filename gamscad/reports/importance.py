"""Which terms matter: over all the fitted rows, and in single predictions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.errors import InputError
from gamscad.inference.term_moments import TermValues
from gamscad.reports.contrasts import anova
from gamscad.reports.estimate import Estimate
from gamscad.reports.prediction import Predictor
from gamscad.reports.state import FitState
from gamscad.terms.parametric import ParametricTerm

SHAPES = ("zero", "linear", "nonlinear")


def _moments(state: FitState) -> Floats:
    if (moments := state.uncertainty.term_moments) is None:
        raise InputError(
            "This needs each term's mean and spread over the rows, which gamscad did not save "
            "before 0.4.0. Fit the model again, or see variance_shares()."
        )
    return moments


def ranking(state: FitState) -> pd.Series:
    """Each term's standard deviation over the rows, the largest first."""
    is_term = [bool(term.factors) for term in state.spec.parametric]
    sds = pd.Series(_moments(state)[1], pd.Index(state.spec.part_labels, name="term"))[:-1]
    is_term += [True] * (len(sds) - len(is_term))
    return sds[is_term].sort_values(ascending=False, kind="stable")


def importance(estimate: Estimate) -> pd.DataFrame:
    state, rows = estimate.state, dict[str, tuple[float, str]]()
    for term in state.spec.parametric:
        rows[term.label] = len(term.names), _shape(term)
    for smooth, fit, _ in state.smooths():
        edf, shape = rows.get(smooth.group, (0, "zero"))
        rows[smooth.group] = edf + fit.edf, max(shape, fit.shape, key=SHAPES.index)
    rows |= {term.label: (np.nan, "random") for term in state.spec.random}
    removed = [one.label for one in state.spec.omissions if one.reason == "no effect"]
    rows |= dict.fromkeys(removed, (0, "zero"))
    sds = ranking(state)
    labels = pd.Index([*sds.index, *removed], name="term")
    table = pd.DataFrame([rows[label] for label in labels], labels, ["edf", "shape"])
    table.insert(0, "sd", sds.reindex(labels, fill_value=0.0))
    return table.astype({"edf": float}).assign(pvalue=anova(estimate)["pvalue"].reindex(labels))


def _shape(term: ParametricTerm) -> str:
    if len(term.factors) > 1:
        return "interaction"
    if any(coding.levels for coding in term.factors):
        return "factor"
    return "linear" if len(term.names) == 1 else "nonlinear"


@dataclass(frozen=True)
class Explanation:
    """Small enough to send to Dask's workers."""

    values: TermValues
    means: Floats

    @classmethod
    def of(cls, state: FitState) -> Explanation:
        spec = state.spec
        terms = state.layout, [t.positions for t in spec.parametric], [t.size for t in spec.random]
        return cls(TermValues(*terms, state.coefficients, state.errors.effects), _moments(state)[0])

    def __call__(self, predictor: Predictor, extrapolate: str, data: Any) -> pd.DataFrame:
        spec, means = predictor.spec, self.means
        values, index = predictor.aligned(data, extrapolate, self.values, len(means))
        is_shown = [bool(term.factors) for term in spec.parametric]
        is_shown += [True] * (len(means) - len(is_shown) - 1) + [bool(spec.formula.offsets)]
        table = pd.DataFrame(values - means, index, spec.part_labels).loc[:, is_shown]
        baseline = self.values.coefficients[0] + means.sum()
        table.insert(0, "baseline", np.where(np.isnan(values[:, 0]), np.nan, baseline), True)
        return table
