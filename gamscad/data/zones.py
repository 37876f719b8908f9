"""Time zones by name, as they are saved."""

from __future__ import annotations

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from gamscad._fields import Field
from gamscad.errors import StorageError


def write_zone(zone: tzinfo | None) -> str | None:
    if zone is not None and _name(zone) is None:
        raise StorageError(
            f"The time zone {zone} has no name to save it by. Convert the column to a named zone "
            "with .dt.tz_convert('Europe/Paris') or the like, and fit again."
        )
    return None if zone is None else _name(zone)


def read_zone(field: Field) -> tzinfo:
    try:
        return _called(field.text())
    except (KeyError, ValueError, OSError):
        field.refuse("a time zone that this machine knows")


def _name(zone: tzinfo) -> str | None:
    """Such as ``Europe/Paris`` or ``+05:30``; None for a zone that has no name."""
    offset = zone.utcoffset(None)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, and pytz
    name = name or str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]  # dateutil
    if name and not name.startswith("/"):
        return name
    if offset is None or offset % timedelta(minutes=1):
        return None
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return f"{'-' if offset < timedelta(0) else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _called(name: str) -> tzinfo:
    if name == "UTC":
        return UTC
    if offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-size if offset[1] == "-" else size)
    return ZoneInfo(name)
