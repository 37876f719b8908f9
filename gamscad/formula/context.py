"""The user's functions and constants, as they were when the model was set up."""

from __future__ import annotations

import dis
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from importlib import import_module
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gamscad._cached import cached_property

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


@dataclass(frozen=True)
class _Module:
    """Stands in for a module, which cannot be pickled."""

    name: str


@dataclass(frozen=True)
class _Function:
    """A function of the user's, with copies of the variables that it reads from outside."""

    original: FunctionType
    variables: dict[str, Any]
    defaults: tuple[Any, Any]  # of the positional and the keyword arguments

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "rebuilt"}

    @cached_property
    def rebuilt(self) -> FunctionType:
        original, variables_now = self.original, {k: thaw(v) for k, v in self.variables.items()}
        code = original.__code__
        cells = zip(code.co_freevars, original.__closure__ or (), strict=True)
        closure = tuple(
            CellType(variables_now[name]) if name in variables_now else cell for name, cell in cells
        )
        function = FunctionType(code, original.__globals__ | variables_now, closure=closure)
        function.__defaults__, function.__kwdefaults__ = self.defaults
        vars(function).update(vars(original))
        return function


def freeze(value: Any, callers: tuple[FunctionType, ...] = ()) -> Any:
    """A copy that the user's later edits do not reach. `thaw` makes it usable."""
    if isinstance(value, ModuleType):
        return _Module(value.__name__)
    if not isinstance(value, FunctionType):
        with suppress(Exception):  # a lock or a connection cannot be copied
            value = deepcopy(value)
            if isinstance(value, np.ndarray) and not callers:
                value.flags.writeable = False  # against `np.exp(a, out=a)` in a formula
        return value
    if value in callers or value.__code__.co_filename.startswith(_INSTALLED):
        return value
    outside = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
    for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            outside[name] = cell.cell_contents
    callers = (*callers, value)
    variables = {name: freeze(variable, callers) for name, variable in outside.items()}
    return _Function(value, variables, freeze((value.__defaults__, value.__kwdefaults__), callers))


def thaw(value: Any) -> Any:
    if isinstance(value, _Module):
        return import_module(value.name)
    return value.rebuilt if isinstance(value, _Function) else value


def _names(code: CodeType) -> Iterator[str]:
    """The global names that the code reads, in its lambdas and comprehensions too."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
