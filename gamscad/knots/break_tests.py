"""The p-value of a break whose place was searched for.

As the place moves, the break's t statistic is a smooth or a rough random function under the null.
The chance that it ever reaches c depends on how quickly it forgets: on the correlations of
neighbouring places.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from gamscad._typing import Floats


def searched_p_value(gain: float, correlations: Floats, rows: Floats | None, df: float) -> float:
    """``gain`` is the greatest t². For a jump, ``rows`` lie between each two places."""
    if not gain > 0:
        return 1.0
    at_one_place = 2 * special.stdtr(df, -np.sqrt(gain))
    density = (1 + gain / df) ** (-(df - 1) / 2)  # exp(-gain / 2), for an estimated scale
    if rows is None:  # Hotelling's (1939) tube around a curve of this length
        crossings = np.arccos(correlations.clip(-1, 1)).sum() / np.pi
    else:  # an Ornstein-Uhlenbeck process, seen only at the rows (Siegmund, 1985)
        lengths, normal = -np.log(correlations.clip(1e-3, 1)), -2 * np.log(max(density, 1e-300))
        steps = np.sqrt(2 * normal * lengths / rows.clip(1))
        crossings = np.sqrt(2 * normal / np.pi) * lengths @ np.exp(-0.583 * steps)
    return float(min(at_one_place + crossings * density, 1))
