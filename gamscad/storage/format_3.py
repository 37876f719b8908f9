"""Turn the content of a file of format 3, as gamscad 0.3.0 wrote it, into that of format 4.

This reads the old keys only. What it gives is checked like any other file.
"""

from __future__ import annotations

from gamscad._fields import Field


def upgrade(saved: Field) -> Field:
    return Field(_upgraded(saved) | {"dispersion": saved["dispersion"].optional(_upgraded)})


def _upgraded(saved: Field) -> dict[str, object]:
    return saved.with_keys()
