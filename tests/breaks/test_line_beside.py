"""A level piece and a parametric line are together a line with a kink."""

import numpy as np
import pytest

import gamscad
from tests.support import close, curved, fit

ROWS = curved().assign(y=lambda f: f["y"] - f["truth"] + 3 * (f["x"] - 0.6).clip(0) - 2 * f["x"])
KINK = "s(x, degree=1, n_knots=1{})"


@pytest.mark.parametrize("line", ["x", "I(3 - 2 * x)", "scale(x)"])
@pytest.mark.parametrize("side", ["left", "right"])
def test_the_slopes_are_those_of_the_whole_line(side, line, tmp_path):
    fit(f"y ~ {KINK.format(f', flat={side!r}')} + {line} + z", ROWS).save(tmp_path / "model.json")
    result, plain = gamscad.load(tmp_path / "model.json"), fit(f"y ~ {KINK.format('')} + z", ROWS)
    table, peer = result.threshold("s(x)"), fit("y ~ x + z", ROWS)
    close(table.loc["one line"][:3], [peer.params["x"], *peer.conf_int().loc["x"]], 1e-6)
    close(table["estimate"], plain.threshold("x")["estimate"], 1e-3)
    close(table[["ci_lower", "ci_upper"]], plain.threshold("x")[["ci_lower", "ci_upper"]], 0.02)
    close(result.segments("s(x)")["slope"], table["estimate"][["below", "above"]])
    close(result.average_change("s(x)")["slope"], plain.average_change("x")["slope"], 1e-3)
    assert result.extremum("s(x)")["x"].item() == pytest.approx(table["estimate"]["threshold"])


@pytest.mark.parametrize("line", ["x", "x:g"])
def test_by_level_the_slopes_are_those_of_the_predictions(line):
    result = fit(f"y ~ s(x, by=g, degree=1, n_knots=1, flat='left') + {line}", ROWS)
    table = result.threshold("s(x):g")
    for level, rows in table.groupby("level"):
        heights = result.predict({"x": [0.1, 0.2, 0.8, 0.9], "g": [level] * 4})
        close(rows["estimate"][["below", "above"]], np.diff(heights)[::2] / 0.1)
        assert np.ptp(rows.loc["one line", ["ci_lower", "ci_upper"]].to_numpy()) < 2
