"""What a saved model holds. A file that passes these checks predicts, sums up and plots."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from gamscad import limits
from gamscad._fields import Field, encode
from gamscad._typing import Floats
from gamscad.data.preparation import Preparation
from gamscad.diagnostics.departures import Departures
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily, OnePredictor
from gamscad.families.registry import SAVED
from gamscad.fitting.history import Entry
from gamscad.formula.expressions import Expression
from gamscad.inference.averaging import Posterior
from gamscad.inference.refits import OneLine
from gamscad.inference.statistics import Statistics
from gamscad.inference.uncertainty import StoredUncertainty, Uncertainty
from gamscad.knots.criteria import Step
from gamscad.options import COV_TYPES, CRITERIA, DEFAULT_GAMMA
from gamscad.reports.state import ClusterFacts, FitState, NoiseFacts, Settings, SurveyFacts
from gamscad.sandwich.single_clusters import UnseenErrors
from gamscad.splines.design_rows import Layout
from gamscad.splines.spread import Spread
from gamscad.storage import errors
from gamscad.storage.ordinal import read_cutpoints, write_cutpoints
from gamscad.storage.scope import read_scope, write_scope
from gamscad.storage.survival import read_survival, write_survival
from gamscad.storage.trial import check_uses
from gamscad.terms.base import Json, SmoothFit
from gamscad.terms.lags import LagTerm
from gamscad.terms.omissions import Omission
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.random import RandomTerm
from gamscad.terms.registry import SMOOTHS
from gamscad.terms.spec import ModelSpec


def dump(state: FitState) -> Json:
    spec, settings = state.spec, state.settings
    scope = encode(write_scope(spec.formula, spec.scope, spec.ranges))  # first, as it may refuse
    return (
        scope
        | encode(
            {
                "response_labels": spec.response_labels,
                "omissions": [vars(one) for one in spec.omissions],
                "preparation": spec.preparation.write(),
                "shares": _write_shares(spec),
                "terms": [
                    *(term.write() for term in spec.parametric),
                    *(term.write(fit) for term, fit, _ in state.smooths()),
                    *(term.write() for term in spec.random),
                ],
                "family": state.family.write(),
                "settings": {
                    "method": settings.method,
                    "criterion": settings.criterion,
                    "gamma": settings.gamma,
                    "random_state": settings.random_state,
                    "smooth_derivative_errors": settings.smooth_derivative_errors,
                },
                "column_means": state.shift,
                "design_means": state.design_means,
                "separation": state.separation,
                "warnings": state.warnings,
                "zero_one_columns": sorted(spec.two_valued),
                "coefficients": state.coefficients,
                "converged": state.converged,
                "missing_rows": state.missing_rows,
                "statistics": _write_statistics(state.statistics),
                "path": list(map(_write_step, state.path)),
                "history": list(map(_write_entry, state.history)),
                "one_lines": [_write_line(*pair) for pair in state.one_lines.items()],
                "uncertainty": _write_uncertainty(state.uncertainty),
                "errors": errors.write_errors(state.errors),
                "noise": _write_noise(state.noise),
                "survival": state.survival and write_survival(state.survival),
                "covariance": {"type": state.cov_type, "df": state.df},
                "clusters": state.clusters and _write_clusters(state.clusters),
                "survey": state.survey and vars(state.survey),
            }
        )
        | {"dispersion": state.dispersion and dump(state.dispersion)}
        | {"others": list(map(dump, state.others))}
    )


def restore(saved: Field, context: Mapping[str, Any]) -> FitState:
    state = _restore_one(saved, context, SAVED.keys() - {OnePredictor.name})
    if state.family.is_partial:
        return replace(state, others=_causes(saved["others"], context, state))
    count = len(state.family.predictors) - 1 if isinstance(state.family, JointFamily) else 0
    others = [
        _restore_one(f, context, [OnePredictor.name]) for f in saved["others"].items(count, count)
    ]
    ranks = {one.uncertainty.posterior.root.shape[1] for one in (state, *others)}
    saved["others"].require(len(ranks) == 1, "predictors of one fit")
    if isinstance(state.family, JointFamily):
        is_plain = not any(one.spec.random or one.dispersion for one in (state, *others))
        saved["others"].require(is_plain, "without random effects or a dispersion")
    return replace(state, others=others)


def _causes(saved: Field, context: Mapping[str, Any], first: FitState) -> list[FitState]:
    """The other ones of competing risks."""
    items = saved.items(0, limits.MOST_UNORDERED_LEVELS)
    others = [_restore_one(field, context, [first.family.name]) for field in items]
    causes = {one.family.write()["cause"] for one in (first, *others)}
    is_one_model = all(one.spec.formula.text == first.spec.formula.text for one in others)
    saved.require(is_one_model and len(causes) == len(others) + 1, "other causes of one model")
    return others


def _restore_one(saved: Field, context: Mapping[str, Any], families: Collection[str]) -> FitState:
    spec, fits = _terms(saved, context)
    shift, settings = saved["column_means"].array(len(spec.parametric_names)), saved["settings"]
    layout = Layout(shift, [fit.space for fit in fits])
    family = SAVED[saved["family"]["name"].choice(families)].read(saved["family"])
    uncertainty = _uncertainty(saved["uncertainty"], layout, spec, fits, family)
    labels = len(spec.response_labels or ())
    saved["response_labels"].require(labels in family.label_counts, "as the family says")
    is_cox, rank = family.is_partial, uncertainty.posterior.root.shape[1]
    saved["survival"].require(is_cox == (saved["survival"].raw is not None), "as the family says")
    return FitState(
        spec=spec,
        family=family,
        survival=read_survival(saved["survival"], spec, rank) if is_cox else None,
        settings=Settings(
            settings["method"].choice(DEFAULT_GAMMA),
            settings["criterion"].choice(CRITERIA),
            settings["gamma"].number(),
            settings["random_state"].integer(0, np.inf),
            settings["smooth_derivative_errors"].flag(),
        ),
        shift=shift,
        coefficients=saved["coefficients"].array(layout.size),
        fits=fits,
        design_means=saved["design_means"].optional(lambda field: field.array(layout.size)),
        separation=saved["separation"].text(),
        warnings=saved["warnings"].texts(),
        statistics=_statistics(saved["statistics"]),
        path=_path(saved["path"], len(fits)),
        history=list(map(_entry, saved["history"].items())),
        one_lines=dict(_line(field, len(fits)) for field in saved["one_lines"].items()),
        converged=saved["converged"].flag(),
        missing_rows=saved["missing_rows"].integer(0, 2**63),
        uncertainty=uncertainty,
        errors=errors.read_errors(saved["errors"], spec),
        noise=_noise(saved["noise"], layout),
        cov_type=saved["covariance"]["type"].choice([*COV_TYPES[1:], "cluster", "survey"]),
        survey=saved["survey"].optional(_survey),
        clusters=saved["clusters"].optional(lambda field: _clusters(field, layout)),
        df=saved["covariance"]["df"].number(1e-300, np.inf),
        dispersion=saved["dispersion"].optional(lambda field: _dispersion(field, context)),
    )


def _dispersion(saved: Field, context: Mapping[str, Any]) -> FitState:
    saved["dispersion"].require(saved["dispersion"].raw is None, "null")
    saved["family"]["link"].choice(["Log"])
    saved["others"].items(0, 0)
    return restore(saved, context)


def _survey(saved: Field) -> SurveyFacts:
    column = saved["column"].optional(Field.text)
    return SurveyFacts(column, saved["strata"].integer(1, 2**63), saved["df"].number(1))


def _write_clusters(clusters: ClusterFacts) -> Json:
    unseen = clusters.unseen
    return {
        "column": clusters.column,
        "count": clusters.count,
        "on_few": clusters.on_few,
        "unseen": unseen and [unseen.whole, unseen.within],
    }


def _clusters(saved: Field, layout: Layout) -> ClusterFacts:
    count = len(layout.shift)
    on_few = [column.integer(0, count - 1) for column in saved["on_few"].items(0, count)]
    unseen = saved["unseen"].optional(
        lambda field: UnseenErrors(*(root.array(layout.size, None) for root in field.items(2, 2)))
    )
    return ClusterFacts(saved["column"].text(), saved["count"].integer(2, 2**63), on_few, unseen)


def _write_noise(noise: NoiseFacts) -> Json:
    spread = noise.spread
    return {
        "spread": spread
        and {"coefficients": spread.coefficients, "low": spread.low, "high": spread.high},
        "clipped_rows": noise.clipped_rows,
        "sampling_weights": noise.is_sampled,
        "uneven": noise.departures.uneven,
        "heavy_tails": noise.departures.heavy_tails,
        "adjusted_the_fit": noise.adjusted_the_fit,
    }


def _noise(saved: Field, layout: Layout) -> NoiseFacts:
    def spread(field: Field) -> Spread:
        low, high = field["low"].number(-50, 0), field["high"].number(0, 50)
        return Spread(field["coefficients"].array(layout.size), low, high)

    rows = saved["clipped_rows"].integer(0, 2**63)
    return NoiseFacts(
        saved["spread"].optional(spread),
        rows,
        saved["sampling_weights"].flag(),
        Departures(saved["uneven"].flag(), saved["heavy_tails"].flag()),
        saved["adjusted_the_fit"].flag(),
    )


def _terms(saved: Field, context: Mapping[str, Any]) -> tuple[ModelSpec, list[SmoothFit]]:
    omissions = tuple(map(Omission.read, saved["omissions"].items()))
    formula, scope, ranges = read_scope(saved, context, {one.label for one in omissions})
    named = {expression.name: expression for expression in formula.predictors}
    parametric: list[ParametricTerm] = []
    smooths, fits, random = [], [], []
    for field in saved["terms"].items(1, limits.MOST_TERMS + 2 * limits.MOST_CURVES):
        kind = field["kind"].choice([ParametricTerm.kind, RandomTerm.kind, *SMOOTHS])
        if kind in SMOOTHS:
            term, fit = SMOOTHS[kind].read(field, named)
            smooths.append(term)
            fits.append(fit)
        elif kind == RandomTerm.kind:
            random.append(RandomTerm.read(field, named))
        else:
            start = parametric[-1].positions.stop if parametric else 0
            parametric.append(ParametricTerm.read(field, named, start))
    size, most = sum(fit.space.size for fit in fits), limits.MOST_BASIS_FUNCTIONS
    saved["terms"].require(
        len(fits) <= limits.MOST_CURVES and size <= most,
        f"at most {limits.MOST_CURVES} curves, with {most:,} basis functions in all",
    )
    labels = saved["response_labels"].optional(
        lambda field: field.levels(2, limits.MOST_RESPONSE_LEVELS)
    )
    two_valued = frozenset(name.choice(ranges) for name in saved["zero_one_columns"].items())
    spec = ModelSpec(
        formula,
        scope,
        ranges,
        labels,
        parametric,
        smooths,
        random,
        two_valued,
        omissions,
        Preparation.read(saved["preparation"]),
    )
    _check_terms(saved, spec)
    return replace(spec, shares=_shares(saved["shares"], spec)), fits


def _write_shares(spec: ModelSpec) -> list[Json]:
    used = {use.expression for use in spec.uses if use.levels}
    return [{"expression": e.name, "values": v} for e, v in spec.shares.items() if e in used]


def _shares(saved: Field, spec: ModelSpec) -> dict[Expression, Floats]:
    uses, shares = {use.expression.name: use for use in spec.uses if use.levels}, {}
    for field in saved.items():
        use = uses[field["expression"].choice(uses)]
        shares[use.expression] = field["values"].array(len(use.levels or ()), largest=1)
    return shares


def _check_terms(saved: Field, spec: ModelSpec) -> None:
    """They must be those of the formula, and each expression must give what its term takes."""
    labels, calls = spec.term_labels, {call.label: call.inputs for call in spec.formula.smooths}
    saved["terms"].require(len(labels) == len(set(labels)), "terms with distinct labels")
    for label, group in groupby(spec.smooths, lambda term: term.group):
        terms = list(group)
        first = int(terms[0].in_follow_up and terms[0].levels is not None)
        whole = [term.level for term in terms] == list(range(first, len(terms[0].levels or [0])))
        same = all(term.uses == terms[0].uses for term in terms)
        inputs = [use.expression for use in terms[0].uses]
        saved["terms"].require(whole and same and calls.pop(label, None) == inputs, "the formula's")
    population = {name for use in spec.population.uses for name in use.expression.columns}
    groups = sorted(term.name for term in spec.random)
    wanted = sorted(
        {":".join(factor.label for factor in call.group) for call in spec.formula.random}
    )
    saved["terms"].require(
        groups == wanted and population == set(spec.population.types), "the formula's"
    )
    used = {name for use in spec.uses for name in use.expression.columns}
    saved["formula"].require(not calls and used == set(spec.types), "that of its terms")
    depths = spec.preparation.history.depths if spec.preparation.history else {}
    for term in (term for term in spec.smooths if isinstance(term, LagTerm)):
        reach = min(depths.get(name, 0) for name in term.covariates[0].columns)
        saved["preparation"].require(reach >= term.options.lags, f"the history of {term.label}")
    check_uses(saved["formula"], spec.formula, spec.scope, spec.ranges, spec.uses)


def _write_statistics(statistics: Statistics) -> Json:
    return {
        "nobs": statistics.nobs,
        "edf": statistics.edf,
        "scale": statistics.scale,
        "scale_is_estimated": statistics.scale_is_estimated,
        "deviance": statistics.deviance,
        "null_deviance": statistics.null_deviance,
        "pearson_chi2": statistics.pearson_chi2,
        "llf": statistics.llf,
        "response_sums": statistics.response_sums,
        "separated": statistics.separated,
        "overdispersed": statistics.overdispersed,
    }


def _statistics(field: Field) -> Statistics:
    nobs = field["nobs"].number(1)
    return Statistics(
        nobs,
        field["edf"].number(-1e-6, np.nextafter(nobs, 0)),
        field["scale"].number(1e-300, 1e300),
        field["scale_is_estimated"].flag(),
        field["deviance"].number(-1e300, np.inf),
        field["null_deviance"].number(-1e300, np.inf),
        field["pearson_chi2"].number(0, np.inf),
        field["llf"].number(-np.inf, np.inf, nan=True),
        [total.number() for total in field["response_sums"].items(2, 2)],
        field["separated"].flag(),
        field["overdispersed"].flag(),
    )


def _write_step(step: Step) -> Json:
    return {
        "lam": step.lam,
        "term": step.term,
        "criterion": step.criterion,
        "edf": step.edf,
        "deviance": step.deviance,
        "knots": step.knots,
        "chosen": step.chosen,
    }


def _path(field: Field, smooths: int) -> list[Step]:
    path = [
        Step(
            step["lam"].number(0),
            step["term"].integer(-1, smooths - 1),
            np.inf
            if step["criterion"].value() == np.inf
            else step["criterion"].number(-1e200, 1e200),
            step["edf"].number(),
            step["deviance"].number(-np.inf, np.inf),
            step["knots"].integer(0, limits.MOST_CANDIDATES + limits.MOST_CURVES),
            step["chosen"].flag(),
        )
        for step in field.items(1)
    ]
    chosen = {step.term for step in path if step.chosen}
    field.require(chosen == {step.term for step in path}, "a path with a chosen step")
    return path


def _write_entry(entry: Entry) -> Json:
    return {
        "changed": entry.changed,
        "criterion": entry.criterion,
        "seconds": entry.seconds,
        "kept": entry.kept,
    }


def _entry(saved: Field) -> Entry:
    criterion = saved["criterion"].number(-np.inf, np.inf, nan=True)
    return Entry(
        saved["changed"].text(), criterion, saved["seconds"].number(0), saved["kept"].flag()
    )


def _write_line(smooth: int, line: OneLine) -> Json:
    return {
        "smooth": smooth,
        "slope": line.slope,
        "se": line.se,
        "df": line.df,
        "pvalue": line.pvalue,
    }


def _line(saved: Field, smooths: int) -> tuple[int, OneLine]:
    slope, se, df = (
        saved["slope"].number(),
        saved["se"].number(0),
        saved["df"].number(1e-300, np.inf),
    )
    return saved["smooth"].integer(0, smooths - 1), OneLine(
        slope, se, df, saved["pvalue"].number(0, 1)
    )


def _write_uncertainty(uncertainty: Uncertainty) -> Json:
    posterior, (averaged, averaged_edf) = uncertainty.posterior, uncertainty.averaged
    return {
        "posterior": {"mean": posterior.mean, "root": posterior.root, "edf": posterior.edf},
        "averaged": {"mean": averaged, "edf": averaged_edf},
        "p_values": uncertainty.p_values,
        "concurvity": uncertainty.concurvity,
        "knot_frequencies": uncertainty.knot_frequencies,
        "knot_evidence": uncertainty.knot_evidence,
        "term_covariance": uncertainty.term_covariance,
        "term_moments": uncertainty.term_moments,
        "random": uncertainty.random and errors.write_uncertainty(uncertainty.random),
        "cutpoints": uncertainty.cutpoints and write_cutpoints(uncertainty.cutpoints),
    }


def _uncertainty(
    saved: Field, layout: Layout, spec: ModelSpec, fits: list[SmoothFit], family: Family
) -> StoredUncertainty:
    posterior, count, terms = saved["posterior"], len(layout.spaces), len(spec.term_labels)
    root = posterior["root"].array(layout.size, None)
    frequencies = zip(saved["knot_frequencies"].items(count, count), layout.spaces, strict=True)
    return StoredUncertainty(
        Posterior(
            posterior["mean"].array(layout.size),
            root,
            posterior["edf"].number(),
        ),
        (saved["averaged"]["mean"].array(layout.size), saved["averaged"]["edf"].number()),
        saved["p_values"].array(count, 2, nan=True, largest=1),
        saved["concurvity"].array(count, 2, nan=True, largest=1),
        [field.array(space.candidate_count, 2, largest=1) for field, space in frequencies],
        saved["term_covariance"].array(terms, terms),
        errors.read_uncertainty(saved["random"], spec, root.shape[1]) if spec.random else None,
        _knot_evidence(saved["knot_evidence"], fits),
        read_cutpoints(saved["cutpoints"], family, root.shape[1]),
        saved["term_moments"].optional(lambda field: field.array(2, len(spec.part_labels))),
    )


def _knot_evidence(saved: Field, fits: list[SmoothFit]) -> list[Floats]:
    if saved.raw is None:  # the file is from before 0.3.0
        return [np.full((len(fit.knots), 3), np.nan) for fit in fits]
    pairs = zip(saved.items(len(fits), len(fits)), fits, strict=True)
    tables = [field.array(len(fit.knots), 3, nan=True) for field, fit in pairs]
    saved.require(not any((t < 0).any() or (t[:, :2] > 1).any() for t in tables), "probabilities")
    return tables
