"""Average marginal effects: a column's effect on the mean response, averaged over the rows.

The estimate and its gradient by the coefficients are sums over the rows, so they add across
partitions. Errors are by the delta method, with the rows' covariates held.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.data.columns import Level, plain_level, sorted_levels
from gamscad.data.sample import Partitions, Sample
from gamscad.data.tables import Columns
from gamscad.errors import InputError, JumpWarning, RowsUnavailableError, choose, listing, warn
from gamscad.families.joint import JointFamily
from gamscad.families.refusals import refuse
from gamscad.inference.intervals import two_sided_tail
from gamscad.limits import MOST_PARAMETRIC_COLUMNS
from gamscad.reports.bands import Bands
from gamscad.reports.estimate import Estimate
from gamscad.reports.moved_rows import BetweenLevels, Move, SmallStep, Unmoved
from gamscad.reports.prediction import Predictor
from gamscad.reports.random import other_variances, shared_errors
from gamscad.reports.several import JointEstimate, in_the_mean
from gamscad.reports.state import FitState
from gamscad.reports.steps import jumps
from gamscad.splines.design_rows import DesignRows
from gamscad.terms.spec import ModelSpec

STEP = 1e-5
Mover = Callable[[Columns], Move]


def average_effect(estimate: Estimate, column: str, alpha: float) -> pd.DataFrame:
    state, partitions, bands = estimate.state, estimate.partitions, Bands(estimate.state, alpha)
    specs = [part.state.spec for part in in_mean(estimate)]
    _check(state, specs, column)
    spec = next(spec for spec in specs if column in spec.types)
    if partitions is None:
        raise RowsUnavailableError(
            "average_effect() needs the training rows, and this model was loaded from a file. "
            "Fit it again."
        )
    partitions = partitions.mapped(partial(with_a_value, spec, column))
    if all(is_a_factor(one, column) for one in specs if column in one.types):
        first, *others = levels_of(spec, column, partitions)
        moves = [[between(one, column, (first, level)) for one in specs] for level in others]
        effects = np.vstack([mean_change(estimate, partitions, move) for move in moves])
        index = pd.Index(others, name=column)
    else:
        effects, index = _mean_slope(estimate, partitions, column), pd.Index([column])
    if state.family.has_levels:
        levels = state.spec.response_labels or []
        index = pd.MultiIndex.from_product([index, levels], names=[index.name, "level"])
    table = pd.DataFrame(bands.columns(effects, effects), index)
    statistic = table["effect"] / table["se"].where(table["se"] > 0)
    return table.assign(pvalue=two_sided_tail(statistic.to_numpy(), state.df))


def in_mean(estimate: Estimate) -> list[Estimate]:
    """The linear predictors that the predictions depend on."""
    if not isinstance(estimate, JointEstimate):
        return [estimate]
    return [estimate.parts[one.name] for one in estimate.family.predictors if one.in_mean]


def between(spec: ModelSpec, column: str, levels: tuple[Level, Level]) -> Mover:
    return BetweenLevels(spec, column, levels) if column in spec.types else Unmoved(spec)


def with_a_value(spec: ModelSpec, column: str, sample: Sample) -> Sample:
    """A gap that is filled cannot be moved."""
    given = spec.preparation.were_given(sample.columns, [column])
    given &= sample.columns.values[column].notna().to_numpy()
    return sample if given.all() else sample.take(np.flatnonzero(given))


def _check(state: FitState, specs: list[ModelSpec], column: str) -> None:
    refuse(state.family, "average_effect()")
    choose("column", column, {name: None for spec in specs for name in spec.types})
    if any(column in factor.columns for term in state.spec.random for factor in term.group):
        raise InputError(
            f"{column} is a group of random effects. Use partial_effect({column!r}) or contrast()."
        )


def is_a_factor(spec: ModelSpec, column: str) -> bool:
    """Numbers are, if the formula takes nothing of them but their levels, as in ``C(x)``."""
    kind, uses = spec.types[column], [use for use in spec.uses if column in use.expression.columns]
    if kind.kind == "labels":
        return all(use.levels or not use.expression.is_column for use in uses)
    as_levels = (
        use.levels
        and (use.expression.is_column or use.expression.code.startswith(("C(", "factor(")))
        for use in uses
    )
    return kind.kind == "booleans" or (kind.kind == "numbers" and all(as_levels))


def levels_of(spec: ModelSpec, column: str, partitions: Partitions) -> list[Level]:
    seen = partitions.total(partial(_seen, column))
    if len(seen) > MOST_PARAMETRIC_COLUMNS:
        raise InputError(
            f"{column} has {len(seen):,} levels. Use contrast() for the ones that you need."
        )
    declared = [use.levels for use in spec.uses if use.levels and set(use.levels) == set(seen)]
    order = [*declared, spec.scope.types[column].categories or sorted_levels(seen)][0]
    return [level for level in order if level in seen]


def _seen(column: str, sample: Sample) -> Counter[Level]:
    return Counter(map(plain_level, sample.columns.values[column].unique()))


def _mean_slope(estimate: Estimate, partitions: Partitions, column: str) -> Floats:
    found = [_small_step(part.state, partitions, column) for part in in_mean(estimate)]
    moves, steps = [move for move, _ in found], [label for _, labels in found for label in labels]
    longer = [replace(m, share=2 * STEP) if isinstance(m, SmallStep) else m for m in moves]
    slope, rougher = (
        mean_change(estimate, partitions, moves),
        mean_change(estimate, partitions, longer),
    )
    if np.any(np.abs(slope - rougher)[:, 0] > 0.01 * np.linalg.norm(slope, axis=1)):
        raise InputError(
            f"The fit has no slope in {column} at some rows, as the formula has a step or a root "
            "there. Use contrast() for a change of a given size."
        )
    if steps:
        warn(
            f"{listing(dict.fromkeys(steps))} jumps, and an average slope leaves jumps out. For "
            f"the whole change between two values of {column}, use contrast(scale='response').",
            JumpWarning,
        )
    return slope


def _small_step(state: FitState, partitions: Partitions, column: str) -> tuple[Mover, list[str]]:
    """With the labels of what jumps along the column."""
    spec, with_jumps = state.spec, {}
    if column not in spec.types:
        return Unmoved(spec), []
    kind = spec.types[column]
    clock = Clock() if kind.kind == "labels" else Clock(kind.kind, kind.zone)
    ends = partitions.total(partial(_extremes, column, clock))
    if (extent := (min(ends), max(ends)))[0] == extent[1]:
        raise InputError(
            f"{column} is constant in the rows used, so they say nothing of its effect. "
            "Name another column."
        )
    found = partitions.total(partial(jumps, spec, column, clock, extent))
    held = {u.expression for u in spec.uses if u.is_discrete and column in u.expression.columns}
    held |= {expression for expression, _ in found if (expression, True) not in found}
    steps = sorted(expression.label for expression in {*held, *(pair[0] for pair in found)})
    for smooth, (term, fit, _) in enumerate(state.smooths()):
        if column in term.covariates[0].columns and (fit.degree == 0 or 0 in fit.knot_degrees):
            with_jumps[smooth] = fit.space.margins[0]
            steps += [term.group] * bool(len(fit.knots))
    return SmallStep(spec, column, clock, extent, STEP, held, with_jumps), steps


def _extremes(column: str, clock: Clock, sample: Sample) -> list[float]:
    x = clock.to_numbers(sample.columns.values[column]) if len(sample.columns) else None
    return [] if x is None else [x.min(), x.max()]


def mean_change(estimate: Estimate, partitions: Partitions, moves: list[Mover]) -> Floats:
    """Of the change in the rows' means over the length of their move, with a root of its errors.

    There is a move for each linear predictor, and the answer has a row for each level.
    """
    if isinstance(estimate, JointEstimate):
        parts = in_mean(estimate)
        totals = partitions.total(
            partial(_joint_sums, estimate.family, [p.predictor for p in parts], moves)
        )
        roots = np.vstack([part.with_root[:, 1:] for part in parts])
        return np.column_stack([totals[:, 1], totals[:, 2:] @ roots]) / totals[:, :1]
    state, sums = estimate.state, partitions.total(partial(_sums, estimate.predictor, moves[0]))
    value, fixed, random = np.split(sums[1:] / sums[0], [1, 1 + state.layout.size])
    errors = fixed @ estimate.with_root[:, 1:]
    if state.spec.random:
        from scipy import sparse

        row, unseen = (
            sparse.csr_array(random[None]),
            np.zeros((1, sum(map(len, state.errors.covariances)))),
        )
        errors -= shared_errors(state, row, len(errors))[0]
        errors = np.append(errors, np.sqrt(other_variances(state, row, unseen)))
    return state.without_unseen_errors(np.append(value, errors)[None], fixed[None])


def _sums(predictor: Predictor, move: Mover, sample: Sample) -> Floats:
    """The rows' weight, their change, and its gradient by the coefficients and random effects."""
    spec, link, size = predictor.spec, predictor.family.link, predictor.layout.size
    sums = np.zeros(2 + size + spec.random_size)
    for chunk in map(sample.take, spec.chunks(len(sample.columns))):
        # A binomial row stands for its trials.
        counts = chunk.frequencies * chunk.sampling * chunk.weights**predictor.family.takes_labels
        before, after, length = move(chunk.columns)
        change: Any = 0
        for sign, inputs in ((-1, before), (1, after)):
            if inputs is None:
                continue
            design = DesignRows.of(predictor.layout, inputs)
            eta = predictor.linear_of(design, inputs)
            change, factors = (
                change + sign * link.mean(eta),
                sign * link.slope(eta) * counts / length,
            )
            sums[2 : 2 + size] += design.transposed_times(factors)
            sums[2 + size :] += factors @ inputs.random if spec.random else 0
        sums[:2] += counts.sum(), counts @ (change / length)
    return sums


