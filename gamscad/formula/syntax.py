"""Expand a formula's operators into terms, without evaluating anything.

formulaic's parser evaluates parts of the Python code in a formula. So each piece of code is
replaced by a plain name first, and formulaic sees names, numbers and operators only.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, OrderedSet

from gamscad.data.headers import missing_column
from gamscad.errors import FormulaError
from gamscad.formula import names
from gamscad.limits import MOST_TERMS

Term = tuple[float, list[str]]  # a scale, and the code of each factor

# Repeats can keep a formula small while it is expanded at length. These keep that under a second.
_PRODUCT_WORK, _MOST_WORK = 10, 1_000_000
_CODE_START = re.compile(r"(?<![\w.])[\w.]+[(\[]|[{'\"`]")
_CHAINED = re.compile(r"(?:\.\w+)*[(\[]")  # as in np.log(x).fillna(0)
_BRACKET = re.compile(rf"{names.STRING}|(?P<open>[(\[{{])|(?P<close>[)\]}}])")
_STAND_IN = re.compile(r"code_(\d+)_gamscad")


def expand(code: str, columns: Sequence[str], dot: Sequence[str]) -> tuple[list[Term], list[Term]]:
    """The terms left and right of ``~``. ``dot`` has the columns that a ``.`` stands for."""
    pieces: dict[str, str] = {}

    context = {
        "__formulaic_variables_available__": [names.alias(name) for name in dot],
        "__formulaic_variables_used_lhs__": [],
    }
    try:
        masked, parser = _mask(code, pieces), DefaultFormulaParser()
        by_name = {name: piece for piece, name in pieces.items()}
        tokens = list(parser.get_tokens(masked, context=context))
        for token in tokens:
            known = token.token in by_name or names.is_column(token.token)
            if token.kind is token.Kind.NAME and not known:
                raise missing_column(names.as_written(token.token), columns)
        sides = _multiply_out(parser.get_ast_from_tokens(tokens, context=context), context)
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
            _STAND_IN.sub(
                lambda m: by_name.get(m[0], m[0]), re.sub(r"\x1b\[[\d;]*m", "", str(error))
            )
            if isinstance(error, FormulaicError)
            else f"Check the commas, quotes and brackets in {code!r}."
        )
        raise FormulaError(names.as_written(f"The formula cannot be read. {reason}")) from None
    if len(sides) != 2:
        raise FormulaError("The formula must have the form 'response ~ terms'.")
    return _plain(sides[0], by_name), _plain(sides[1], by_name)


def _plain(terms: Any, pieces: dict[str, str]) -> list[Term]:
    """In order of degree, as formulaic has them."""
    plain: dict[frozenset[str], Term] = {}
    for term in terms:
        numbers = [f.expr for f in term.factors if f.eval_method.value == "literal"]
        factors = [pieces.get(f.expr, f.expr) for f in term.factors if f.expr not in numbers]
        well_formed = all(number.replace(".", "", 1).isdecimal() for number in numbers)
        if not well_formed or frozenset(factors) in plain or not (factors or numbers == ["1"]):
            raise FormulaError(
                "The formula cannot be read. A number may only scale a term, once, as in 2:x. "
                "For arithmetic, write I(2 * x)."
            )
        plain[frozenset(factors)] = prod(map(float, numbers), start=1.0), factors
    return sorted(plain.values(), key=lambda term: len(term[1]))


def _mask(code: str, pieces: dict[str, str]) -> str:
    """Put a name in place of each call, subscript or ``{...}``, and note it in ``pieces``."""
    masked, position = [], 0
    while start := _CODE_START.search(code, position):
        if start[0] in "'\"`":
            raise SyntaxError
        stop = _after_brackets(code, start.end() - 1)
        while start[0] != "{" and (more := _CHAINED.match(code, stop)):
            stop = _after_brackets(code, more.end() - 1)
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


def _multiply_out(root: Any, context: dict[str, Any]) -> Any:
    """Apply formulaic's operators, leaves first, and stop as soon as the terms are too many."""
    terms: dict[int, Any] = {}
    work = 0

    def count_products(left: Any, right: Any) -> None:
        nonlocal work
        degree = sum(max((len(term.factors) for term in side), default=0) for side in (left, right))
        work += (_PRODUCT_WORK + degree) * len(left) * len(right)
        _check_size(0, work)

    for node in reversed(list(_breadth_first(root))):
        if not isinstance(node, ASTNode):
            terms[id(node)] = node.to_terms()
            continue
        operands, symbol = [terms[id(argument)] for argument in node.args], node.operator.symbol
        if symbol == "|":
            raise FormulaError("A '|' belongs in the brackets of a random effect, as in (1 | g).")
        if symbol == "~":
            return operands
        if symbol in ("**", "^") and str(node.args[1]).isdigit() and int(str(node.args[1])):
            # formulaic would form all n**power products before it drops the repeats.
            result = base = operands[0]
            for _ in range(min(int(str(node.args[1])), len(base)) - 1):
                count_products(result, base)
                result = OrderedSet(one * other for one in result for other in base)
                _check_size(len(result), work)
        elif symbol in ("**", "^"):
            raise FormulaError(f"The power after {symbol} must be a whole number, 1 or more.")
        else:
            if symbol in (":", "*", "/", "in"):
                count_products(*operands)
            result = node.operator.to_terms(*operands, context=context)
        work += len(result) * (_PRODUCT_WORK if symbol == "." else 1)
        _check_size(len(result), work)
        terms[id(node)] = result
    return [terms[id(root)]]


def _check_size(terms: int, work: int) -> None:
    if terms > MOST_TERMS + 1 or work > _MOST_WORK:  # one more for the intercept
        raise FormulaError(
            f"The formula expands to more than the limit of {MOST_TERMS:,} terms. "
            "Name the interactions that you need."
        )


def _breadth_first(root: Any) -> Iterator[Any]:
    level = [root]
    while level:
        yield from level
        level = [argument for node in level for argument in getattr(node, "args", ())]
