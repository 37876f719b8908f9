"""Linear mixed models and AR(1) errors, against the numbers of make_mixed.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gamscad

STORED = json.loads(Path(__file__).with_name("mixed.json").read_text())


def data(name):
    return pd.DataFrame(STORED["data"][name.partition("_")[0]])


def near(ours, theirs, tolerance=2e-3):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)


@pytest.mark.parametrize("name", ["sleepstudy", "sleepstudy_apart", "Penicillin", "Pastes"])
def test_lmer(name):
    theirs = STORED["fits"][name]
    ours = gamscad.gam(theirs["formula"], data(name)).fit()
    near(ours.params, theirs["coef"])
    near(ours.bse, theirs["se"])
    near(np.sort(ours.variance_components["sd"]), theirs["sd"])
    near(ours.fittedvalues[:12], theirs["fitted"], 1e-4)
    near(ours.random_correlations["correlation"], theirs["correlation"], 0.01)
    assert ours.llf == pytest.approx(theirs["llf"], abs=0.1)


def test_glmer():
    theirs = STORED["fits"]["cbpp"]
    frame = data("cbpp").astype({"period": "category"})
    ours = gamscad.gam(theirs["formula"], frame, family="binomial", weights="size").fit()
    near(ours.params, theirs["coef"], 0.05)
    near(ours.bse, theirs["se"], 0.06)
    near(ours.variance_components["sd"][:1], theirs["sd"], 0.06)
    assert ours.llf == pytest.approx(theirs["llf"], abs=0.2)


@pytest.mark.parametrize("name", ["gls", "gls_gaps", "lme"])
def test_nlme(name):
    theirs, frame = STORED["fits"][name], data("Ovary")
    frame = frame[frame.index % 5 != 4] if name == "gls_gaps" else frame
    formula = "follicles ~ Time" + " + (1 | Mare)" * (name == "lme")
    series = gamscad.AR1("visit", by="Mare")
    ours = gamscad.gam(formula, frame.sample(frac=1, random_state=0), correlation=series).fit()
    near([*ours.params, ours.rho], [*theirs["coef"], theirs["rho"]], 3e-3)
    near([*ours.bse, ours.scale**0.5], [*theirs["se"], theirs["sigma"]], 3e-3)
