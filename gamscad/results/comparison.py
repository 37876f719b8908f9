"""Several fits of the same rows, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gamscad.data.sample import InMemory
from gamscad.errors import InputError
from gamscad.results.cross_validation import cross_validate, folds_for
from gamscad.results.results import GAMResults


def compare(
    *fits: GAMResults | Sequence[GAMResults] | Mapping[str, GAMResults],
    cv: int | None = None,
    groups: Any = None,
    time: Any = None,
    random_state: int = 0,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Compare fits of the same response on the same rows, by AIC and other measures.

    Parameters
    ----------
    *fits : GAMResults
        The fits, or one list or dict of them. They are named by their keys, or else their formulas.
        Cox models must have the same strata, as their partial likelihoods depend on those.
    cv : int, optional
        Cross-validate with so many folds; or with five, if only ``groups`` or ``time`` is given.
        The knots and terms are selected again in each fold, and a level that it lacks gets the
        average effect.
    groups : str or array, optional
        A column whose levels each stay within one fold.
    time : str or array, optional
        A column by which the rows are cut into ``cv + 1`` blocks. Each block but the first is
        tested on a fit to all earlier ones.
    random_state : int
        The seed of the folds.
    progress : bool or "auto"
        As in `GAM.fit`.

    Returns
    -------
    DataFrame
        ``knots``, ``edf``, ``deviance``, ``rsquared``, ``llf``, ``aic``, ``bic`` and
        ``delta_aic``. All take the selected knots as given, which favours a fit with many knots.
        Cross-validation adds ``cv_deviance``, the sum over the held-out rows, and ``cv_se``, the
        standard error of its difference from the best. The first fit's family gives the deviance
        for all. For Cox models it is -2 log partial likelihood within each fold.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> line = gamscad.gam("volume ~ year", nile.load_pandas().data).fit()
    >>> gamscad.compare(line, result)["aic"].idxmin()
    'volume ~ s(year)'
    """
    given = fits[0] if len(fits) == 1 and not isinstance(fits[0], GAMResults) else fits
    members = (
        list(given.values())
        if isinstance(given, Mapping)
        else list(given)
        if isinstance(given, Sequence)
        else []
    )
    results = [fit for fit in members if isinstance(fit, GAMResults)]
    if not results or len(results) < len(members):
        raise InputError("compare() takes the results of fit(), or a list or dict of them.")
    labels = list(given) if isinstance(given, Mapping) else [fit.formula for fit in results]
    for label, fit in zip(labels, results, strict=True):
        if not _same_rows(results[0], fit):
            raise InputError(
                f"{label!r} ({fit.nobs} rows) and {labels[0]!r} ({results[0].nobs} rows) were not "
                "fitted to the same response on the same rows. Drop incomplete rows, and refit."
            )
        if differences := _other_likelihood(results[0], fit):
            raise InputError(
                f"{label!r} and {labels[0]!r} differ in their {differences}, so their likelihoods "
                "are not of the same data, and cannot be compared. Give both fits the same."
            )
    names = ["edf", "deviance", "rsquared", "llf", "aic", "bic"]
    rows = [[fit._knot_count, *(getattr(fit, name) for name in names)] for fit in results]
    table = pd.DataFrame(rows, pd.Index(labels, name="model"), ["knots", *names])
    table = table.assign(delta_aic=table["aic"] - table["aic"].min())
    if cv is None and groups is None and time is None:
        return table
    folds = folds_for(results, 5 if cv is None else cv, groups, time, random_state)
    return table.assign(**cross_validate(results, labels, folds, progress))


def _same_rows(first: GAMResults, second: GAMResults) -> bool:
    ours, theirs = first._state.statistics, second._state.statistics
    if not np.allclose(
        [ours.nobs, *ours.response_sums],
        [theirs.nobs, *theirs.response_sums],
        rtol=1e-11,
        atol=1e-9,
    ):
        return False
    if isinstance(first._estimate.partitions, InMemory) and isinstance(
        second._estimate.partitions, InMemory
    ):
        return bool(
            first._estimate.partitions.sample.columns.index.isin(
                second._estimate.partitions.sample.columns.index
            ).all()
        )
    return True


def _other_likelihood(first: GAMResults, second: GAMResults) -> str:
    """What makes two fits of the same rows count those rows differently; else nothing."""
    ours, theirs = first._state, second._state
    if ours.survival and theirs.survival:
        if len(ours.others) != len(theirs.others):
            return "causes"
        gap = ours.survival.follow_up.null_llf - theirs.survival.follow_up.null_llf
        if np.isnan(gap):  # 0.3.0 did not save that
            one, other = (
                {*s.spec.formula.strata, s.family.write()["ties"]} for s in (ours, theirs)
            )
            return "strata() or ties=" * (one != other)
        if abs(gap) > 1e-9 * abs(ours.survival.follow_up.null_llf):
            return "strata(), times of entry, ties= or weights"
    if not (first._estimate.has_rows and second._estimate.has_rows):
        return "sampling_weights=" * (ours.noise.is_sampled != theirs.noise.is_sampled)
    samples = [fit._estimate.sample("compare()") for fit in (first, second)]
    weights = {"sampling_weights=": [s.sampling / s.sampling.mean() for s in samples]}
    if ours.family.has_unit_scale and theirs.family.has_unit_scale:
        weights["weights="] = [s.weights for s in samples]
    for option, pair in weights.items():
        here, there = (s.frequencies @ w**2 for s, w in zip(samples, pair, strict=True))
        if not np.isclose(here, there):
            return option
    return ""
