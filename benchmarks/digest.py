"""A long table is printed whole, and stands in the docs in a shorter form."""

import re

import pandas as pd

DETAIL = "detail"  # marks a row that the docs leave out
FIGURE = re.compile(r"[-+]?\d[\d.]*%?")


def in_the_docs(by=None, without=()):
    """Leave out some columns. Rows that agree in the columns ``by`` are merged into ranges."""

    def mark(function):
        function.digest = {"by": by, "without": without}
        return function

    return mark


def digest(rows, by=None, without=()):
    shown = pd.DataFrame(row for row in rows if not row.get(DETAIL))
    table = shown.drop(columns=["target", DETAIL], errors="ignore").drop(columns=list(without))
    table = table.fillna("").astype(str).replace(r"\*\*([^*]*) \(miss\)\*\*", r"\1", regex=True)
    if by is None:
        return table
    groups = table.groupby(by or (lambda _: 0), sort=False)
    return groups.agg(span).reset_index(drop=not by)


def span(cells):
    """From the lowest figure to the highest. Their standard errors are left out."""
    figures = [found for cell in cells for found in FIGURE.findall(cell.partition("±")[0])]
    figures.sort(key=lambda figure: float(figure.rstrip("%")))
    return " to ".join(dict.fromkeys(figures[:1] + figures[-1:]))
