"""From a formula and a summary of the data, to the model's terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations

from gamscad.data.columns import Level
from gamscad.errors import DataError
from gamscad.families.base import Family
from gamscad.formula.expressions import Expression, Scope
from gamscad.formula.parser import Parsed, Product, RandomCall, SmoothCall
from gamscad.limits import MOST_CURVES
from gamscad.terms.base import SmoothTerm
from gamscad.terms.contrasts import Variable, code_terms
from gamscad.terms.random import learn_random
from gamscad.terms.random_curve import RandomCurve
from gamscad.terms.registry import kind_of_call
from gamscad.terms.spec import ModelSpec
from gamscad.terms.summary import DataSummary

Variables = Mapping[Expression, Variable]


def learn(formula: Parsed, scope: Scope, summary: DataSummary, family: Family) -> ModelSpec:
    if family.has_intercept:
        return _learn(formula, scope, summary, family)
    # A baseline hazard or the cut points hold the constant, so factors are coded beside one.
    products = [Product(()), *(product for product in formula.products if product.factors)]
    spec = _learn(replace(formula, products=products), scope, summary, family)
    return replace(spec, parametric=[replace(t, start=t.start - 1) for t in spec.parametric[1:]])


def _learn(formula: Parsed, scope: Scope, summary: DataSummary, family: Family) -> ModelSpec:
    variables = {factor: summary.values[factor].variable() for factor in formula.factors}
    products, smooths = list(formula.products), list[SmoothTerm]()
    lines: list[frozenset[Expression]] = []
    terms = _apart([_term(call, scope, summary) for call in formula.smooths], summary)
    for call, term in zip(formula.smooths, terms, strict=True):
        if call.by is not None and call.in_follow_up:
            smooths += _in_follow_up(term, call.by, terms, products, variables, summary)
        elif call.by is not None and call.by in summary.groups:
            by = summary.groups[call.by].variable()
            count = min(by.width, MOST_CURVES + 1)
            smooths += [replace(term, levels=by.levels, level=level) for level in range(count)]
            if call.by.is_interaction:  # its levels' means hold the terms of its factors
                by_columns = set(call.by.columns)
                products = [
                    p
                    for p in products
                    if not p.factors or any(set(f.columns) - by_columns for f in p.factors)
                ]
            same = _spellings(call.by, by, variables)
            has_means = any(p.factors == (f,) for p in products for f in same)
            has_means |= formula.is_within_strata(call.by)
            if by.width > 1 and not (has_means or _has_random_means(formula, call.by)):
                products.append(Product((call.by,)))  # the levels' means
                variables.setdefault(call.by, by)
            if not term.is_departure:
                lines += [line | {factor} for line in term.lines for factor in same] + term.lines
        else:
            # A varying coefficient keeps its constant, unless `by` is a term of its own.
            centred = call.by is None or any(p.factors == (call.by,) for p in products)
            centred |= call.by is not None and formula.is_within_strata(call.by)
            smooths.append(replace(term, centred=centred))
            lines += [line | {call.by} if call.by else line for line in term.lines]
        if len(smooths) > MOST_CURVES:
            raise DataError(
                f"With {call.label}, the model has more than the limit of {MOST_CURVES} curves. "
                "Use fewer levels or smooths."
            )
    # A category of numbers is a covariate in a smooth, but a factor on its own.
    factors = {
        x for term in smooths for x in term.covariates if x in variables and variables[x].levels
    }
    products.sort(key=lambda product: len(product.factors))
    used = {factor: variables[factor] for product in products for factor in product.factors}
    held = [line for line in lines if not line & factors] + _held_by_strata(formula)
    parametric = code_terms(products, used, summary.nobs, held)
    ranges = {
        name: summary.ranges[name] for name in formula.predictor_columns if name in summary.ranges
    }
    return ModelSpec(
        formula,
        scope,
        ranges,
        _response_labels(formula.response, summary, family),
        parametric,
        smooths,
        learn_random(
            formula.random,
            variables,
            summary.keys,
            summary.nobs,
            partial(_random_curve, scope, summary),
        ),
        summary.two_valued & set(ranges),
        shares={
            e: found.shares
            for e, found in (summary.values | summary.groups).items()
            if found.counts and e != formula.response
        },
    )


def _in_follow_up(
    term: SmoothTerm,
    by: Expression,
    terms: list[SmoothTerm],
    products: list[Product],
    variables: Variables,
    summary: DataSummary,
) -> list[SmoothTerm]:
    """``tv(x)`` is only the change in an effect if another term has that effect."""
    factor = summary.groups[by].variable() if by in summary.groups else None
    spellings = _spellings(by, factor, variables) if factor else [by]
    centred = any(product.factors == (one,) for product in products for one in spellings)
    curves = (other for other in terms if other.by is None or other.by in summary.groups)
    centred |= any(frozenset([by]) in other.lines for other in curves)
    if factor and factor.width < 2:
        raise DataError(f"{term.group} has a column that is constant. Leave that term out.")
    if factor is None:
        return [replace(term, centred=centred)]
    later = range(1, min(factor.width, MOST_CURVES + 2))
    return [replace(term, centred=centred, levels=factor.levels, level=level) for level in later]


def _term(call: SmoothCall, scope: Scope, summary: DataSummary) -> SmoothTerm:
    kind, clocks = kind_of_call(call), tuple(summary.values[x].clock for x in call.covariates)
    options = kind.read_options(call, clocks, scope)
    return kind(call.covariates, clocks, call.label, call.by, options=options)


def _random_curve(
    scope: Scope, summary: DataSummary, call: RandomCall, held: list[str]
) -> RandomCurve:
    (x,) = call.curve.covariates
    return RandomCurve.learn(call, scope, summary.values[x].clock, summary.sketches[x], held)


def _held_by_strata(formula: Parsed) -> list[frozenset[Expression]]:
    """The margins of interactions that are constant in each stratum, as sex is in ``age * sex``.

    Such a term that is in no interaction is a mistake, and is left to be refused.
    """
    groups = [product.factors for product in formula.products] + [c.inputs for c in formula.smooths]
    held = []
    for factors in groups:
        within = [factor for factor in factors if formula.is_within_strata(factor)]
        sizes = range(1, len(within) + 1) if len(within) < len(factors) else ()
        held += [frozenset(some) for size in sizes for some in combinations(within, size)]
    return held


def _has_random_means(formula: Parsed, by: Expression) -> bool:
    return any(
        {name for factor in call.group for name in factor.columns} == set(by.columns)
        for call in formula.random
        if Product(()) in call.products or call.covariate
    )


def _apart(terms: list[SmoothTerm], summary: DataSummary) -> list[SmoothTerm]:
    """Where two terms could hold the same curve, the simpler does, or else the earlier.

    A surface then leaves that curve out, and a smooth by a factor is a departure from it.
    """

    def curves(term: SmoothTerm) -> set[tuple[Expression, float | None]]:
        pairs = zip(term.covariates, term.options.periods, strict=True)
        return {(x, period) for x, period in pairs if x in term.main_effects}

    order = sorted(range(len(terms)), key=lambda i: (terms[i].by is not None, terms[i].dimension))
    terms = list(terms)
    for place, i in enumerate(order):
        term, earlier = (
            terms[i],
            [terms[j] for j in order[:place] if curves(terms[j]) & curves(terms[i])],
        )
        if term.by in summary.groups and any(
            t.by is None or (t.by != term.by and t.by in summary.groups) for t in earlier
        ):
            term = replace(term, is_departure=True)
        if term.dimension > 1:
            term = replace(
                term,
                leaves=frozenset(
                    x for t in earlier if t.by == term.by for x, _ in curves(t) & curves(term)
                ),
            )
        terms[i] = term
    return terms


def _spellings(by: Expression, levels: Variable, variables: Variables) -> list[Expression]:
    """The factors that are ``g``, or something like ``C(g)``."""
    return [
        factor
        for factor, variable in variables.items()
        if factor == by
        or (factor.columns == by.columns and len(variable.levels or ()) == levels.width)
    ]


def _response_labels(
    response: Expression, summary: DataSummary, family: Family
) -> list[Level] | None:
    if (found := summary.groups.get(response)) is None:
        return None
    return family.labels(response.label, found.variable().levels or [], found.order)
