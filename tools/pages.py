"""Run the code in the README and the manual.

A ``python`` block is followed by a ``text`` block with all that it prints, warnings included. If it
draws, ``<!-- figure: what it shows -->`` comes next, and the site puts the picture there. The
README links to stored pictures instead, as it is read without being built.

``python -m tools.pages [page ...]`` rewrites the printed output, and redraws the stored pictures.
"""

import contextlib
import io
import re
import sys
import tempfile
import textwrap
import warnings
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```text\n(?P<shown>(?s:.*?))^```\n)?"
    r"(?P<after>\n<!-- figure: (?P<caption>(?s:.*?)) -->\n|\n!\[.*\]\((?P<stored>.*)\)\n)?",
    re.MULTILINE,
)
NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]\d+)?")


@dataclass(frozen=True)
class Output:
    """What one block printed and drew."""

    block: re.Match
    printed: str
    png: bytes | None

    @property
    def is_as_shown(self):
        has_place = bool(self.block["after"])
        return is_shown_as(self.printed, self.block["shown"] or "") and has_place == bool(self.png)

    def put_into(self, text, after):
        """Replace the block in its page. Later blocks go first, so that this one has not moved."""
        printed = f"\n```text\n{self.printed}```\n" if self.printed else ""
        markdown = f"```python\n{self.block['code']}```\n{printed}{after}"
        return text[: self.block.start()] + markdown + text[self.block.end() :]


def is_shown_as(printed, shown):
    """The same words, and numbers within 1% or one unit of the last digit, as machines differ."""
    if NUMBER.sub(" ", printed).split() != NUMBER.sub(" ", shown).split():
        return False
    ours, theirs = NUMBER.findall(printed), NUMBER.findall(shown)
    return len(ours) == len(theirs) and all(map(_is_near, ours, theirs))


def _is_near(printed, shown):
    unit = 10.0 ** Decimal(shown).as_tuple().exponent
    return abs(float(printed) - float(shown)) <= max(1.01 * unit, 0.01 * abs(float(shown)))


def _print_warning(message, category, *_):
    print(textwrap.fill(f"{category.__name__}: {message}", 78))


def _run_block(block, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = _print_warning
        exec(block["code"], namespace)
    picture = io.BytesIO()
    if plt.get_fignums():
        plt.savefig(picture, format="png", dpi=130)
        plt.close("all")
    printed = "".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines())
    return Output(block, printed, picture.getvalue() or None)


def run(text):
    """Run a page's blocks in order, in an empty folder."""
    plt.switch_backend("agg")
    namespace = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return [_run_block(block, namespace) for block in BLOCK.finditer(text)]


def refresh(page):
    text = page.read_text(encoding="utf-8")
    for output in reversed(run(text)):
        block = output.block
        if block["stored"]:
            (page.parent / block["stored"]).write_bytes(output.png)
        text = output.put_into(text, block["after"] or "")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        refresh(page)
