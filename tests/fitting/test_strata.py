"""Terms that vary with the strata of a Cox model."""

import json

import numpy as np
import pandas as pd
import pytest

import gamscad
from gamscad._fields import Field
from tests.fitting.test_cox import SURV, cohort
from tests.support import close, fit

FRAME = cohort().assign(sex=lambda f: 1 + (f["g"] == "b"), arm=np.resize(list("pqr"), 600))


def apart(terms):
    """Each stratum on its own, whose log-likelihoods add up."""
    return [fit(SURV + terms, rows) for _, rows in FRAME.groupby("g")]


@pytest.mark.parametrize(
    ("terms", "each"),
    [
        ("z * strata(g)", "z"),
        ("z * strata(sex)", "z"),
        ("z:strata(g)", "z"),
        ("z * g + strata(g)", "z"),
        ("z * sex + strata(sex)", "z"),
        ("(z + arm) * strata(g)", "z + arm"),
        ("arm:strata(g)", "arm"),
        ("s(x, by=g, k=3, lam=0) + strata(g)", "s(x, k=3, lam=0)"),
        ("s(x, by=g, k=3, lam=0) + g + strata(g)", "s(x, k=3, lam=0)"),
        ("s(x, by=C(sex), k=3, lam=0) + strata(sex)", "s(x, k=3, lam=0)"),
    ],
)
def test_an_effect_for_each_stratum_is_that_of_its_own_fit(terms, each, tmp_path):
    result, parts = fit(SURV + terms, FRAME), apart(each)
    close([result.llf, result.edf], np.sum([[part.llf, part.edf] for part in parts], axis=0), 1e-8)
    result.save(tmp_path / "model.json")
    loaded, rows = gamscad.load(tmp_path / "model.json"), FRAME[FRAME["g"] == "b"][:3]
    close(loaded.survival(rows, [0.5]), parts[1].survival(rows, [0.5]), 1e-6)
    assert loaded.plot_partial().axes and "baseline hazard" in str(loaded.summary())


@pytest.mark.parametrize("terms", ["s(x, by=g)", "s(x) + s(x, by=g)", "s(x, by=sex)"])
def test_selected_curves_by_stratum(terms):
    result = fit(SURV + terms + " + z + strata(g, sex)", FRAME)
    assert list(result.params.index) == ["z"] and result.concordance > 0.65


def test_strata_that_are_spellings_of_one_are_pointed_out():
    frame = FRAME.assign(site=np.resize(["Lyon", "lyon ", "Nice"], 600))
    with pytest.warns(gamscad.LevelWarning, match="site has levels that look like spellings"):
        gamscad.gam(SURV + "z + strata(g, site)", frame)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (SURV + "z + strata(sight)", "no column 'sight'.*Did you mean 'site'"),
        (SURV + "z * strata(g, sight)", "no column 'sight'.*Did you mean 'site'"),
        (SURV + "z + strata(town)", "no column 'town'.*padded"),
        ("Surv(town, event) ~ z", "no column 'town'.*padded"),
    ],
)
def test_a_missing_column_is_named(formula, message):
    town = 1  # noqa: F841, as a variable of the caller must not stand in for the column
    with pytest.raises(gamscad.FormulaError, match=message):
        gamscad.gam(formula, FRAME.assign(site=1, **{"town ": 1}))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (SURV + "z", {}),
        (SURV + "z + strata(arm)", {}),
        (SURV + "z + strata(g)", {"ties": "breslow"}),
        (SURV + "z + strata(g)", {"weights": "x"}),
        ("Surv(time / 2, time, event) ~ z + strata(g)", {}),
    ],
)
def test_partial_likelihoods_of_other_risk_sets_are_not_compared(formula, options, tmp_path):
    frame = FRAME.assign(time=FRAME["time"].round(1) + 0.1)
    fit(SURV + "z + strata(g)", frame).save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    with pytest.raises(gamscad.InputError, match=r"differ in their strata\(\)"):
        gamscad.compare(loaded, fit(formula, frame, **options))
    same = fit(SURV + "z + x + offset(x) + strata(sex)", frame)
    assert gamscad.compare(loaded, same)["delta_aic"].iloc[0] > 10


@pytest.mark.parametrize("option", ["weights", "sampling_weights"])
def test_nor_are_likelihoods_whose_rows_count_differently(option):
    frame = pd.concat([FRAME, FRAME.assign(sex=3 - FRAME["sex"])], ignore_index=True)
    plain, weighted = (fit("event ~ z", frame, "binomial", **o) for o in ({}, {option: "sex"}))
    with pytest.raises(gamscad.InputError, match=f"differ in their {option}="):
        gamscad.compare(plain, weighted)


def test_a_file_holds_the_times_of_the_events_and_no_others(tmp_path):
    """The page on saving says so."""
    fit(SURV + "z + strata(pair)", FRAME.assign(pair=FRAME.index // 2)).save(tmp_path / "m.json")
    saved = json.loads((tmp_path / "m.json").read_text())["survival"]
    close(np.sort(Field(saved["times"]).value()), np.sort(FRAME["time"][FRAME["event"]]))
