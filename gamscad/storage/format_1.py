"""Turn the content of a file of format 1, as gamscad 0.1.0 wrote it, into that of format 2.

This reads the old keys only, and imports none of the model's classes. What it gives is checked
like any other file.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gamscad._fields import Field, encode
from gamscad.formula.names import as_written

Json = dict[str, Any]


def upgrade(saved: Field) -> Field:
    functions, count = saved["functions"].texts(), len(saved["smooths"].items())
    smooths = zip(
        *(saved[key].items(count, count) for key in ("smooths", "grids", "curves")), strict=True
    )
    ranges = dict(saved["ranges"].entries())
    averaged, averaged_edf = saved["averaged"].items(2, 2)
    return Field(
        _same(saved, "formula columns constants functions response_labels statistics path")
        | _same(saved, "converged missing_rows coefficients")
        | {
            "exp10_is_tenth_power": "exp10" not in functions,
            "transforms": [
                _transform(*pair, functions) for pair in saved["transform_state"].entries()
            ],
            "predictors": [
                {
                    "column": name,
                    "kind": kind.raw,
                    "dtype": None,
                    "range": ranges[name].raw if name in ranges else None,
                }
                for name, kind in saved["kinds"].entries()
            ],
            "terms": [
                *(
                    {"kind": "parametric"} | _same(term, "label names scale blocks")
                    for term in saved["parametric"].items()
                ),
                *(_spline(*parts) for parts in smooths),
            ],
            "settings": _same(saved["settings"], "method criterion gamma random_state")
            | {"smooth_derivative_errors": False},
            "noise": {"spread": None, "clipped_rows": 0, "sampling_weights": False},
            "dispersion": None,
            "design_means": None,
            "separation": "",
            "zero_one_columns": [
                name for name, kind in saved["kinds"].entries() if kind.raw == "booleans"
            ],
            "errors": {"ar1": None, "covariances": [], "effects": encode(np.empty(0))},
            "column_means": saved["shift"].raw,
            "family": _same(saved["family"], "name link link_power parameter")
            | {"parameter_is_estimated": saved["family"]["estimate_parameter"].raw, "quasi": False},
            "uncertainty": _same(
                saved, "posterior p_values concurvity knot_frequencies term_covariance"
            )
            | {"averaged": {"mean": averaged.raw, "edf": averaged_edf.raw}},
        }
    )


def _same(saved: Field, keys: str) -> Json:
    return {key: saved[key].raw for key in keys.split()}


def _spline(smooth: Field, grid: Field, curve: Field) -> Json:
    group = f"s({_label(smooth['x'])}{smooth['suffix'].text()})"
    return {
        "kind": "spline",
        "group": group if smooth["by"].raw is None else f"{group}:{_label(smooth['by'])}",
        "covariates": [{"expression": smooth["x"].raw} | _same(smooth["clock"], "kind zone")],
        "grid": _same(grid, "breaks periodic") | {"end_slopes": [1.0, 1.0]},
        "breaks": [],
        "cycle_start": None,
        **_same(smooth, "by levels level"),
        **_same(curve, "degree shape knots candidates edf lam"),
    }


def _label(expression: Field) -> str:
    """A column on its own is shown without backticks."""
    name = expression.text()
    return name[1:-1] if name.count("`") == 2 and name[0] == name[-1] == "`" else name


def _transform(code: str, state: Field, user_names: list[str]) -> Json:
    function = code.partition("(")[0]
    try:
        upgraded = state.raw if function in user_names else encode(_state(function, state.value()))
        return {"call": as_written(code), "state": upgraded}
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        state.refuse(f"what {function}() learns")


def _state(function: str, state: dict[Any, Any]) -> dict[str, Any]:
    """From the keys of formulaic 1.2."""
    if function == "poly":
        if state == {}:  # raw powers
            return {}
        alpha, norms = (state[key] for key in ("alpha", "norms2"))
        return {
            "centers": np.array([alpha[k] for k in range(len(alpha))], dtype=float),
            "norms": np.array([norms[k] for k in range(len(norms))], dtype=float),
        }
    if function in ("bs", "cc", "cr", "cs"):
        upgraded = {"knots": np.array(state["knots"], dtype=float)}
        if function != "bs" and state["constraints"] is not None:
            upgraded["constraints"] = np.atleast_2d(np.array(state["constraints"], dtype=float))
        return upgraded
    if state and all(isinstance(column, dict) for column in state.values()):  # of a whole basis
        columns = [_state(function, column) for column in state.values()]
        return {key: np.array([column[key] for column in columns]) for key in ("center", "scale")}
    center, scale = state["center"], state["scale"]
    return {
        "center": np.array(0 if center is None else center, dtype=float),
        "scale": np.array(1 if scale is None else scale, dtype=float),
    }
