"""Differences between levels and between rows, and what a row of ``anova()`` tests."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved, fit, with_response


@pytest.mark.parametrize(
    ("terms", "tests"),
    [
        ("s(x, by=g)", {"g": "any effect", "s(x):g": "any effect"}),
        ("s(x) + s(x, by=g)", {"s(x)": "any effect", "s(x):g": "interaction"}),
        ("s(x, by=w)", {"s(x):w": "any effect"}),
        ("w + s(x, by=w) + z:g", {"s(x):w": "interaction", "z:g": "any effect"}),
        ("s(x, by=w) + z * g", {"z:g": "interaction"}),
    ],
)
def test_a_row_of_the_anova_says_what_it_tests(terms, tests):
    """Every level has the same curve, so only a test of any effect can reject."""
    table = fit(f"y ~ {terms}", curved()).anova()
    assert table["test"][list(tests)].to_dict() == tests
    if "s(x):g" in tests:
        assert (table["pvalue"]["s(x):g"] < 1e-3) == (tests["s(x):g"] == "any effect")


def test_a_difference_of_curves_as_a_ratio():
    result = fit("y ~ s(x, by=g) + z", with_response("poisson"), "quasipoisson")
    ratios = result.difference("x", "b", "a", at=[0.2, 0.7], scale="ratio")
    rows = [{"x": [0.2, 0.7], "g": [level] * 2, "z": [0.5] * 2} for level in "ba"]
    close(ratios["effect"], result.predict(rows[0]) / result.predict(rows[1]))
    close(ratios["ci_upper"], np.exp(result.difference("x", "b", "a", [0.2, 0.7])["ci_upper"]))
    ax = result.plot_difference("x", "b", "a", scale="ratio").axes[0]
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "b / a")
    with pytest.raises(gamscad.InputError, match=r"contrast\(scale='response'\)"):
        result.difference("x", "b", "a", scale="response")


ROWS = with_response("poisson").assign(
    firm=np.arange(400) % 20, day=pd.date_range("2020", periods=400)
)


@pytest.mark.parametrize(
    "others",
    [
        "s(z) + np.log(w) + g",
        "s(z, by=g) + poly(w, 2) + C(times) + offset(np.log(exposure))",
        "te(z, w) + s(day) + (1 | firm)",
        "w * g + s(z, firm, bs='fs', k=4)",
    ],
)
@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
def test_a_contrast_needs_only_the_columns_that_do_not_cancel(others, tmp_path):
    fit(f"y ~ s(x) + {others}", ROWS, "poisson").save(tmp_path / "model.json")
    result, row = gamscad.load(tmp_path / "model.json"), ROWS.iloc[[5, 5]]
    whole = result.contrast(row.assign(x=[0.2, 0.4]), row.assign(x=0.7), "ratio")
    close(result.contrast({"x": [0.2, 0.4]}, {"x": 0.7}, "ratio"), whole, 1e-9)


def test_a_column_that_does_not_cancel_is_named():
    result = fit("y ~ x * g + z", ROWS, "quasipoisson")
    table = result.contrast({"x": 1, "g": "b"}, {"x": 0, "g": "b"})
    close(table["effect"], [result.params["x"] + result.params["x:g[T.b]"]])
    with pytest.raises(gamscad.DataError, match="in 'x' depends on 'g', through x:g"):
        result.contrast({"x": 1}, {"x": 0})
    for first, second, scale in [
        ({"z": 1}, {"z": 0}, "response"),
        ({"z": 1, "G": "a"}, {"z": 0, "G": "b"}, "link"),
        ({"z": 1, "g": "a"}, {"z": 0}, "link"),
    ]:
        with pytest.raises(gamscad.FormulaError, match="no column"):
            result.contrast(first, second, scale)
