"""Cross-validation of fits of the same rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats, Ints
from gamscad.data.columns import kind_of
from gamscad.errors import DataError, InputError, require_count
from gamscad.families.refusals import refuse
from gamscad.modelling.held_out import held_out_deviances
from gamscad.progress import progress_bar
from gamscad.results.results import GAMResults


@dataclass(frozen=True)
class Folds:
    splits: list[tuple[Ints, Ints]]  # the rows to fit, and those to test
    units: Ints  # rows of different units are taken as independent in the standard error

    @classmethod
    def of_groups(cls, groups: Ints, count: int, seed: int) -> Folds:
        _require_enough(groups, count, "rows or groups")
        folds = (np.random.default_rng(seed).permutation(groups.max() + 1) % count)[groups]
        return cls(
            [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(count)], groups
        )

    @classmethod
    def of_times(cls, ranks: Ints, count: int) -> Folds:
        """Each block but the first is tested on a fit to all those before it."""
        _require_enough(ranks, count + 1, "times")
        blocks = ranks * (count + 1) // (ranks.max() + 1)
        tested = range(1, count + 1)
        return cls(
            [(np.flatnonzero(blocks < k), np.flatnonzero(blocks == k)) for k in tested], blocks
        )


def _require_enough(codes: Ints, least: int, what: str) -> None:
    if codes.max() + 1 < least:
        raise InputError(f"There are only {codes.max() + 1} {what}, too few for cv=. Lower it.")


def folds_for(fits: Sequence[GAMResults], cv: int, groups: Any, time: Any, seed: int) -> Folds:
    require_count("cv", cv, 2)
    require_count("random_state", seed, 0)
    first, *others = (fit._estimate.sample("compare(cv=)") for fit in fits)
    if not all(first.columns.index.equals(other.columns.index) for other in others):
        raise InputError("With cv=, the fits must have their rows in the same order. Refit them.")
    if groups is not None and time is not None:
        raise InputError("Give groups= or time=, not both.")
    if time is not None:
        column = fits[0].model._column("time", time)
        if kind_of(column) == "labels" and not getattr(column.dtype, "ordered", False):
            raise DataError("time= must hold numbers or dates. Convert it with pandas.to_datetime.")
        return Folds.of_times(pd.factorize(column, sort=True)[0], cv)
    if groups is not None:
        return Folds.of_groups(pd.factorize(fits[0].model._column("groups", groups))[0], cv, seed)
    for state in (fit._state for fit in fits):
        if series := state.errors.series:
            cure = f"time={series.time!r}"
        elif state.clusters:
            cure = f"groups={state.clusters.column!r}"
        else:
            continue
        raise InputError(
            "The rows are correlated, so folds drawn at random would favour a fit to their noise. "
            f"Add {cure}."
        )
    return Folds.of_groups(np.arange(len(first.columns)), cv, seed)


def cross_validate(
    fits: Sequence[GAMResults], labels: Sequence[str], folds: Folds, progress: bool | str
) -> dict[str, Floats]:
    _check_targets(fits)
    for fit in fits:
        refuse(fit._state.family, "compare(cv=)")
        if fit._state.survival and fit._state.others:
            raise InputError("cv= does not go with competing risks. Compare the fits by AIC.")
    family, units = fits[0]._state.family, folds.units.copy()
    deviances = np.zeros((len(fits), len(units)))
    with progress_bar(progress, len(fits) * len(folds.splits)) as tick:
        for fit, label, own in zip(fits, labels, deviances, strict=True):
            assembly, rows = fit.model._assembly, fit._estimate.sample("compare(cv=)")
            if assembly is None:
                raise InputError("cv= cannot refit one linear predictor by itself.")
            for number, (train, test) in enumerate(folds.splits):
                try:
                    split = rows, train, test
                    own[test] = held_out_deviances(assembly, fit._options, *split, family.judge)
                except InputError as error:
                    error.args = (f"In fold {number + 1} of {label!r}: {error}",)
                    raise
                units[test] = number if family.is_partial else units[test]  # a risk set joins rows
                tick()
            if not np.isfinite(own).all():
                raise DataError(
                    f"{label!r} predicts means that the {family.name} family cannot have, and the "
                    "first fit's deviance judges all. Put it first."
                )
    tested = np.concatenate([test for _, test in folds.splits])
    by_unit = pd.DataFrame(deviances.T[tested]).groupby(units[tested]).sum().to_numpy()
    totals = by_unit.sum(axis=0)
    differences = by_unit - by_unit[:, [totals.argmin()]]
    return {"cv_deviance": totals, "cv_se": differences.std(axis=0, ddof=1) * np.sqrt(len(by_unit))}


def _check_targets(fits: Sequence[GAMResults]) -> None:
    targets = {fit._state.family.target for fit in fits}
    if len(targets) > 1:
        raise InputError(
            f"The fits predict {' and '.join(sorted(targets))}, so no one loss can judge them. "
            "Compare fits of one kind."
        )
