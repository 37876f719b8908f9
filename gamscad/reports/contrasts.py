"""Differences between paired rows, and a test of each whole term."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.libraries import is_dask
from gamscad.data.tables import Columns
from gamscad.errors import InputError
from gamscad.families.refusals import refuse
from gamscad.inference.intervals import two_sided_tail
from gamscad.reports.bands import Bands
from gamscad.reports.cancelling import WithoutColumns, without_absent
from gamscad.reports.estimate import Estimate
from gamscad.reports.prediction import Predictor
from gamscad.reports.random import other_variances, shared_errors
from gamscad.reports.several import JointEstimate
from gamscad.reports.state import FitState
from gamscad.splines.design_rows import DesignRows, Inputs
from gamscad.terms.spec import ModelSpec


def contrast(
    estimate: Estimate, first: Any, second: Any, bands: Bands, random: bool
) -> pd.DataFrame:
    if is_dask(first) or is_dask(second):
        raise InputError("contrast() needs tables in memory. Call .compute() on them.")
    refuse(estimate.state.family, {"contrast(scale='response')": bands.scale == "response"})
    predictor = estimate.predictor.with_random(random)
    predictor = replace(predictor, spec=predictor.spec.sustained)
    if bands.scale != "response" or estimate.state.family.link.is_identity:
        spec = without_absent(estimate.state, predictor.spec, [first, second])
        predictor = replace(predictor, spec=spec)
    tables = [predictor.spec.read_new(table) for table in (first, second)]
    counts = [len(everything) for everything, _ in tables]
    _check_lengths(counts)
    longer = tables[counts[0] == 1 and counts[1] != 1][0]
    complete = np.broadcast_to(tables[0][0].complete & tables[1][0].complete, len(longer))
    paired = [
        used.take(np.broadcast_to(np.cumsum(everything.complete) - 1, len(longer))[complete])
        for everything, used in tables
    ]
    if isinstance(predictor.spec, WithoutColumns):
        predictor.spec.check_that_they_cancel(*paired)
    names = ["effect", "se", "ci_lower", "ci_upper", "pvalue"]
    values = np.full((len(longer), len(names)), np.nan)
    chunks = zip(
        *(predictor.rows(table_of_rows, "linear") for table_of_rows in paired),
        _same_groups(predictor, *paired),
        strict=True,
    )
    found = [_difference(estimate, predictor, bands, *chunk) for chunk in chunks]
    values[complete] = np.vstack([values[:0], *found])
    return pd.DataFrame(values, longer.index.copy(), names)


def _check_lengths(counts: list[int]) -> None:
    if counts[0] != counts[1] and 1 not in counts:
        raise InputError(
            f"The tables have {counts[0]} and {counts[1]} rows. They need the same number, unless "
            "one has a single row."
        )


def joint_contrast(estimate: JointEstimate, first: Any, second: Any, alpha: float) -> pd.DataFrame:
    """Of the predictions of several linear predictors, for each level of the response."""
    state, indexes, effects = estimate.state, [], []
    bands = Bands(state, alpha, scale="response")
    for table in (first, second):
        indexes.append(estimate.predictor.predictors(table, "linear", whole=False)[1])
        chunks = [chunk.with_roots for chunk in estimate.linked(table, "linear", "raise")]
        effects.append(np.stack([bands.linearised(one) for one in np.hstack(chunks)], axis=1))
    _check_lengths(list(map(len, indexes)))
    index = indexes[len(indexes[0]) == 1 and len(indexes[1]) != 1]
    if levels := state.spec.response_labels:
        index = pd.MultiIndex.from_product([index.to_flat_index(), levels], names=["row", "level"])
    difference = (effects[0] - effects[1]).reshape(len(index), -1)
    table = pd.DataFrame(replace(bands, scale="link").columns(difference, difference), index)
    statistic = (table["effect"] / table["se"]).where(table["effect"] != 0, 0)
    return table.assign(pvalue=two_sided_tail(statistic.to_numpy(), state.df))


def _same_groups(predictor: Predictor, first: Columns, second: Columns) -> list[Floats]:
    """For each chunk, row and random effect: 1 where the two rows are of one level."""
    same = np.empty((len(first), 0))
    for term in predictor.spec.random if len(first) else ():
        names = {name for factor in term.group for name in factor.columns} & {*first.values}
        equal = np.ones(len(first), bool)
        for name in names:
            equal &= first.values[name].to_numpy(object) == second.values[name].to_numpy(object)
        same = np.column_stack([same, *[equal] * len(term.names)])
    return [same[rows] for rows in predictor.spec.chunks(len(first))]


def _difference(
    estimate: Estimate,
    predictor: Predictor,
    bands: Bands,
    first: tuple[DesignRows, Inputs],
    second: tuple[DesignRows, Inputs],
    same: Floats,
) -> Floats:
    state, effects, slopes = estimate.state, [], []
    for design, inputs in (first, second):
        effect = design.sparse() @ estimate.with_root
        effect[:, 0] = predictor.linear_of(design, inputs)
        if predictor.spec.random:
            effect[:, 1:] -= shared_errors(state, inputs.random, effect.shape[1] - 1)
        eta, on_response = effect[:, :1], bands.scale == "response"
        slopes.append(state.family.link.slope(eta) if on_response else np.ones_like(eta))
        effects.append(bands.linearised(effect) if on_response else effect)
    difference, sides = effects[0] - effects[1], None
    if predictor.spec.random:
        (one, two), (_, inputs), (_, others) = slopes, first, second
        seen = (inputs.random.multiply(one) - others.random.multiply(two)).tocsr()
        unseen, other = one * inputs.unseen.toarray(), two * others.unseen.toarray()
        variances = other_variances(state, seen, unseen - same * other) + other_variances(
            state, 0 * seen, (1 - same) * other
        )
        difference = np.column_stack([difference, np.sqrt(variances)])
    if state.clusters and state.clusters.unseen is not None:
        ours, theirs = (
            d.sparse().multiply(s) for (d, _), s in zip((first, second), slopes, strict=True)
        )
        difference = state.without_unseen_errors(difference, ours - theirs)
    if bands.scale == "response":
        bands = replace(bands, scale="link")
    sides = np.concatenate(
        [
            predictor.jump_sides(pair[1]) * np.array([sign * slope[:, 0], np.ones(len(slope))])
            for pair, slope, sign in zip((first, second), slopes, (1, -1), strict=True)
        ]
    )
    # Two rows at the same place are on the same side of a jump, wherever it is.
    half = len(sides) // 2
    together = np.tile(
        (sides[:half, 0] == -sides[half:, 0]) & (sides[:half, 1] == sides[half:, 1]), (2, 1)
    )
    sides[:, 0] *= ~together
    se = np.linalg.norm(difference[:, 1:], axis=1)
    statistic = np.divide(
        difference[:, 0], se, out=np.where(difference[:, 0] == 0, 0, np.inf), where=se != 0
    )
    return np.column_stack(
        [
            *bands.columns(difference, difference, sides).values(),
            two_sided_tail(statistic, state.df),
        ]
    )


def anova(estimate: Estimate) -> pd.DataFrame:
    state, rows = estimate.state, {}
    for term in (term for term in state.spec.parametric if term.factors):
        effect = estimate.parameters[term.positions]
        rows[term.label] = _wald(effect, len(effect), state)
    for label, group in groupby(range(len(state.fits)), lambda i: state.spec.smooths[i].group):
        smooths = list(group)
        edf = sum(state.fits[i].edf for i in smooths)
        if all(state.fits[i].lam == 0 for i in smooths) and edf > 0.5:
            effect = np.vstack([estimate.with_root[state.layout.block(i)] for i in smooths])
            rows[label] = _wald(effect, round(edf), state)
        else:
            rows[label] = _from_p_values(
                state.uncertainty.p_values[smooths, 0], max(edf, 1), state.df
            )
    index = pd.Index(list(rows), name="term")
    table = pd.DataFrame(list(rows.values()), index, ["df", "statistic", "pvalue"], dtype=float)
    if not any(term.by for term in state.spec.smooths):
        return table
    only = _interactions(state.spec)
    return table.assign(test=["interaction" if label in only else "any effect" for label in rows])


def _interactions(spec: ModelSpec) -> set[str]:
    """The terms that hold only how an effect varies, as other terms hold that effect itself."""
    products = {t.label: [{*c.expression.columns} for c in t.factors] for t in spec.parametric}
    curves = {term.group: term for term in spec.smooths}.values()
    held = [set[str]().union(*factors) for factors in products.values()]
    held += [{*t.covariates[0].columns} for t in curves if t.is_curve and not t.by]
    held += [{*factor.columns} for factor in spec.formula.strata]
    found = {
        label
        for label, factors in products.items()
        if len(factors) > 1 and all(set[str]().union(*factors) - one in held for one in factors)
    }
    common = {x for term in curves if term.by is None for x in term.covariates}
    for term in (term for term in curves if term.by):
        assert term.by is not None
        if {*term.by.columns} in held if term.is_coefficient else common & {*term.covariates}:
            found.add(term.group)
        common |= {*term.covariates} if not term.is_coefficient else set()
    return found


def _wald(effect: Floats, rank: int, state: FitState) -> list[float]:
    from scipy import special

    # The clusters' scores sum to zero, so their covariance has a limited rank.
    df = state.df
    if np.isnan(effect).any() or (state.clusters and rank > (state.survey or state).df):
        return [rank, np.nan, np.nan]
    lengths = np.linalg.norm(effect[:, 1:], axis=1, keepdims=True)
    effect = effect / np.where(
        lengths > 1e-12 * lengths.max() * (rank < len(effect)), lengths, np.inf
    )
    axes, spreads, _ = np.linalg.svd(effect[:, 1:], full_matrices=False)
    statistic = float(np.sum((effect[:, 0] @ axes[:, :rank] / spreads[:rank]) ** 2))
    if np.isfinite(df):
        return [rank, statistic / rank, special.fdtrc(rank, df, statistic / rank)]
    return [rank, statistic, special.chdtrc(rank, statistic)]


def _from_p_values(tails: Floats, edf: float, df: float) -> list[float]:
    """The levels' tests are joined by Fisher's method. The statistic is one with that p-value."""
    from scipy import special

    tails = tails[np.isfinite(tails)].clip(1e-300, 1)
    if not len(tails):
        return [edf, np.nan, np.nan]
    tail = max(special.chdtrc(2 * len(tails), -2 * np.log(tails).sum()), 1e-300)
    if np.isfinite(df):
        return [edf, df / edf * (1 / special.betaincinv(df / 2, edf / 2, tail) - 1), tail]
    return [edf, special.chdtri(edf, tail), tail]
