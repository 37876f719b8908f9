"""The few loops that numpy cannot run fast enough are compiled, and cached on disk."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


@cache
def _announce() -> None:
    print("gamscad is compiling its loops. That takes some seconds, once.", file=sys.stderr)


class _OptionalCache(FunctionCache):
    """A cache that is damaged, full or read-only costs a compilation, and never the fit."""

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


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = njit(nogil=True, **options)(function)
        with suppress(RuntimeError, OSError):  # there is no folder to write to
            dispatcher._cache = _OptionalCache(function)
        return dispatcher

    return decorate
