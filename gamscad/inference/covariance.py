"""Which covariance a fit gets: the family's own, or a sandwich."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gamscad.diagnostics.departures import Departures, departures
from gamscad.errors import InputError
from gamscad.fitting.outcome import Fit
from gamscad.inference.statistics import SAME_VARIANCE, Statistics, is_overdispersed
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.sandwich.cluster_scores import effective_clusters, score_variance
from gamscad.sandwich.observed import by_observed_information, with_observed_information
from gamscad.sandwich.scores import Correction, FitAtRows, ScoreVariance, row_scores
from gamscad.sandwich.single_clusters import (
    UnseenErrors,
    WithModelVariance,
    effects_within_clusters,
)
from gamscad.solvers.linalg import whitener
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.spec import SplineSpec
from gamscad.splines.spread import Spread

FEWEST_EFFECTIVE = 2.5  # clusters behind a coefficient


@dataclass(frozen=True)
class ChosenCovariance:
    cov_type: str
    df: float  # of t intervals; infinite for normal ones
    scores: ScoreVariance | None = None  # None if the score varies as the family says
    departures: Departures = field(default_factory=Departures)
    on_few_clusters: Sequence[int] = ()  # the parametric columns whose errors rest on one or two
    unseen: UnseenErrors | None = None  # if some effects lie within single clusters
    of_the_paper: bool = False  # with the bands and tests that `method="lqa"` has always had
    spread: Spread | None = None  # of the noise, for the intervals of new rows


def check_cov_type(options: FitOptions, data: FitInput, has_repeats: bool) -> None:
    in_the_way = {
        "clusters= or survey_strata=": data.has_design,
        "random effects": data.structure.start.roots,
        "freq_weights=": has_repeats,
    }
    for name in (name for name, is_used in in_the_way.items() if is_used and data.lags is not None):
        raise InputError(
            f"cov_type='HAC' is for rows in order of time, and does not go with {name}. Leave one "
            "of them out."
        )
    if options.cov_type == "nonrobust" and data.is_sampled:
        raise InputError(
            "cov_type='nonrobust' does not go with sampling_weights=, whose errors need a "
            "sandwich. Leave it out, or use weights= if the weights are precisions."
        )
    if options.cov_type == "nonrobust" and data.strata:
        raise InputError(
            "cov_type='nonrobust' does not go with survey_strata=, whose errors come from the "
            "design. Leave one of them out."
        )
    if options.cov_type == "nonrobust" and data.clusters:
        raise InputError(
            "cov_type='nonrobust' takes the rows as independent, and clusters= says that they are "
            "not. Leave one of them out."
        )


def covariance(
    found: Fit, data: FitInput, statistics: Statistics, options: FitOptions
) -> ChosenCovariance:
    fit, family = found.selection.fit, found.selection.fit.state.family
    exact = family.least_squares and statistics.scale_is_estimated
    df, cov_type = statistics.df_resid if exact else np.inf, options.cov_type
    keeps_numbers = options.method == "lqa" and family.has_lqa_covariance
    if cov_type == "auto" and keeps_numbers and not data.has_design:
        return _of_the_paper(fit, data, statistics, df)
    # 0s and 1s have the variance that their mean says, and a scale that is given is taken on trust.
    binary = family.has_unit_scale and data.only_zeros_and_ones
    # With several predictors, the fit has been told whether its rows are doubted.
    trusted = binary or not isinstance(options.scale, str | None) or bool(data.layout.owners)
    seen, spread = (Departures(), None) if trusted or family.is_robust else departures(fit, data)
    return replace(_chosen(fit, data, statistics, options, df, trusted, seen), spread=spread)


def _chosen(
    fit: PirlsResult,
    data: FitInput,
    statistics: Statistics,
    options: FitOptions,
    df: float,
    trusted: bool,
    seen: Departures,
) -> ChosenCovariance:
    family, cov_type = fit.state.family, options.cov_type
    needed = bool(data.has_design or data.is_sampled or family.is_robust or data.is_doubted)
    doubted = not trusted and (seen.uneven or seen.heavy_tails or _has_another_scale(fit))
    if cov_type == "nonrobust" or (cov_type == "auto" and not (needed or doubted)):
        return _of_the_family(fit, statistics, df, seen)
    if data.strata:
        return _of_a_survey(fit, statistics, cov_type == "HC3", seen)
    if cov_type == "auto":
        cov_type = "HC1" if data.is_sampled and not data.clusters else "HC3"
    correction = replace(_correction(cov_type, fit, statistics), guarded=options.cov_type == "auto")
    if cov_type == "HAC" and (options.cov_kwds or {}).get("use_correction"):
        correction = Correction(statistics.nobs / max(statistics.df_resid, 1))
    at, scale = FitAtRows.of(fit), fit.noise if statistics.scale_is_estimated else statistics.scale
    scores = with_observed_information(score_variance(fit.state, at, correction, scale), fit, at)
    if data.clusters:
        return _among_clusters(fit, at, scores, scale, seen)
    if options.cov_type == "auto" and not needed and _agrees_with_the_model(scores, fit, at, scale):
        return _of_the_family(fit, statistics, df, seen)
    return ChosenCovariance(
        cov_type, df if fit.specs else np.inf, scores, seen
    )  # as statsmodels has it


def _of_a_survey(
    fit: PirlsResult, statistics: Statistics, left_out: bool, seen: Departures
) -> ChosenCovariance:
    """As in R's survey package: with a GLM's expected information, and its degrees of freedom."""
    family, problem = fit.state.family, fit.state.problem
    at, scale = FitAtRows.of(fit), fit.noise if statistics.scale_is_estimated else statistics.scale
    scores = score_variance(fit.state, at, Correction(left_out=left_out), scale)
    if family.is_robust or family.has_observed_errors:
        scores = with_observed_information(scores, fit, at)
    chosen = ChosenCovariance("survey", np.inf, scores, seen)
    if problem.clusters:
        chosen = _among_clusters(fit, at, scores, scale, seen)
    left = problem.design_df + 1 - max(len(problem.layout.shift), 1)
    return replace(chosen, cov_type="survey", df=left if left >= 1 else problem.design_df)


def _among_clusters(
    fit: PirlsResult, at: FitAtRows, scores: ScoreVariance, scale: float, seen: Departures
) -> ChosenCovariance:
    df = fit.state.problem.design_df
    on_few = np.flatnonzero(effective_clusters(fit, at) < FEWEST_EFFECTIVE).tolist()
    if not (effects := effects_within_clusters(fit, at)).shape[1]:
        return ChosenCovariance("cluster", df, scores, seen, on_few)
    scores = WithModelVariance(scores, effects, fit.state.problem.cross.gram @ effects, scale)
    root = np.sqrt(scale) * at.root
    unseen = UnseenErrors(root, root @ (at.root.T @ scores.scores))
    return ChosenCovariance("cluster", df, scores, seen, on_few, unseen)


def _of_the_family(
    fit: PirlsResult, statistics: Statistics, df: float, seen: Departures
) -> ChosenCovariance:
    is_observed = fit.state.family.has_observed_errors and not fit.state.errors
    scores = by_observed_information(fit, statistics.scale) if is_observed else None
    return ChosenCovariance("nonrobust", df, scores, seen)


def _correction(cov_type: str, fit: PirlsResult, statistics: Statistics) -> Correction:
    n, df_resid, clusters = statistics.nobs, max(statistics.df_resid, 1), fit.state.problem.clusters
    is_glm = not (fit.specs or fit.state.family.least_squares or fit.state.problem.layout.owners)
    if is_glm and not clusters:
        return Correction()  # statsmodels corrects nothing in a GLM, under any of the names
    if cov_type == "HC1":
        return Correction(
            clusters / (clusters - 1) * (n - 1) / df_resid if clusters else n / df_resid
        )
    return Correction(left_out=cov_type == "HC3")


def _agrees_with_the_model(
    scores: ScoreVariance, fit: PirlsResult, at: FitAtRows, scale: float
) -> bool:
    """Whether the sandwich would leave every standard error much as it is."""
    white = at.root @ whitener(at.root.T @ (fit.state.problem.cross.gram @ at.root)).T
    ratios = np.linalg.eigvalsh(scores.along(white)) / scale
    return bool(np.all((ratios < SAME_VARIANCE) & (ratios > 1 / SAME_VARIANCE)))


def _has_another_scale(fit: PirlsResult) -> bool:
    """Whether counts vary clearly more than their family says, or clearly less."""
    df_resid = max(fit.state.problem.nobs - fit.edf.sum(), 1)
    ratio = max(fit.rss / df_resid, 1e-9)
    differs = is_overdispersed(max(ratio, 1 / ratio) * df_resid, df_resid)
    return differs and not fit.state.family.has_free_scale


def _of_the_paper(
    fit: PirlsResult, data: FitInput, statistics: Statistics, df: float
) -> ChosenCovariance:
    """``method="lqa"`` keeps its numbers, and so has a sandwich only for sampling weights."""
    if not data.is_sampled:
        return ChosenCovariance("nonrobust", df)
    n = fit.state.problem.nobs
    factor = n / max(n - fit.edf.sum(), 1)
    if not (fit.state.family.is_robust and statistics.scale_is_estimated):
        factor *= statistics.scale / fit.noise
    scores = row_scores(fit.state, FitAtRows.of(fit), Correction(factor), 0.0)
    return ChosenCovariance("HC1", df, scores, of_the_paper=True)


def with_break_errors(found: Fit, scores: ScoreVariance | None, scale: float) -> list[SplineSpec]:
    """The fit's specs. The search took each break's error from the noise that it judged against."""
    fit, searched = found.selection.fit, found.smoothed
    if not any(spec.breaks for spec in fit.specs):
        return fit.specs
    both = [
        NormalEquations.of_specs(fit.state.problem, found.smoothed_specs),
        NormalEquations.of_specs(searched.state.problem, searched.specs),
    ]
    specs = list(fit.specs)
    for term, (space, spec) in enumerate(
        zip(fit.state.problem.layout.spaces, fit.specs, strict=True)
    ):
        if not spec.breaks:
            continue
        (moves, now), (_, before) = (
            one.covariances(term, space.break_sizes(spec, one.blocks[term].columns)) for one in both
        )
        moves = both[0].expand(moves)
        information = np.sum(moves * (fit.state.problem.cross.gram @ moves), axis=0).clip(1e-300)
        noise = scale if scores is None else scores.along(moves).diagonal() / information
        ratios = noise / searched.noise_of(term) * now / before.clip(1e-300)
        pairs = zip(spec.breaks, np.sqrt(ratios.clip(0)).tolist(), strict=True)
        specs[term] = replace(spec, breaks=tuple(replace(b, se=b.se * ratio) for b, ratio in pairs))
    return specs
