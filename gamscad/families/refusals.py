"""What a family declares that it cannot do, as errors and as the manual's table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from gamscad.errors import FormulaError, InputError, UnknownAttributeError
from gamscad.families.base import Family

# That of a property is an AttributeError too, so that `hasattr` works.
ERRORS = {"random effects": FormulaError, "resid_deviance": UnknownAttributeError}


def refuse(family: Family, features: str | Mapping[str, Any]) -> None:
    """``features`` is one that is being used, or says of each whether it is."""
    used = [features] if isinstance(features, str) else filter(features.get, features)
    for feature in filter(family.cannot.__contains__, used):
        title = family.title[0].upper() + family.title[1:]
        kind = ERRORS.get(feature, InputError)
        raise kind(f"{title} does not go with {feature}. {family.cannot[feature]}")


def table(families: Iterable[Family]) -> str:
    """In Markdown."""
    rows = ["| Family | Cannot be used with |", "| --- | --- |"]
    for family in (family for family in families if family.cannot):
        features = (one if " " in one else f"`{one}`" for one in family.cannot)
        rows.append(f"| {family.title[0].upper()}{family.title[1:]} | {', '.join(features)} |")
    return "\n".join(rows)
