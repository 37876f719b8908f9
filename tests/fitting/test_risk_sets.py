"""A shift in the linear predictor that a whole risk set shares changes nothing."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from gamscad.families.risk_sets import RiskSets
from tests.fitting.test_cox import cohort
from tests.support import close, fit


@pytest.mark.parametrize("seed", range(20))
def test_sums_over_risk_sets_keep_their_precision_however_unequal_the_risks(seed):
    rng = np.random.default_rng(seed)
    n, longest = rng.integers(1, 200), rng.integers(2, 100)
    start = rng.integers(0, 100, n) * rng.binomial(1, 0.8, n)
    end, strata = start + rng.integers(1, longest, n), rng.integers(0, 1 + seed % 4, n)
    events = np.append(True, rng.uniform(size=n - 1) < 0.6)
    sets = RiskSets.of(start, end, events, strata, np.ones(n))
    times = sets.times[:, None]
    at_risk = (start < times) & (times <= end) & (strata == sets.strata[:, None])
    risks, hazards = (np.exp(rng.uniform(-300, 300, size)) for size in at_risk.T.shape)
    np.testing.assert_allclose(sets.totals(risks)[0], at_risk @ risks, rtol=1e-12)
    np.testing.assert_allclose(sets.ranges.over_rows(hazards), hazards @ at_risk, rtol=1e-12)


def numbers(result):
    tests = result.proportional_hazards()["statistic"]
    scalars = [result.llf, result.deviance, result.concordance]
    return [result.params, result.bse, scalars, result.resid, result.resid_deviance, tests]


def assert_same(one, other):
    for ours, theirs in zip(numbers(one), numbers(other), strict=True):
        close(ours, theirs, 1e-6)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("shift", [50, -1250, 1250])
def test_a_shift_between_strata(shift, cov_type, tmp_path):
    """The coefficient of z is 0.4, so the linear predictor moves by up to 500 at each step."""
    frame = cohort().assign(site=np.arange(600) % 4, time=lambda f: f["time"].round(2))
    moved = frame.assign(z=frame["z"] + shift * frame["site"])
    formula = "Surv(time, event) ~ z + x + strata(site)"
    plain, shifted = (fit(formula, rows, cov_type=cov_type) for rows in (frame, moved))
    assert_same(shifted, plain)
    shifted.save(tmp_path / "model.json")
    curves = gamscad.load(tmp_path / "model.json").survival(moved[:8], [0.2, 1])
    close(curves, plain.survival(frame[:8], [0.2, 1]), 1e-6)


def in_periods(frame, cuts):
    """Split at these times, with the number of each row's period."""
    edges, parts = [0, *cuts, np.inf], []
    for period in range(len(edges) - 1):
        rows = frame[frame["time"] > edges[period]]
        ends = {"time": rows["time"].clip(upper=edges[period + 1])}
        ends["event"] = rows["event"] & (rows["time"] <= edges[period + 1])
        parts.append(rows.assign(start=edges[period], period=period, **ends))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("step", [lambda p: 125 * p, lambda p: -125 * p, lambda p: 1250 * (p % 2)])
def test_a_shift_between_periods(step):
    rows = in_periods(cohort(), np.arange(1, 11) / 8)
    formula = "Surv(start, time, event) ~ z + x"
    assert_same(fit(formula, rows.assign(z=rows["z"] + step(rows["period"]))), fit(formula, rows))


def drifting(n, seed=0):
    """Short stays that overlap, of rows whose x follows their time of entry."""
    rng = np.random.default_rng(seed)
    start, own = rng.uniform(0, 500, n), rng.normal(size=n)
    life = rng.exponential(np.exp(-own))
    return pd.DataFrame(
        {"start": start, "time": start + life.clip(1e-3, 3), "event": life < 3, "x": own + start}
    ).assign(z=rng.uniform(size=n))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_covariate_that_drifts_under_late_entry(sign):
    rows = drifting(3000)
    rows["x"] += (sign - 1) * rows["start"]
    result = fit("Surv(start, time, event) ~ x", rows)
    start, end, events, x = (rows[name].to_numpy() for name in ("start", "time", "event", "x"))
    at_risk = (start < end[events, None]) & (end[events, None] <= end)
    gaps = at_risk * (x - x[events, None])
    shares = at_risk * np.exp(result.params["x"] * gaps)
    shares /= shares.sum(axis=1, keepdims=True)
    means = np.sum(shares * gaps, axis=1)
    information = np.sum(shares * gaps**2) - means @ means
    assert np.ptp(result.predict(which="linear")) > 200
    assert abs(means.sum() / information) < 1e-7
    close(result.bse, [information**-0.5], 1e-6)


def test_grouping_many_times_does_not_mistake_a_drift_for_information(monkeypatch):
    rows, formula = drifting(4000), "Surv(start, time, event) ~ x + s(z, k=3, lam=0)"
    exact = fit(formula, rows)
    monkeypatch.setattr("gamscad.families.cox.MOST_TIMES", 3000)
    monkeypatch.setattr("gamscad.families.cox.ROUGH_TIMES", 100)
    rough = fit(formula, rows)
    close(rough.params, exact.params, 1e-5)
    assert 0 < abs(rough.bse["x"] / exact.bse["x"] - 1) < 0.03
