"""A family with K linear predictors, such as a mean and a spread. It is only its derivatives.

A row has K scores s and a K × K information W. With W = LL', it is K independent *pseudo-rows* of
a least-squares problem: the j-th sums the predictors by column j of L, and has the residual
(L⁻¹s)_j. The fit then goes on as with one predictor.

The link is the identity, so wherever `Family` takes a mean, this takes the n × K predictors.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Bools, Floats
from gamscad.data.columns import Level
from gamscad.families.base import NO_INFLUENCE, Derivatives, Family, in_title_case
from gamscad.families.links import RATIOS, Link

STEP = 1e-5  # of a central difference
IDENTITY, LOG, LOGIT = Link("Identity"), Link("Log"), Link("Logit")


class LinearPredictor(NamedTuple):
    name: Level
    meaning: str  # what it is of, with {} for the response
    link: Link
    # The option of `gam` with its terms: "formula", another, or None if it is only a constant.
    option: str | None = "formula"
    prefix: str = ""  # of its coefficients' names
    ratio: str = ""  # the name of its exponential, if the link does not say
    in_mean: bool = True  # whether `predictions` depends on it
    can_separate: bool = False
    can_be_overdispersed: bool = False  # its scores may vary more than the family says
    power: int = 0  # if it is the log of a spread: the first's variance is that to this power
    rows: str = ""  # a sentence on which rows determine it, if not all do
    runs_off: str = ""  # what to say if it has no finite estimate, and no level is the cause

    @property
    def is_reported(self) -> bool:
        """In the whole fit's coefficients and tables. The others have only their own."""
        return self.in_mean and self.option is not None


class Likelihood(NamedTuple):
    """Of each row. The information of a constant predictor is added to from its scores."""

    log_density: Floats
    score: Floats  # n × K
    information: Floats  # n × K × K, the expected one; only its lower half is read


class PseudoRows(NamedTuple):
    loadings: Floats  # K × n × K: by pseudo-row, row and predictor
    residuals: Floats  # K × n
    deviance: float

    @property
    def scores(self) -> Floats:
        return np.einsum("jn,jnk->nk", self.residuals, self.loadings)


