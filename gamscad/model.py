"""`gam` and `GAM.fit`."""

from __future__ import annotations

import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from gamscad.data.libraries import is_dask
from gamscad.data.sample import Distributed, InMemory, Reader
from gamscad.data.tables import Table
from gamscad.errors import (
    CollinearityError,
    DataError,
    FewRowsWarning,
    InputError,
    UnknownOptionError,
    choose,
    suggestion,
    warn,
)
from gamscad.families.registry import read_family
from gamscad.formula.expressions import Scope, resolve_names
from gamscad.options import DEFAULTS, FitOptions
from gamscad.progress import progress_bar
from gamscad.reports.estimate import Estimate
from gamscad.reports.state import FitState
from gamscad.results.results import GAMResults
from gamscad.selection.estimator import estimate
from gamscad.selection.fit_input import fit_input
from gamscad.solvers.aliasing import AliasedTerms
from gamscad.solvers.statistics import loses_light_rows, measure
from gamscad.terms.learning import learn
from gamscad.terms.registry import parse_formula
from gamscad.terms.spec import ModelSpec
from gamscad.terms.summary import summarise

RESOLVED_WEIGHT = 3e-8  # of the greatest: about the root of a float's precision


class GAM:
    """An additive model, ready to fit. `gam` makes one, and describes the parameters."""

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: Any = "gaussian",
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        context: Mapping[str, Any] | None = None,
        **unknown: Any,
    ) -> None:
        _refuse_unknown(unknown, GAM.__init__)
        choose("missing", missing, ("drop", "raise"))
        if not isinstance(context, Mapping | None):
            raise InputError("context= must be a dict from names to functions or constants.")
        self._family = read_family(family)
        columns = Table(data).names
        parsed = parse_formula(
            formula, columns, [w for w in (weights, freq_weights) if isinstance(w, str)]
        )
        scope, caller = Scope(), _callers_names()
        for expression in parsed.expressions:
            resolve_names(expression, columns, context or {}, caller, scope)
        reader = Reader(parsed.columns, weights, freq_weights, missing)
        self._partitions = Distributed(data, reader) if is_dask(data) else InMemory(reader(data))
        self._summary = summarise(parsed, scope, self._family, self._partitions)
        self._spec = learn(parsed, scope, self._summary)

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> GAM:
        """The same as `gam`."""
        return cls(formula, data, **options)

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._spec.formula.text

    def __repr__(self) -> str:
        return f"<GAM {self.formula!r}: {self._family.name}, {self._summary.nobs:g} rows>"

    def fit(
        self,
        *,
        method: str = DEFAULTS.method,
        criterion: str = DEFAULTS.criterion,
        gamma: float | str | None = DEFAULTS.gamma,
        lam: float | None = DEFAULTS.lam,
        a: float = DEFAULTS.a,
        per_term: bool = DEFAULTS.per_term,
        select: bool = DEFAULTS.select,
        scale: float | str | None = DEFAULTS.scale,
        random_state: int = DEFAULTS.random_state,
        progress: bool | str = "auto",
        **unknown: Any,
    ) -> GAMResults:
        """Select the knots and fit the model.

        Parameters
        ----------
        method : {"adaptive", "lqa"}
            Our most accurate sparse fit, or the estimator of Peng's paper.
        criterion : {"mgcv", "prec", "gcv", "aic", "bic", "cv"}
            What chooses λ. ``"mgcv"`` is the paper's modified GCV, not the R package, and
            ``"cv"`` has five folds.
        gamma : float or {"log(n)/2", "log(n)", "log(k)/2", "log(k)"}, optional
            How many times over ``"mgcv"`` and ``"prec"`` charge a degree of freedom. More gives
            fewer knots. The default is 2, and 2.5 for ``method="lqa"``.
        lam : float, optional
            A fixed λ for the smooths that have none of their own. 0 gives the unpenalised
            regression spline on all candidates.
        a : float
            SCAD's second parameter, above 2.
        per_term : bool
            Tune a λ for each smooth.
        select : bool
            Let a whole smooth go to zero.
        scale : float or {"X2", "dev"}, optional
            The dispersion, or how to estimate it. By default it is 1 for the binomial, Poisson
            and negative binomial families, and ``"X2"`` for the others.
        random_state : int
            Seeds the bands, `GAMResults.averaged` and the folds of ``"cv"``.
        progress : bool or "auto"
            ``"auto"`` shows a bar in a terminal or notebook once a fit has taken two seconds.

        Returns
        -------
        GAMResults

        Warns
        -----
        ConvergenceWarning
            If the fit did not converge, or the data are separated.
        FewRowsWarning
            If a smooth gets fewer knots or a lower degree than it asks for.
        OverdispersionWarning
            If counts vary more than their family allows.
        """
        _refuse_unknown(unknown, GAM.fit)
        options = FitOptions(
            method, criterion, gamma, lam, a, per_term, select, scale, random_state
        )
        least, greatest = self._summary.weights
        light = RESOLVED_WEIGHT * greatest
        unequal = (
            f"The weights run from {least:.3g} to {greatest:.3g}, so the lighter rows are lost in "
            "rounding error. Cap the weights at a million times the usual one: that already holds "
            "the curve to those rows."
        )
        with progress_bar(progress) as tick:
            task = fit_input(
                self._spec, self._family, self._partitions, self._summary.nobs, options
            )
            try:
                found = estimate(task, options, tick)
            except AliasedTerms as aliased:
                error = _name_aliased(aliased, self._spec)
                error.args = (f"{error} {unequal}",) if least < light else error.args
                raise error from None
            statistics = measure(found.fit, scale)
        if least < light and loses_light_rows(found.fit, light, statistics):
            raise DataError(unequal)
        state = FitState.of(self._spec, options, found, statistics, self._summary.missing)
        _warn_of_shortfalls(state)
        for message, category in state.cautions():
            warn(message, category)
        return GAMResults(Estimate(state, self._partitions))


