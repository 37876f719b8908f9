"""The tables and notes of ``summary()``."""

from __future__ import annotations

from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gamscad.reports.equation import knot_coefficients
from gamscad.reports.markup import TextSummary, TextTable
from gamscad.reports.state import FitState

if TYPE_CHECKING:
    from gamscad.results.results import GAMResults

MOST_KNOTS_SHOWN = 12  # of each smooth


def summarise(result: GAMResults, state: FitState, alpha: float) -> TextSummary:
    tables = [_header(result, state)]
    if state.design.parametric:
        tables.append(_parametric(result, state, alpha))
    if state.curves:
        tables.append(_smooths(result.smooths))
    if len(result.knots):
        tables.append(_knots(state))
    notes = [f"[{number}] {note}" for number, note in enumerate(_notes(state), 1)]
    return TextSummary(tables, [f"Formula: {' '.join(result.formula.split())}", *notes])


def _number(value: float) -> str:
    return f"{value:.4f}" if 1e-2 <= abs(value) < 1e5 or value == 0 else f"{value:.4g}"


def _p_value(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


def _header(result: GAMResults, state: FitState) -> TextTable:
    family, settings = state.family, state.settings
    left = {
        "Dep. Variable:": state.design.formula.response.label,
        "Family:": family.name.replace("_", " ").title(),
        "Link:": family.link.name,
        "Method:": settings.method,
        "Criterion:": settings.criterion_name,
        "Gamma:": f"{settings.gamma:.3g}",
        "Converged:": str(result.converged),
        "No. Observations:": f"{result.nobs:.10g}",
        "Missing rows dropped:": str(state.missing_rows),
    }
    right = {
        f"{family.rsquared_label}:": f"{result.rsquared:.3f}",
        "Deviance:": f"{result.deviance:.6g}",
        "Scale:": f"{result.scale:.5g}",
        "Effective Df:": f"{result.edf:.2f}",
        "Df Residuals:": f"{result.df_resid:.2f}",
        "Log-Likelihood:": f"{result.llf:.6g}",
        "AIC:": f"{result.aic:.6g}",
        "BIC:": f"{result.bic:.6g}",
    }
    if family.own_parameter:
        right[f"{family.own_parameter.label}:"] = f"{family.parameter:.4g}"
    rows = [[*a, *b] for a, b in zip_longest(left.items(), right.items(), fillvalue=("", ""))]
    return TextTable(rows, "lrlr", title="GAM Regression Results")


def _parametric(result: GAMResults, state: FitState, alpha: float) -> TextTable:
    letter = "t" if np.isfinite(state.df) else "z"
    table = pd.concat(
        [result.params, result.bse, result.tvalues, result.pvalues, result.conf_int(alpha)], axis=1
    )
    rows = [
        [
            name,
            _number(coef),
            _number(se),
            f"{t:.3f}" if abs(t) < 1e5 else f"{t:.3g}",
            _p_value(p),
            _number(low),
            _number(high),
        ]
        for name, coef, se, t, p, low, high in table.itertuples()
    ]
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    return TextTable(rows, "lrrrrrr", header)


def _smooths(smooths: pd.DataFrame) -> TextTable:
    rows = [
        [
            term,
            shape,
            str(degree),
            f"{knots}/{candidates}",
            f"{edf:.2f}",
            f"{lam:.2g}",
            _p_value(p),
            _p_value(p_curved),
        ]
        for term, degree, candidates, knots, edf, lam, shape, p, p_curved in smooths.itertuples()
    ]
    header = ["Smooth", "shape", "degree", "knots", "edf", "lambda", "p effect", "p nonlin"]
    return TextTable(rows, "lrrrrrrr", header)


def _knots(state: FitState) -> TextTable:
    rows = []
    for i, (term, curve) in enumerate(zip(state.design.smooths, state.curves, strict=True)):
        grid = state.layout.spaces[i].margins[0]
        places = term.clock.format(grid.candidates[curve.knots], grid.span)
        cells = [
            [place, _number(coef)]
            for place, coef in zip(places, knot_coefficients(state, i), strict=True)
        ]
        if len(cells) > MOST_KNOTS_SHOWN:
            shown = MOST_KNOTS_SHOWN // 2
            cells[shown:] = [[f"{len(cells) - shown} more in .knots", ""]]
        rows += [[term.label if row == 0 else "", *cell] for row, cell in enumerate(cells)]
    return TextTable(rows, "lrr", ["Selected knots", "knot", "coef"])


def _notes(state: FitState) -> list[str]:
    notes = []
    if state.design.response_labels:
        failure, success = state.design.response_labels
        notes.append(f"The model is for the probability of {success!r}, against {failure!r}.")
    if state.curves:
        notes.append(
            "Standard errors and p-values allow for the selection of knots. The knots' "
            "coefficients, edf, AIC and BIC are conditional on it."
        )
    if state.curves and state.settings.criterion == "mgcv":
        notes.append("Modified GCV (criterion='mgcv') is not related to the R package.")
    return notes + [message for message, _ in state.cautions()]
