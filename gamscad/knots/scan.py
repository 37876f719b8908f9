"""The Bayes factor of one more jump or kink, summed over all places in one scan.

The smoothness of the curve around it is integrated out afresh for each place. That takes no new
decomposition, as a column changes each even ridge's marginal likelihood by a term of rank one.
"""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats
from gamscad.knots.free_knots import FreeKnots, Knot, Knots
from gamscad.smoothing.members import log_sum
from gamscad.smoothing.posterior import SmoothPosterior


def next_break(posterior: SmoothPosterior, problem: FreeKnots, given: Knots) -> tuple[Knot, float]:
    """The likeliest one, and the log Bayes factor. The posterior has the ``given`` breaks."""
    curved, likelihood = posterior.curved, posterior.likelihood
    allowed = np.flatnonzero(np.concatenate([problem.allowed(given, degree) for degree in (0, 1)]))
    if not len(allowed):
        return Knot(0, 0), -np.inf
    columns = np.hstack([problem.columns[0], problem.columns[1]])[:, allowed]
    alone = np.sum(columns**2, axis=0) + 1e-300
    columns = columns - curved.taken @ (curved.taken.T @ columns) if given else columns
    squares, matches = np.sum(columns**2, axis=0), curved.z @ columns

    def log_factors(rss: Floats | float, matches: Floats, left: Floats) -> Floats:
        """With the prior of `priors.log_occam_factor` for the size."""
        left = np.maximum(left, 1e-12 * alone)
        gains = likelihood.log_ratio(rss, matches**2 / left)
        spread = np.maximum(2 * gains, likelihood.problem.nobs * left / alone)
        return gains * spread / (1 + spread) - np.log1p(spread) / 2

    line = np.log(posterior.line_prior)
    logs = [line + log_factors(curved.rss, matches, squares)]
    for ridges in posterior.ridges:
        share = np.log((1 - posterior.line_prior) / len(posterior.ridges))
        used = slice(ridges.best + 3)  # beside a break, the curve needs no more freedom
        kept, along = ridges.kept[used], ridges.frame.T @ columns
        factors = log_factors(
            curved.rss - ridges.gains[used, None],
            matches - (kept * ridges.along) @ along,
            squares - kept @ along**2,
        )
        logs.append(share + ridges.logs[used, None] + factors)
    table = np.vstack(logs)
    degree, position = divmod(int(allowed[table.max(axis=0).argmax()]), len(problem.places))
    log_factor = log_sum(table) - np.log(len(allowed)) - posterior.log_evidence_if_even
    return Knot(position, degree), log_factor
