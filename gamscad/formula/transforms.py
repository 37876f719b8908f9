"""Transforms that learn from the training rows, such as ``scale()``, ``poly()`` and ``bs()``.

They take the arguments of formulaic's and give its values. Learning is kept apart from applying,
so that new rows can teach a transform nothing, and sizes are checked before anything is computed.
"""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import FactorValues
from formulaic.transforms import TRANSFORMS

from gamscad._typing import Floats
from gamscad.errors import LimitError
from gamscad.limits import MOST_B_SPLINE_DEGREE, MOST_PARAMETRIC_COLUMNS

SECOND = np.timedelta64(1, "s")
State = dict[str, Floats]
Arguments = Mapping[str, Any]


class Transform(ABC):
    """One function of the formula language. ``signature`` is formulaic's function of that name."""

    def __init__(self, signature: Callable[..., Any]) -> None:
        self.signature = inspect.signature(signature)

    def bind(self, *args: Any, **kwargs: Any) -> tuple[Any, Arguments]:
        """The data, and all other arguments by name."""
        bound = self.signature.bind(*args, **kwargs)
        bound.apply_defaults()
        (_, data), *others = bound.arguments.items()
        return data, {name: value for name, value in others if name != "_state"}

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        data, arguments = self.bind(*args, **kwargs)
        return self.apply(data, arguments, self.learn(data, arguments))

    @abstractmethod
    def learn(self, data: Any, arguments: Arguments) -> State: ...

    @abstractmethod
    def apply(self, data: Any, arguments: Arguments, state: State) -> Any: ...

    @abstractmethod
    def accepts(self, state: State) -> bool:
        """Whether finite arrays from a file could have come from `learn`."""


class Scaling(Transform):
    def learn(self, data: Any, arguments: Arguments) -> State:
        values = _stacked(data)
        center, scale = (
            arguments.get("center", True),
            arguments.get("scale", arguments.get("rescale", False)),
        )
        if isinstance(center, bool):
            center = values.mean(axis=0) if center else 0
        if isinstance(scale, bool):
            squares = np.sum((values - center) ** 2, axis=0)
            scale = np.sqrt(squares / (len(values) - arguments["ddof"])) if scale else 1
        return {"center": np.array(center, dtype=float), "scale": np.array(scale, dtype=float)}

    def apply(self, data: Any, arguments: Arguments, state: State) -> Any:
        values = _stacked(data)
        if any(part.size != 1 and part.shape != values.shape[1:] for part in state.values()):
            raise TypeError("center= and scale= must be one number for each column")
        scaled = (values - state["center"]) / state["scale"]
        if isinstance(data, dict):
            return dict(zip(data, scaled.T, strict=True))
        only_centred = np.asarray(data).dtype.kind == "m" and np.all(state["scale"] == 1)
        return pd.to_timedelta(scaled, "s").to_numpy() if only_centred else scaled

    def accepts(self, state: State) -> bool:
        shaped = set(state) == {"center", "scale"} and all(v.ndim < 2 for v in state.values())
        if not shaped:
            return False
        center, scale = np.abs(state["center"]), np.abs(state["scale"])
        return bool(np.all(center < 1e100) and np.all(scale > 1e-100))


class Polynomials(Transform):
    """Orthonormal on the training rows, by the three-term recurrence of R's ``poly``."""

    def learn(self, data: Any, arguments: Arguments) -> State:
        degree, x = _count("degree", arguments["degree"]), _vector(np.asarray(data, dtype=float))
        if arguments["raw"]:
            return {}
        _require_rows(x, degree)
        centers, norms = np.zeros(degree), np.full(degree + 1, float(len(x)))
        before, now = np.zeros_like(x), np.ones_like(x)
        for k in range(degree):
            centers[k] = np.sum(x * now**2) / norms[k]
            before, now = now, (x - centers[k]) * now - norms[k] / norms[k - 1] * before
            norms[k + 1] = np.sum(now**2)
        return {"centers": centers, "norms": norms}

    def apply(self, data: Any, arguments: Arguments, state: State) -> Any:
        degree, x = _count("degree", arguments["degree"]), _vector(np.asarray(data, dtype=float))
        if arguments["raw"]:
            return x[:, None] ** np.arange(1, degree + 1)
        centers, norms, columns = state["centers"], state["norms"], np.empty((len(x), degree))
        before, now = np.zeros_like(x), np.ones_like(x)
        for k in range(degree):
            before, now = now, (x - centers[k]) * now - norms[k] / norms[k - 1] * before
            columns[:, k] = now / np.sqrt(norms[k + 1])
        return FactorValues(columns, column_names=tuple(str(k + 1) for k in range(degree)))

    def accepts(self, state: State) -> bool:
        if set(state) != {"centers", "norms"}:
            return not state
        centers, norms = state["centers"], state["norms"]
        return centers.ndim == 1 and norms.shape == (len(centers) + 1,) and bool(norms.min() > 0)


