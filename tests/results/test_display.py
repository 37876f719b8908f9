"""Summaries and plots."""

import csv
import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import gamscad
from tests.support import close, curved, fit

TRICKY = ["<b>x</b>", "a_b%", "$x$", "=1+1", r"$\bad{$", "_hidden", 'a,"b']


@pytest.fixture(scope="module", params=TRICKY)
def tricky(request):
    name = request.param
    frame = (
        curved(150)
        .rename(columns={"x": name, "w": name + "w", "g": name + "g"})
        .replace({"b": name})
    )
    return name, fit(f"y ~ s(`{name}`, by=`{name}g`) + `{name}w`", frame)


def test_the_summary_shows_the_results(result):
    summary = result.summary()
    header, parametric, smooths, knots = (table.data for table in summary.tables)
    assert isinstance(summary, Summary)
    assert ["No. Observations:", "300"] in [row[:2] for row in header]
    close([float(row[1]) for row in parametric[1:]], result.params, 1e-3)
    close([float(row[4]) for row in smooths[1:]], result.smooths["edf"], 1e-2)
    places = [float(place) for row in knots[1:] for place in row[1].split(", ")]
    close(places, result.knots["knot"], 1e-3)
    assert "conditional" in str(summary)
    assert max(map(len, str(summary).splitlines())) <= 78


def test_names_stay_text_in_html(tricky):
    name, result = tricky
    page = ElementTree.fromstring(
        f"<div>{result.summary()._repr_html_().replace('<br>', '')}</div>"
    )
    assert name + "w" in ["".join(cell.itertext()) for cell in page.iter("td")]
    assert not list(page.iter("b"))


def test_names_stay_text_in_latex(tricky):
    latex = tricky[1].summary().as_latex()
    for special in "_%$":
        assert latex.count(special) == latex.count("\\" + special)
    assert "<" not in latex and r"\bad" not in latex


def test_names_stay_text_in_csv(tricky):
    name, result = tricky
    cells = [cell for row in csv.reader(io.StringIO(result.summary().as_csv())) for cell in row]
    assert name + "w" in [cell.removeprefix("'") for cell in cells]
    assert not any(cell.startswith("=") for cell in cells)


def test_names_stay_text_in_plots(tricky):
    name, result = tricky
    for figure in (
        result.plot_partial(knot_probabilities=True),
        result.plot_difference(name, name, "a"),
    ):
        with plt.rc_context({"svg.fonttype": "none"}):
            figure.savefig(drawing := io.StringIO(), format="svg")
        assert name in [
            text.text for text in ElementTree.fromstring(drawing.getvalue()).findall(".//{*}text")
        ]


def points(ax):
    return max((collection.get_offsets() for collection in ax.collections), key=len)


def test_a_panel_draws_its_tables(result):
    figure = result.plot_partial()
    assert [ax.get_xlabel() for ax in figure.axes] == ["x", "z", "w", "g"]
    curve, knots = figure.axes[0].lines
    close(curve.get_xydata(), result.partial_effect("x")[["x", "effect"]])
    close(knots.get_xdata(), result.knots.query("term == 's(x)'")["knot"])
    close(points(figure.axes[0]), result.partial_residuals("x"))
    assert [label.get_text() for label in figure.axes[3].get_xticklabels()] == ["a", "b", "c"]


def test_partial_residuals_are_the_effect_plus_the_residual(result, frame):
    for term in ("x", "w", "g"):
        expected = result.partial_effect(term, frame[term])["effect"] + result.resid
        close(result.partial_residuals(term)["partial_residual"], expected)


def test_plots_use_the_axes_they_are_given(result, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show() was called"))
    figure, axes = plt.subplots(2, 4)
    assert result.plot_partial("x", ax=axes[0, 0], deriv=1) is figure
    assert result.averaged().plot_partial("z", ax=axes[0, 1], simultaneous=True) is figure
    assert result.plot_path(ax=axes[0, 2]) is figure
    assert result.plot_diagnostics(ax=axes[1]) is figure
    close(axes[0, 2].lines[0].get_xydata(), result.path[["lam", "criterion"]])
    close(axes[1, 3].collections[0].get_offsets(), result.diagnostics()[["fitted", "observed"]])
    with pytest.raises(gamscad.InputError, match="4 matplotlib Axes"):
        result.plot_partial(ax=axes[0, 3])


def test_plots_of_many_rows_draw_a_sample():
    result = fit("y ~ s(x)", curved(50_000))
    for figure in (result.plot_partial(), result.plot_diagnostics()):
        assert 1000 < len(points(figure.axes[0])) <= 5000


def test_the_qq_table_pairs_ranks_with_normal_quantiles(result):
    table = result.diagnostics().sort_values("residual")
    assert table["normal_quantile"].is_monotonic_increasing
    assert np.corrcoef(table["residual"], table["normal_quantile"])[0, 1] > 0.99


@pytest.mark.parametrize(
    "options", [{"alpha": 2}, {"deriv": 5}, {"terms": "g", "deriv": 1}, {"terms": "nothing"}]
)
def test_a_refused_plot_leaves_no_figure(result, options):
    with pytest.raises(gamscad.InputError):
        result.plot_partial(**options)
    assert plt.get_fignums() == []


@pytest.mark.parametrize(
    ("start", "unit", "shown"),
    [
        (2000, 1, "2008.6"),
        (1e9, 0.01, "1000000000.086"),
        (0, 1e-7, "8.6e-07"),
        (pd.Timestamp("2020-03-01"), pd.Timedelta(hours=1), "2020-03-01 08:36"),
        (pd.Timestamp("2020-03-01"), pd.Timedelta(days=1000), "2043-09-17"),
    ],
)
def test_a_knot_is_shown_with_enough_digits_for_its_range(frame, start, unit, shown):
    data = frame.assign(x=start + unit * (25 * frame["x"]))
    context = {"places": [start + 8.6 * unit]}
    result = gamscad.gam("y ~ s(x, knots=places, lam=0)", data, context=context).fit()
    assert result.summary().tables[-1].data[1][1] == shown
