"""From an effect on an ordinal model's linear predictor to the logit of one level's probability.

Intervals are formed on that scale, so that they stay between 0 and 1.
"""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats
from gamscad.families.ordinal import Intervals


def level_logit(effect: Floats, cutpoints: Floats, level: int) -> Floats:
    """Each has its values in the first column and a root of their errors after. The cut points
    may have more columns.
    """
    rows = Intervals(cutpoints[:, 0], level, effect[:, 0])
    others = np.clip(sum(rows.tails), 1e-300, 1)
    around = np.pad(cutpoints, [(1, 1), (0, 0)])[level : level + 2]
    logit = np.column_stack(rows.cutpoint_scores) @ around
    logit[:, : effect.shape[1]] += rows.score[:, None] * effect
    logit /= others[:, None]
    logit[:, 0] = rows.log_probability - np.log(others)
    return logit


def level_sides(sides: Floats, eta: Floats, cutpoints: Floats, level: int) -> Floats:
    """`SmoothFit.other_sides`, with the changes that they make in that logit."""
    moved = sides.copy()
    for changes in moved[:, 0]:
        there, here = (
            level_logit(v[:, None], cutpoints[:, :1], level) for v in (eta + changes, eta)
        )
        changes[:] = (there - here)[:, 0]
    return moved
