"""The bins of a calibration, against pandas and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

import gamscad
from tests.exploring.models import MODELS, ROWS, fitted, loaded
from tests.support import close, fit


def test_the_bins_of_a_factor_are_its_levels():
    table = fit("yes ~ g", ROWS, "binomial").calibration()
    levels = ROWS.groupby("g")["yes"].agg(["mean", "sum", "size"]).sort_values("mean")
    close(table[["predicted", "observed", "rows"]], levels[["mean", "mean", "size"]], 1e-6)
    close(table["ci_lower"], proportion_confint(levels["sum"], levels["size"], method="wilson")[0])
    counts = levels.reset_index().assign(no=lambda d: d["size"] - d["sum"])
    close(fit("cbind(sum, no) ~ 1", counts, "binomial").calibration(counts)["rows"], [400])
    means = fit("y ~ g", ROWS).calibration()
    close(
        (means["ci_upper"] - means["observed"]).mean(),
        1.98 * ROWS.groupby("g")["y"].sem().mean(),
        0.01,
    )


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"cox", "weighted"}))
def test_a_fit_is_calibrated_on_its_rows_however_they_are_given(name, tmp_path):
    table = fitted(name).calibration()
    pd.testing.assert_frame_equal(loaded(fitted(name), tmp_path).calibration(ROWS), table)
    target = 0.8 if name == "quantile" else table["predicted"]
    assert np.mean((table["ci_lower"] <= target) & (target <= table["ci_upper"])) > 0.8
    (ax,) = fitted(name).plot_calibration().axes
    close(np.concatenate([bars[0].get_ydata() for bars in ax.containers]), table["observed"])


def test_shifted_rows_show_it():
    table = fitted("gaussian").calibration(ROWS.assign(y=ROWS["y"] + 2))
    assert (table["ci_lower"] > table["predicted"]).all()


def test_refusals():
    with pytest.raises(gamscad.InputError, match="Cox"):
        fitted("cox").plot_calibration()
    with pytest.raises(gamscad.InputError, match="no column 'y'"):
        fitted("gaussian").plot_calibration(ROWS.drop(columns="y"))
