"""Counts with far more zeros than their family expects."""

from __future__ import annotations

from gamscad.errors import ZerosWarning, warn
from gamscad.reports.state import FitState

FAR_MORE, BY_CHANCE = 1.1, 0.003  # times the expected number; and the level of the test


def warn_of_zeros(state: FitState) -> None:
    """The test is conservative, as the fit has adapted to the zeros and their chances differ."""
    from scipy import special

    (seen, expected), rows = state.statistics.zeros, state.statistics.nobs
    if not seen > FAR_MORE * expected + 1 or state.statistics.separated:
        return
    if special.betainc(seen, max(rows - seen, 0) + 1, expected / rows) > BY_CHANCE:
        return
    also = ""
    if state.statistics.overdispersed and state.family.overdispersed_family:
        also = f" The spread of family={state.family.overdispersed_family!r} may explain them too."
    if state.spec.random or state.errors.series:
        also += " Those models take clusters= in place of random effects or AR1."
    warn(
        f"{state.spec.formula.response.label} has {seen:,.0f} zeros, where the fit expects "
        f"{expected:,.0f}. If some rows could only be zero, use zero_inflation='1'. If being above "
        f"zero is a step of its own, use hurdle='1'. Both take terms too.{also}",
        ZerosWarning,
    )
