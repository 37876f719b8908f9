"""Cox's (1972) partial likelihood, with the baseline hazard profiled out.

Given that baseline, a row is a Poisson count of 0 or 1 whose exposure is its cumulative hazard.
A row's response is its number, counted from 1, with a minus sign if it was censored.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from gamscad._fields import Field
from gamscad._typing import Bools, Floats, Ints
from gamscad.data.columns import Level
from gamscad.families.base import (
    LEAVE_OUT,
    NO_INFLUENCE,
    Derivatives,
    Family,
    RowTotal,
)
from gamscad.families.nuisance import Nuisance
from gamscad.families.public import CompetingRisks
from gamscad.families.risk_sets import MOST_LOG_RISK, Hazards, RiskSets

TIES = ("efron", "breslow")
# With a smooth, the information costs the times by the square of the basis. Past the first number
# of times, it is taken at the second number of them, which changes errors by about 0.1%.
MOST_TIMES, ROUGH_TIMES = 4000, 500
# With frailties, it costs their number by the square of the times.
TIMES_BY_FRAILTIES, TIMES_WITH_FRAILTIES = 60_000, (40, 300)
SAME_FIT = 1e-12
MOST_DRIFT = 0.25  # in the log of the mean risk, among times that are taken as tied


def row_numbers(y: Floats) -> Ints:
    return np.abs(y).astype(np.intp) - 1


@dataclass(frozen=True, eq=False)
class Profile(Nuisance):
    """The baseline hazard, at its best for these linear predictors."""

    exact: Hazards
    rough: Hazards  # for the information alone, so the estimates do not depend on it
    eta: Floats
    levels: Floats  # taken off that in each group of risk sets, so that no risk overflows

    def log_risks(self, rows: Ints, eta: Floats) -> Floats:
        return eta - self.levels[self.exact.sets.groups[1][rows]]

    def shared(self, y: Floats, eta: Floats, weights: Floats, counts: Any) -> Any:
        rows = row_numbers(y)
        return self.rough.summing.tally(rows, weights * counts * _exp(self.log_risks(rows, eta)))

    def absorbed(self, shared: Floats) -> Floats:
        # The constant keeps some information, so that the equations are not singular.
        return self._absorbed(*self.rough.moments(shared), is_centred=True)

    def with_constant(self, shared: Floats) -> Floats:
        return self._absorbed(*self.rough.moments(shared), is_centred=False)

    def _absorbed(self, means: Floats, spread: Floats, is_centred: bool) -> Floats:
        events = self.rough.events
        if is_centred:
            means = means - np.average(means, axis=0, weights=events)
        return np.vstack([np.sqrt(events)[:, None] * means, spread[spread.any(axis=1)]])

    def score_residuals(self, columns: Floats) -> Floats:
        return self.exact.score_residuals(columns)

    def means_by_hazard(self, columns: Floats) -> Floats:
        """Among those at risk at each time, of these changes in the rows' linear predictors."""
        return self.exact.means_by_hazard(columns)


