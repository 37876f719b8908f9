"""What goes with ``clusters=``."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from gamscad.correlation.clusters import Clusters
from gamscad.correlation.elimination import Sparse
from gamscad.errors import DataError, InputError
from gamscad.options import FitOptions
from gamscad.rows.passes import Source
from gamscad.sandwich.cluster_scores import summing
from gamscad.splines.design_rows import Rows
from gamscad.terms.spec import ModelSpec


def check_clusters(
    clusters: Clusters, spec: ModelSpec, source: Source, options: FitOptions
) -> None:
    if options.criterion == "cv":
        raise InputError(
            "criterion='cv' does not go with clusters=, as its folds would not be independent. "
            "Leave out criterion=."
        )
    if not spec.random:
        return
    overlaps = source.total(partial(_overlaps, len(clusters.levels)))
    reached = np.ravel((overlaps > 0).sum(axis=0))  # how many clusters each random effect is in
    for term, stop in zip(spec.random, np.cumsum([t.size for t in spec.random]), strict=True):
        if reached[stop - term.size : stop].max() > 1:
            raise DataError(
                f"A level of {term.label} has rows in several levels of "
                f"clusters={clusters.column!r}, so those are not independent. Cluster by a column "
                f"that holds whole levels of {term.name}, or write (1 | {clusters.column}) instead."
            )


def _overlaps(count: int, chunks: Iterable[Rows]) -> Sparse:
    return sum(summing(rows, count, rows.frequencies) @ abs(rows.inputs.random) for rows in chunks)
