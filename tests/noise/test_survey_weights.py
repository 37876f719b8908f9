"""Survey weights that are passed as something else."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import fit

rng = np.random.default_rng(0)
SURVEY = pd.DataFrame({"x": rng.normal(size=600), "w": 3e4 * rng.lognormal(size=600)}).assign(
    ill=lambda f: 1 * (f["x"] + rng.logistic(size=600) > 1),
    grade=lambda f: np.digitize(f["x"] + rng.logistic(size=600), [-1, 1]),
    visits=lambda f: rng.negative_binomial(2, 2 / (2 + np.exp(f["x"] / 2))),
    time=lambda f: rng.exponential(np.exp(-f["x"])),
    old=lambda f: f["x"] > 0,
)
MODELS = [
    ("ill ~ x", "binomial"),
    ("ill ~ old", "binomial"),
    ("ill ~ x", "quasibinomial"),
    ("ill ~ x", "poisson"),
    ("grade ~ x", "ordinal"),
    ("visits ~ s(x, k=3)", "negative_binomial"),
    ("Surv(time, ill) ~ s(x, k=3)", "cox"),
]


@pytest.mark.filterwarnings("ignore::gamscad.ConvergenceWarning")
@pytest.mark.parametrize("weights", [SURVEY["w"], SURVEY["w"].round()], ids=["as given", "whole"])
@pytest.mark.parametrize(("formula", "family"), MODELS)
def test_they_are_pointed_out_and_the_advice_works(formula, family, weights):
    with pytest.warns(gamscad.WeightsWarning, match="600 rows count as .*sampling_weights="):
        fit(formula, SURVEY, family, weights=weights)
    with warnings.catch_warnings(action="error"):
        right = fit(formula, SURVEY, family, sampling_weights=weights)
    assert right.nobs == 600


def test_also_if_they_average_one_or_are_frequencies_or_on_dask():
    with pytest.warns(gamscad.WeightsWarning):
        fit("ill ~ x", SURVEY, "binomial", weights=SURVEY["w"] / SURVEY["w"].mean())
    with pytest.warns(gamscad.WeightsWarning, match="With freq_weights="):
        fit("time ~ x", SURVEY, freq_weights="w")
    with pytest.warns(gamscad.WeightsWarning, match="600 rows"):
        fit("ill ~ x", dd.from_pandas(SURVEY, 3), "binomial", weights="w")


@pytest.mark.filterwarnings("error::gamscad.WeightsWarning")
def test_trials_exposures_precisions_and_tables_of_counts_are_left_alone():
    table = SURVEY.value_counts(["old", "grade", "ill"]).reset_index()
    shares = SURVEY.groupby(SURVEY["x"].round())["ill"].agg(["mean", "size"]).reset_index()
    fits = [
        fit("grade ~ old + ill", table, "ordinal", weights="count"),
        fit("ill ~ old", table, "binomial", weights="count"),
        fit("mean ~ x", shares, "binomial", weights="size"),
        fit("mean ~ x", shares, "quasipoisson", weights="size"),
        fit("time ~ x", SURVEY, weights="w"),
        fit("ill ~ x", SURVEY, "binomial", weights="w", cov_type="HC0"),
        fit("Surv(time, ill) ~ x", SURVEY, weights="w"),
    ]
    assert min(result.bse.min() for result in fits) > 0.03
