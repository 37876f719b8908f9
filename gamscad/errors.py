"""The errors and warnings that gamscad raises."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral
from pathlib import Path

from gamscad.elsewhere import VALUES


class GamscadError(Exception):
    """The base class of every error that gamscad raises on purpose.

    Examples
    --------
    >>> import gamscad
    >>> try:
    ...     gamscad.gam("y ~ s(x)", {"y": [1, 2, 3]})
    ... except gamscad.GamscadError as error:
    ...     print(type(error).__name__)
    FormulaError
    """


class InputError(GamscadError, ValueError):
    """An argument cannot be used.

    The message names the argument and says what to do. This is also a ValueError, and is the base
    class of `FormulaError`, `DataError` and `StorageError`.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> gamscad.gam("volume ~ s(year)", nile.load_pandas().data, family="poison")
    Traceback (most recent call last):
        ...
    gamscad.errors.InputError: family='poison' is not known. Did you mean 'poisson'?
    """


class UnknownOptionError(InputError, TypeError):
    """A keyword argument is not known. Also a TypeError, as Python's own would be."""


class NotCoxError(InputError, AttributeError):
    """Only a Cox model has this. Also an AttributeError, so that ``hasattr`` works."""


class NotOrdinalError(InputError, AttributeError):
    """Only an ordinal model has this. Also an AttributeError, so that ``hasattr`` works."""


class UnknownAttributeError(InputError, AttributeError):
    """A result has no such attribute. Also an AttributeError, so that ``hasattr`` works."""


class FormulaError(InputError):
    """The formula is malformed, or names something that does not exist.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> gamscad.gam("volume ~ s(yaer)", nile.load_pandas().data)
    Traceback (most recent call last):
        ...
    gamscad.errors.FormulaError: There is no column 'yaer' in the data. Did you mean 'year'?
    """


class DataError(InputError):
    """A column cannot be used as the formula asks.

    Examples
    --------
    >>> import gamscad
    >>> gamscad.gam("y ~ x", {"x": [1, 2, None], "y": [2, 4, 5]}, missing="raise")
    Traceback (most recent call last):
        ...
    gamscad.errors.DataError: Values are missing: 1 in 'x'. Fill them, or use missing='drop'.
    """


class LimitError(DataError):
    """A step of an expression would cost more than a limit allows."""


class CollinearityError(DataError):
    """Some terms cannot be told apart. ``columns`` has the columns that they use."""

    columns: frozenset[str] = frozenset()


class StorageError(InputError):
    """A model cannot be saved, or a file cannot be loaded as one.

    Examples
    --------
    >>> import pathlib
    >>> import gamscad
    >>> _ = pathlib.Path("other.json").write_text("{}")
    >>> gamscad.load("other.json")
    Traceback (most recent call last):
        ...
    gamscad.errors.StorageError: other.json is not a gamscad model. load() reads what save() writes.
    """


class RowsUnavailableError(GamscadError):
    """A method needs the training rows, and they are not in memory.

    This happens with a model that was loaded from a file or fitted to a Dask DataFrame.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> result.save("nile.json")
    >>> gamscad.load("nile.json").resid
    Traceback (most recent call last):
        ...
    gamscad.errors.RowsUnavailableError: resid needs the training rows, and this model was loaded
    from a file. Fit the model to rows in memory. To predict without the training rows, pass data to
    predict().
    """


class ConvergenceWarning(UserWarning):
    """The fit did not converge, or the data are separated so that it cannot.

    Separation means that some rows are predicted perfectly, as when a level has no events. The
    predictions can still be used, but the standard errors of the affected terms cannot. Merge or
    drop the level that the message names.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> points = {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 0, 1, 1, 1]}
    >>> with warnings.catch_warnings(action="error", category=gamscad.ConvergenceWarning):
    ...     gamscad.gam("y ~ x", points, family="binomial").fit()
    Traceback (most recent call last):
        ...
    gamscad.errors.ConvergenceWarning: Perfect separation: some rows' responses are predicted
    exactly, so at least one effect has no finite estimate. Predictions are usable, but the standard
    errors and p-values of such effects are not. The term that separates them most is x. Drop or
    simplify that term.
    """


