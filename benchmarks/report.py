"""Run a benchmark's sections, print their tables, and put them into the docs."""

import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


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


def publish(name, rows):
    """Targets and misses go to the console alone."""
    print(f"\n{name}\n\n{markdown(rows)}", flush=True)
    plain = markdown([{key: cell for key, cell in row.items() if key != "target"} for row in rows])
    table = re.sub(r"\*\*([^*|]*) \(miss\)\*\*", r"\1", plain)
    block = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if block.search(text):
            page.write_text(block.sub(lambda m: f"{m[1]}{table}\n{m[2]}", text), encoding="utf-8")


def main(*sections):
    """Run the sections named on the command line, or all. Each yields a table's rows."""
    by_name = {section.__name__: section for section in sections}
    for name in sys.argv[1:] or by_name:
        if name not in by_name:
            sys.exit(f"The sections are: {', '.join(by_name)}")
        publish(name, list(by_name[name]()))
