"""Column names inside a formula.

Every mention of a column is replaced by a plain identifier before formulaic sees it. Then a
column may be called anything, ``s``, ``log`` and ``a b`` included, without hiding a function.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection

from gamscad.data.headers import missing_column

_BARE_NAME = r"[^\W\d][\w.]*"
# An unclosed string runs to the end, so that a search never starts again inside it.
STRING = r"""'(?:[^'\\]|\\.)*'?|"(?:[^"\\]|\\.)*"?"""
_TOKEN = re.compile(
    r"`(?P<backticked>[^`]*)`"
    r"|\bQ\(\s*(?P<quote>['\"])(?P<quoted>(?:(?!(?P=quote)).)*)(?P=quote)\s*\)"
    rf"|{STRING}"
    rf"|(?<![\w.])(?P<bare>{_BARE_NAME})(?P<not_a_value>\s*\(|\s*=(?!=))?"
)
_ALIAS = re.compile(r"column_([0-9a-f]*)_gamscad")


def alias(column: str) -> str:
    return f"column_{column.encode(errors='surrogatepass').hex()}_gamscad"


def _decode(digits: str) -> str:
    return bytes.fromhex(digits).decode(errors="surrogatepass")


def with_aliases(formula: str, columns: Collection[str]) -> str:
    def replace(token: re.Match[str]) -> str:
        name = token["quoted"] if token["backticked"] is None else token["backticked"]
        if name is not None:
            if name not in columns:
                raise missing_column(name, columns)
            return alias(name)
        bare = token["bare"] or ""
        if bare and bare in columns and not token["not_a_value"]:
            return alias(bare)
        owner, dot, _ = bare.partition(".")
        if dot and owner in columns and owner not in ("np", "contr"):  # as in `when.dt.month`
            return alias(owner) + token[0][len(owner) :]
        if bare and token[0].endswith("("):  # R allows a space before the bracket
            return bare + "("
        return token[0]

    return _TOKEN.sub(replace, formula)


def columns_in(code: str) -> list[str]:
    return list(dict.fromkeys(map(_decode, _ALIAS.findall(code))))


def is_column(code: str) -> bool:
    return _ALIAS.fullmatch(code) is not None


def as_written(code: str) -> str:
    """The code with its columns' own names, in backticks where they need them."""
    return substituted(code, quoted)


def substituted(code: str, text_of: Callable[[str], str]) -> str:
    """With this text for each column, by its name."""
    return _ALIAS.sub(lambda match: text_of(_decode(match[1])), code)


def quoted(column: str) -> str:
    return column if re.fullmatch(_BARE_NAME, column) else f"`{column}`"


def in_formula(column: str) -> str:
    """As a formula's text can have it, whatever it holds."""
    if "`" not in column:
        return f"`{column}`"
    return f"Q('{column}')" if "'" not in column and column.isprintable() else alias(column)
