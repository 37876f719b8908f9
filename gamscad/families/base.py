"""A family is a likelihood: the fit asks it for the score and the information of the rows.

With mean μ = g⁻¹(η), variance function V and prior weight p, those of an exponential family are
(McCullagh and Nelder, 1989, section 2.5)::

    score = p (y - μ) μ'(η) / V(μ),    information = p μ'(η)² / V(μ)
"""

from __future__ import annotations

from abc import ABC
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, final

import numpy as np

from gamscad._cached import cached_property
from gamscad._fields import Field
from gamscad._typing import Bools, Floats, Ints
from gamscad.data.columns import Level
from gamscad.families.labels import two_labels
from gamscad.families.links import LINKS, Link
from gamscad.families.nuisance import Nuisance
from gamscad.formula.values import Value

LEAVE_OUT = "Leave it out."
NO_INFLUENCE = (
    "Leaving a row out then has no simple formula. Look at the residuals, or fit again without "
    "the rows that you doubt."
)
OWN_SCALE = "It estimates its own scale. Leave out scale=."


class Parameter(NamedTuple):
    """A family's one parameter beside the mean and the scale."""

    keyword: str  # as statsmodels names it
    label: str  # in the summary
    default: float
    least: float
    most: float = np.exp(9)  # as an estimate


class Derivatives(NamedTuple):
    """Of the log-likelihood at a scale of 1, by each row's linear predictor."""

    score: Floats
    information: Floats
    deviance: float  # of all these rows


class ByScale(NamedTuple):
    """Each row's log density, and its derivatives by η and by the log of the scale."""

    log_density: Floats
    scores: tuple[Floats, Floats]
    information: tuple[Any, Any, Any]  # the expected one: of η, between the two, and of the log


class WorkingRows(NamedTuple):
    """The least-squares approximation of some rows' deviance at one fit."""

    residuals: Floats
    weights: Floats
    deviance: float


# It sums a function of a chunk's responses, linear predictors and counts over all the rows.
RowTotal = Callable[[Callable[[Floats, Floats, Floats], Floats]], Floats]


class FittedRows(Protocol):
    """What a family may ask of a fit, to estimate its own parameters."""

    @property
    def resolution(self) -> float:
        """The least residual that is not rounding error."""

    @property
    def residuals(self) -> tuple[Floats, Floats]:
        """The values of (y - η)√w in order, and how many rows each stands for."""

    def pearson_scale(self, family: Family) -> float: ...

    def log_likelihood(self, family: Family, scale: float) -> float: ...


