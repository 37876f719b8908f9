"""A fit as one HTML page that needs no other file. All of the user's text is escaped."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gamscad._version import __version__
from gamscad.plotting import canvas
from gamscad.plotting.partial import all_terms, by_importance
from gamscad.reports.effects import Effects
from gamscad.reports.markup import TextTable
from gamscad.reports.several import in_one_index
from gamscad.reports.summary import summarise
from gamscad.results.explaining import Explanations

DOTS_AN_INCH = 130
OPEN_ROWS = 15  # of a long table; the others are folded away


def page(fit: Any, top: int) -> str:
    """``fit`` is a `GAMResults`."""
    state, formula = fit._state, " ".join(fit.formula.split())
    messages = dict.fromkeys([*state.warnings, *(message for message, _ in state.cautions())])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about calls that the user did not make
        sections = {
            "Warnings": [f'<p class="warning">{escape(text)}</p>' for text in messages]
            or [_paragraph("The fit gave no warnings.")],
            "Importance": _importance(in_one_index(fit.importance())),
            "Curves": _curves(fit, top),
            "Breaks": _breaks(fit),
            "Checks": _checks(fit),
            "Summary": _summary(fit),
        }
        body = [
            f'<h2 id="{name.lower()}">{name}</h2>\n' + "\n".join(parts)
            for name, parts in sections.items()
        ]
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(formula)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
            f"<h1>An additive model of {escape(fit.model.endog_names)}</h1>",
            f"<p><code>{escape(formula)}</code></p>",
            _headline(fit),
            f"<nav>{links}</nav>",
            *body,
            _paragraph(f"Made by gamscad {__version__}."),
            "</body>\n</html>\n",
        ]
    )


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _scrolling(table: str) -> str:
    return f'<div class="scroll">{table}</div>'


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def _headline(fit: Any) -> str:
    state = fit._state
    facts = {"Rows": f"{fit.nobs:,.10g}", "Family": state.family.name.replace("_", " ")}
    if state.spec.response_labels and state.family.takes_labels:
        facts["Probability of"] = escape(str(state.spec.response_labels[1]))
    if state.missing_rows:
        facts["Rows dropped for gaps"] = f"{state.missing_rows:,}"
    if state.survival:
        facts["Concordance"] = f"{state.survival.concordance:.3f}"
    if "Deviance explained:" not in state.family.summary_lines():
        facts["Deviance explained"] = f"{fit.rsquared:.1%}"
    facts["Effective df"] = f"{fit.edf:.1f}"
    return (
        "<dl>" + "".join(f"<div><dt>{k}</dt><dd>{v}</dd></div>" for k, v in facts.items()) + "</dl>"
    )


def _p_value(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _importance(table: pd.DataFrame) -> Iterator[str]:
    kept = table[table["shape"] != "zero"]

    def ranking(rows: pd.DataFrame) -> str:
        lines = ["<tr><th>term</th><th>sd</th><th>shape</th><th>edf</th><th>p</th></tr>"]
        for term, sd, edf, shape, p in rows.itertuples():
            share = sd / (table["sd"].max() or 1)
            bar = f'<span class="bar"><span style="width: {share:.1%}"></span></span>{sd:.3g}'
            cells = [escape(term), bar, shape, f"{edf:.1f}" * (edf == edf), escape(_p_value(p))]
            lines.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>")
        return _scrolling(f'<table class="ranking">{"".join(lines)}</table>')

    if kept.empty:
        yield _paragraph("No term has an effect.")
    else:
        yield _paragraph(
            "sd is how much a term's effect varies over the rows, on the scale of the linear "
            "predictor. p tests the term given all the others."
        )
        yield ranking(kept.iloc[:OPEN_ROWS])
    if len(kept) > OPEN_ROWS:
        yield _folded(f"{len(kept) - OPEN_ROWS} smaller terms", ranking(kept.iloc[OPEN_ROWS:]))
    if removed := list(table.index.difference(kept.index, sort=False)):
        title = f"Removed for lack of evidence: {len(removed)}"
        yield _folded(title, _paragraph(", ".join(removed)))


def _picture(figure: Figure, title: str, caption: bool = True) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DOTS_AN_INCH)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    kind = ' class="wide"' * bool(figure.get_figwidth() > 1.5 * canvas.PANEL[0])
    heading = f"<figcaption>{escape(title)}</figcaption>" * caption
    return f'<figure{kind}>{heading}<img alt="{escape(title)}" src="{source}"></figure>'


def _panels(pictures: Iterable[str]) -> str:
    return '<div class="panels">\n' + "\n".join(pictures) + "\n</div>"


def _curves(fit: Explanations, top: int) -> Iterator[str]:
    import matplotlib.pyplot as plt

    names = dict[str, None]()
    for part in fit._estimate.in_tables:
        terms = all_terms(Effects(part), 0, fit._state.family.has_levels)
        names |= dict.fromkeys(by_importance(part.state, terms))

    def picture(name: str) -> str:
        with plt.ioff():
            figure = fit.plot_partial(name, changes=True)
        try:
            if figure.get_figwidth() < 1.5 * canvas.PANEL[0]:
                figure.set_size_inches(canvas.PANEL)
            return _picture(figure, name)
        finally:
            plt.close(figure)

    if not names:
        yield _paragraph("The model has no term that can be drawn.")
        return
    which = f"The {top} most important terms" if len(names) > top else "Each term"
    yield _paragraph(
        f"{which}, with the others held fixed, and with 95% intervals. Where a curve is "
        "highlighted, it surely rises or falls. Diamonds are knots, which only describe the curve: "
        "a corner is a finding only if it is listed under Breaks."
    )
    yield _panels(map(picture, list(names)[:top]))


def _breaks(fit: Any) -> Iterator[str]:
    if (table := fit.breaks()).empty:
        yield _paragraph("No curve has clear evidence of a jump or a kink.")
        return

    def place(value: Any) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")

    rows = [
        [
            ": ".join(map(str, b[1 : 2 + ("predictor" in table)])),
            b.kind,
            place(b.at),
            f"{place(b.ci_lower)} to {place(b.ci_upper)}",
            f"{b.change:.3g}",
            f"{b.probability:.2f}",
        ]
        for b in table.itertuples()
    ]
    yield _paragraph("A jump is a change of level, and a kink is a change of slope.")
    header = ["term", "kind", "at", "95% interval", "change", "probability"]
    yield _scrolling(TextTable(rows, "llrrrr", header).as_html())


def _checks(fit: Any) -> Iterator[str]:
    state = fit._state
    if state.family.is_partial:
        yield _paragraph("A small p-value means that a term's hazard ratio changes with time.")
        table = fit.proportional_hazards()
        rows = [
            [str(term), f"{chi2:.2f}", f"{df:g}", _p_value(p)]
            for term, chi2, df, p in table.itertuples()
        ]
        yield _scrolling(TextTable(rows, "lrrr", ["term", "χ²", "df", "p"]).as_html())
    elif "plot_diagnostics()" in state.family.cannot:
        yield _paragraph(state.family.cannot["plot_diagnostics()"])
    elif not fit._estimate.has_rows:
        yield _paragraph("These need the training rows, which are not in memory.")
    else:
        figures = [
            Figure(canvas.PANEL, layout="constrained") for _ in range(5 + bool(state.errors.series))
        ]
        first, *others = axes = [figure.add_subplot() for figure in figures]
        fit.plot_calibration(ax=first)
        first.set_title("Calibration")
        fit.plot_diagnostics(ax=others)
        pictures: dict[str, Figure] = {}
        for figure, ax in zip(figures, axes, strict=True):
            ax.spines[["top", "right"]].set_visible(False)
            pictures.setdefault(ax.get_title(), figure)  # a yes/no fit has its calibration twice
        yield _paragraph("These are on the fitted rows. The points should follow the dashed lines.")
        yield _panels(_picture(figure, title, False) for title, figure in pictures.items())


def _summary(fit: Explanations) -> Iterator[str]:
    summary = summarise(fit._estimate, 0.05)
    for table in summary.tables:
        html = _scrolling(table.as_html())
        title = f"{len(table) - 1} {'smooths' if table.data[0][0] == 'Smooth' else 'coefficients'}"
        yield _folded(title, html) if len(table) > 2 * OPEN_ROWS else html
    yield from map(_paragraph, summary.extra_txt.splitlines()[1:])
