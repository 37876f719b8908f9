"""Where a curve surely rises or falls."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gamscad.inference.intervals import pointwise_critical
from gamscad.reports.effects import Effects, by_level
from gamscad.reports.estimate import Estimate


def changes(estimate: Estimate, term: str, alpha: float) -> pd.DataFrame:
    smooths = estimate.state.find_curves(term)
    return by_level(estimate.state, smooths, [stretches(estimate, i, alpha) for i in smooths])


def stretches(estimate: Estimate, smooth: int, alpha: float) -> pd.DataFrame:
    """The runs of points at which the slope's simultaneous band excludes zero."""
    effects = Effects(estimate, alpha, simultaneous=True, warns=False)
    slopes = effects.partial(estimate.state.spec.smooths[smooth].label, deriv=1)
    line = estimate.line_beside(smooth)
    # The errors of a parametric line and of the smooth are added, which is conservative.
    reach = pointwise_critical(alpha, estimate.state.df) * np.linalg.norm(line[1:])
    lower, upper = slopes["ci_lower"] + line[0] - reach, slopes["ci_upper"] + line[0] + reach
    signs = np.select([lower > 0, upper < 0], ["rising", "falling"], "")
    runs = slopes["x"].groupby(np.cumsum(signs != np.roll(signs, 1)))
    table = pd.DataFrame({"start": runs.first(), "end": runs.last()})
    table["direction"] = signs[[rows[0] for rows in runs.indices.values()]]
    return table[table["direction"] != ""].reset_index(drop=True)
