"""A model for the scale, log φ = Zγ, fitted in turn with the mean (Smyth, 1989).

The squared residuals have mean φ, and are fitted as a Gamma response. The mean is then fitted
again, with weights 1 / φ. For the beta family φ is one over the precision.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gamscad.data.columns import unused_name
from gamscad.data.sample import Sample
from gamscad.errors import FormulaError, InputError
from gamscad.families.continuous import Gamma
from gamscad.fitting.reml import EXACTLY
from gamscad.formula import all_smooths
from gamscad.formula.expressions import Scope
from gamscad.formula.parser import Parsed
from gamscad.limits import MOST_STEPS
from gamscad.modelling.model import Model
from gamscad.options import FitOptions
from gamscad.reports.scales import Scales, SquaredResiduals
from gamscad.reports.state import FitState
from gamscad.terms.registry import parse_formula

ROUNDS = 2


def dispersion_formula(
    text: str, mean: Parsed, columns: Sequence[str], not_in_dot: Collection[str]
) -> Parsed:
    if not isinstance(text, str) or "~" in (text := text.strip().removeprefix("~")) or not text:
        raise FormulaError("dispersion= is a right-hand side alone, such as 's(age) + sex'.")
    if all_smooths.options_of(f"~ {text}") is not None:
        raise FormulaError(
            "s(.) does not go in dispersion=. Name the few columns that matter there."
        )
    response = unused_name("squared_residual", columns)
    formula = parse_formula(
        f"{response} ~ {text}", [*columns, response], [*not_in_dot, *mean.response.columns]
    )
    if response in formula.predictor_columns:
        raise FormulaError(f"dispersion= uses {response!r}, which is not a column. Leave it out.")
    return formula


def dispersion_model(formula: Parsed, scope: Scope, mean: Model) -> Model:
    """With a stand-in for the response, until the mean has been fitted."""
    ones = mean.partitions.mapped(partial(_with_ones, formula.response.label))
    return replace(Model.of(formula, scope, Gamma.default(), ones), clusters=mean.clusters)


def _with_ones(name: str, sample: Sample) -> Sample:
    return sample.with_response(name, np.ones(len(sample.columns)))


def fit_with_dispersion(
    mean: Model, scale: Model, options: FitOptions, tick: Callable[[], object]
) -> FitState:
    if options.scale != "X2" and (mean.family.has_unit_scale or options.scale is not None):
        raise InputError(
            f"dispersion= needs a scale that is estimated from the squared residuals. With the "
            f"{mean.family.name} family, use fit(scale='X2') or leave out dispersion=."
        )
    state, scale_options = mean.fit(options, tick), replace(options, lam=None, scale=None)
    to_convergence = state.is_by_maximum_likelihood and not scale.spec.smooths
    for _ in range(MOST_STEPS if to_convergence else ROUNDS):
        before = state.statistics.llf
        squares = SquaredResiduals.of(state, scale.spec.formula.response.label)
        model = replace(scale, partitions=mean.partitions.mapped(squares), of_squares=True)
        fitted = model.fit(scale_options, tick)
        typical = fitted.statistics.response_sums[0] / fitted.statistics.nobs
        weighted = partial(_weighted, Scales.of(replace(state, dispersion=fitted)), typical)
        model = replace(mean, partitions=mean.partitions.mapped(weighted), spread_is_given=True)
        state = replace(model.fit(options, tick), dispersion=fitted)
        if to_convergence and abs(state.statistics.llf - before) < EXACTLY:
            break
    return state


def _weighted(scales: Scales, typical: float, sample: Sample) -> Sample:
    return replace(sample, weights=sample.weights * typical / scales(sample.columns))