def gam(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    weights: Any = None,
    freq_weights: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> GAM:
    """Set up an additive model.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(x1) + s(x2, degree=1) + group"``. A formula is code: do not take one
        from someone you do not trust.
    data : DataFrame, table or dict
        From pandas, polars, Arrow or Dask, or a dict of columns. It is never changed.
    family : str or statsmodels family
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"``, ``"negative_binomial"``,
        ``"tweedie"`` or ``"inverse_gaussian"``; or a family object, to choose its link.
    weights : str or array, optional
        Each row's precision; for the binomial family, its number of trials.
    freq_weights : str or array, optional
        How many times each row counts.
    missing : {"drop", "raise"}
        What to do with rows that lack a value in a column that the model uses.
    context : dict, optional
        Functions and constants for the formula. The caller's own are found without it.

    Returns
    -------
    GAM
    """
    return GAM(
        formula,
        data,
        family=family,
        weights=weights,
        freq_weights=freq_weights,
        missing=missing,
        context=context,
        **unknown,
    )


def _callers_names() -> Mapping[str, Any]:
    """Those of the user's code, which may call us by way of scikit-learn."""
    frame, between = inspect.currentframe(), ("gamscad", "sklearn", "joblib", "contextlib")
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in between:
        frame = frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def _refuse_unknown(unknown: Mapping[str, Any], function: Any) -> None:
    for name in unknown:
        parameters = inspect.signature(function).parameters.values()
        known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        raise UnknownOptionError(f"There is no option {name!r}. {suggestion(name, known)}")


def _warn_of_shortfalls(state: FitState) -> None:
    found = [
        f"{term.label} has {less}"
        for term, fit, _ in state.smooths()
        if (less := term.shortfall(fit))
    ]
    if found:
        warn(
            f"The rows cannot carry all that the formula asks for: {'; '.join(found[:4])}. A knot "
            "needs distinct values on both sides of it. Ask for less, or use more rows.",
            FewRowsWarning,
        )


def _name_aliased(aliased: AliasedTerms, spec: ModelSpec) -> CollinearityError:
    owners = [term for term in spec.parametric for _ in term.names]
    labels = [spec.parametric_names[column] for column in aliased.columns]
    labels += [spec.smooths[smooth].label for smooth in aliased.smooths]
    labels[12:] = [f"and {len(labels) - 12} more"] if len(labels) > 12 else []
    error = CollinearityError(
        f"The terms {', '.join(labels)} are collinear, so their effects cannot be told apart. "
        "Leave one of them out; if they are powers or products of a column, centre it."
        if len(labels) > 1
        else f"{labels[0]} is constant in the rows used, or no row has it, so its effect cannot "
        "be estimated. Leave it out, or merge levels."
    )
    inputs = [coding.expression for column in aliased.columns for coding in owners[column].factors]
    inputs += [x for smooth in aliased.smooths for x in spec.smooths[smooth].covariates]
    error.columns = frozenset(name for expression in inputs for name in expression.columns)
    return error
