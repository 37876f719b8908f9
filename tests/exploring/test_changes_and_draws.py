"""Where a curve surely moves, and draws that agree with the bands."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.exploring.models import MODELS, ROWS, fitted, loaded
from tests.support import close, curved, fit


def test_a_sine_rises_falls_and_rises():
    result = fit("y ~ s(x) + s(z) + w + g", curved(1000))
    table = result.changes("x")
    assert table["direction"].tolist() == ["rising", "falling", "rising"]
    assert table["end"][0] < 0.25 < table["start"][1] < 0.32 < 0.68 < table["end"][1] < 0.75
    lines = [
        line for line in result.plot_partial("x", changes=True).axes[0].lines if line.get_lw() > 5
    ]
    assert [line.get_label() for line in lines] == table["direction"].tolist()
    close([line.get_xdata()[[0, -1]] for line in lines], table[["start", "end"]])


def test_noise_seldom_has_any():
    x = np.linspace(0, 1, 150)
    fits = (
        fit("y ~ s(x)", {"x": x, "y": np.random.default_rng(s).normal(size=150)}) for s in range(40)
    )
    tables = [result.changes("x") for result in fits]
    assert sum(map(len, tables)) <= 3 and list(tables[0]) == ["start", "end", "direction"]


def test_dates_levels_and_a_line_beside_the_smooth():
    assert isinstance(fitted("gamma").changes("day")["start"][0], pd.Timestamp)
    assert set(fit("y ~ s(x, by=g)", curved(900)).changes("x")["level"]) == {"a", "b", "c"}
    v = fit("y ~ z + s(z, degree=1, n_knots=1, flat='left') + s(x)", curved(1000))
    assert v.changes("s(z)")["direction"].tolist() == ["falling", "rising"]
    with pytest.raises(gamscad.InputError, match="surface"):
        fitted("surface").changes("te(x, z)")


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"ordinal"}))
def test_the_draws_have_the_intervals_of_the_predictions(name, tmp_path):
    result, rows = loaded(fitted(name), tmp_path), ROWS[:6].assign(firm=[0, 1, 2, 3, 77, 77])
    draws, bands = (
        result.draws(rows, 40_000, random_state=0),
        result.get_prediction(rows).conf_int(),
    )
    assert draws.shape == (40_000, 6)
    close(np.mean(draws < bands[0].to_numpy(), axis=0), [0.025] * 6, 0.15)
    close(np.mean(draws > bands[1].to_numpy(), axis=0), [0.025] * 6, 0.15)


def test_rows_share_their_errors_as_a_contrast_says():
    result, rows = fitted("random"), ROWS[:4].assign(firm=[0, 0, 77, 77])
    draws = result.draws(rows, 40_000, random_state=1)
    for one, other in [(0, 1), (2, 3), (0, 2)]:
        se = result.contrast(rows.iloc[[one]], rows.iloc[[other]])["se"].item()
        assert np.std(draws[:, one] - draws[:, other]) == pytest.approx(se, rel=0.03)


def test_a_seed_repeats_them_and_a_gap_gives_nan():
    result, rows = fitted("gaussian"), ROWS[:2].assign(x=[0.5, np.nan])
    draws = result.draws(rows, 3, random_state=1)
    np.testing.assert_array_equal(draws, result.draws(rows, 3, random_state=1))
    assert np.isnan(draws).tolist() == [[False, True]] * 3


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(gamscad.InputError, match="ordinal"):
        fitted("ordinal").draws(ROWS, 5)
    with pytest.raises(gamscad.InputError, match="size=0"):
        fitted("gaussian").draws(ROWS, 0)
