"""The few loops that numpy cannot run fast enough are compiled, and cached on disk."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # nowhere to write a cache, as in a read-only container
            return njit(nogil=True, **options)(function)

    return decorate
