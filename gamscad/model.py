"""`gam` and `GAM.fit`."""

from __future__ import annotations

import inspect
from collections import ChainMap
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from gamscad.correlation.ar1 import Autoregressive
from gamscad.correlation.survey import Survey
from gamscad.data.libraries import is_dask
from gamscad.data.sample import Reader, partitions_of
from gamscad.data.subset import Subset
from gamscad.data.tables import Table
from gamscad.elsewhere import KEYWORDS
from gamscad.errors import (
    FewRowsWarning,
    InputError,
    UnknownOptionError,
    choose,
    recording,
    suggestion,
    warn,
)
from gamscad.families.refusals import refuse
from gamscad.families.registry import extended, read_family
from gamscad.formula.expressions import Scope, resolve_names
from gamscad.formula.gaps import Gaps
from gamscad.modelling.assembly import Assembly, Recipe
from gamscad.modelling.both_sides import check_response
from gamscad.modelling.confounding import warn_of_confounding
from gamscad.modelling.correlation import check_combination, warn_of_a_walk, warn_of_correlation
from gamscad.modelling.further import further_formulas
from gamscad.modelling.lags import history_of
from gamscad.modelling.raw_table import RawTable, named_terms
from gamscad.modelling.seasons import warn_of_seasons_in_trends
from gamscad.modelling.survival import survival_family
from gamscad.modelling.trials import with_trials
from gamscad.modelling.weights import warn_of_survey_weights
from gamscad.modelling.zeros import warn_of_zeros
from gamscad.options import DEFAULTS, FitOptions
from gamscad.progress import progress_bar
from gamscad.reports.state import FitState
from gamscad.results.entry import results_of
from gamscad.results.model_info import ModelInfo
from gamscad.results.results import GAMResults


