"""Cox models against R's survival. make_survival.R wrote its numbers."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import close, fit

STORED = json.loads(Path(__file__).with_name("survival.json").read_text())
ROWS, NEW = pd.DataFrame(STORED["rows"]), pd.DataFrame(STORED["new"])
TIED, LATE = "Surv(stop, event) ~ z + g + x", "Surv(start, stop, event) ~ z + g + "
CASES = {
    "by_stratum": ("Surv(stop, event) ~ z * strata(site) + g", {}),
    "difference": ("Surv((age + stop / 10) - age, event) ~ z + g + x", {}),
    "ages": ("Surv(age + start / 10, age + stop / 10, event) ~ z + g + x", {}),
    "plain": ("Surv(fine, event) ~ z + g + x", {}),
    "efron": (TIED, {}),
    "breslow": (TIED, {"ties": "breslow"}),
    "strata": (TIED + " + strata(site)", {}),
    "late_entry": (LATE + "x", {}),
    "weights": (TIED, {"weights": "w"}),
    "everything": (LATE + "x + strata(site)", {"weights": "w"}),
    "knots": (LATE + "s(x, degree=1, knots=[40, 60], lam=0) + strata(site)", {}),
}
TIMES = {"difference": [0.1, 0.45, 0.9], "ages": [50, 60, 70]}
pytestmark = pytest.mark.parametrize("name", CASES)


@cache
def fitted(name, **more):
    formula, options = CASES[name]
    return fit(formula, ROWS, **options, **{"cov_type": "nonrobust"} | more)


def same(ours, name, key, tolerance=1e-6):
    close(ours, STORED["cases"][name][key][: len(ours)], tolerance)


def test_coefficients_errors_likelihood_and_concordance(name):
    result = fitted(name)
    assert "Intercept" not in result.params
    same(result.params, name, "coef")
    same(result.bse, name, "se")
    same([result.llf], name, "llf", 1e-9)
    same([result.concordance], name, "concordance")
    assert result.edf == pytest.approx(len(STORED["cases"][name]["coef"]))


def test_robust_errors(name):
    same(fitted(name, cov_type="HC0").bse, name, "robust")
    same(fitted(name, cov_type="HC0", clusters="id").bse, name, "clustered")


def test_the_default_is_robust_for_weights_that_are_not_whole(name):
    key = "robust" if "weights" in CASES[name][1] else "se"
    same(fitted(name, cov_type="auto").bse, name, key)


def test_survival_curves_and_their_limits(name):
    table = fitted(name).survival(NEW, TIMES.get(name, [1, 4.5, 9]))
    for column in ("survival", "ci_lower", "ci_upper"):
        same(table[column], name, column)


def test_the_test_of_proportional_hazards(name):
    tests = fitted(name).proportional_hazards()
    assert tests.index[-1] == "GLOBAL" and tests["df"].iloc[-1] == tests["df"][:-1].sum()
    close(tests["statistic"], STORED["cases"][name]["zph"], 1e-5)


def test_residuals(name):
    result = fitted(name)
    same(result.martingale_residuals[:12], name, "martingale")
    same(np.sort(result.schoenfeld_residuals["z"])[:12], name, "schoenfeld")
    weights = ROWS["w"] if "weights" in CASES[name][1] else 1
    same((result.resid_deviance / np.sqrt(weights))[:12], name, "deviance")
