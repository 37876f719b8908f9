"""What the default plots show, and what they must not."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gamscad
from tests.support import close, curved, fit, with_response


def labelled(ax, label):
    return [c.get_offsets() for c in ax.collections if c.get_label() == label]


def test_rare_counts_get_binned_residuals_and_the_curve_fills_its_panel():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=6000)
    result = fit("y ~ s(x)", {"x": x, "y": rng.poisson(0.03 * 3**x)}, "poisson")
    (ax,) = result.plot_partial().axes
    assert np.ptp(result.partial_effect("x")["effect"]) > np.ptp(ax.get_ylim()) / 3
    assert 20 <= len(labelled(ax, "binned residuals")[0]) <= 25


def test_a_residual_beyond_the_panel_is_marked(frame):
    frame.loc[0, "y"] = 80
    (ax,) = fit("y ~ s(x) + s(z) + w", frame).plot_partial("x").axes
    assert ax.get_ylim()[1] < 6
    close(labelled(ax, "beyond the panel")[0][:, 0], frame["x"][:1])


def test_ratios_have_a_log_axis_and_a_line_at_one():
    result = fit("y ~ s(x) + g", with_response("binomial"), "binomial")
    curve, levels = result.plot_partial(scale="ratio", reference={"x": 0.5, "g": "b"}).axes
    assert (curve.get_yscale(), curve.get_ylabel()) == ("log", "odds ratio against 0.5")
    close(
        curve.lines[0].get_ydata(),
        result.partial_effect("x", scale="ratio", reference=0.5)["effect"],
    )
    assert list(curve.lines[-1].get_ydata()) == [1, 1]
    assert levels.lines[0].get_ydata()[1] == 1


def test_curves_by_a_factor_stand_where_the_predictions_do(frame):
    result = fit("y ~ s(x, by=g)", frame.assign(y=frame["y"] + 9 * (frame["g"] == "c")))
    (ax,) = result.plot_partial().axes
    curves = [line for line in ax.lines if line.get_label() != "knots"]
    gaps = [
        line.get_ydata() - result.predict({"x": line.get_xdata(), "g": g})
        for line, g in zip(curves, "abc", strict=True)
    ]
    assert np.ptp(np.concatenate(gaps)) < 1e-9


def test_twelve_levels_get_a_panel_each():
    frame = curved(600).assign(g=[f"L{i % 12}" for i in range(600)])
    axes = fit("y ~ s(x, by=g, k=5)", frame).plot_partial().axes
    assert len({ax.get_title("left") for ax in axes}) == 12
    assert len({ax.get_ylim() for ax in axes}) == 1


def test_a_zero_one_column_is_two_points_and_months_run_from_1_to_12(frame, tmp_path):
    frame = frame.assign(after=1.0 * (frame["w"] > 0.5), month=1 + (12 * frame["x"]).astype(int))
    fit("y ~ s(month, period=12) + after", frame).save(tmp_path / "model.json")
    months, after = gamscad.load(tmp_path / "model.json").plot_partial().axes
    assert months.lines[0].get_xdata()[[0, -1]].tolist() == [1, 12]
    assert (after.lines[0].get_linestyle(), len(after.lines[0].get_xdata())) == ("None", 2)


@pytest.mark.parametrize("right", ["g*h", "g*x", "s(x) + x*g", "x*w", "g*h*x", "g*h + h*x"])
def test_an_interaction_is_drawn_whole_and_its_table_follows_the_predictions(frame, right):
    frame["h"] = np.where(frame["z"] > 0.5, "hi", "lo")
    result = fit(f"y ~ {right}", frame)
    axes = result.plot_partial().axes
    assert len(axes) == 1 + (right == "g*h + h*x")
    assert all(
        ax.get_legend() for ax in [*axes, *result.plot_partial(result.anova().index[0]).axes]
    )
    if right == "s(x) + x*g":
        table = result.partial_effect("x:g", scale="response")
        close(table["effect"], result.predict(table.assign(g=table["level"])))


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_quantile_residuals_are_normal_where_the_model_holds(family):
    result = fit("y ~ s(x) + s(z) + w + g", with_response(family, 1500), family)
    assert stats.kstest(result.diagnostics()["quantile_residual"], "norm").pvalue > 0.01
    first = result.plot_diagnostics().axes[0]
    assert (
        (first.get_title() == "Calibration")
        if family == "binomial"
        else "quantile" in first.get_ylabel()
    )


@pytest.mark.parametrize(
    ("right", "y", "named"),
    [
        ("x + g", lambda d: (d["z"] > 0.5) & (d["g"] != "a"), "wherever g is 'a'"),
        ("g*h", lambda d: (d["z"] > 0.5) | (d["g"] == "b") & d["h"], "g is 'b' and h is True"),
        ("s(x) + w", lambda d: d["w"] > 0.5, "separates them most is w"),
    ],
)
def test_a_separation_warning_names_its_cause(frame, right, y, named):
    frame["h"] = frame["w"] > 0.5
    with pytest.warns(gamscad.ConvergenceWarning, match=named):
        fit(f"y ~ {right}", frame.assign(y=y), "binomial")


def test_the_summary_fits_a_screen_and_has_no_powers_of_ten():
    x = np.linspace(0, 1, 2000)
    dates = pd.Timestamp("1990") + pd.to_timedelta(np.arange(2000), "W")
    result = fit(
        "y ~ s(t)", {"t": dates, "y": np.random.default_rng(0).normal(np.sin(70 * x), 0.1)}
    )
    text = str(result.summary())
    assert len(result.knots) > 15 and len(text.splitlines()) < 32
    assert "e-" not in text and f"{result.rsquared:.1%}" in text


def test_the_breaks_of_overlaid_curves_get_a_thin_line_each():
    result = fit("y ~ s(z, by=g, degree=1, n_knots=1) + s(x)", curved(600))
    ax = result.plot_partial("z").axes[0]
    boxes = sorted(
        ax.transAxes.inverted().transform(p.get_window_extent())[:, 1].tolist() for p in ax.patches
    )
    assert len(boxes) == 3 and np.all(np.diff(np.ravel(boxes)) > 0) and np.max(boxes) < 0.1


def test_long_tick_labels_do_not_touch():
    rng = np.random.default_rng(0)
    places = {"x": rng.uniform(-121.56, -121.2, 200), "z": rng.uniform(size=200)}
    figure = fit("y ~ te(x, z, k=2)", places | {"y": rng.normal(places["z"])}).plot_partial()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) >= 3
    assert all(right.x0 - left.x1 > 5 for left, right in pairwise(boxes))


def test_labels_stay_inside_a_figure_with_knot_probabilities():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(18, 80, 600), rng.uniform(0, 10, 600)
    y = rng.normal(np.sin(x / 10) + 0.4 * (z - 4).clip(0), 0.3)
    figure = fit("y ~ s(x) + s(z)", {"x": x, "z": z, "y": y}).plot_partial(knot_probabilities=True)
    figure.draw_without_rendering()
    assert figure.axes[0].yaxis.label.get_window_extent().x0 >= 0


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("deaths ~ s(year) + offset(np.log(people))", "poisson"),
        ("rate ~ s(year)", "gamma"),
        ("rate ~ s(year)", "gaussian"),
    ],
)
def test_a_short_trend_is_drawn_with_its_own_points(formula, family):
    rng, year = np.random.default_rng(0), np.arange(1970, 2024)
    deaths = rng.poisson(50 * np.exp((year - 1970) / 500))
    rows = {"year": year, "deaths": deaths, "people": 1e5 + 0 * year, "rate": deaths / 1e5}
    ax = fit(formula, rows, family).plot_partial(scale="response", residuals=True).axes[0]
    (points,) = (one.get_offsets() for one in ax.collections if len(one.get_offsets()) > 1)
    np.testing.assert_allclose(points, np.column_stack([year, rows["rate"]]), 1e-6)
