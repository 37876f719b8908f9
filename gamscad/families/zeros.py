"""Extra zeros (Lambert, 1992) and hurdles (Mullahy, 1986).

The predictors are the log of the amounts' mean μ, a logit for the zeros, and then any log of the
negative binomial's α or of the Gamma's scale. f is the distribution of the amounts.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.errors import DataError, InputError
from gamscad.families.base import Family, NewObservations, Parameter, in_title_case
from gamscad.families.continuous import Gamma, Tweedie
from gamscad.families.counts import NegativeBinomial, Poisson
from gamscad.families.joint import (
    LOG,
    LOGIT,
    JointFamily,
    Likelihood,
    LinearPredictor,
    lower_half,
    stacked,
)
from gamscad.families.links import Link
from gamscad.families.location_scale import LEAST_SQUARE

LEAST_ALPHA = (
    1e-6  # it is added to α, as the likelihood cannot be computed much nearer to Poisson's
)
# If α or the share of extra zeros tends to 0, its information vanishes faster than its score, and
# scoring would leap to infinity. So the fit adds this share of a larger information.
DAMPING = 0.01
AMOUNTS: dict[str, type[Family]] = {kind.name: kind for kind in (Poisson, NegativeBinomial, Gamma)}


class _Counts(NamedTuple):
    """Of f at some counts: its log, and its scores by log μ and by log α."""

    log_density: Floats
    score: Floats
    of_alpha: Any


@dataclass(frozen=True)
class TwoParts(JointFamily):
    amounts: Family = field(default_factory=Poisson.default)

    option: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]]  # of amounts
    zeros: ClassVar[LinearPredictor]
    cannot: ClassVar = {**JointFamily.cannot, "resid_deviance": "diagnostics() has residuals."}

    @classmethod
    def of(cls, amounts: Family) -> Self:
        if amounts.name not in cls.kinds or amounts.quasi or amounts.link != LOG:
            choices = " or ".join(f"family={kind!r}" for kind in cls.kinds)
            raise InputError(
                f"{cls.option}= needs a full likelihood for the rest of the response, with a log "
                f"link. Use {choices}."
            )
        return cls(Link(cls.default_link), amounts.parameter, amounts=amounts)

    def write(self) -> dict[str, Any]:
        return super().write() | {"amounts": self.amounts.write()}

    @classmethod
    def read(cls, field: Field) -> Self:
        field["amounts"]["link"].choice(["Log"])
        return cls.of(AMOUNTS[field["amounts"]["name"].choice(cls.kinds)].read(field["amounts"]))

    def to_public(self) -> Any:
        return self.amounts.to_public()

    @property
    def title(self) -> str:
        return f"a model with {self.option}="

    @property
    def own_parameter(self) -> Parameter | None:  # type: ignore[override]
        return self.amounts.own_parameter

    @property
    def overdispersed_family(self) -> str | None:  # type: ignore[override]
        return self.amounts.overdispersed_family

    @property
    def are_counts(self) -> bool:
        return self.amounts.has_unit_scale

    @property
    def predictors(self) -> list[LinearPredictor]:
        name, ratio = ("count", "rate ratio") if self.are_counts else ("amount", "ratio")
        first = LinearPredictor(name, f"log({name} of {{}})", LOG, ratio=ratio)
        both = [first._replace(can_separate=self.are_counts, can_be_overdispersed=True), self.zeros]
        if not self.are_counts:
            scale = LinearPredictor("dispersion", "log(scale)", LOG, "dispersion", in_mean=False)
            return [*both, scale._replace(can_be_overdispersed=True, power=1)]
        alpha = LinearPredictor("alpha", "log(alpha)", LOG, None)
        return both + [alpha] * self.amounts.estimate_parameter

    def with_constants(self, constants: list[float]) -> Self:
        if not self.amounts.estimate_parameter:
            return self
        return self.of(self.amounts.with_parameter(LEAST_ALPHA + float(np.exp(constants[0]))))

    # The response.

    @property
    def range_in_words(self) -> str:
        whole = "a whole number, 0 or more. For a rate, put the exposure in offset(np.log(column))"
        return whole if self.are_counts else "0 or more"

    def allows_response(self, y: Floats) -> Any:
        return (y >= 0) & ((y % 1 == 0) | (not self.are_counts))

    def outcomes(self, y: Floats) -> tuple[Any, list[str]]:
        return (y > 0).astype(np.intp), ["= 0", "above 0"]

    def moments(self, y: Floats, mean: Floats, precisions: Floats) -> list[Floats]:
        return [1 - np.sign(y), np.sign(y), y, y**2]

    def started(self, averages: Floats, response: str) -> tuple[Self, Floats]:
        zeros, others, total, squares = averages
        if not others:
            raise DataError(f"{response} is 0 in every row used, so there is nothing to fit.")
        if not zeros:
            raise DataError(
                f"{response} is 0 in none of the rows used, so {self.option}= has no zeros to "
                "describe. Leave it out."
            )
        mean = total / others
        spread = max(squares / others / mean**2 - 1 - self.are_counts / mean, 0.1)
        levels = np.log([mean, self._first_odds(zeros / others), spread])
        return replace(self, least_square=LEAST_SQUARE * spread), levels[: len(self.predictors)]

    # What the two kinds define.

    @abstractmethod
    def _first_odds(self, odds_of_a_zero: float) -> float: ...

    @abstractmethod
    def _log_factor(self, eta: Floats) -> Floats:
        """Above 0, the response has the distribution f times this factor."""

    # The amounts.

    def _alpha(self, eta: Floats) -> Any:
        if self.amounts.estimate_parameter:
            return LEAST_ALPHA + np.exp(eta[:, 2].clip(-30, 30))
        return max(self.amounts.parameter, LEAST_ALPHA) if self.amounts.parameter else None

    def _counts(self, y: Any, eta: Floats) -> _Counts:
        from scipy import special

        mean, alpha = LOG.mean(eta[:, 0]), self._alpha(eta)
        logs = special.xlogy(y, mean) - special.gammaln(y + 1)
        if alpha is None:
            return _Counts(logs - mean, y - mean, 0)
        size, growth, score = 1 / alpha, np.log1p(alpha * mean), (y - mean) / (1 + alpha * mean)
        rising, slope = 0, 0  # the log of the rising factorial of the size, and its derivative
        if np.ndim(y):
            rising = special.gammaln(y + size) - special.gammaln(size) + y * np.log(alpha)
            slope = special.digamma(y + size) - special.digamma(size)
        of_alpha = (size * (growth - slope) + score) * (1 - LEAST_ALPHA / alpha)
        return _Counts(logs + rising - (y + size) * growth, score, of_alpha)

    def _information(self, eta: Floats) -> tuple[Floats, Any]:
        """Of log μ under f, and what damps log α."""
        mean, alpha = LOG.mean(eta[:, 0]), self._alpha(eta)
        if alpha is None:
            return mean, 0
        information = mean / (1 + alpha * mean)
        return information, DAMPING * (alpha - LEAST_ALPHA) * information

    def _distribution(self, eta: Floats) -> Any:
        from scipy import stats

        mean = LOG.mean(eta[:, 0])
        if not self.are_counts:
            return self.amounts.distribution(mean, LOG.mean(eta[:, 2]))
        if (alpha := self._alpha(eta)) is None:
            return stats.poisson(mean)
        return stats.nbinom(1 / alpha, 1 / (1 + alpha * mean))

    # Predictions and residuals.

    @property
    def target(self) -> str:
        return "a mean"

    @property
    def judge(self) -> Family:
        return Poisson.default() if self.are_counts else Tweedie.default()

    def linked_predictions(self, eta: Floats) -> Floats:
        return (eta[:, 0] + self._log_factor(eta))[:, None]

    def variance(self, mean: Floats) -> Floats:
        amounts, factor = self._distribution(mean), np.exp(self._log_factor(mean))
        return factor * (amounts.var() + (1 - factor) * amounts.mean() ** 2)

    def plotted_residuals(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        return self.pearson_residuals(y, eta, weights)

    def unit_of_count(self, weights: Floats) -> Any:
        return 1.0 if self.are_counts else None

    def steps(self, y: Floats, mean: Floats, weights: Floats, scales: Floats) -> Floats:
        both = np.array([y - self.are_counts, y])
        below, at = 1 - np.exp(self._log_factor(mean)) * self._distribution(mean).sf(both)
        return np.array([below * (y > 0), at])

    def quantiles(self, levels: Floats, new: NewObservations) -> Floats:
        tails = (1 - levels) / np.exp(self._log_factor(new.mean))
        return self._distribution(new.mean).isf(tails.clip(max=1)).clip(0)

    def summary_lines(self) -> dict[str, str | None]:
        family = in_title_case(f"{self.name} {self.amounts.name}")
        return super().summary_lines() | {"Family:": family} | self.amounts.summary_lines()


class ZeroInflated(TwoParts):
    """With the chance π a row is 0, and otherwise it is drawn from f."""

    name, option, kinds = "zero_inflated", "zero_inflation", ("poisson", "negative_binomial")
    separation = "the likelihood has no maximum"
    zeros = LinearPredictor(
        option,
        "logit(P[extra zero])",
        LOGIT,
        option,
        "inflate_",
        can_separate=True,
        runs_off="The share of extra zeros goes to 0 or 1, in all rows or in some. Give "
        "zero_inflation= fewer terms, or leave it out if the counts need none.",
    )

    def _first_odds(self, odds_of_a_zero: float) -> float:
        return odds_of_a_zero / 2

    def _log_factor(self, eta: Floats) -> Floats:
        from scipy.special import log_expit

        return log_expit(-eta[:, 1])

    def likelihood(self, y: Floats, eta: Floats, precisions: Floats) -> Likelihood:
        from scipy.special import expit

        seen, zero, rows = self._counts(y, eta), self._counts(0, eta), len(y)
        (information, damping), share = self._information(eta), LOGIT.mean(eta[:, 1])
        extra = expit(eta[:, 1] - zero.log_density)  # the chance that a zero is an extra one
        of_f = (1 - share) * np.exp(zero.log_density)  # the chance of a zero from f
        is_extra, lost = extra * (y == 0), of_f * extra
        logs = np.where(y == 0, np.logaddexp(eta[:, 1], zero.log_density), seen.log_density)
        scores = (1 - is_extra) * seen.score, is_extra - expit(eta[:, 1])
        lines = [
            [(1 - share) * information - lost * zero.score**2],
            [lost * zero.score, share * (extra - share + DAMPING * (1 - share))],
            [-lost * zero.score * zero.of_alpha, lost * zero.of_alpha, damping],
        ]
        return Likelihood(
            logs + self._log_factor(eta),
            stacked(rows, *[*scores, (1 - is_extra) * seen.of_alpha][: eta.shape[1]]),
            lower_half(rows, *lines[: eta.shape[1]]),
        )

    def predictions_in_sql(self, etas: list[str], level: int) -> str:
        return f"EXP({etas[0]}) / (1 + EXP({etas[1]}))"

    def summary_notes(self, labels: list[Level] | None) -> list[str]:
        return [
            "A positive effect in zero_inflation makes an extra zero more likely. The other "
            "effects are on the mean count of the rows that are not extra zeros."
        ]


class Hurdle(TwoParts):
    """With the chance p a row is above 0, and it is then drawn from f without its zeros."""

    name, option, kinds = "hurdle", "hurdle", ("poisson", "negative_binomial", "gamma")
    zeros = LinearPredictor(option, "logit(P[{} > 0])", LOGIT, option, "hurdle_", can_separate=True)

    @property
    def predictors(self) -> list[LinearPredictor]:
        first, *others = super().predictors
        return [first._replace(rows="Only the rows above 0 count for these terms."), *others]

    def _first_odds(self, odds_of_a_zero: float) -> float:
        return 1 / odds_of_a_zero

    def _log_factor(self, eta: Floats) -> Floats:
        from scipy.special import log_expit

        above = -np.expm1(self._counts(0, eta).log_density) if self.are_counts else 1
        return log_expit(eta[:, 1]) - np.log(above)

    def likelihood(self, y: Floats, eta: Floats, precisions: Floats) -> Likelihood:
        from scipy.special import expit, log_expit

        is_above, rows, chance = y > 0, len(y), LOGIT.mean(eta[:, 1])
        parts = (self._truncated if self.are_counts else self._gamma)(y + ~is_above, eta)
        logs, score, other, of_mean, shared, of_other = (np.where(is_above, v, 0) for v in parts)
        scores = [score, is_above - expit(eta[:, 1]), other]
        lines: list[Any] = [[of_mean], [0, chance * (1 - chance)], [shared, 0, of_other]]
        return Likelihood(
            logs + log_expit(np.where(is_above, eta[:, 1], -eta[:, 1])),
            stacked(rows, *scores[: eta.shape[1]]),
            lower_half(rows, *lines[: eta.shape[1]]),
        )

    def _truncated(self, y: Floats, eta: Floats) -> tuple[Any, ...]:
        """As `ByScale` has them, end to end."""
        seen, zero = self._counts(y, eta), self._counts(0, eta)
        (information, damping), above = self._information(eta), -np.expm1(zero.log_density)
        odds = np.exp(zero.log_density) / above
        return (
            seen.log_density - np.log(above),
            seen.score + odds * zero.score,
            seen.of_alpha + odds * zero.of_alpha,
            np.maximum((information - odds * zero.score**2) / above, 1e-12),
            -odds * zero.score * zero.of_alpha / above,
            damping,
        )

    def _gamma(self, y: Floats, eta: Floats) -> tuple[Any, ...]:
        precisions = 1 / LOG.mean(eta[:, 2])
        logs, (score, of_scale), information = self.amounts.by_scale(y, eta[:, 0], precisions)
        floor = precisions * self.least_square / 2
        return logs - floor, score, of_scale + floor, *information

    def predictions_in_sql(self, etas: list[str], level: int) -> str:
        mean, alpha = f"EXP({etas[0]})", self.amounts.parameter
        overall = f"{mean} / (1 + EXP(0 - {etas[1]}))"
        if not self.are_counts:
            return overall
        minus_log = f"LN(1 + {alpha:.17e} * {mean}) / {alpha:.17e}" if alpha else mean
        return f"{overall} / (1 - EXP(0 - {minus_log}))"

    def summary_notes(self, labels: list[Level] | None) -> list[str]:
        rest = "a count whose zeros are cut off" if self.are_counts else "the rows above 0"
        return [
            "A positive effect in hurdle makes a value above 0 more likely. The other effects are "
            f"on the mean of {rest}."
        ]
