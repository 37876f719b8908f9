"""Expand a formula's operators into terms, without evaluating anything.

formulaic's parser evaluates parts of the Python code in a formula. So each piece of code is
replaced by a plain name first, and formulaic sees names, numbers and operators only.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Sequence
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from gamscad.design import names
from gamscad.design.limits import MOST_TERMS
from gamscad.errors import FormulaError

Term = tuple[float, list[str]]  # a scale, and the code of each factor

_CODE_START = re.compile(r"(?<![\w.])[\w.]+[(\[]|[{'\"`]")
_BRACKET = re.compile(rf"{names.STRING}|(?P<open>[(\[{{])|(?P<close>[)\]}}])")
_STAND_IN = re.compile(r"code_(\d+)_gamscad")


def expand(code: str, columns: Sequence[str], dot: Sequence[str]) -> tuple[list[Term], list[Term]]:
    """The terms left and right of ``~``. ``dot`` has the columns that a ``.`` stands for."""
    pieces: dict[str, str] = {}

    def unmasked(text: str) -> str:
        by_name = {name: piece for piece, name in pieces.items()}
        return _STAND_IN.sub(lambda match: by_name.get(match[0], match[0]), text)

    context = {"__formulaic_variables_available__": [names.alias(name) for name in dot]}
    try:
        masked, parser = _mask(code, pieces), DefaultFormulaParser()
        by_name = {name: piece for piece, name in pieces.items()}
        for token in parser.get_tokens(masked, context=context):
            known = token.token in by_name or names.is_column(token.token)
            if token.kind is token.Kind.NAME and not known:
                raise names.missing_column(names.as_written(token.token), columns)
        _check_size(parser.get_ast(masked, context=context), len(dot))
        formula = Formula(masked, _context=context)
    except (
        FormulaicError,
        SyntaxError,
        RecursionError,
        MemoryError,
        KeyError,
        TypeError,
        AttributeError,
        StopIteration,
    ) as error:
        reason = (
            unmasked(re.sub(r"\x1b\[[\d;]*m", "", str(error)))
            if isinstance(error, FormulaicError)
            else f"Check the commas, quotes and brackets in {code!r}."
        )
        raise FormulaError(names.as_written(f"The formula cannot be read. {reason}")) from None
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", None)
    if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
        raise FormulaError("The formula must have the form 'response ~ terms', without '|'.")
    return [_plain(term, by_name) for term in left], [_plain(term, by_name) for term in right]


def _plain(term: Any, pieces: dict[str, str]) -> Term:
    scale, factors = 1.0, []
    for factor in term.factors:
        if factor.eval_method.value == "literal":
            scale *= float(factor.expr)
        else:
            factors.append(pieces.get(factor.expr, factor.expr))
    return scale, factors


def _mask(code: str, pieces: dict[str, str]) -> str:
    """Put a name in place of each call, subscript or ``{...}``, and note it in ``pieces``."""
    masked, position = [], 0
    while start := _CODE_START.search(code, position):
        if start[0] in "'\"`":
            raise SyntaxError
        stop = _after_brackets(code, start.end() - 1)
        while start[0] != "{" and code.startswith(("(", "["), stop):
            stop = _after_brackets(code, stop)
        text = code[start.end() : stop - 1] if start[0] == "{" else code[start.start() : stop]
        piece = ast.unparse(ast.parse(text.strip(), mode="eval"))
        if not names.is_column(piece):
            piece = pieces.setdefault(piece, f"code_{len(pieces)}_gamscad")
        masked += [code[position : start.start()], f" {piece} "]
        position = stop
    return "".join([*masked, code[position:]])


def _after_brackets(code: str, opening: int) -> int:
    depth = 0
    for token in _BRACKET.finditer(code, opening):
        depth += bool(token["open"]) - bool(token["close"])
        if not depth:
            return token.end()
    raise SyntaxError


def _check_size(root: Any, dot: int) -> None:
    """Bound the number of terms before formulaic multiplies them out."""
    sizes: dict[int, float] = {}
    for node in reversed(list(_breadth_first(root))):
        if not isinstance(node, ASTNode):
            sizes[id(node)] = 1
            continue
        parts, symbol = [sizes[id(argument)] for argument in node.args], node.operator.symbol
        size = dot if symbol == "." else sum(parts)
        if symbol in (":", "*"):
            size = parts[0] * parts[1] + (size if symbol == "*" else 0)
        elif symbol in ("**", "^") and str(node.args[1]).isdigit():
            power = int(str(node.args[1]))
            size = parts[0] ** power / power if 0 < power <= 20 else float("inf")
        if size > MOST_TERMS:
            raise FormulaError(
                f"The formula expands to more than the limit of {MOST_TERMS:,} terms. "
                "Name the interactions that you need."
            )
        sizes[id(node)] = size


def _breadth_first(root: Any) -> Iterator[Any]:
    level = [root]
    while level:
        yield from level
        level = [argument for node in level for argument in getattr(node, "args", ())]