class CorrelationWarning(UserWarning):
    """A smooth seems to follow correlated errors, and not a real effect.

    The errors may be correlated in time, or among rows with the same value of the covariate. If
    they are, the curve is too wiggly and its intervals are too narrow. The message gives the call
    that allows for the correlation.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> from statsmodels.datasets import elnino
    >>> months = elnino.load_pandas().data.set_index("YEAR").to_numpy().ravel()
    >>> sea = {"time": range(732), "month": list(range(12)) * 61, "temp": months}
    >>> with warnings.catch_warnings(action="error", category=gamscad.CorrelationWarning):
    ...     gamscad.gam("temp ~ s(time, k=30) + C(month)", sea).fit()
    Traceback (most recent call last):
        ...
    gamscad.errors.CorrelationWarning: Noise that is correlated along time (about 0.9 between
    neighbours) explains the data much better than the knots of s(time) do. If so, the curve follows
    noise and its intervals are too narrow. Use gam(..., correlation=gamscad.AR('time')).
    """


class ConcurvityWarning(UserWarning):
    """The data cannot tell how much of an effect belongs to each of two terms.

    A trend may be so flexible that it could follow a cyclic smooth; give it fewer candidates with
    ``k=``. Or the shrinkage of a confounder may decide another term's effect; give it ``df=``.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> from statsmodels.datasets import co2
    >>> air = co2.load_pandas().data["1990":"1992"].reset_index(names="date")
    >>> with warnings.catch_warnings(action="error", category=gamscad.ConcurvityWarning):
    ...     gamscad.gam("co2 ~ s(date, k=12, lam=0) + s(date, period=365.25)", air).fit()
    Traceback (most recent call last):
        ...
    gamscad.errors.ConcurvityWarning: s(date) is flexible enough to follow the cycle of s(date,
    period=365.25), so the data cannot tell how much belongs to each. To leave the cycle to its own
    term, allow about one knot for each cycle, as in s(date, k=3, degree=3) for 3 cycles, and
    give any sudden event a term of its own.
    """


class FewRowsWarning(UserWarning):
    """There are too few rows, distinct values or clusters for what was asked.

    A smooth may have got fewer knots or a lower degree than you gave, a simultaneous band may be
    unable to cover the curve, a thin tail may decide an extremum, or cluster-robust errors may be
    unreliable. A constraint that removes a knot of ``n_knots=`` gives this warning too.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> from statsmodels.datasets import grunfeld
    ...
    >>> with warnings.catch_warnings(action="error", category=gamscad.FewRowsWarning):
    ...     gamscad.gam("invest ~ value", grunfeld.load_pandas().data, clusters="firm").fit()
    Traceback (most recent call last):
        ...
    gamscad.errors.FewRowsWarning: clusters='firm' has only 11 levels. With fewer than 30, standard
    errors are imprecise, and may be too small. If the clusters differ mainly in level, write (1 |
    firm) in the formula instead.
    """


class JumpWarning(UserWarning):
    """An average slope was taken of a curve that jumps, and it leaves the jumps out.

    Use `GAMResults.contrast` for the whole change between two values.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> with warnings.catch_warnings(action="error", category=gamscad.JumpWarning):
    ...     result.average_effect("year")
    Traceback (most recent call last):
        ...
    gamscad.errors.JumpWarning: 's(year)' jumps, and an average slope leaves jumps out. For the
    whole change between two values of year, use contrast(scale='response').
    """


class LeftOutWarning(UserWarning):
    """Some columns or terms are not in the model. The summary names them too.

    Examples
    --------
    >>> import gamscad, warnings
    >>> rows = {"x": [1, 2, 3, 4], "twice": [2, 4, 6, 8], "y": [1.0, 3, 2, 5]}
    >>> with warnings.catch_warnings(action="error", category=gamscad.LeftOutWarning):
    ...     gamscad.gam("y ~ x + twice", rows, aliased="drop").fit()
    Traceback (most recent call last):
    gamscad.errors.LeftOutWarning: Left out as collinear with other terms: twice.
    """


class LevelWarning(UserWarning):
    """Two levels of a factor look like spellings of one, or a level has no rows.

    Levels that differ only in case, accents, spaces or a final full stop are still fitted
    separately, so recode them if they are the same. A level of an ordinal response that has no rows
    is left out.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> rents = {"town": ["Lyon", "lyon", "Nice"] * 2, "rent": [9, 8, 12, 10, 9, 13]}
    >>> with warnings.catch_warnings(action="error", category=gamscad.LevelWarning):
    ...     gamscad.gam("rent ~ town", rents)
    Traceback (most recent call last):
        ...
    gamscad.errors.LevelWarning: town has levels that look like spellings of one: 'Lyon' and 'lyon'.
    They are fitted as different levels. If they are the same, recode the column.
    """


