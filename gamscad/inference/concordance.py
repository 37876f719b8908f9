"""Harrell's C (Harrell and others, 1982), in time n log n."""

from __future__ import annotations

import numpy as np

from gamscad._compiled import compiled
from gamscad._typing import Floats, Ints
from gamscad.families.risk_sets import Hazards


def concordance(hazards: Hazards) -> float:
    """Of the pairs of an event and a row that outlives it, the share in which the event had the
    higher risk. Equal risks count as half.
    """
    sets, weights = hazards.sets, hazards.weights
    ranks = np.unique(np.log(hazards.risks).round(12), return_inverse=True)[1]
    rows, events = np.arange(len(ranks)), np.flatnonzero(sets.events)
    # At each time, rows enter and leave before its events are compared with those who stay.
    times = np.concatenate([sets.first, sets.stop - sets.events, sets.stop[events] - 0.5])
    order = np.argsort(times, kind="stable")
    involved = np.concatenate([rows, rows, events])[order]
    kinds = np.repeat([1.0, -1.0, 0.0], [len(rows), len(rows), len(events)])[order]
    lower, pairs = _compare(ranks[involved], weights[involved], kinds)
    return lower / pairs if pairs > 1e-9 else np.nan


@compiled()
def _compare(ranks: Ints, weights: Floats, kinds: Floats) -> tuple[float, float]:
    """The weights at risk are kept by rank in a binary indexed tree."""
    tree, total, lower, pairs = np.zeros(ranks.max() + 2), 0.0, 0.0, 0.0
    for i in range(len(ranks)):
        if kinds[i] != 0:
            node, total = ranks[i] + 1, total + kinds[i] * weights[i]
            while node < len(tree):
                tree[node] += kinds[i] * weights[i]
                node += node & -node
            continue
        pairs += weights[i] * total
        for with_equals in range(2):
            node = ranks[i] + with_equals
            while node > 0:
                lower += weights[i] * tree[node] / 2
                node -= node & -node
    return lower, pairs