@dataclass(frozen=True)
class Cox(Family):
    ties: str = "efron"
    # Under competing risks: the response's code for no event, and that of this model's events.
    censored: Level | None = None
    cause: Level | None = None
    sets: tuple[RiskSets, RiskSets] | None = field(default=None, compare=False)  # exact and rough
    _profile: Profile | None = field(default=None, compare=False)
    _point: Floats | None = field(default=None, compare=False)  # its predictors and weights

    name, peer_name, ratio_name = "cox", "", "hazard ratio"
    has_unit_scale = is_partial = is_categorical = True
    has_intercept = has_lqa_covariance = False
    title, plotted_scale, separation = (
        "a Cox model",
        "ratio",
        "the partial likelihood has no maximum",
    )
    cannot: ClassVar = {
        "random effects together with clusters= or a sandwich": "Keep one of the two.",
        "dispersion=": LEAVE_OUT,
        "correlation=": LEAVE_OUT,
        "dl()": "Add the sum of the earlier exposures to the data as a column.",
        "scale=": "For robust errors, use cov_type='HC0'.",
        "criterion='cv'": "Its folds would share their risk sets. Leave out criterion=.",
        "cov_type='HAC'": "Its rows are no time series. Use gam(..., clusters=).",
        "cov_type='HC3'": "Use 'HC0' or 'HC1'.",
        "a Dask DataFrame": "Each event is compared with the rows at risk in all partitions. "
        "Call .compute() on the columns that it uses.",
        "average_effect()": "It has no mean. For risks, see standardize(). For hazards, "
        "use contrast(scale='ratio').",
        "calibration()": "It predicts hazard ratios, which no row shows. See its concordance and "
        "proportional_hazards().",
        "plot_diagnostics()": "Use proportional_hazards(), martingale_residuals or resid_deviance.",
        "prediction intervals": "It predicts hazard ratios, and no new observations. Use "
        "survival().",
        "get_influence()": NO_INFLUENCE,
    }

    def write(self) -> dict[str, Any]:
        return super().write() | {"ties": self.ties, "censored": self.censored, "cause": self.cause}

    @classmethod
    def read(cls, field: Field) -> Self:
        field["link"].choice(["Log"])
        censored, cause = (field[name].optional(Field.level) for name in ("censored", "cause"))
        ties = field["ties"].choice(TIES)
        return replace(super().read(field), ties=ties, censored=censored, cause=cause)

    def to_public(self) -> Any:
        return self.name if self.censored is None else CompetingRisks(self.censored)

    def predictor_name(self, response: str) -> str:
        return (
            "log(hazard ratio)"
            if self.cause is None
            else f"log(hazard ratio of cause {self.cause})"
        )

    def summary_lines(self) -> dict[str, str | None]:
        return dict.fromkeys(["Link:", "Scale:", "Deviance explained:"]) | {
            "Ties:": self.ties.title()
        }

    def on(self, exact: RiskSets, has_smooths: bool, frailties: int = 0) -> Self:
        most = MOST_TIMES if has_smooths else len(exact.times)
        count = ROUGH_TIMES
        if frailties:
            most = count = int(np.clip(TIMES_BY_FRAILTIES / frailties, *TIMES_WITH_FRAILTIES))
        return self._on(exact, most, count)

    def _on(self, exact: RiskSets, most: int, count: int) -> Self:
        rough = exact.coarsened(exact.evenly_spaced(count)) if len(exact.times) > most else exact
        return replace(self, sets=(exact, rough), _point=None)

    @property
    def profile(self) -> Profile:
        assert self._profile is not None
        return self._profile

    def profiled(self, total: RowTotal) -> Self:
        point = total(partial(_in_order, self._row_count))
        if self._point is not None and np.abs(point - self._point).max() < SAME_FIT:
            return self  # as when only a spline's grid has changed
        return replace(self, _profile=self._at(*point), _point=point)

    @property
    def _row_count(self) -> int:
        assert self.sets is not None
        return len(self.sets[0].events)

    def _at(self, eta: Floats, weights: Floats) -> Profile:
        assert self.sets is not None
        sets, levels = self.sets[0], self.sets[0].levels(eta)
        risks = _exp(eta - levels[sets.groups[1]])
        exact = rough = Hazards(sets, weights, risks, self.ties == "efron")
        if self.sets[1] is not sets:
            rough = Hazards(_following_drift(exact, self.sets[1]), weights, risks, is_efron=True)
        return Profile(exact, rough, eta, levels)

    def with_predictors(self, eta: Floats) -> Self:
        """With the same cumulative hazards, for rows that are given these linear predictors."""
        return replace(self, _profile=replace(self.profile, eta=eta), _point=None)

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives:
        exact, rough, rows, events = self.profile.exact, self.profile.rough, row_numbers(y), y > 0
        log_risks, (left, alone) = self.profile.log_risks(rows, eta), exact.log_risks
        risks = _exp(log_risks)
        score = weights * (events - exact.exposures[rows] * risks)
        logs = events * (log_risks + (alone - left)[exact.sets.stop[rows] - 1])
        deviance = -2 * float(np.sum(counts * (weights * logs + score)))
        return Derivatives(score, weights * rough.exposures[rows] * risks, deviance)

    @property
    def nuisance(self) -> Profile | None:
        return self._profile

    def observed(self, y: Floats) -> Floats:
        return (y > 0).astype(float)

    def exposure(self, y: Floats) -> Floats:
        exact, rows = self.profile.exact, row_numbers(y)
        return exact.exposures[rows] * exact.risks[rows] / self.link.mean(self.profile.eta[rows])

    def variance(self, mean: Floats) -> Floats:
        return mean.clip(1e-300)

    def squared_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        expected = self.exposure(y) * mean
        return weights * ((y > 0) - expected) ** 2 / self.variance(expected)

    def deviance_residuals(self, y: Floats, mean: Floats, weights: Floats) -> Floats:
        expected = self.exposure(y) * mean
        martingale = (y > 0) - expected
        squares = -2 * weights * (martingale + (y > 0) * np.log(expected.clip(1e-300)))
        return np.sign(martingale) * np.sqrt(squares.clip(0))

    def log_likelihood(self, y: Floats, mean: Floats, weights: Floats, scale: float) -> Floats:
        exact, rows = self.profile.exact, row_numbers(y)
        left, eta = exact.log_risks[0][exact.sets.stop[rows] - 1], self.profile.eta[rows]
        # The link holds a mean within a range that the linear predictor may leave.
        eta = eta + np.log(mean / self.link.mean(eta))
        return weights * (y > 0) * (self.profile.log_risks(rows, eta) - left)

    def allows_response(self, y: Floats) -> Bools:
        return y != 0

    @property
    def can_separate(self) -> bool:
        return True

    def can_be_overdispersed(self, only_zeros_and_ones: bool) -> bool:
        return False

    def starting_level(self, mean: float) -> float:
        return 0.0


def _following_drift(exact: Hazards, rough: RiskSets) -> RiskSets:
    """Under late entry, times can be taken as tied only while their rows' risks are alike."""
    sets = exact.sets
    if sets.is_nested:
        return rough
    mean_risks = np.log(exact.totals[0] / sets.counts[0])
    starts = sets.evenly_spaced(ROUGH_TIMES)
    lengths = np.diff(np.flatnonzero(starts), append=len(starts))
    drift = (mean_risks - mean_risks[starts].repeat(lengths)) / MOST_DRIFT
    if drift @ drift < 0.1 * len(drift):
        return rough
    while np.count_nonzero(moves := np.diff(np.trunc(drift), prepend=0) * ~starts) > MOST_TIMES:
        drift /= 2
    return sets.coarsened(starts | (moves != 0))


def _exp(log_risks: Floats) -> Floats:
    return np.exp(log_risks.clip(-MOST_LOG_RISK, MOST_LOG_RISK))


def _in_order(size: int, y: Floats, eta: Floats, weights: Floats) -> Floats:
    values = np.zeros((2, size))
    values[:, row_numbers(y)] = eta, weights
    return values