class ExtrapolationWarning(UserWarning):
    """A smooth was evaluated beyond the range of the fitted data.

    The data say nothing about the curve there. ``extrapolate=`` in `GAMResults.predict` chooses
    what is returned. A survival curve gives this warning beyond the longest follow-up.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> with warnings.catch_warnings(action="error", category=gamscad.ExtrapolationWarning):
    ...     result.predict({"year": [2000]})
    Traceback (most recent call last):
        ...
    gamscad.errors.ExtrapolationWarning: Values lie beyond the training range: 1 for s(year), fitted
    from 1871 to 1970. There the curve goes on straight.
    """


class OverdispersionWarning(UserWarning):
    """Counts vary more than a Poisson or binomial model allows.

    The message says which results are affected. Use a quasi-likelihood family, or for counts the
    negative binomial.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> from statsmodels.datasets import strikes
    ...
    >>> with warnings.catch_warnings(action="error", category=gamscad.OverdispersionWarning):
    ...     gamscad.gam("duration ~ iprod", strikes.load_pandas().data, family="poisson").fit()
    Traceback (most recent call last):
        ...
    gamscad.errors.OverdispersionWarning: Overdispersion: the response varies 39.9 times as much as
    the poisson family says. The choice of knots and the standard errors allow for that, but the AIC
    and intervals for new observations do not. Use fit(scale='X2') or family='negative_binomial'.
    """


class ZerosWarning(UserWarning):
    """Counts have far more zeros than their family expects.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    ...
    >>> catch = {"fish": [0, 0, 4, 0, 5, 3, 0, 6] * 10}
    >>> with warnings.catch_warnings(action="error", category=gamscad.ZerosWarning):
    ...     gamscad.gam("fish ~ 1", catch, family="poisson").fit()
    Traceback (most recent call last):
        ...
    gamscad.errors.ZerosWarning: fish has 40 zeros, where the fit expects 8. If some rows could only
    be zero, use zero_inflation='1'. If being above zero is a step of its own, use hurdle='1'. Both
    take terms too. The spread of family='negative_binomial' may explain them too.
    """


class WeightsWarning(UserWarning):
    """The weights look like survey weights, but were given as counts of trials or of rows.

    The standard errors are then those of a sample as large as the sum of the weights. Pass survey
    weights as ``sampling_weights=``, and counts of identical rows as ``freq_weights=``.

    Examples
    --------
    >>> import warnings
    >>> import gamscad
    >>> poll = {"vote": [0, 1, 1, 0], "age": [20, 30, 40, 50], "w": [810.5, 95.2, 402.7, 91.6]}
    >>> with warnings.catch_warnings(action="error", category=gamscad.WeightsWarning):
    ...     gamscad.gam("vote ~ age", poll, family="binomial", weights="w").fit()
    Traceback (most recent call last):
        ...
    gamscad.errors.WeightsWarning: With weights=, these 4 rows count as 1,400, and the standard
    errors are those of so many. If they are survey or balancing weights, use sampling_weights=
    instead, with any survey_strata= and clusters=.
    """


def suggestion(name: object, choices: Iterable[str], likeness: float = 0.72) -> str:
    """A sentence that offers the nearest valid choice, or lists a few."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    # One wrong letter is much of a short name, but then the lengths must be about the same.
    typed = str(name).lower()
    alike = [choice for choice in by_lower_case if abs(len(choice) - len(typed)) <= 1]
    nearest = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=likeness)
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
        if meaning := VALUES.get(option, {}).get(str(value).lower()):
            raise InputError(f"{option}={value!r} {meaning}")
        raise InputError(f"{option}={value!r} is not known. {suggestion(value, choices)}")


def require_count(option: str, value: object, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{option}={value!r} must be a whole number, {least} or more.")


_RECORD = ContextVar[list[str] | None]("warnings", default=None)


@contextmanager
def recording(messages: list[str]) -> Iterator[None]:
    """Add each warning's message to this list too, whatever the user's filters do with it."""
    token = _RECORD.set(messages)
    try:
        yield
    finally:
        _RECORD.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line however deep in the package the cause lies."""
    if (messages := _RECORD.get()) is not None and message not in messages:
        messages.append(message)
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
