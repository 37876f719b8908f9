"""The errors and warnings that gamscad raises."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path


class GamscadError(Exception):
    """Base class of every error that gamscad raises on purpose."""


class InputError(GamscadError, ValueError):
    """An argument cannot be used. The message names it, and the cure."""


class UnknownOptionError(InputError, TypeError):
    """A keyword argument is not known. Also a TypeError, as Python's own would be."""


class NotCoxError(InputError, AttributeError):
    """Only a Cox model has this. Also an AttributeError, so that ``hasattr`` works."""


class NotOrdinalError(InputError, AttributeError):
    """Only an ordinal model has this. Also an AttributeError, so that ``hasattr`` works."""


class FormulaError(InputError):
    """The formula is malformed, or names something that does not exist."""


class DataError(InputError):
    """A column cannot be used as the formula asks."""


class LimitError(DataError):
    """A step of an expression would cost more than a limit allows."""


class CollinearityError(DataError):
    """Some terms cannot be told apart. ``columns`` has the columns that they use."""

    columns: frozenset[str] = frozenset()


class StorageError(InputError):
    """A model cannot be saved, or a file cannot be loaded as one."""


class RowsUnavailableError(GamscadError):
    """The training rows are needed, but the model was loaded from a file or fitted with Dask."""


class ConvergenceWarning(UserWarning):
    """The fit did not converge, or the data are separated so that it cannot."""


class CorrelationWarning(UserWarning):
    """Noise that is correlated in time, or among tied values, explains a smooth's knots."""


class ConcurvityWarning(UserWarning):
    """A trend is flexible enough to take the part of a cyclic smooth."""


class FewRowsWarning(UserWarning):
    """The rows cannot carry the knots, degree or band that is asked for, or clusters are few."""


class JumpWarning(UserWarning):
    """An average slope was taken of a curve that jumps, and leaves the jumps out."""


class LevelWarning(UserWarning):
    """Two levels of a factor look like spellings of one, or a level of the response has no rows."""


class ExtrapolationWarning(UserWarning):
    """A smooth was evaluated beyond the range that it was fitted on."""


class OverdispersionWarning(UserWarning):
    """Counts vary more than a Poisson or binomial model allows."""


def suggestion(name: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid choice, or lists a few."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    # One wrong letter is much of a short name, but then the lengths must be about the same.
    typed = str(name).lower()
    alike = [choice for choice in by_lower_case if abs(len(choice) - len(typed)) <= 1]
    nearest = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=0.72)
    if not nearest and len(typed) <= 4:
        nearest = difflib.get_close_matches(typed, alike, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"The choices are {listing(by_lower_case.values(), 10) or 'none'}."


def listing(values: Iterable[object], most: int = 4) -> str:
    shown = [repr(value) for value in islice(values, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)


def choose(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among an option's choices."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option}={value!r} is not known. {suggestion(value, choices)}")


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line however deep in the package the cause lies."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
