"""Where most rows were dropped for missing values, that is the likely cause of a refusal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from gamscad.data.sample import Partitions, Sample, counted
from gamscad.errors import DataError, listing

_KEPT, _DROPPED = 0, 1  # keys that no column has


@contextmanager
def naming_missing_values(partitions: Partitions) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        counts = partitions.total(_counts)
        kept, dropped = counts.pop(_KEPT, 0), counts.pop(_DROPPED, 0)
        lacking = Counter({str(name): count for name, count in counts.items()})
        if blank := sorted(name for name in lacking if lacking[name] == kept + dropped):
            error.args = (f"Every value of {listing(blank)} is missing. Leave it out.",)
        elif dropped > kept:
            error.args = (
                f"{error} {dropped:,} of {kept + dropped:,} rows were dropped, as values are "
                f"missing: {counted(lacking)}. Leave such columns out, or use missing='indicate'.",
            )
        raise


def _counts(sample: Sample) -> Counter[str | int]:
    counts = Counter[str | int]({_KEPT: len(sample.columns), _DROPPED: sample.missing})
    return counts + sample.lacking
