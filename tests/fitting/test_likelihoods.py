"""A likelihood whose information is not diagonal in the rows needs its own classes, and no more."""

from dataclasses import dataclass, field, replace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from statsmodels.duration.hazard_regression import PHReg

from gamscad.families import registry
from gamscad.families.base import Derivatives, Family
from gamscad.families.nuisance import Nuisance
from tests.support import close, fit, truncated_powers

DAYS = 12


def day(y):
    return np.abs(y).astype(int) - 1


def events_and_risks(y, eta, counts):
    return np.array([np.bincount(day(y), counts * v, DAYS) for v in (y > 0, np.exp(eta))])


def from_each_day_on(sums):
    return np.cumsum(sums[::-1], axis=0)[::-1]


@dataclass(frozen=True)
class DailyHazards(Nuisance):
    events: np.ndarray
    at_risk: np.ndarray

    def shared(self, y, eta, weights, counts):
        return sparse.csr_array((counts * np.exp(eta), (day(y), np.arange(len(y)))), (DAYS, len(y)))

    def absorbed(self, shared):
        means = from_each_day_on(shared) / self.at_risk[:, None]
        means -= np.average(means, axis=0, weights=self.events)  # so that the constant stays
        return np.sqrt(self.events)[:, None] * means


@dataclass(frozen=True)
class Breslow(Family):
    """Cox's partial likelihood. The response is the day, with a minus sign if it is censored."""

    events: np.ndarray = field(default=None, compare=False)
    at_risk: np.ndarray = field(default=None, compare=False)

    name, peer_name, has_unit_scale = "breslow", "Poisson", True
    is_categorical = True

    def profiled(self, total):
        events, risks = total(events_and_risks)
        return replace(self, events=events, at_risk=from_each_day_on(risks))

    def derivatives(self, y, eta, weights, counts=1.0):
        hazards = self.events / self.at_risk
        expected = np.cumsum(hazards)[day(y)] * np.exp(eta)
        logs = (y > 0) * (eta + np.log(hazards[day(y)])) - expected
        return Derivatives((y > 0) - expected, expected, -2 * np.sum(counts * logs))

    @property
    def nuisance(self):
        return DailyHazards(self.events, self.at_risk)

    def deviance_residuals(self, y, mean, weights):
        return np.sign(y) * np.sqrt(mean)

    def allows_response(self, y):
        return y != 0

    def starting_level(self, mean):
        return 0.0

    def can_be_overdispersed(self, only_zeros_and_ones):
        return False

    def quantiles(self, levels, new):
        raise NotImplementedError


@pytest.fixture
def followed(monkeypatch):
    monkeypatch.setitem(registry.FAMILIES, "breslow", Breslow)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(1500, 2)), columns=["x", "w"])
    days = np.ceil(rng.exponential(6 * np.exp(-np.sin(5 * frame["x"]) - frame["w"])))
    last = rng.integers(3, DAYS + 1, len(frame))
    return frame.assign(y=np.where(days <= last, days, -last))


@pytest.mark.parametrize("lazy", [False, True])
def test_it_has_the_estimates_and_errors_of_statsmodels(followed, lazy):
    expected = PHReg(followed["y"].abs(), followed[["x", "w"]], followed["y"] > 0).fit()
    data = dd.from_pandas(followed, 3) if lazy else followed
    result = fit("y ~ x + w", data, "breslow", cov_type="nonrobust")
    close(result.params[1:], expected.params, 1e-6)
    close(result.bse[1:], expected.bse, 1e-6)


def test_its_knots_are_selected_as_any_others(followed):
    result = fit("y ~ s(x) + w", followed, "breslow", cov_type="nonrobust")
    x, w = followed["x"], followed[["w"]]
    design = np.hstack([truncated_powers(x, np.array([0.3, 0.7]), 3), w])
    spline = design @ PHReg(followed["y"].abs(), design, followed["y"] > 0).fit().params
    assert len(result.knots) > 0
    assert np.std(result.predict(which="linear") - spline) < 0.1 * np.std(spline)