@dataclass(frozen=True)
class JointFamily(Family):
    least_square: float = 0.0  # added to each squared residual in a model of the spread

    peer_name, default_link, has_lqa_covariance = "", "Identity", False
    has_unit_scale = True
    weights_count_rows = True
    has_observed_errors: ClassVar[bool] = True
    cannot: ClassVar[dict[str, str]] = {
        "random effects": "Use the group as a factor, or gam(..., clusters=).",
        "correlation=": "It has no AR1 errors. For rows that are alike within a series, use "
        "clusters=.",
        "scale=": "Its likelihood fixes its variance. Leave it out.",
        "method='lqa'": "The paper's method has one linear predictor. Leave out method=.",
        "get_influence()": NO_INFLUENCE,
    }

    # What a family defines.

    @property
    @abstractmethod
    def predictors(self) -> list[LinearPredictor]: ...

    @abstractmethod
    def likelihood(self, y: Floats, eta: Floats, precisions: Floats) -> Likelihood:
        """Where a row is impossible, its log density is not finite."""

    @abstractmethod
    def moments(self, y: Floats, mean: Floats, precisions: Floats) -> list[Floats]:
        """What `started` needs of each row, given a first estimate of its mean."""

    @abstractmethod
    def started(self, averages: Floats, response: str) -> tuple[Self, Floats]:
        """With a start for each predictor. A response that leaves nothing to fit is refused."""

    def linked_predictions(self, eta: Floats) -> Floats:
        """`predictions` on the scale of `response_link`, with at least one column."""
        return eta[:, :1]

    @property
    def response_link(self) -> Link:
        return self.predictors[0].link

    def pilot(self, first: Family) -> Family | None:
        """One that fits the first predictor by itself, if the joint fit must start near that."""
        return None

    def outcomes(self, y: Floats) -> tuple[Any, list[str]]:
        """Codes for the outcomes that can be separated, and each in words."""
        return np.zeros(len(y), np.intp), [""]

    def with_constants(self, constants: list[float]) -> Self:
        """With the estimates of the predictors that are only constants, as its own parameters."""
        return self

    def predictions_in_sql(self, etas: list[str], level: int) -> str:
        """From the expressions of the predictors that are `in_mean`."""
        raise NotImplementedError

    def rsquared(self, deviance: float, null_deviance: float, rows: float) -> float:
        """Cox and Snell's, which is the usual one for a normal mean."""
        return float(-np.expm1((deviance - null_deviance) / rows))

    # What follows from those.

    @classmethod
    def read(cls, field: Field) -> Self:
        field["link"].choice([cls.default_link])
        return cls.default()

    def to_public(self) -> Any:
        return self.name

    @property
    def label_counts(self) -> tuple[int, ...]:
        return (0,)

    @property
    def reports_one(self) -> bool:
        """Whether its tables need no column that names the predictor."""
        return not self.has_levels and sum(one.is_reported for one in self.predictors) == 1

    @property
    def judge(self) -> Family | None:
        return None

    @property
    def can_separate(self) -> bool:
        return True

    def can_be_overdispersed(self, only_zeros_and_ones: bool) -> bool:
        return False

    def allows_mean(self, mean: Floats) -> Bools:
        return np.isfinite(mean)

    def predictions(self, eta: Floats) -> Floats:
        means = self.response_link.mean(self.linked_predictions(eta))
        return means if self.has_levels else means[:, 0]

    def prediction_gradients(self, eta: Floats) -> Floats:
        """Of `linked_predictions`, by predictor, row and column."""
        steps = STEP * np.maximum(np.abs(eta), 1)
        return _differences(self.linked_predictions, eta, steps)

    def fitted(self, y: Floats, eta: Floats) -> Floats:
        return self.predictions(eta)

    def pearson_residuals(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return self.residuals(y, eta) * np.sqrt(weights / self.variance(eta))

    def squared_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return self.pearson_residuals(y, mean, weights) ** 2

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        with np.errstate(all="ignore"):
            found = self._restricted(y, mean, weights).log_density
        return weights * found if self.weights_count_rows else found

    def deviances(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """-2 log likelihood, as no one fit is the saturated one."""
        return -2 * self.log_likelihood(y, eta, weights, 1.0)

    @property
    def powers(self) -> Floats:
        """The log of the first predictor's variance moves by these times the predictors."""
        return np.array([one.power for one in self.predictors], float)

    def _restricted(self, y: Floats, eta: Floats, precisions: Floats) -> Likelihood:
        """Beside y there may be a column for its leverage; see `fitting/leverage.py`."""
        if y.ndim == 1:
            return self.likelihood(y, eta, precisions)
        from scipy.special import expit, log_expit

        (logs, score, information), powers = self.likelihood(y[:, 0], eta, precisions), self.powers
        odds = y[:, 1] - eta @ powers
        logs, score = logs + log_expit(-odds) / 2, score + np.outer(expit(odds) / 2, powers)
        return Likelihood(logs, score, information)

    def pseudo_rows(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> PseudoRows | None:
        """By Cholesky's method, for all rows at once. None if a row is impossible."""
        with np.errstate(all="ignore"):
            log_density, score, information = self._restricted(y, eta, weights)
            deviance = -2 * float(np.sum(counts * log_density))
            if not np.isfinite(deviance + score.sum() + information.sum()):
                return None
        loadings, residuals = np.zeros((eta.shape[1], *eta.shape)), np.zeros(eta.shape[::-1])
        for j, predictor in enumerate(self.predictors):
            column, left, own = information[:, j:, j].copy(), score[:, j], information[:, j, j]
            for loading, residual in zip(loadings[:j], residuals, strict=False):
                column -= loading[:, j, None] * loading[:, j:]
                left = left - loading[:, j] * residual
            if predictor.option is None:
                # Its expected information may have no closed form. Only its sum over the rows
                # matters, and the squared scores estimate that.
                column[:, 0] = own + left**2
            root = np.sqrt(np.maximum(column[:, 0], 1e-12 * own))
            inverse = np.divide(1, root, out=np.zeros(len(y)), where=root > 0)
            loadings[j, :, j:], residuals[j] = column * inverse[:, None], left * inverse
            loadings[j, :, j] = root
        return PseudoRows(loadings, residuals, deviance)

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives | None:
        """Of each predictor with the others held, as a column."""
        if (rows := self.pseudo_rows(y, eta, weights, counts)) is None:
            return None
        return Derivatives(rows.scores, np.sum(rows.loadings**2, axis=0), rows.deviance)

    def information_gap(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """The information that the fit uses, less the observed one."""
        rows = self.pseudo_rows(y, eta, weights)
        assert rows is not None
        used = np.einsum("jna,jnb->nab", rows.loadings, rows.loadings)
        has_units = [not one.link.reaches_zero_at_infinity for one in self.predictors]
        steps = STEP / np.where(has_units, np.sqrt(used.diagonal(axis1=1, axis2=2)), 1)
        with np.errstate(all="ignore"):
            slopes = _differences(lambda at: self._restricted(y, at, weights).score, eta, steps)
        return used + (slopes.transpose(1, 0, 2) + slopes.transpose(1, 2, 0)) / 2

    def alone(self, number: int, response: str) -> Family:
        """The family of one predictor, with the others held."""
        predictor = self.predictors[number]
        return OnePredictor(
            predictor.link,
            meaning=predictor.meaning.replace("{}", response),
            whole=self.name,
            ratio=predictor.ratio,
            separates=predictor.can_separate,
        )

    def given_others(
        self, number: int, y: Floats, eta: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The response and the weights of the family that it has `alone`."""
        working = self.working_rows(y, eta, weights)
        assert working is not None
        own = working.weights[:, number] * (weights if self.weights_count_rows else 1)
        return eta[:, number] + working.residuals[:, number], own

    def summary_lines(self) -> dict[str, str | None]:
        links = dict.fromkeys(one.link.name for one in self.predictors if one.option)
        without = dict.fromkeys(["Scale:", "Deviance explained:", "Deviance:"])
        return {"Link:": ", ".join(links)} | without


@dataclass(frozen=True)
class OnePredictor(Family):
    """One of several, by itself. Its response is the working response, on the link's scale."""

    meaning: str = "{}"
    whole: str = ""  # the name of the family that it belongs to
    ratio: str = ""
    separates: bool = False

    name, peer_name, has_unit_scale, is_categorical = "linear_predictor", "", True, True
    title = "one predictor of several"
    cannot: ClassVar = JointFamily.cannot | dict.fromkeys(
        ["plot_diagnostics()", "calibration()", "prediction intervals"],
        "It has no response of its own. Ask the whole fit.",
    )

    def write(self) -> dict[str, Any]:
        return super().write() | {
            name: getattr(self, name) for name in ("meaning", "whole", "ratio")
        }

    @classmethod
    def read(cls, field: Field) -> Self:
        texts = {name: field[name].text() for name in ("meaning", "whole", "ratio")}
        return replace(cls(super().read(field).link), **texts)  # type: ignore[arg-type]

    @property
    def ratio_name(self) -> str | None:  # type: ignore[override]
        return self.ratio or RATIOS.get(self.link.name, "ratio")

    def to_public(self) -> Any:
        return self.whole

    @property
    def label_counts(self) -> tuple[int, ...]:
        return (0,)

    def allows_mean(self, mean: Floats) -> Bools:
        return np.isfinite(mean)

    @property
    def can_separate(self) -> bool:
        return self.separates

    def starting_level(self, mean: float) -> float:
        return 0.0

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives:
        squares = float(np.sum(counts * weights * (y - eta) ** 2))
        return Derivatives(weights * (y - eta), weights, squares)

    def residuals(self, y: Floats, eta: Floats) -> Floats:
        return y - eta

    working_residuals = residuals

    def pearson_residuals(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return (y - eta) * np.sqrt(weights)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        return self.pearson_residuals(y, self.link.predictor(mean), weights)

    def working_weights(self, y: Floats, eta: Floats) -> Floats:
        return np.ones(len(y))

    def as_plotted(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y, eta

    def predictor_name(self, response: str) -> str:
        return self.meaning

    def summary_lines(self) -> dict[str, str | None]:
        without = dict.fromkeys(["Scale:", "Deviance explained:", "Deviance:"])
        return {"Dep. Variable:": self.meaning, "Family:": in_title_case(self.whole)} | without


def _differences(function: Any, eta: Floats, steps: Floats) -> Floats:
    """The derivatives of a function's columns by each predictor, which comes first."""
    moves = (steps * unit for unit in np.eye(eta.shape[1]))
    changes = np.array([function(eta + move) - function(eta - move) for move in moves])
    return changes / (2 * steps.T[:, :, None])


def stacked(rows: int, *columns: Any) -> Floats:
    """The scores of `Likelihood`."""
    result = np.empty((len(columns), rows))
    for place, column in zip(result, columns, strict=True):
        place[:] = column
    return result.T


def lower_half(rows: int, *lines: list[Any]) -> Floats:
    """The information of `Likelihood`, from the lines of its lower half."""
    result = np.zeros((len(lines), len(lines), rows))
    for i, line in enumerate(lines):
        for j, entry in enumerate(line):
            result[i, j] = entry
    return result.transpose(2, 0, 1)
