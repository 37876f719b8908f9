"""Print a benchmark's table, and put it into the docs."""

import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks.digest import digest

DOCS = Path(__file__).parents[1] / "docs"
MARKER = re.compile(r"^<!-- (timed )?table: (\w+\.\w+) -->$", re.MULTILINE)


def in_parallel(function, *arguments):
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return list(pool.map(function, *arguments))


def against(value, low=None, high=None, layout="{:.2f}"):
    """The value, in bold and marked if it misses its target."""
    missed = (low is not None and value < low) or (high is not None and value > high)
    return f"**{layout.format(value)} (miss)**" if missed else layout.format(value)


def markdown(rows):
    table = pd.DataFrame(rows).fillna("").astype(str)
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def tables():
    """The names of the tables in the docs, and whether each one measures time."""
    pages = (page.read_text(encoding="utf-8") for page in sorted(DOCS.rglob("*.md")))
    return [(name, bool(timed)) for text in pages for timed, name in MARKER.findall(text)]


def publish(name):
    """Measure the table ``module.function``. Targets and details go to the console alone."""
    warnings.simplefilter("ignore")
    module, function = name.split(".")
    measure = getattr(import_module(f"benchmarks.{module}"), function)
    rows = list(measure())
    print(f"\n{name}\n\n{markdown(rows)}", flush=True)
    table = markdown(digest(rows, **getattr(measure, "digest", {})))
    block = re.compile(rf"(table: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.rglob("*.md"):
        text = page.read_text(encoding="utf-8")
        if block.search(text):
            # Without the blank lines, Markdown takes the comments for rows of the table.
            text = block.sub(lambda match: f"{match[1]}\n{table}\n\n{match[2]}", text)
            page.write_text(text, encoding="utf-8")
