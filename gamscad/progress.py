"""A progress bar for long fits."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gamscad.errors import InputError

SLOW_SECONDS = 2.0


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress_bar(progress: bool | str, folds: int | None = None) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each step. How many steps a fit takes is not known ahead."""
    if progress not in (True, False, "auto"):
        raise InputError(f"progress={progress!r} must be True, False or 'auto'.")
    if not progress or (progress == "auto" and not _is_interactive()):
        yield lambda: None
        return

    from tqdm import tqdm

    delay = SLOW_SECONDS if progress == "auto" else 0
    name, unit = ("Cross-validating", " fits") if folds else ("Fitting", " steps")
    with tqdm(desc=name, unit=unit, total=folds, delay=delay, leave=progress is True) as bar:
        yield bar.update