@dataclass(frozen=True)
class Family(ABC):
    """A distribution and a link. By default the formulas are those of statsmodels' family."""

    link: Link
    parameter: float | None = None
    estimate_parameter: bool = False  # within PIRLS, by maximum likelihood at a scale of 1
    quasi: bool = False  # the scale is not 1, though the distribution says so
    is_tuned: bool = False  # the parameter is estimated between fits, by `tuned`

    name: ClassVar[str]
    peer_name: ClassVar[str]  # the class in statsmodels
    default_link: ClassVar[str] = "Log"
    own_parameter: ClassVar[Parameter | None] = None
    has_unit_scale: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True  # False if a constant in η leaves the likelihood as it is
    is_partial: ClassVar[bool] = False  # a partial likelihood, in which rows share their risk sets
    is_categorical: ClassVar[bool] = False  # one outcome a row, fitted by observed information
    has_precision: ClassVar[bool] = False  # its parameter, which is one over the scale
    has_scale_likelihood: ClassVar[bool] = False  # so that `dispersion=` can be a joint fit
    has_observed_errors: ClassVar[bool] = False  # where the fit uses the expected information
    ratio_name: ClassVar[str | None] = None  # of exp(η), if the link does not say
    is_robust: ClassVar[bool] = False  # the working residuals are bounded
    is_central: ClassVar[bool] = True  # the fit is in the middle of the responses
    most_information: ClassVar[float] = np.inf  # that a sandwich uses: observed over expected
    takes_labels: ClassVar[bool] = False  # a response of two labels, for failure and success
    has_levels: ClassVar[bool] = False  # it predicts a probability for each level of the response
    weights_count_rows: ClassVar[bool] = False  # and are not precisions
    checks_shares: ClassVar[bool] = False  # `as_plotted` gives successes and their chances
    is_continuous: ClassVar[bool] = False  # with a distribution, and so with centiles
    cutpoints = np.empty(0)  # between those levels, if they hold the constant
    rsquared_label: ClassVar[str | None] = None  # if the deviance explained has another name
    overdispersed_family: ClassVar[str | None] = None  # the one to try if this varies too little
    plotted_scale: ClassVar[str] = "link"  # of effects, in plots and in the summary's intervals
    separation: ClassVar[str] = "some rows' responses are predicted exactly"
    # Under method="lqa", the families of release 0.2.0 keep that release's choice of covariance.
    has_lqa_covariance: ClassVar[bool] = True
    cannot: ClassVar[Mapping[str, str]] = {}  # each feature that it lacks, with the cure

    @property
    def title(self) -> str:
        """Its name within a sentence."""
        return f"the {self.name} family"

    @classmethod
    def default(cls) -> Self:
        return cls(Link(cls.default_link), cls.own_parameter and cls.own_parameter.default)

    def write(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "link": self.link.name,
            "link_power": self.link.power,
            "parameter": self.parameter,
            "parameter_is_estimated": self.estimate_parameter or self.is_tuned,
            "quasi": self.quasi,
        }

    @classmethod
    def read(cls, field: Field) -> Self:
        link = field["link"].choice(LINKS)
        return cls(
            Link(link, field["link_power"].number() if link == "Power" else None),
            field["parameter"].number(cls.own_parameter.least) if cls.own_parameter else None,
            field["parameter_is_estimated"].flag(),
            field["quasi"].flag(),
        )

    def with_parameter(self, parameter: float) -> Self:
        return replace(self, parameter=parameter)

    def tuned(self, rows: FittedRows) -> Self:
        return self

    @cached_property
    def _peer(self) -> Any:
        from statsmodels.genmod import families

        extra = {self.own_parameter.keyword: self.parameter} if self.own_parameter else {}
        return getattr(families, self.peer_name)(self.link.peer, check_link=False, **extra)

    def to_public(self) -> Any:
        return deepcopy(self._peer)

    # A response of labels.

    def level_order(self, response: Value) -> list[Level]:
        """If it `has_levels`: those that the column declares, in their order."""
        raise NotImplementedError

    def labels(self, response: str, seen: list[Level], declared: list[Level]) -> list[Level]:
        """Those that the response's codes stand for."""
        return two_labels(response, seen)

    @property
    def label_counts(self) -> tuple[int, ...]:
        """How many labels a saved model may have."""
        return 0, 2

    def for_levels(self, labels: list[Level], counts: Floats) -> Self:
        """If it `has_levels`: for these, which have so many rows."""
        raise NotImplementedError

    def with_cutpoints(self, cutpoints: Floats) -> Self:
        return self

    @property
    def free(self) -> Ints:
        """The positions of the cut points that are estimated."""
        return np.arange(len(self.cutpoints))

    # The range of the response.

    @property
    def edges(self) -> tuple[float, ...]:
        """The values that y can take but its mean cannot."""
        return ()

    @property
    def range_in_words(self) -> str:
        return "0 or more" if self.edges else "above 0 (family='tweedie' allows zeros)"

    def allows_mean(self, mean: Floats) -> Bools:
        return np.isfinite(mean) & (mean > 0)

    def allows_response(self, y: Floats) -> Bools:
        return self.allows_mean(y) | np.isin(y, self.edges)

    @property
    def can_separate(self) -> bool:
        """Whether the likelihood can keep rising as the linear predictor runs off to infinity."""
        return bool(self.edges) and self.link.reaches_zero_at_infinity

    # The scale.

    @property
    def least_squares(self) -> bool:
        """Whether the deviance is its own least-squares approximation."""
        return False

    @property
    def has_free_scale(self) -> bool:
        return self.quasi or not self.has_unit_scale

    @property
    def own_scale(self) -> float | None:
        """If it is among the family's own parameters."""
        return None

    def at_scale(self, scale: float) -> Self:
        """With the precision that this estimate of the scale implies, if it has one."""
        return self

    @property
    def squared_score(self) -> float | None:
        """The mean of w r² for the working rows, if it is the same under any distribution."""
        return None

    def squared_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        """Their mean is the scale."""
        return weights * (y - mean) ** 2 / self.variance(mean)

    def dispersion_response(
        self, y: Floats, mean: Floats, weights: Floats, scales: Floats
    ) -> tuple[Floats, Floats]:
        """What a model of the dispersion is fitted to as a Gamma response, and its weights."""
        return self.squared_residuals(y, mean, weights), np.ones(len(y))

    def by_scale(self, y: Floats, eta: Floats, precisions: Floats) -> ByScale:
        """If it `has_scale_likelihood`. This is exact for the normal and the inverse Gaussian."""
        mean, slope = self.link.mean(eta), self.link.slope(eta)
        factor, deviances = (
            precisions * slope / self.variance(mean),
            self.deviances(y, eta, precisions),
        )
        log_density = (np.log(precisions / (2 * np.pi * self.variance(y))) - deviances) / 2
        return ByScale(
            np.where(self.allows_mean(mean), log_density, -np.inf),
            (factor * (y - mean), (deviances - 1) / 2),
            (factor * slope, 0.0, 0.5),
        )

    def with_scale(self, scale: float, parameter: float | None) -> Self:
        """With the scale and the parameter that a joint fit has estimated, if it holds them."""
        return self

    def can_be_overdispersed(self, only_zeros_and_ones: bool) -> bool:
        """Whether these rows could vary more than a scale of 1 says."""
        return self.has_unit_scale and not only_zeros_and_ones

    # The likelihood.

    def variance(self, mean: Floats) -> Floats:
        return self._peer.variance(mean)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):  # Tweedie at power 1 takes log(0)
            return self._peer.resid_dev(y, mean, var_weights=weights)

    def deviances(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return self.deviance_residuals(y, self.link.mean(eta), weights) ** 2

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        with np.errstate(all="ignore"):
            return self._peer.loglike_obs(y, mean, var_weights=weights, scale=scale)

    def likelihood_scale(self, scale: float, mean_deviance: float) -> float:
        """The scale at which the log-likelihood is reported."""
        return 1.0 if self.has_unit_scale else scale

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives | None:
        """None if a mean is outside the family's range. Only the deviance uses ``counts``."""
        mean, slope = self.link.mean(eta), self.link.slope(eta)
        if not self.allows_mean(mean).all():
            return None
        residuals = self.deviance_residuals(y, mean, weights)
        factor = weights * slope / self.variance(mean)
        score, deviance = factor * (y - mean), float((counts * residuals) @ residuals)
        # Past the link's limits the deviance must go on rising, or a wild step would seem harmless.
        if (held := self.link.within_limits(eta)) is not eta:
            deviance += 2 * float(np.sum(counts * np.maximum(score * (held - eta), 0)))
        return Derivatives(score, factor * slope, deviance)

    @final
    def working_rows(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> WorkingRows | None:
        """The same as a weighted least-squares problem."""
        if (found := self.derivatives(y, eta, weights, counts)) is None:
            return None
        score, information, deviance = found
        residuals = np.divide(score, information, out=np.zeros(score.shape), where=information != 0)
        return WorkingRows(residuals, information, deviance)

    def observed_information(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Each row's, over its working weight. It is 1 under a canonical link."""
        mean = self.link.mean(eta)
        change = self._peer.variance.deriv(mean) / self.variance(mean)
        return 1 + (y - mean) * (change + self.link.log_slope_derivative(mean))

    # Parameters that are estimated with the terms.

    @property
    def nuisance(self) -> Nuisance | None:
        """Those that the coefficients' errors must allow for."""
        return None

    @property
    def profiled_nuisance(self) -> Nuisance | None:
        nuisance = self.nuisance
        return nuisance if nuisance and nuisance.is_profiled else None

    def profiled(self, total: RowTotal) -> Self:
        """With those at their best for the rows' linear predictors."""
        return self

    # Predictions and residuals.

    def observed(self, y: Floats) -> Floats:
        """What has the expected value `exposure` times the mean."""
        return y

    def exposure(self, y: Floats) -> Any:
        return 1.0

    def predictions(self, eta: Floats) -> Floats:
        """The mean or, if it `has_levels`, a column with the probability of each."""
        return self.link.mean(eta)

    @property
    def response_link(self) -> Link:
        """The scale on which the intervals of `predictions` are symmetric."""
        return self.link

    @property
    def target(self) -> str:
        """What it predicts. Only fits with the same can be judged by one loss."""
        if self.has_levels:
            return "each level's probability"
        return "a mean" if self.has_intercept else f"the {self.name} family's outcome"

    def fitted(self, y: Floats, eta: Floats) -> Floats:
        """The expected value of what is `observed`."""
        return self._exposure(y) * self.link.mean(eta)

    def residuals(self, y: Floats, eta: Floats) -> Floats:
        return self.observed(y) - self.fitted(y, eta)

    def pearson_residuals(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        variance = self.variance(self._exposure(y) * self.link.mean(eta))
        return self.residuals(y, eta) * np.sqrt(weights / variance)

    def working_residuals(self, y: Floats, eta: Floats) -> Floats:
        return self.residuals(y, eta) / self.link.slope(eta) / self._exposure(y)

    def working_weights(self, y: Floats, eta: Floats) -> Floats:
        return self.link.slope(eta) ** 2 / self.variance(self.link.mean(eta)) * self._exposure(y)

    def _exposure(self, y: Floats) -> Any:
        return np.maximum(self.exposure(y), 1e-300)

    def plotted_residuals(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return self.deviance_residuals(y, self.link.mean(eta), weights)

    @property
    def judge(self) -> Family | None:
        """The family whose deviance scores any fit's held-out means. None if each has its own."""
        return None if self.has_levels else self

    def as_plotted(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The observed and the fitted values."""
        return self.observed(y), self.fitted(y, eta)

    def calibration(self, y: Floats, predictions: Floats) -> tuple[Floats, bool]:
        """What is averaged to check `predictions`, and whether its mean is a share."""
        if self.has_levels:
            return 1.0 * (y[:, None] == np.arange(predictions.shape[1])), True
        return y, self.takes_labels

    @property
    def share_below(self) -> float | None:
        """Of the responses below the fit, if that is what it estimates."""
        return None

    # Words for the summary.

    def predictor_name(self, response: str) -> str:
        """What the linear predictor is of."""
        return response if self.link.is_identity else f"{self.link.name.lower()}(E[{response}])"

    def summary_lines(self) -> dict[str, str | None]:
        """For the head of the summary. None takes one of the usual lines out."""
        if self.own_parameter is None:
            return {}
        return {f"{self.own_parameter.label}:": f"{self.parameter:.4g}"}

    def summary_notes(self, labels: list[Level] | None) -> list[str]:
        if not labels:
            return []
        return [f"The model is for the probability of {labels[1]!r}, against {labels[0]!r}."]

    # Where PIRLS starts.

    def most_edf(self, rows: float) -> float:
        """That the prior allows one smooth."""
        return np.inf

    def starting_level(self, mean: float) -> float:
        """The linear predictor for a constant mean, pulled off an edge of the range."""
        inside = abs(mean - 1e-3) if mean in self.edges else mean
        return float(self.link.predictor(np.array([inside]))[0])

    def starting_from(self, mean: float, variance: float, weight: float) -> Self:
        """With a first estimate of its parameter, from the response's moments and mean weight."""
        return self

    def mean_near(self, y: Floats, weights: Floats) -> Floats:
        """Means close to the response. Those that are not above 0 are not used."""
        return y if self.has_free_scale else y + 0.1

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats | None:
        """If y is discrete, its distribution function just below each y and at it."""
        return None

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        """A row for each of the ``levels``, which come as a column."""
        raise NotImplementedError

    def unit_of_count(self, weights: Floats) -> Any:
        """What one event adds to the response. None unless that is a count with a distribution."""
        return None

    def chance_of_zero(self, mean: Floats, weights: Floats) -> Floats | None:
        """If a model of extra zeros could take this one's place."""
        return None

    def distribution(self, mean: Floats, scales: Floats) -> Any:
        """If it `is_continuous`: scipy's, with the estimates taken as known."""
        raise NotImplementedError

    def centiles(self, levels: Floats, mean: Floats, scales: Floats) -> Floats:
        """As `quantiles`."""
        return self.distribution(mean, scales).ppf(levels)

    def z_scores(self, y: Floats, mean: Floats, scales: Floats) -> Floats:
        """From the nearer tail, which keeps the precision."""
        from scipy.special import ndtri_exp

        rows = self.distribution(mean, scales)
        below, above = rows.logcdf(y), rows.logsf(y)
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))


class NewObservations(NamedTuple):
    mean: Floats
    variance: Floats  # of the family, plus that of the estimated mean
    scale: Floats
    weights: Floats
    df: float  # of the estimated scale


def gamma_quantiles(levels: Floats, new: NewObservations) -> Floats:
    from scipy import stats

    return stats.gamma.ppf(levels, new.mean**2 / new.variance, scale=new.variance / new.mean)


def in_title_case(name: str) -> str:
    return name.replace("_", " ").title()


def trigamma(x: Floats) -> Floats:
    """To nine digits, in a fifth of the time that scipy's own takes."""
    from scipy import special

    return (special.digamma(x * (1 + 1e-5)) - special.digamma(x * (1 - 1e-5))) / (2e-5 * x)
