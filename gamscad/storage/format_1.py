"""Turn the content of a file of format 1, as gamscad 0.1.0 wrote it, into that of format 2."""

from __future__ import annotations

from typing import Any

import numpy as np

from gamscad._fields import Field, encode


def upgrade(saved: Field) -> Field:
    own, states = saved["functions"].texts(), {}
    for code, field in saved["transform_state"].entries():
        function = code.partition("(")[0]
        try:
            states[code] = field.raw if function in own else encode(_state(function, field.value()))
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            field.refuse(f"what {function}() learns")
    types = {
        name: {"kind": kind.raw, "dtype": None, "zone": None, "categories": None}
        for name, kind in saved["kinds"].entries()
    }
    estimated = saved["family"]["estimate_parameter"].raw
    changed = {
        "transform_state": states,
        "exp10_is_tenth_power": "exp10" not in own,
        "types": encode(types),
        "family": saved["family"].raw | {"quasi": False, "parameter_is_estimated": estimated},
    }
    return Field(saved.raw | changed)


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
