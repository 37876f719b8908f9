"""Random effects in a formula, as lme4 writes them: ``(1 + x | g)``."""

from __future__ import annotations

import re

from gamscad.formula import names

RANDOM = "random_effects_gamscad"
_TOKEN = re.compile(rf"{names.STRING}|(?P<open>[\w.)\]]?[(\[{{])|(?P<close>[)\]}}])|(?P<bar>\|\|?)")


def take_out(code: str) -> tuple[str, list[tuple[str, str, str]]]:
    """The code with a call in place of each; and each one's left side, bar and right side."""
    found: list[tuple[str, str, str]] = []
    parts, position = [], 0
    opened: list[re.Match[str]] = []
    bar = None
    for token in _TOKEN.finditer(code):
        if token["open"]:
            opened.append(token)
        elif token["bar"] and len(opened) == 1 and opened[0][0] == "(":
            bar = bar or token
        elif token["close"] and opened:
            start = opened.pop().start()
            if bar and not opened:
                parts += [code[position:start], f"{RANDOM}({len(found)})"]
                found.append(
                    (code[start + 1 : bar.start()], bar[0], code[bar.end() : token.start()])
                )
                position, bar = token.end(), None
    return "".join([*parts, code[position:]]), found
