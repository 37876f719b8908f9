"""The rounds of a fit, as `GAMResults.history` shows them."""

from __future__ import annotations

from dataclasses import dataclass, field
from time import perf_counter


@dataclass(frozen=True)
class Entry:
    changed: str
    criterion: float
    seconds: float
    kept: bool


@dataclass
class History:
    entries: list[Entry] = field(default_factory=list)
    _last: float = field(default_factory=perf_counter)

    def add(self, changed: str, criterion: float, kept: bool = True) -> None:
        """The round is timed from the end of the one before."""
        before, self._last = self._last, perf_counter()
        self.entries.append(Entry(changed, float(criterion), self._last - before, kept))
