"""scikit-learn estimators. They need the ``sklearn`` extra."""

from __future__ import annotations

import re
import warnings
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from gamscad.data.columns import unused_name
from gamscad.families.refusals import refuse
from gamscad.formula.names import in_formula

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        check_random_state,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError("gamscad.sklearn needs scikit-learn 1.6 or later.") from error

from collections.abc import Iterator

from gamscad._typing import Floats, Ints
from gamscad.correlation.ar1 import Autoregressive
from gamscad.data.columns import kind_of
from gamscad.data.libraries import as_series, library_of
from gamscad.data.tables import Table
from gamscad.errors import (
    CollinearityError,
    DataError,
    FormulaError,
    InputError,
    LevelWarning,
    choose,
    listing,
    warn,
)
from gamscad.families.registry import read_family
from gamscad.model import gam
from gamscad.options import DEFAULTS
from gamscad.reports.prediction import EXTRAPOLATE

__all__ = ["GAMClassifier", "GAMRegressor"]

CODES = "Give y as whole-number codes from low to high, such as y.cat.codes of an ordered category."
FURTHER_TERMS = ("dispersion", "skewness", "zero_inflation", "hurdle")
OUT_OF_ORDER = 3.0  # standard errors


@contextmanager
def _in_our_words() -> Iterator[None]:
    """The estimators have no sampling_weights= or freq_weights=, and no weights= to suggest."""
    try:
        yield
    except InputError as error:
        text = re.sub(r", or use weights= [^.]*", "", str(error))
        text = text.replace("sampling_weights=", "a sample_weight with fractions")
        error.args = (re.sub("(freq|sampling)_weights=?", "sample_weight", text),)
        raise


