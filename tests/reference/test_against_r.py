from pathlib import Path

import pandas as pd
import pytest

from tests.support import close, fit, rms

ROWS = pd.read_csv(Path(__file__).with_name("mgcv.csv"))


@pytest.mark.parametrize(("column", "options"), [("cubic", ""), ("cyclic", ", period=1")])
def test_regression_splines_equal_rs(column, options):
    result = fit(f"y ~ s(x, degree=3, knots=[0.2, 0.5, 0.7]{options})", ROWS, lam=0)
    close(result.fittedvalues, ROWS[column], 1e-8)


def test_a_gentle_curve_and_its_band_are_close_to_mgcvs():
    rows = fit("y ~ s(x)", ROWS).averaged().get_prediction().summary_frame()
    assert rms((rows["mean"] - ROWS["smooth"]) / ROWS["smooth_se"]) < 0.6
    assert rows["mean_se"].mean() == pytest.approx(ROWS["smooth_se"].mean(), rel=0.15)
