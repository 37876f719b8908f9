"""``s(.)``, which stands for a term in each column that the formula does not name."""

from __future__ import annotations

import re

from gamscad.errors import FormulaError
from gamscad.formula.names import STRING

_CALL = re.compile(
    rf"`[^`]*`|{STRING}|(?P<call>(?<![\w.])s\s*\(\s*\.\s*(?P<options>,(?:[^()]|\([^()]*\))*)?\))"
)


def options_of(text: object) -> str | None:
    """The arguments after the dot, with their comma; or None if the formula has no ``s(.)``."""
    calls = [m for m in _CALL.finditer(text) if m["call"]] if isinstance(text, str) else []
    if len(calls) > 1:
        raise FormulaError("s(.) stands for all other columns, so it can appear only once.")
    for call in calls:
        around = call.string[: call.start()].rstrip()[-1:] + call.string[call.end() :].lstrip()[:1]
        if set(around) & set("*:/^|,") or "~" not in call.string[: call.start()]:
            raise FormulaError("s(.) must stand alone as a term, as in y ~ s(.) + a:b.")
    return calls[0]["options"] or "" if calls else None


def replaced(text: str, terms: str) -> str:
    return _CALL.sub(lambda match: f"({terms})" if match["call"] else match[0], text)
