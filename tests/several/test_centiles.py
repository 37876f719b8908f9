from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import gamscad
from tests.several.models import ROWS, fitted, model, table
from tests.support import close

LEVELS = [0.001, 0.03, 0.5, 0.97, 0.999]
CONTINUOUS = ["gaussian", "gamma", "inverse_gaussian", "student_t", "bccg"]


def test_the_centiles_hold_new_rows():
    rows = table(20_000, seed=3).query("0.01 < x < 0.99 and 0.01 < z < 0.99")
    below = fitted("BCCG").centiles(rows, [0.03, 0.5, 0.97]).gt(rows["size"], axis=0).mean()
    np.testing.assert_allclose(below, below.index, atol=0.025)


@pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning")
def test_centiles_never_cross_even_beyond_the_data():
    result = model("BCCG", skewness="s(z)").fit()
    rows = table(300, seed=1).eval("z = 9 * z - 4")
    assert (np.diff(result.centiles(rows, LEVELS)) > 0).all()


@pytest.mark.parametrize("family", CONTINUOUS)
def test_the_z_score_of_a_centile_is_the_normal_quantile(family):
    result = gamscad.gam("size ~ s(x)", ROWS, family=family, dispersion="z").fit()
    for level, centile in result.centiles(ROWS[:5], LEVELS).items():
        z = result.z_scores(ROWS[:5].assign(size=centile))
        np.testing.assert_allclose(z, stats.norm.ppf(level), atol=1e-6)


def test_normal_centiles_have_their_closed_form():
    result = gamscad.gam("size ~ x", ROWS).fit()
    close(result.z_scores(), result.resid / np.sqrt(result.scale))


def test_the_units_of_the_response_do_not_matter():
    grams = model("BCCG", data=ROWS.eval("size = 1000 * size")).fit()
    close(grams.centiles() / 1000, fitted("BCCG").centiles(), 1e-3)


def test_a_missing_response_has_no_z_score():
    rows = ROWS[:3].assign(size=[9, np.nan, 11])
    assert fitted("BCCG").z_scores(rows).isna().tolist() == [False, True, False]


def test_the_worm_shows_a_skewness_that_the_model_lacks():
    rows = table(3000)
    shares = []
    for family in ("gaussian", "bccg"):
        worm = gamscad.gam("size ~ s(x) + g", rows, family=family, dispersion="z").fit().worm()
        shares.append((worm["deviation"].abs() > worm["limit"]).mean())
    assert shares[0] > 0.3 and shares[1] < 0.1


def test_the_chart_draws_the_centiles_and_its_labels_do_not_overlap():
    result = fitted("BCCG")
    figure = result.plot_centiles("x", at={"g": "b", "z": 0.1})
    (ax,) = figure.axes
    x, y = ax.lines[-1].get_data()
    close(y, result.centiles({"x": x, "z": 0.1 + 0 * x, "g": ["b"] * len(x)}, 0.97)[0.97])
    figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(-1) for text in ax.texts]
    assert len(boxes) > 2 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert len(result.plot_worm("x", 3).axes) >= 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model("BCCG", data=ROWS.eval("size = size - 9")).fit(), "size.*above 0"),
        (lambda: model("BCCG", data=ROWS.assign(size=3.0)).fit(), "size"),
        (lambda: fitted("BCCG").centiles(q=[3, 97]), "between 0 and 1"),
        (lambda: fitted("BCCG").plot_centiles("age"), "age"),
        (lambda: fitted("Poisson hurdle").centiles(), "continuous"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gamscad.InputError, match=message):
        call()
