"""A response's column among the predictors."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.fitting.test_cox import cohort
from tests.fitting.test_risk_sets import in_periods
from tests.support import close, curved, fit

PEOPLE = cohort(n=200).assign(
    entry=lambda f: 40 + 30 * f["x"],
    exit=lambda f: f["entry"] + f["time"],
    days=lambda f: 365.25 * f["time"],
    zero=0,
)


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("Surv(time, event) ~ g + s(time, by=z)", "time"),
        ("Surv(time, event) ~ z + z:np.log(time)", "time"),
        ("Surv(time / 12, event) ~ z + I(time > 1)", "time"),
        ("Surv(time, event) ~ z + offset(time)", "time"),
        ("Surv(zero, time, event) ~ z + z:time", "time"),
        ("Surv(exit - entry, event) ~ z + exit", "exit"),
        ("Surv(entry, exit, event) ~ z:exit", "exit"),
        ("Surv(entry, entry + time, event) ~ z:time", "time"),
        ("Surv(time, event) ~ z:days", "days"),
        ("Surv(time, event) ~ z + z:event", "event"),
        ("Surv(time, event == 1) ~ z + strata(event)", "event"),
    ],
)
def test_what_is_known_only_at_the_end_is_refused(formula, named):
    with pytest.raises(gamscad.FormulaError, match=f"'{named}'.* among the predictors too"):
        gamscad.gam(formula, PEOPLE)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(exit - entry, event) ~ z + entry",
        "Surv(entry, exit, event) ~ z + z:entry",
        "Surv(entry, entry + time, event) ~ z + z:entry",
    ],
)
def test_what_is_known_at_entry_may_be_used(formula):
    assert fit(formula, PEOPLE).converged


def test_rows_that_are_split_at_the_event_times_may_use_theirs():
    times = np.unique(PEOPLE.loc[PEOPLE["event"], "time"])
    result = fit("Surv(start, time, event) ~ z + z:time", in_periods(PEOPLE, times))
    # At the estimate, the events' z is its mean among those at risk, also when weighted by time.
    z, slopes = PEOPLE["z"].to_numpy(), result.params["z"] + result.params["z:time"] * times
    risks = (PEOPLE["time"].to_numpy() >= times[:, None]) * np.exp(np.outer(slopes, z))
    residuals = PEOPLE[PEOPLE["event"]].sort_values("time")["z"] - risks @ z / risks.sum(axis=1)
    assert np.abs([residuals.sum(), residuals @ times]).max() < 1e-6
    with pytest.raises(gamscad.FormulaError, match=r"write tv\("):
        gamscad.gam("Surv(start, time, event) ~ z + z:time", in_periods(PEOPLE, times[::5]))


ROWS = curved().assign(wins=np.arange(300) % 5, trials=6, grade=pd.cut(curved()["y"], 3))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(y)", {}),
        ("y ~ x + s(x, by=y)", {}),
        ("np.log(w) ~ x + w", {}),
        ("y ~ x", {"dispersion": "y"}),
        ("I(y > 1) ~ x + y", {"family": "binomial"}),
        ("cbind(wins, trials - wins) ~ x + wins", {"family": "binomial"}),
        ("grade ~ x + grade", {"family": "ordinal"}),
    ],
)
def test_no_other_response_may_explain_itself(formula, options):
    with pytest.raises(gamscad.FormulaError, match="among the predictors too"):
        gamscad.gam(formula, ROWS, **options)


def test_a_change_may_be_adjusted_for_its_start_and_a_function_may_be_approximated():
    close(fit("I(y - x) ~ x", ROWS).params, fit("y ~ x", ROWS).params - [0, 1])
    assert fit("np.sin(5 * x) ~ s(x)", ROWS).rsquared > 0.999
