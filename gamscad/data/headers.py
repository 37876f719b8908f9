"""The error for a missing column, with its likely cause."""

from __future__ import annotations

from collections.abc import Collection

from gamscad.errors import FormulaError, suggestion


def missing_column(name: str, columns: Collection[str], where: str = "the data") -> FormulaError:
    """Says so, and points at the cause where the header shows a file that was misread."""
    return FormulaError(f"There is no column {name!r} in {where}. {_likely_cause(name, columns)}")


def _likely_cause(name: str, columns: Collection[str]) -> str:
    for column in columns:
        unmarked = column.removeprefix("\ufeff").removeprefix("ï»¿")
        if unmarked != column and unmarked.strip('"') == name:
            return (
                f"The name {column!r} starts with a byte-order mark: "
                "read the file with encoding='utf-8-sig'."
            )
        if column.strip() == name:
            return (
                f"The name {column!r} is padded with white space: "
                "use data.rename(columns=str.strip)."
            )
        for separator in ";\t|":
            if name in (part.strip(' "') for part in unmarked.split(separator)):
                return (
                    f"The column {column!r} holds several names, so the file has another "
                    f"separator: read it with sep={separator!r}, and decimal=',' if it needs that."
                )
    # A column must be one of these, so a guess can be bolder than for an option.
    nearest = suggestion(name, columns, likeness=0.65)
    if any(column.startswith(("Unnamed: ", "sep=")) for column in columns):
        return f"{nearest} If the header is not the first line, use skiprows=."
    return nearest
