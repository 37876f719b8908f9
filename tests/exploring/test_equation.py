"""The equation is the linear predictor, wherever the rows lie."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.exploring.models import BEYOND, MODELS, ROWS, fitted
from tests.support import close, fit

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning")


def evaluated(result, rows):
    return eval(result.equation().partition(" = ")[2], {"np": np, "pd": pd, **rows})


@pytest.mark.parametrize("name", MODELS)
def test_beyond_the_data(name):
    close(evaluated(fitted(name), BEYOND), fitted(name).predict(BEYOND, "linear", random=False))


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_at_each_degree_with_a_thin_end(degree, method):
    rows = ROWS.assign(x=np.append(ROWS["x"][:-2], [1.3, 1.6]), y=np.append(ROWS["y"][:-2], [4, 9]))
    result = fit(f"y ~ s(x, degree={degree})", rows, method=method)
    close(evaluated(result, BEYOND), result.predict(BEYOND))


@pytest.mark.filterwarnings("ignore::gamscad.LeftOutWarning")
def test_with_gaps_and_pooled_levels():
    rows = ROWS[["y", "x", "g", "day"]].mask(np.random.default_rng(0).uniform(size=(400, 4)) < 0.1)
    rows = rows.assign(g=rows["g"].mask(rows.index < 6, rows.index.astype(str)).astype("category"))
    rows = rows.dropna(subset="y")
    result = gamscad.gam("y ~ s(.)", rows, missing="indicate").fit()
    close(evaluated(result, rows), result.predict(rows))
