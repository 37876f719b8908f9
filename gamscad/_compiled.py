"""The few loops that numpy cannot run fast enough are compiled, and cached on disk."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

FIRST: Any = np.intp(0)  # numba compiles a function once more for a literal 0


@cache
def _announce() -> None:
    print("gamscad is compiling its numerical code. This happens once.", file=sys.stderr)


class _WithChecksum(CompileResultCacheImpl):
    """numba would run damaged machine code, and so end the process."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        content = dumps(super().reduce(result))
        return sha256(content).digest(), content

    def rebuild(self, context: Any, saved: tuple[bytes, bytes]) -> Any:
        checksum, content = saved
        if sha256(content).digest() != checksum:
            raise ValueError("the cached code is damaged")
        return super().rebuild(context, pickle.loads(content))


class _OptionalCache(FunctionCache):
    """A cache that is damaged, full or read-only costs a compilation, and never the fit."""

    _impl_class = _WithChecksum

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = super().load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            found = None
        if found is None and sys.stderr and sys.stderr.isatty():
            _announce()
        return found

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(inner: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """An ``inner`` function is called from compiled code only, and is quicker to compile."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def decorate(function: Callable[..., Any]) -> Any:
        if inner:
            return register_jitable(**options)(function)
        dispatcher: Any = njit(**options)(function)
        with suppress(RuntimeError, OSError):  # there is no folder to write to
            dispatcher._cache = _OptionalCache(function)
        return dispatcher

    return decorate
