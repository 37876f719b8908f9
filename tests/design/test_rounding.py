"""Times that differ by rounding error alone are the same time."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from gamscad.data import rounding
from tests.support import close, curved, fit


def visits(n=400, step=0.1, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "entry": rng.uniform(20, 90, n)})
    frame["clean"] = np.round(step * np.ceil(rng.exponential(5 * np.exp(-frame["x"]))), 9)
    return frame.assign(exit=frame["entry"] + frame["clean"], event=rng.uniform(size=n) < 0.8)


SPOILT = {
    "a difference": lambda f: f["exit"] - f["entry"],
    "single precision": lambda f: f["clean"].astype("f4"),
    "a difference in single precision": lambda f: f["exit"].astype("f4") - f["entry"].astype("f4"),
    "the same, widened": lambda f: SPOILT["a difference in single precision"](f).astype(float),
}


@pytest.mark.parametrize("step", [0.1, 1 / 12, 1 / 365.25])
@pytest.mark.parametrize("spoilt", SPOILT)
def test_a_cox_model_is_that_of_the_clean_times(spoilt, step, tmp_path):
    frame = visits(step=step)
    clean, ours = (
        fit("Surv(t, event) ~ x", frame.assign(t=t)) for t in (frame["clean"], SPOILT[spoilt])
    )
    close([*ours.params, *ours.bse], [*clean.params, *clean.bse], 1e-9)
    ours.save(tmp_path / "model.json")
    at = np.unique(frame["clean"])
    curves = gamscad.load(tmp_path / "model.json").survival({"x": [0]}, at)
    close(curves, clean.survival({"x": [0]}, at), 1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_times_that_differ_are_kept_apart(dtype, unit):
    for seed in range(50):
        times = unit * np.random.default_rng(seed).exponential(size=30).astype(dtype)
        times = times.astype(float)
        assert len(np.unique(rounding.tied(times, rounding.tolerance(times)))) == 30


def test_a_row_whose_stay_is_rounding_error_is_refused():
    frame = visits().assign(exit=lambda f: f["exit"].mask(f.index == 3, f["entry"] + 1e-13))
    with pytest.raises(gamscad.DataError, match="not after entry in the rows 3"):
        fit("Surv(entry, exit, event) ~ x", frame)


def test_a_series_has_no_two_rows_at_nearly_one_time():
    frame = curved(50).assign(t=np.append(np.arange(49) / 10, 0.1 + 0.2))
    with pytest.raises(gamscad.DataError, match="one row for each time"):
        fit("y ~ x", frame, correlation=gamscad.AR1("t"))


@pytest.mark.parametrize(
    ("formula", "family"),
    [("y ~ C(dose)", "gaussian"), ("y ~ (1 | dose)", "gaussian"), ("C(dose) ~ x", "ordinal")],
)
def test_levels_that_differ_by_rounding_error_are_pointed_out(formula, family):
    frame = curved().assign(dose=np.resize([0.1, 0.3, 0.1 + 0.2], 300))
    with pytest.warns(gamscad.LevelWarning, match="differ only by rounding error"):
        gamscad.gam(formula, frame, family=family)
