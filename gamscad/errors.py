"""The errors and warnings that gamscad raises."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path


class GamscadError(Exception):
    """The base class of every error that gamscad raises on purpose."""


class InputError(GamscadError, ValueError):
    """An argument cannot be used.

    The message names the argument and says what to do. This is also a ValueError, and is the base
    class of `FormulaError`, `DataError` and `StorageError`.
    """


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
    """A method needs the training rows, and they are not in memory.

    This happens with a model that was loaded from a file or fitted to a Dask DataFrame.
    """


class ConvergenceWarning(UserWarning):
    """The fit did not converge, or the data are separated so that it cannot.

    Separation means that some rows are predicted perfectly, as when a level has no events. The
    predictions can still be used, but the standard errors of the affected terms cannot. Merge or
    drop the level that the message names.
    """


class CorrelationWarning(UserWarning):
    """A smooth seems to follow correlated errors, and not a real effect.

    The errors may be correlated in time, or among rows with the same value of the covariate. If
    they are, the curve is too wiggly and its intervals are too narrow. The message gives the call
    that allows for the correlation.
    """


class ConcurvityWarning(UserWarning):
    """A trend is so flexible that it could follow the cycle of a cyclic smooth.

    The data cannot then tell how much of the cycle belongs to each term. Give the trend fewer
    candidate knots with ``k=``.
    """


class FewRowsWarning(UserWarning):
    """There are too few rows, distinct values or clusters for what was asked.

    A smooth may have got fewer knots or a lower degree than you gave, a simultaneous band may be
    unable to cover the curve, or cluster-robust errors may be unreliable.
    """


class JumpWarning(UserWarning):
    """An average slope was taken of a curve that jumps, and it leaves the jumps out.

    Use `GAMResults.contrast` for the whole change between two values.
    """


class LevelWarning(UserWarning):
    """Two levels of a factor look like spellings of one, or a level has no rows.

    Levels that differ only in case, accents, spaces or a final full stop are still fitted
    separately, so recode them if they are the same. A level of an ordinal response that has no rows
    is left out.
    """


class ExtrapolationWarning(UserWarning):
    """A smooth was evaluated beyond the range of the fitted data.

    The data say nothing about the curve there. ``extrapolate=`` in `GAMResults.predict` chooses
    what is returned. A survival curve gives this warning beyond the longest follow-up.
    """


class OverdispersionWarning(UserWarning):
    """Counts vary more than a Poisson or binomial model allows.

    The message says which results are affected. Use a quasi-likelihood family, or for counts the
    negative binomial.
    """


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
