"""Responses that are labels: two for the binomial family, or several."""

from __future__ import annotations

from gamscad.data.columns import Level
from gamscad.errors import DataError, LevelWarning, listing, warn
from gamscad.formula.values import Value
from gamscad.limits import MOST_RESPONSE_LEVELS


def declared_order(value: Value) -> list[Level]:
    """Of an ordinal response; none for whole numbers, which have their own."""
    label, column = value.label, value.column
    if getattr(column.dtype, "ordered", False) or (
        value.marked and value.marked.levels is not None
    ):
        return value.declared_order()
    if value.is_categorical:
        if words := [level for level in value.levels() if isinstance(level, str)]:
            raise DataError(
                f"The response {label} has labels without an order: {listing(words)}. List them "
                f"from low to high, as in C({label}, levels=[...]) ~ ..., or make the column "
                "a pandas.Categorical with ordered=True or a polars.Enum. If they have no order, "
                "use family='multinomial'."
            )
        return []
    require_whole_numbers(value, "ordinal", "an ordered category")
    return []


def require_whole_numbers(value: Value, family: str, otherwise: str) -> None:
    numbers = value.numbers()
    if (is_fraction := numbers % 1 != 0).any():
        raise DataError(
            f"The {family} family takes whole numbers or {otherwise}, but {value.label} has "
            f"values such as {listing(numbers[is_fraction][:3].tolist())}. If those are its "
            f"levels, write C({value.label}) as the response."
        )


def require_two_levels(label: str, seen: list[Level], most: int) -> None:
    """Or more, up to a limit."""
    if len(seen) < 2:
        raise DataError(
            f"The response {label} is {seen[0]!r} in every row used, so there is nothing to fit."
        )
    if len(seen) > most:
        raise DataError(
            f"The response {label} has {len(seen):,} levels, and the limit is {most}. Merge "
            "similar levels, or use another family."
        )


def ordered_levels(label: str, seen: list[Level], declared: list[Level]) -> list[Level]:
    require_two_levels(label, seen, MOST_RESPONSE_LEVELS)
    if empty := [level for level in declared if level not in seen]:
        warn(
            f"No row used has {label} = {listing(empty)}. Such a level is left out: it gets no "
            "cut point, and no column in predictions.",
            LevelWarning,
        )
    return seen


def two_labels(label: str, seen: list[Level]) -> list[Level]:
    if len(seen) != 2:
        raise DataError(
            f"The response {label} must have two labels for the binomial family, but has "
            f"{len(seen)}: {listing(seen)}."
            + " Use family='multinomial' or, if they have an order, family='ordinal'."
            * (len(seen) > 2)
        )
    return seen