def _joint_sums(
    family: JointFamily, predictors: list[Predictor], moves: list[Mover], sample: Sample
) -> Any:
    """The same for several linear predictors, with a row for each level."""
    sums: Any = 0
    for chunk in map(sample.take, predictors[0].spec.chunks(len(sample.columns))):
        counts = chunk.frequencies * chunk.sampling * chunk.weights
        moved = [move(chunk.columns) for move in moves]
        length = next(move.length for move in moved if move.length is not None)
        before = [move.before for move in moved if move.before is not None]
        sides = [(-1, before)] * bool(before) + [(1, [move.after for move in moved])]
        for sign, inputs in sides:
            designs = [DesignRows.of(p.layout, m) for p, m in zip(predictors, inputs, strict=True)]
            effects = [
                p.linear_of(design, m)[:, None]
                for p, design, m in zip(predictors, designs, inputs, strict=True)
            ]
            eta, gradients = in_the_mean(family, effects)
            linked, factors = family.linked_predictions(eta), (sign * counts / length)[:, None]
            slopes = gradients * family.response_link.slope(linked) * factors
            parts = [(design.sparse().T @ s).T for design, s in zip(designs, slopes, strict=True)]
            change = np.sum(factors * family.response_link.mean(linked), axis=0)
            sums = sums + np.column_stack([0 * change + counts.sum() / len(sides), change, *parts])
    return sums
