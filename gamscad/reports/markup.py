"""statsmodels' summary classes, made safe: users' text stays text in HTML, LaTeX and CSV."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_NO_MATH = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset a name like $x$
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break these two would be read as its argument
    "*": "{*}",
    "]": "{]}",
} | {character: "\\" + character for character in "&%$#_{}"}
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*([eE][-+]?\d+)?|inf)")


def _latex(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def inert(cell: str) -> str:
        is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
        return "'" + cell if is_formula else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(inert, row) for row in rows])
    return buffer.getvalue()


class TextTable(SimpleTable):
    """Rows of text. ``align`` has an ``l`` or an ``r`` for each column."""

    def __init__(
        self, rows: list[list[str]], align: str, header: list[str] | None = None, title: str = ""
    ) -> None:
        one_line = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
        super().__init__(one_line, headers=header, title=title)
        self._rows, self._align, self._header = one_line, align, [header] if header else []

    def as_text(self, **_: Any) -> str:
        rows = self._header + self._rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        gaps = len(widths) - 1
        gap = max((WIDTH - sum(widths)) // gaps, 2)
        widths[0] += max(WIDTH - sum(widths) - gap * gaps, 0)
        lines = [
            (" " * gap).join(
                cell.ljust(w) if side == "l" else cell.rjust(w)
                for cell, w, side in zip(row, widths, self._align, strict=True)
            )
            for row in rows
        ]
        width = len(lines[0])
        if self._header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width)] if self.title else []
        # The first table's title stands above its rule, and that of a later one between two.
        above = ["=" * width] * bool(title and self._header)
        rule = "-" if above else "="
        return "\n".join(line.rstrip() for line in [*above, *title, rule * width, *lines])

    def as_html(self, **_: Any) -> str:
        def line(row: list[str], tag: str) -> str:
            sides = ("left" if side == "l" else "right" for side in self._align)
            cells = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        caption = [f"<caption>{html.escape(self.title)}</caption>"] if self.title else []
        lines = [line(row, "th") for row in self._header] + [line(row, "td") for row in self._rows]
        return "\n".join([f'<table class="simpletable {_NO_MATH}">', *caption, *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self._header + self._rows]
        if self._header:
            lines.insert(1, r"\midrule")
        if self.title and self._header:
            title = _latex(self.title)
            lines.insert(0, rf"\multicolumn{{{len(self._align)}}}{{c}}{{{title}}} \\")
        lines = [
            rf"\begin{{tabular}}{{{self._align}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        return _csv([[self.title]] * bool(self.title and self._header) + self._header + self._rows)


class TextSummary(Summary):
    def __init__(self, tables: list[TextTable], notes: list[str]) -> None:
        super().__init__()
        self.tables, self.extra_txt = tables, "\n".join(notes)

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="    ") for note in self._notes]
        return "\n".join([*(table.as_text() for table in self.tables), "=" * WIDTH, *notes])

    def as_html(self) -> str:
        notes = "<br>".join(map(html.escape, self._notes))
        return "\n".join(
            [*(table.as_html() for table in self.tables), f'<p class="{_NO_MATH}">{notes}</p>']
        )

    def as_latex(self) -> str:
        return "\n\n".join(
            [*(table.as_latex_tabular() for table in self.tables), *map(_latex, self._notes)]
        )

    def as_csv(self) -> str:
        return "\n".join(
            [*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])]
        )