class GAM(ModelInfo):
    """An additive model that is ready to fit.

    `gam` creates one, and describes the parameters.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> gamscad.GAM("volume ~ s(year)", nile.load_pandas().data)
    <GAM 'volume ~ s(year)': gaussian, 100 rows>
    """

    _assembly: Assembly

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: Any = "gaussian",
        weights: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        dispersion: str | None = None,
        skewness: str | None = None,
        zero_inflation: str | None = None,
        hurdle: str | None = None,
        correlation: Autoregressive | None = None,
        clusters: str | None = None,
        survey_strata: str | None = None,
        subset: Any = None,
        ties: str | None = None,
        missing: str = "drop",
        aliased: str = "raise",
        context: Mapping[str, Any] | None = None,
        **unknown: Any,
    ) -> None:
        _refuse_unknown(unknown, GAM.__init__)
        choose("missing", missing, ("drop", "raise", "indicate"))
        choose("aliased", aliased, ("raise", "drop"))
        if not isinstance(context, Mapping | None):
            raise InputError("context= must be a dict from names to functions or constants.")
        if not isinstance(clusters, str | None):
            raise InputError(
                "clusters= must be the name of one column. Add the labels to the data as a column; "
                "for nested groups, name the outer one."
            )
        if not isinstance(survey_strata, str | None):
            raise InputError("survey_strata= must be the name of one column. Add it to the data.")
        is_default = isinstance(family, str) and family == "gaussian"
        family, columns, caller = read_family(family), Table(data).names, _callers_names()
        given = {
            "weights": weights,
            "freq_weights": freq_weights,
            "sampling_weights": sampling_weights,
        }
        self._weights = [option for option, values in given.items() if values is not None]
        not_in_dot = [
            name for name in (*given.values(), clusters, survey_strata) if isinstance(name, str)
        ]
        formulas = [named_terms(formula, columns, not_in_dot)]
        family = survival_family(formulas[0], family, is_default, ties)
        further = {
            "dispersion": dispersion,
            "skewness": skewness,
            "zero_inflation": zero_inflation,
            "hurdle": hurdle,
        }
        further = {option: terms for option, terms in further.items() if terms is not None}
        family = extended(family, further)
        refuse(family, {"dispersion=": dispersion is not None})
        formulas += further_formulas(further, family, formulas[0], columns, not_in_dot)
        features = {
            "random effects": any(parsed.random for parsed in formulas),
            "correlation=": correlation is not None,
            "dl()": any(call.series for parsed in formulas for call in parsed.smooths),
            "a Dask DataFrame": is_dask(data),
        }
        refuse(family, features)
        check_combination(correlation, formulas[0], given, survey_strata)
        plain = [*filter(None, [correlation.time, correlation.by] if correlation else [])]
        plain += [
            *filter(None, [clusters, survey_strata]),
            *(one.label for one in formulas[0].strata),
        ]
        history = history_of(formulas, data, context or {}, caller)
        plain += [*history.keys, *history.depths] if history else []
        rows = None if subset is None else Subset.of(subset, data, {**caller, **(context or {})})
        raw = RawTable(
            data,
            formulas,
            given,
            not_in_dot,
            plain,
            missing == "indicate",
            aliased == "drop",
            rows,
            history,
        )
        formulas = [raw.written_out(number) for number in range(len(formulas))]
        for parsed in formulas if not family.is_partial else ():
            check_response(formulas[0].response, parsed)
        scopes = [Scope() for _ in formulas]
        for parsed, scope in zip(formulas, scopes, strict=True):
            for expression in parsed.expressions:
                resolve_names(expression, columns, context or {}, caller, scope)
        used = [*formulas[0].columns, *(c for f in formulas for c in f.predictor_columns), *plain]
        pairs = [(e, s) for f, s in zip(formulas, scopes, strict=True) for e in f.expressions]
        gaps = Gaps.of(pairs, plain)
        reader = Reader(
            raw.preparation.sources(used), given, missing, gaps.allowed_in, raw.preparation, rows
        )
        partitions = with_trials(
            partitions_of(data, reader), formulas[0].response, scopes[0], family
        )
        is_survey = survey_strata is not None or (rows and sampling_weights is not None)
        survey = Survey.of(data, survey_strata, clusters, given) if is_survey else None
        self._warnings: list[str] = []
        with recording(self._warnings):
            assembly = Recipe(formulas, scopes, family, correlation, clusters, survey).on(
                partitions
            )
        models = [raw.completed(model, number) for number, model in enumerate(assembly.models)]
        self._mean, self._has_subset = models[0], rows is not None
        super().__init__(self._mean.spec, self._mean.family, replace(assembly, models=models), data)

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> GAM:
        """Set up a model as statsmodels does. This is the same as `gam`.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> gamscad.GAM.from_formula("volume ~ s(year)", nile.load_pandas().data)
        <GAM 'volume ~ s(year)': gaussian, 100 rows>
        """
        return cls(formula, data, **options)

    def __repr__(self) -> str:
        return f"<GAM {self.formula!r}: {self._mean.family.name}, {self._mean.summary.nobs:g} rows>"

    def fit(
        self,
        *,
        method: str = DEFAULTS.method,
        criterion: str = DEFAULTS.criterion,
        gamma: float | str | None = DEFAULTS.gamma,
        lam: float | None = DEFAULTS.lam,
        a: float = DEFAULTS.a,
        per_term: bool = DEFAULTS.per_term,
        select: bool | str = DEFAULTS.select,
        scale: float | str | None = DEFAULTS.scale,
        random_state: int = DEFAULTS.random_state,
        cov_type: str = DEFAULTS.cov_type,
        progress: bool | str = "auto",
        cov_kwds: Mapping[str, Any] | None = None,
        **unknown: Any,
    ) -> GAMResults:
        """Select the knots and fit the model.

        Parameters
        ----------
        method : {"adaptive", "lqa"}
            ``"adaptive"`` is the default fit, and ``"lqa"`` is the estimator of Peng's paper.
        criterion : {"mgcv", "prec", "gcv", "aic", "bic", "cv"}
            The criterion that chooses the SCAD penalty λ. ``"mgcv"`` stands for modified GCV, and
            has nothing to do with the R package. ``"prec"`` is a predicted risk like Mallows' Cp,
            and ``"cv"`` is five-fold cross-validation.
        gamma : float or {"log(n)/2", "log(n)", "log(k)/2", "log(k)"}, optional
            The factor by which ``"mgcv"`` and ``"prec"`` multiply the degrees of freedom. The
            default method also counts the rows as γ / 2 times fewer. A larger value gives smoother
            curves with fewer knots. The default is 2, or 2.5 for ``method="lqa"``.
        lam : float, optional
            A fixed λ for the smooths that have none of their own. 0 gives the unpenalised
            regression spline on all candidates.
        a : float
            SCAD's second parameter, above 2.
        per_term : bool
            Choose a separate λ for each smooth, where by default they share one.
        select : bool or "all"
            True allows a smooth without evidence of an effect to be removed, as mgcv's option
            does. ``"all"`` allows that for factors and slopes too, each as a whole term, and takes
            the idle terms out of the model. The others' errors and tests do not allow for that.
        scale : float or {"X2", "dev"}, optional
            A known scale, or how to estimate it: from Pearson's χ² or from the deviance. The
            default is 1 for the binomial, Poisson and negative binomial families, and ``"X2"`` for
            the others.
        random_state : int
            The seed for simultaneous bands, the intervals of knots and extrema, and the folds of
            ``"cv"``.
        cov_type : {"auto", "nonrobust", "HC0", "HC1", "HC3", "HAC"}
            The covariance for standard errors, bands and tests, named as in statsmodels.
            ``"nonrobust"`` is model-based, and the others are robust (sandwich) estimates.
            ``"auto"`` is robust unless the residuals vary as the family says they should, and
            `GAMResults.cov_type` tells which was used. With ``clusters=``, the default is the
            jackknife (``"HC3"``), and ``"HC1"`` gives statsmodels' ``"cluster"`` errors.
        progress : bool or "auto"
            ``"auto"`` shows a bar in a terminal or notebook once a fit has taken two seconds.
        cov_kwds : dict, optional
            For ``"HAC"``, Newey and West's errors of a time series whose rows are in order:
            ``maxlags``, which by default is 4 (n / 100)^(2/9), and ``use_correction``.
        **unknown
            Any other keyword is refused, with the nearest name that is known.

        Returns
        -------
        GAMResults

        Warns
        -----
        ConcurvityWarning
            If a trend could have taken the part of a cyclic smooth.
        ConvergenceWarning
            If the fit did not converge, or the data are separated.
        CorrelationWarning
            If a smooth seems to follow noise that is correlated in time, or among tied values.
        FewRowsWarning
            If a smooth gets fewer knots or a lower degree than it asks for, or clusters are few.
        LeftOutWarning
            If columns or terms were left out, or rare levels pooled.
        OverdispersionWarning
            If counts vary more than their family allows.
        WeightsWarning
            If ``weights=`` or ``freq_weights=`` look like survey weights.
        ZerosWarning
            If counts have far more zeros than their family expects.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import nile
        >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
        >>> result.knots["knot"].tolist()
        [1898.0]
        """
        _refuse_unknown(unknown, GAM.fit)
        scale = "X2" if scale is None and self._mean.family.quasi else scale
        options = FitOptions(
            method,
            criterion,
            gamma,
            lam,
            a,
            per_term,
            select,
            scale,
            random_state,
            cov_type,
            cov_kwds,
        )
        with progress_bar(progress) as tick:
            state = self._assembly.fit(options, tick)
        with recording(messages := list(self._warnings)):
            for one in (state, *state.others):
                _warn_of_shortfalls(one)
                warn_of_seasons_in_trends(one)
                warn_of_confounding(one)
            warn_of_zeros(state)
            warn_of_survey_weights(self._mean, state, self._weights)
            warn_of_correlation(state, options, "freq_weights" in self._weights)
            warn_of_a_walk(state, self._mean.series)
            for message, category in state.cautions():
                warn(message, category)
        state = replace(state, warnings=messages)
        # A result's model has only the terms that the fit has kept.
        model = self if state.spec is self._spec else copy(self)
        model._spec = state.spec
        return results_of(state, self._assembly.partitions, model, options)


