"""What a model leaves out of its formula, and why."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from gamscad._fields import Field

REASONS = {
    "collinear": "as collinear with other terms",
    "constant": "as constant, or nearly",
    "empty": "for lack of any value",
    "identifier": "as likely identifiers",
    "levels": "for lack of a level with enough rows",
    "text": "as text that looks like numbers or dates, so convert it",
    "unreadable": "as neither numbers, dates nor labels",
    "no effect": "for lack of evidence of an effect",
}


@dataclass(frozen=True)
class Omission:
    label: str  # of a column, a term, or one coefficient of a term
    reason: str

    @classmethod
    def read(cls, saved: Field) -> Omission:
        return cls(saved["label"].text(), saved["reason"].choice(REASONS))


def in_words(omissions: Iterable[Omission]) -> list[str]:
    """A sentence for each reason."""
    by_reason: dict[str, list[str]] = {}
    for omission in omissions:
        by_reason.setdefault(omission.reason, []).append(omission.label)
    return [
        f"Left out {REASONS[reason]}: {', '.join(labels)}." for reason, labels in by_reason.items()
    ]
