"""A cached property without a lock.

Python 3.11's own has one lock for all instances of a class. Threads wait on it, and a process that
is forked while another thread holds it waits for ever.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __set_name__(self, _: type, name: str) -> None:
            self._name = name

        def __get__(self, instance: Any, _: type | None = None) -> Any:
            if instance is None:
                return self
            # If two threads compute it at once, both get the first answer.
            return vars(instance).setdefault(self._name, self._compute(instance))