class BSplines(Transform):
    """The state is the whole knot vector, with ``degree`` repeats of each bound."""

    def learn(self, data: Any, arguments: Arguments) -> State:
        x, degree = _vector(data), _count("degree", arguments["degree"], MOST_B_SPLINE_DEGREE)
        low, high = _bounds(x, arguments)
        knots = _given_knots(x, arguments)
        if arguments["df"]:
            count = arguments["df"] - degree - bool(arguments["include_intercept"])
            if count < 0:
                raise ValueError(f"df= must be at least {arguments['df'] - count}")
            inside = x if _extends(arguments) else x[(low <= x) & (x <= high)]
            knots = np.nanquantile(inside, np.linspace(0, 1, count + 2))[1:-1]
        return {"knots": np.pad(np.r_[low, np.sort(knots), high], degree, mode="edge")}

    def apply(self, data: Any, arguments: Arguments, state: State) -> Any:
        degree = _count("degree", arguments["degree"], MOST_B_SPLINE_DEGREE)
        knots = state["knots"][degree : len(state["knots"]) - degree]
        return TRANSFORMS["bs"](_vector(data), **_with_knots(arguments, knots))

    def accepts(self, state: State) -> bool:
        return set(state) == {"knots"} and state["knots"].ndim == 1 and len(state["knots"]) > 1


class CubicSplines(Transform):
    """Natural or cyclic. The state has the knots, bounds included, and any constraints."""

    def __init__(self, name: str) -> None:
        self.name = name
        super().__init__(TRANSFORMS[name])

    def learn(self, data: Any, arguments: Arguments) -> State:
        x, constraints = _vector(data), arguments["constraints"]
        low, high = _bounds(x, arguments)
        centred = isinstance(constraints, str)
        if centred and constraints != "center":
            raise ValueError("constraints= must be 'center' or an array")
        state = {} if centred or constraints is None else {"constraints": _matrix(constraints)}
        knots = np.unique(_given_knots(x, arguments))
        if arguments["knots"] is None:
            if arguments["df"] is None:
                raise ValueError("give df= or knots=")
            count = arguments["df"] - 2 + bool(arguments["cyclic"])
            count += centred + len(state.get("constraints", ()))
            if count < 0:
                raise ValueError(f"df= must be at least {arguments['df'] - count}")
            inside = np.unique(x[(low <= x) & (x <= high)])
            knots = np.quantile(inside, np.linspace(0, 1, count + 2))[1:-1]
        state["knots"] = np.r_[low, knots, high]
        if centred:
            basis = self.apply(x, arguments, state)
            state["constraints"] = _matrix([np.mean(column) for column in basis.values()])
        return state

    def apply(self, data: Any, arguments: Arguments, state: State) -> Any:
        fixed = _with_knots(arguments, state["knots"]) | {"constraints": state.get("constraints")}
        return TRANSFORMS[self.name](_vector(data), **fixed)

    def accepts(self, state: State) -> bool:
        if set(state) - {"constraints"} != {"knots"} or state["knots"].ndim != 1:
            return False
        constraints, knots = state.get("constraints", np.zeros((1, 1))), state["knots"]
        rising = len(knots) > 1 and bool(np.diff(knots).min() > 0)
        return rising and constraints.ndim == 2 and max(constraints.shape) <= len(knots)


LEARNING: dict[str, Transform] = {
    **{name: Scaling(TRANSFORMS[name]) for name in ("center", "scale", "standardize")},
    "poly": Polynomials(TRANSFORMS["poly"]),
    "bs": BSplines(TRANSFORMS["bs"]),
    **{name: CubicSplines(name) for name in ("cc", "cr", "cs")},
}


def _count(name: str, value: Any, most: int = MOST_PARAMETRIC_COLUMNS) -> int:
    if not isinstance(value, Integral) or value < 0:
        raise TypeError(f"{name}= must be a whole number, 0 or more")
    if int(value) > most:
        raise LimitError(f"its {name} is above the limit of {most:,}. Use s() for a flexible curve")
    return int(value)


def _stacked(data: Any) -> Floats:
    if isinstance(data, dict):
        return np.column_stack(list(data.values())).astype(float)
    values = np.asarray(data)
    if values.dtype.kind == "m":
        return values / SECOND
    if values.dtype.kind == "M":
        raise TypeError("it takes numbers")
    return values.astype(float)


def _vector(data: Any) -> Floats:
    values = _stacked(data)
    if values.ndim != 1 and values.shape[1:] != (1,):
        raise TypeError("it takes one column")
    return values.ravel()


def _matrix(values: Any) -> Floats:
    return np.atleast_2d(np.array(values, dtype=float))


def _extends(arguments: Arguments) -> bool:
    rule = arguments["extrapolation"]
    return getattr(rule, "value", rule) == "extend"


def _bounds(x: Floats, arguments: Arguments) -> tuple[float, float]:
    low, high = arguments["lower_bound"], arguments["upper_bound"]
    return np.nanmin(x) if low is None else low, np.nanmax(x) if high is None else high


def _require_rows(x: Floats, columns: int) -> None:
    if columns > len(x):
        raise LimitError(f"its {columns:,} columns are above the limit of one for each row")


def _given_knots(x: Floats, arguments: Arguments) -> Floats:
    if arguments["df"] is not None:
        _require_rows(x, _count("df", arguments["df"]))
        if arguments["knots"] is not None:
            raise ValueError("give df= or knots=, not both")
    return np.array([] if arguments["knots"] is None else list(arguments["knots"]), dtype=float)


def _with_knots(arguments: Arguments, knots: Floats) -> dict[str, Any]:
    """The arguments with everything given that formulaic would otherwise learn."""
    _count("number of knots", len(knots[1:-1]))
    fixed = {"df": None, "knots": knots[1:-1], "lower_bound": knots[0], "upper_bound": knots[-1]}
    return {**arguments, **fixed}
