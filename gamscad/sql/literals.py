"""Names and values as SQL, in which users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable

from gamscad.data.columns import Level
from gamscad.errors import InputError


def number(value: float) -> str:
    """With an exponent, or DuckDB would read a decimal of fixed precision."""
    digits = repr(float(value))
    digits += "e0" * ("e" not in digits)
    return f"({digits})" if digits.startswith("-") else digits


def _quoted(text: str, quote: str) -> str:
    if "\0" in text:
        raise InputError(f"{text!r} has a NUL character, which SQL cannot hold. Rename it.")
    return quote + text.replace(quote, 2 * quote) + quote


def name(column: str) -> str:
    return _quoted(column, '"')


def literal(value: Level) -> str:
    return _quoted(value, "'") if isinstance(value, str) else number(value)


def as_number(sql: str) -> str:
    return f"CAST({sql} AS DOUBLE PRECISION)"


def case(branches: Iterable[tuple[str, str]], otherwise: str = "NULL") -> str:
    cases = " ".join(f"WHEN {condition} THEN {value}" for condition, value in branches)
    return f"CASE {cases} ELSE {otherwise} END" if cases else otherwise


def date_part(sql: str, start: int, length: int) -> str:
    """Databases share no function for dates, but all write them as YYYY-MM-DD HH:MM:SS."""
    return as_number(f"'0' || SUBSTR(CAST({sql} AS TEXT), {start}, {length})")


def days(sql: str) -> str:
    """From 1970. Years are counted from March, so that a leap day comes last."""
    places = ((1, 4), (6, 2), (9, 2), (12, 2), (15, 2), (18, 12))
    year, month, day, hour, minute, second = (date_part(sql, *place) for place in places)
    early = f"FLOOR((14 - {month}) / 12)"
    year = f"({year} - {early})"
    whole = f"FLOOR(1461 * {year} / 4) - FLOOR({year} / 100) + FLOOR({year} / 400)"
    within = f"FLOOR((153 * ({month} + 12 * {early} - 3) + 2) / 5) + {day}"
    return f"({whole} + {within} - 719469 + (3600 * {hour} + 60 * {minute} + {second}) / 86400)"
