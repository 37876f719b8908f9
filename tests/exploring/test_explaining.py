"""Importance and explanations, against the terms' own predictions."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.exploring.models import MODELS, ROWS, TERMS, fitted, loaded
from tests.fixtures.make_format_1 import HERE
from tests.support import close, fit


@pytest.mark.parametrize("name", MODELS)
def test_the_parts_are_centred_and_add_up_and_their_spread_is_the_importance(name, tmp_path):
    result = loaded(fitted(name), tmp_path)
    parts, table = result.explain(ROWS), result.importance()
    close(parts.sum(axis=1), result.predict(ROWS, "linear"), 1e-10)
    assert parts.columns[0] == "baseline" and parts.iloc[:, 1:].mean().abs().max() < 1e-10
    close(table["sd"], parts[table.index].std(ddof=0))
    assert table["sd"].is_monotonic_decreasing
    assert list(table) == ["sd", "edf", "shape", "pvalue"]
    assert set(parts) - set(table.index) <= {"baseline", "offset"}


def test_the_importance_of_a_slope_is_its_size_times_the_spread_of_its_column():
    result = fit("y ~ s(x) + w + g + prior", ROWS, freq_weights="times", select="all")
    table = result.importance()
    close(
        table.loc["w", "sd"],
        abs(result.params["w"]) * np.repeat(ROWS["w"], ROWS["times"]).std(ddof=0),
    )
    assert table["shape"].to_dict() == {
        "s(x)": "nonlinear",
        "w": "linear",
        "g": "factor",
        "prior": "zero",
    }
    assert table.loc["g", "pvalue"] == result.anova().loc["g", "pvalue"]


def test_on_dask():
    lazy = fit(f"y ~ {TERMS}", dd.from_pandas(ROWS, 3))
    close(lazy.importance()["sd"], fitted("gaussian").importance()["sd"], 1e-5)
    close(lazy.explain().compute(), fitted("gaussian").explain(), 1e-5)


def test_a_new_level_has_no_part_and_a_gap_has_no_explanation():
    rows = ROWS[:3].assign(g="new", x=[0.3, 0.6, np.nan])
    parts = fitted("gaussian").explain(rows, unseen="average")
    assert parts["g"][:2].abs().max() < 1e-12 and parts.iloc[2].isna().all()
    by_level = fitted("weighted").explain(rows, unseen="average").sum(axis=1, skipna=False)
    close(by_level, fitted("weighted").predict(rows, unseen="average"))


def test_an_old_file_says_what_it_lacks():
    with pytest.raises(gamscad.InputError, match="Fit the model again"):
        gamscad.load(HERE / "format-3-cox.json").importance()


def test_the_waterfall_runs_from_the_baseline_to_the_prediction():
    result = fitted("poisson")
    (ax,) = result.plot_explanation(ROWS.iloc[5], top=2).axes
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (labels[0], *labels[-2:]) == ("baseline", "3 other terms", "prediction")
    close(ax.patches[0].get_x(), result.predict(which="linear").mean())
    close(ax.patches[-1].get_x() + ax.patches[-1].get_width(), result.predict(which="linear")[5])
    with pytest.raises(gamscad.DataError, match="one row"):
        result.plot_explanation(ROWS)


@pytest.mark.parametrize("name", ["gaussian", "ordinal", "cox", "random"])
def test_the_top_terms_are_drawn_in_order(name):
    result = fitted(name)
    first, second = result.importance().index[:2]
    expected = [ax.get_xlabel() for ax in result.plot_partial([first, second]).axes]
    assert [ax.get_xlabel() for ax in result.plot_partial(top=2).axes] == expected
    bars = result.plot_importance(2).axes[0].patches
    close([bar.get_width() for bar in bars], result.importance()["sd"][:2])


def test_a_long_thin_tail_does_not_flatten_the_curve():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(size=995), [5, 20, 50, 90, 300])
    data = pd.DataFrame({"x": x, "y": rng.normal(np.sin(6 * x.clip(0, 1)) + x / 10, 0.3)})
    result = fit("y ~ s(x)", data)
    (ax,) = result.plot_partial().axes
    assert ax.get_xlim()[1] < 1.3 and np.ptp(ax.get_ylim()) < 6
    assert ax.get_xlabel() == "x (a thin tail runs to 300)"
    assert result.plot_partial(tails=True).axes[0].get_xlim()[1] > 300
    assert fitted("gaussian").plot_partial("x").axes[0].get_xlabel() == "x"
