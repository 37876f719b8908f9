"""Which factors of an interaction get contrasts, and which get a column for every level.

The rule is patsy's and formulaic's. A term spans one piece for each subset of its factors, and
keeps the pieces that no earlier term spans. Two pieces that differ by one factor then join, and
that factor is coded in full.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from itertools import product
from typing import TypeVar

Factor = TypeVar("Factor", bound=Hashable)


def full_rank_parts(
    factors: Sequence[Factor], spanning: Collection[Factor], spanned: set[frozenset[Factor]]
) -> list[dict[Factor, bool]]:
    """For each part, whether each of its factors has contrasts. ``spanned`` is added to.

    ``spanning`` has the factors whose columns can make a constant.
    """
    choices = [((factor,), ()) if factor in spanning else ((factor,),) for factor in factors]
    pieces = [frozenset(sum(choice, ())) for choice in product(*choices)]
    new = sorted((piece for piece in pieces if piece not in spanned), key=len)
    spanned.update(new)
    parts = _joined([frozenset((f, f in spanning) for f in piece) for piece in new])
    return [{f: (f, True) in p for f in factors if {(f, True), (f, False)} & p} for p in parts]


def _joined(pieces: list[frozenset[tuple[Factor, bool]]]) -> list[frozenset[tuple[Factor, bool]]]:
    waiting, parts = pieces[::-1], dict[frozenset[tuple[Factor, bool]], int]()
    count = 0
    while waiting:
        piece, count = waiting.pop(), count + 1
        smaller = [(piece - {item}, item[0]) for item in piece if item[1]]
        partners = [pair for pair in smaller if pair[0] in parts]
        if partners:
            partner, factor = min(partners, key=lambda pair: parts[pair[0]])
            del parts[partner]
            waiting.append(partner | {(factor, False)})
        else:
            parts[piece] = count
    return list(parts)