def gam(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    weights: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    dispersion: str | None = None,
    skewness: str | None = None,
    zero_inflation: str | None = None,
    hurdle: str | None = None,
    correlation: Autoregressive | None = None,
    clusters: str | None = None,
    survey_strata: str | None = None,
    subset: Any = None,
    ties: str | None = None,
    missing: str = "drop",
    aliased: str = "raise",
    context: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> GAM:
    """Set up an additive model.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ s(x1) + s(x2, degree=1) + group"``, or ``"y ~ s(.)"`` for all usable
        columns. A formula is code: do not take one from someone you do not trust.
    data : DataFrame or dict
        From pandas, polars, Arrow or Dask, or a dict of columns. It is never changed.
    family : str or family object
        ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"gamma"``, ``"negative_binomial"``,
        ``"tweedie"``, ``"inverse_gaussian"``, ``"student_t"``, ``"beta"``, ``"ordinal"``,
        ``"multinomial"``, ``"bccg"``, ``"quasipoisson"`` or ``"quasibinomial"``; a statsmodels
        family, to choose its link; or a `Beta`, `CompetingRisks`, `Quantile`, `StudentT` or
        `Tweedie`.
    weights : str or array, optional
        Precision weights, as a column's name or as values. They are inversely proportional to each
        row's variance. For the binomial family, they are the numbers of trials. They are case
        weights in the ordinal, multinomial, BCCG and Cox models, and in those of extra zeros.
    freq_weights : str or array, optional
        How many times each row counts.
    sampling_weights : str or array, optional
        Survey or class-balancing weights, in any units. Standard errors are then design-based.
    dispersion : str, optional
        The terms of a model for the log of the scale, such as ``"s(age) + sex"``. For the Gaussian
        family, the scale is the variance. For ``"bccg"``, it is S.
    skewness : str, optional
        The terms of a model for the Box-Cox power L of ``family="bccg"``.
        By default it is constant.
    zero_inflation : str, optional
        The terms of a model for the log odds of an extra zero, in Poisson or negative binomial
        counts. ``"1"`` is a constant share.
    hurdle : str, optional
        The terms of a model for the log odds of a value above zero. ``family=`` is then that of the
        values above zero: Poisson, negative binomial or Gamma.
    correlation : AR or AR1, optional
        Errors that are correlated in time. For groups, write ``(1 | g)`` in the formula.
    clusters : str, optional
        The column that identifies clusters, such as firms or schools. Rows in one cluster may be
        correlated in any way. Both the standard errors and the selection of knots allow for that.
    survey_strata : str, optional
        The column with a survey's strata. ``clusters=`` are nested in them, and without clusters
        each row is a unit. Errors and degrees of freedom are those of R's ``svyglm``.
    subset : str or array of bool, optional
        The rows to fit, as a condition for ``DataFrame.query`` such as ``"age >= 20"``. With
        ``survey_strata=`` or ``sampling_weights=``, the other rows still count in the design.
    ties : {"efron", "breslow"}, optional
        How a Cox model treats tied event times. The default is Efron's method. A response such as
        ``Surv(time, event)`` makes a Cox model, with no need for ``family=``.
    missing : {"drop", "raise", "indicate"}
        What to do with rows that lack a value in a column that the model uses. With
        ``"indicate"``, a missing covariate ``x`` gets an effect of its own, called ``missing(x)``.
        Rows that lack the response, a weight, an offset or a group are still dropped.
    aliased : {"raise", "drop"}
        What to do with terms that are constant or collinear. ``"drop"`` leaves out the later
        coefficient or smooth, with a `LeftOutWarning` that names it.
    context : dict, optional
        Functions and constants for the formula. Those that are visible where you call `gam` are
        found without it.
    **unknown
        Any other keyword is refused, with the nearest name that is known.

    Returns
    -------
    GAM

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> model = gamscad.gam("volume ~ s(year)", nile.load_pandas().data)
    >>> model
    <GAM 'volume ~ s(year)': gaussian, 100 rows>
    """
    return GAM(
        formula,
        data,
        family=family,
        weights=weights,
        freq_weights=freq_weights,
        sampling_weights=sampling_weights,
        dispersion=dispersion,
        skewness=skewness,
        zero_inflation=zero_inflation,
        hurdle=hurdle,
        correlation=correlation,
        clusters=clusters,
        survey_strata=survey_strata,
        subset=subset,
        ties=ties,
        missing=missing,
        aliased=aliased,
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
        hint = f"It {KEYWORDS[name]}" if name in KEYWORDS else suggestion(name, known)
        for other, call in ((GAM.__init__, "gam()"), (GAM.fit, "fit()")):
            if name in inspect.signature(other).parameters and other is not function:
                hint = f"Give it to {call} instead."
        raise UnknownOptionError(f"There is no option {name!r}. {hint}")


def _warn_of_shortfalls(state: FitState) -> None:
    for term, fit, _ in state.smooths():
        if term.lost_to_constraint(fit):
            warn(
                f"{term.label} has {len(fit.knots)} knots, not {term.options.n_knots}, because of "
                "its constraint: the best place for a knot is where the data go against that. "
                "Leave out constraint= to see the bend, or n_knots= to keep the shape.",
                FewRowsWarning,
            )
    found = [
        f"{term.label} has {less}"
        for term, fit, _ in state.smooths()
        if (less := term.shortfall(fit))
    ]
    if found:
        warn(
            "There are too few rows or distinct values for what the formula asks: "
            f"{'; '.join(found[:4])}. A knot needs distinct values on both sides of it. Ask for "
            "less, or use more rows.",
            FewRowsWarning,
        )
