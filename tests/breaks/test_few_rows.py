import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import fit


@pytest.mark.parametrize("rows", [6, 8, 12])
def test_a_clean_parabola_is_a_parabola(rows):
    x = np.arange(rows)
    y = (x - 3.5) ** 2 + np.random.default_rng(0).normal(0, 0.02, rows)
    result = fit("y ~ s(x)", {"x": x, "y": y})
    assert result.smooths["shape"].item() == "nonlinear"
    assert np.abs(result.fittedvalues - (x - 3.5) ** 2).max() < 0.05


def test_levels_of_seven_rows_get_their_curves():
    frame = pd.DataFrame({"dose": np.tile([95, 175, 250, 350, 500, 675, 1000], 12)})
    frame["plant"] = np.repeat(list("abcdefghijkl"), 7)
    top = np.repeat(np.linspace(20, 45, 12), 7)
    frame["y"] = np.random.default_rng(0).normal(top * (1 - np.exp(-frame["dose"] / 150)), 1)
    result = fit("y ~ s(dose, by=plant)", frame)
    assert (result.smooths["shape"] == "nonlinear").all()
    assert result.rsquared > 0.97


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("s(x, degree=1, knots=[0.5, 1.5])", "candidate knots, not 2"),
        ("s(x, degree=3)", "not 3"),
        ("s(x, degree=1, n_knots=2)", "knots, not 2"),
    ],
)
def test_what_the_rows_cannot_carry_is_warned_of(term, words):
    with pytest.warns(gamscad.FewRowsWarning, match=words):
        fit(f"y ~ {term}", {"x": [0, 1, 2], "y": [0, 1, 0.2]})


def test_a_line_beside_a_tiny_p_value_gets_a_note_that_shows_its_wave():
    noted = 0
    for rng in map(np.random.default_rng, range(60)):
        x = rng.uniform(size=rng.choice([10, 50, 400]))
        wave = np.sin(rng.uniform(2, 40) * x) * rng.uniform(3, 9) / np.sqrt(len(x))
        result = fit("y ~ s(x)", data := {"x": x, "y": rng.normal(wave)})
        row, text = result.smooths.iloc[0], " ".join(str(result.summary()).split())
        is_missed = row["shape"] == "linear" and row["pvalue_nonlinear"] < 1e-3
        assert ("k=20 and lam=0" in text) == is_missed
        if is_missed:
            noted += 1
            assert np.corrcoef(fit("y ~ s(x, k=20, lam=0)", data).fittedvalues, wave)[0, 1] > 0.45
    assert 0 < noted < 8