class _Estimator(BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _columns(self, X: Any, reset: bool) -> dict[str, Any]:
        """A table keeps its dtypes. Columns without names are called x0, x1, and so on."""
        is_table = library_of(X) in ("pandas", "polars", "pyarrow") and not isinstance(X, pd.Series)
        X = validate_data(
            self,
            X,
            reset=reset,
            skip_check_array=is_table,
            dtype=_dtype_for(X),
            ensure_all_finite="allow-nan",
        )
        table = Table(X if is_table else pd.DataFrame(X))
        unnamed = [f"x{position}" for position in range(self.n_features_in_)]
        names = getattr(self, "feature_names_in_", unnamed)
        return dict(zip(names, table.columns_in_order(), strict=True))

    @_in_our_words()
    def _fit(self, columns: dict[str, Any], y: Any, sample_weight: Any, family: Any) -> Self:
        if sample_weight is not None:
            sample_weight = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
            sample_weight = column_or_1d(sample_weight)
        check_consistent_length(next(iter(columns.values())), y, sample_weight)
        if len(y) < 2:
            raise DataError("The model cannot be fitted to 1 sample.")
        if sample_weight is not None and not sample_weight.any():
            raise DataError("All sample weights are zero.")
        if self.formula is not None and "~" in self.formula:
            raise FormulaError("formula= is the right-hand side alone, such as 's(x) + group'.")
        response = unused_name("y", columns)
        options = self.get_params(deep=False)
        further = {name: options.pop(name) for name in FURTHER_TERMS if name in options}
        for (
            name
        ) in "formula family extrapolate unseen context correlation clusters survey_strata".split():
            del options[name]
        if not isinstance(self.random_state, Integral):
            options["random_state"] = int(check_random_state(self.random_state).randint(2**31))

        if sample_weight is not None and np.all(sample_weight == 1):
            sample_weight = None
        if sample_weight is not None and self.correlation is not None:
            raise InputError(
                "correlation= does not go with a sample_weight. Leave one of them out."
            )
        counts, sampling = sample_weight, None
        if sample_weight is not None and np.any(sample_weight != np.round(sample_weight)):
            counts, sampling = (sample_weight != 0).astype(float), sample_weight
        groups = self.clusters, self.survey_strata
        covariates = {name: column for name, column in columns.items() if name not in groups}
        terms = _default_terms(covariates, counts) if self.formula is None else {}
        while True:
            right = self.formula or " + ".join(terms.values()) or "1"
            data = columns | {response: y}
            model = gam(
                f"{response} ~ {right}",
                data,
                family=family,
                freq_weights=counts,
                sampling_weights=sampling,
                correlation=self.correlation,
                clusters=self.clusters,
                survey_strata=self.survey_strata,
                missing="indicate",
                context=self.context,
                **further,
            )
            try:
                self.result_ = model.fit(**options, progress=False)
                return self
            except CollinearityError as collinear:
                if not collinear.columns & set(terms):
                    raise
                del terms[[name for name in terms if name in collinear.columns][-1]]

    def _predict(self, X: Any, which: str) -> Floats:
        check_is_fitted(self)
        columns = self._columns(X, reset=False)
        choose("extrapolate", self.extrapolate, EXTRAPOLATE)
        predictor = replace(
            self.result_._estimate.predictor, warns=False
        )  # every held-out fold would
        return (
            predictor.with_unseen(self.unseen)
            .predict(columns, which, self.extrapolate)
            .to_numpy(copy=True)
        )


def _dtype_for(X: Any) -> str | None:
    """An array of objects may hold text or dates, as ``frame.to_numpy()`` does."""
    if not isinstance(X, np.ndarray) or X.dtype != object or X.ndim != 2:
        return "numeric"
    return None if any(isinstance(v, str | date | timedelta) for v in X[:1].ravel()) else "numeric"


def _default_terms(columns: dict[str, Any], weights: Floats | None) -> dict[str, str]:
    """A smooth for each numeric column, and a factor for each other, as far as the rows go."""
    standard = Table(columns).read(columns)
    used = standard if weights is None else standard.take(weights > 0)
    terms = {
        name: in_formula(name)
        if kind_of(column) in ("labels", "booleans")
        else f"s({in_formula(name)})"
        for name, column in used.values.items()
        if column.nunique() > 1
    }
    rows = len(used) if weights is None else int(weights.sum())
    if len(terms) > rows - 2:
        warnings.warn(
            f"With {rows} rows, only the first {max(rows - 2, 0)} columns are used.", stacklevel=4
        )
    return dict(list(terms.items())[: max(rows - 2, 0)])


def _warn_of_recoded_classes(codes: Ints, linear: pd.Series) -> None:
    """A meta-estimator hands over codes in place of text, so only the fit can show a wrong order.

    If the order is right, each class has a higher mean linear predictor than those below it.
    """
    classes = linear.groupby(codes)
    means, sizes = classes.mean().to_numpy(), classes.size().to_numpy()
    errors = np.sqrt(np.mean((linear - means[codes]) ** 2) * np.add.outer(1 / sizes, 1 / sizes))
    if np.triu(np.subtract.outer(means, means) > OUT_OF_ORDER * errors + 1e-9).any():
        warn(
            "The classes of y do not seem to be in order: along the fit they come as "
            f"{listing(np.argsort(means).tolist(), 10)}. VotingClassifier, cross_val_predict and "
            f"others recode text and ordered categories alphabetically. {CODES}",
            LevelWarning,
        )


class GAMRegressor(RegressorMixin, _Estimator):
    """An additive model as a scikit-learn regressor.

    Parameters
    ----------
    formula : str, optional
        The right-hand side alone, such as ``"s(age) + education"``. An array's columns are
        ``x0``, ``x1``, and so on. The default smooths each numeric column, takes the others as
        factors, and leaves out those that are constant or collinear. NaN in ``X`` has an effect
        of its own, as under ``missing="indicate"``.
    family, dispersion, skewness, zero_inflation, hurdle, correlation, clusters, survey_strata
        As in `gamscad.gam`. The default formula leaves the clusters and the strata out.
    method, criterion, gamma, lam, per_term, select, cov_type
        As in `gamscad.GAM.fit`.
    extrapolate, unseen : str
        As in `gamscad.GAMResults.predict`, but without the warning.
    random_state : int or RandomState or None
        The seed for the bands and the folds of ``criterion="cv"``.
    context : dict, optional
        Functions and constants for the formula. Those that are visible where you call `fit` are
        found without it, unless the fit runs in another process, as it does with ``n_jobs``.

    Attributes
    ----------
    result_ : gamscad.GAMResults
        The fitted model, with its summary, knots and plots.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> from gamscad.sklearn import GAMRegressor
    >>> flow = nile.load_pandas().data
    >>> model = GAMRegressor().fit(flow[["year"]], flow["volume"])
    >>> round(model.score(flow[["year"]], flow["volume"]), 2)
    0.44
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        family: Any = "gaussian",
        dispersion: str | None = None,
        method: str = DEFAULTS.method,
        criterion: str = DEFAULTS.criterion,
        gamma: float | str | None = DEFAULTS.gamma,
        lam: float | None = DEFAULTS.lam,
        per_term: bool = DEFAULTS.per_term,
        select: bool | str = DEFAULTS.select,
        extrapolate: str = "linear",
        random_state: Any = DEFAULTS.random_state,
        context: dict[str, Any] | None = None,
        correlation: Autoregressive | None = None,
        clusters: str | None = None,
        cov_type: str = DEFAULTS.cov_type,
        unseen: str = "raise",
        skewness: str | None = None,
        zero_inflation: str | None = None,
        hurdle: str | None = None,
        survey_strata: str | None = None,
    ) -> None:
        self.formula, self.family, self.dispersion = formula, family, dispersion
        self.skewness, self.zero_inflation, self.hurdle = skewness, zero_inflation, hurdle
        self.method, self.criterion = method, criterion
        self.gamma, self.lam, self.per_term, self.select = gamma, lam, per_term, select
        self.extrapolate, self.random_state, self.context = extrapolate, random_state, context
        self.correlation, self.clusters, self.cov_type = correlation, clusters, cov_type
        self.unseen, self.survey_strata = unseen, survey_strata

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return the estimator.

        If ``sample_weight`` holds only whole numbers, they count repeated rows. Otherwise they are
        taken as sampling weights.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from gamscad.sklearn import GAMRegressor
        >>> flow = nile.load_pandas().data
        >>> model = GAMRegressor().fit(flow[["year"]], flow["volume"])
        >>> model.result_.formula
        'y ~ s(`year`)'
        """
        columns = self._columns(X, reset=True)
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y")
        refuse(read_family(self.family), "GAMRegressor")
        return self._fit(columns, y, sample_weight, self.family)

    def predict(self, X: Any) -> Floats:
        """The predicted mean of each row.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from gamscad.sklearn import GAMRegressor
        >>> flow = nile.load_pandas().data
        >>> model = GAMRegressor().fit(flow[["year"]], flow["volume"])
        >>> model.predict(flow.loc[[5, 70], ["year"]]).round().tolist()
        [1098.0, 850.0]
        """
        return self._predict(X, "mean")


class GAMClassifier(ClassifierMixin, _Estimator):
    """A logistic additive model as a scikit-learn classifier, for two or more classes.

    Parameters
    ----------
    formula, method, criterion, gamma, lam, per_term, select, extrapolate, random_state, context
        As in `GAMRegressor`.
    correlation, clusters, survey_strata, cov_type, unseen
        As in `GAMRegressor` too.
    family : {"binomial", "multinomial", "ordinal"}
        ``"binomial"`` takes two classes. Under ``"multinomial"``, each class has its own terms
        against the first. Under ``"ordinal"``, ``y`` is whole numbers or an ordered category.
        Inside another estimator or ``cross_val_predict``, give whole-number codes, because those
        recode labels alphabetically. As scikit-learn's metrics need, `classes_` and the columns of
        `predict_proba` are still in sorted order.

    Attributes
    ----------
    classes_ : array
        The classes, in sorted order.
    result_ : gamscad.GAMResults
        The fitted model.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> from gamscad.sklearn import GAMClassifier
    >>> flow = nile.load_pandas().data
    >>> model = GAMClassifier().fit(flow[["year"]], flow["volume"] > 950)
    >>> model.predict(flow[["year"]].iloc[[5, 70]]).tolist()
    [True, False]
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = DEFAULTS.method,
        criterion: str = DEFAULTS.criterion,
        gamma: float | str | None = DEFAULTS.gamma,
        lam: float | None = DEFAULTS.lam,
        per_term: bool = DEFAULTS.per_term,
        select: bool | str = DEFAULTS.select,
        extrapolate: str = "linear",
        random_state: Any = DEFAULTS.random_state,
        context: dict[str, Any] | None = None,
        correlation: Autoregressive | None = None,
        clusters: str | None = None,
        cov_type: str = DEFAULTS.cov_type,
        family: str = "binomial",
        unseen: str = "raise",
        survey_strata: str | None = None,
    ) -> None:
        self.formula, self.method, self.criterion, self.family = formula, method, criterion, family
        self.gamma, self.lam, self.per_term, self.select = gamma, lam, per_term, select
        self.extrapolate, self.random_state, self.context = extrapolate, random_state, context
        self.correlation, self.clusters, self.cov_type = correlation, clusters, cov_type
        self.unseen, self.survey_strata = unseen, survey_strata

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.family != "binomial"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return the estimator.

        If ``sample_weight`` holds only whole numbers, they count repeated rows. Otherwise they are
        taken as sampling weights.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from gamscad.sklearn import GAMClassifier
        >>> flow = nile.load_pandas().data
        >>> model = GAMClassifier().fit(flow[["year"]], flow["volume"] > 950)
        >>> model.classes_.tolist()
        [False, True]
        """
        columns = self._columns(X, reset=True)
        choose("family", self.family, ("binomial", "multinomial", "ordinal"))
        if self.family == "ordinal":
            return self._fit_ordinal(columns, y, sample_weight)
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(y)
        if self.family == "multinomial":
            return self._fit_levels(columns, y, sample_weight)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            count = len(self.classes_)
            raise DataError(
                f"Only binary classification is supported. y has {count} class{'es' * (count > 1)}."
                " Use family='multinomial' or, for classes with an order, family='ordinal'."
            )
        return self._fit(columns, codes.astype(float), sample_weight, "binomial")

    def _fit_ordinal(self, columns: dict[str, Any], y: Any, sample_weight: Any) -> Self:
        if not library_of(y) or isinstance(y, pd.DataFrame | np.ndarray):
            y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
            check_classification_targets(y)
            if y.dtype.kind in "OSU" and len(labels := np.unique(y)) > 1:
                y = pd.Categorical(y, labels, ordered=True)
                if len(labels) > 2:
                    warn(
                        "An array of text has no order, so the classes are taken alphabetically: "
                        f"{listing(labels.tolist())}. {CODES}",
                        LevelWarning,
                    )
        self._fit_levels(columns, y := as_series("y", y).reset_index(drop=True), sample_weight)
        if np.array_equal(self.classes_, np.arange(len(self.classes_))):
            used = self.result_.fittedvalues.index
            _warn_of_recoded_classes(y[used].to_numpy(int), self.result_.predict(which="linear"))
        return self

    def _fit_levels(self, columns: dict[str, Any], y: Any, sample_weight: Any) -> Self:
        y = as_series("y", y)
        used = np.asarray(1 if sample_weight is None else sample_weight).ravel() != 0
        used = used if len(used) == len(y) else np.ones(len(y), bool)  # `_fit` refuses a mismatch
        if y[used].nunique() == 1:
            raise DataError("y has only one class in the rows used, so there is nothing to fit.")
        self._fit(columns, y.array, sample_weight, self.family)
        self.classes_ = np.unique(self.result_._state.spec.response_labels or [])
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log odds of the second class.

        With more than two classes, there is a column with the log probability of each.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from gamscad.sklearn import GAMClassifier
        >>> flow = nile.load_pandas().data
        >>> model = GAMClassifier().fit(flow[["year"]], flow["volume"] > 950)
        >>> model.decision_function(flow.loc[[5, 70], ["year"]]).round().tolist()
        [2.0, -1.0]
        """
        if self.family == "binomial":
            return self._predict(X, "linear")
        logs = np.log(self.predict_proba(X).clip(1e-300))
        return logs if logs.shape[1] > 2 else logs[:, 1] - logs[:, 0]

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from gamscad.sklearn import GAMClassifier
        >>> flow = nile.load_pandas().data
        >>> model = GAMClassifier().fit(flow[["year"]], flow["volume"] > 950)
        >>> model.predict_proba(flow.loc[[5, 70], ["year"]]).round(1).tolist()
        [[0.1, 0.9], [0.8, 0.2]]
        """
        chances = self._predict(X, "mean")
        if self.family == "binomial":
            return np.column_stack([1 - chances, chances])
        return chances[:, np.argsort(self.result_._state.spec.response_labels or [])]

    def predict(self, X: Any) -> Any:
        """The likeliest class of each row.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> from gamscad.sklearn import GAMClassifier
        >>> flow = nile.load_pandas().data
        >>> model = GAMClassifier().fit(flow[["year"]], flow["volume"] > 950)
        >>> model.predict(flow.loc[[5, 70], ["year"]]).tolist()
        [True, False]
        """
        scores = self.decision_function(X)
        if np.isnan(scores).any():
            raise DataError("Some rows have missing values, and so no class. Fill or drop them.")
        return self.classes_[scores.argmax(axis=1) if scores.ndim > 1 else (scores > 0).astype(int)]
