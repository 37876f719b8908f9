"""The README and the manual say what the code does."""

import contextlib
import re
import runpy

import pytest

import gamscad
import gamscad.sklearn
from gamscad import limits
from gamscad.formula import safety
from tools.pages import NUMBER, PAGES, ROOT, run

QUICKSTART = ROOT / "examples" / "quickstart.py"


def text_of(page):
    return page.read_text(encoding="utf-8")


def each_page(containing=""):
    pages = [page for page in PAGES if containing in text_of(page)]
    return pytest.mark.parametrize("page", pages, ids=[str(p.relative_to(ROOT)) for p in pages])


@each_page("```python")
def test_the_code_prints_and_draws_what_the_page_shows(page):
    outputs = run(text_of(page))
    assert len(outputs) == text_of(page).count("```python")
    assert [output.printed for output in outputs if not output.is_as_shown] == []


@pytest.mark.parametrize(
    ("code", "rest", "agrees"),
    [
        ("print('x', 1.004)", "\n```text\nx 1.00\n```\n", True),
        ("print('x', 1.04)", "\n```text\nx 1.00\n```\n", False),
        ("print('x', 1, 2)", "\n```text\nx 1\n```\n", False),
        ("print('x')", "", False),
        ("import warnings; warnings.warn('x')", "", False),
        ("import warnings; warnings.warn('x')", "\n```text\nUserWarning: x\n```\n", True),
        ("import matplotlib.pyplot as plt; plt.figure()", "", False),
        ("import matplotlib.pyplot as plt; plt.figure()", "\n<!-- figure: x -->\n", True),
        ("pass", "\n<!-- figure: x -->\n", False),
    ],
)
def test_a_page_that_shows_something_else_is_caught(code, rest, agrees):
    (output,) = run(f"```python\n{code}\n```\n{rest}")
    assert output.is_as_shown == agrees


def test_a_warning_that_a_page_prints_is_explained_there():
    printed = [(p, name) for p in PAGES for name in re.findall(r"\n(\w+Warning): ", text_of(p))]
    assert printed
    assert [(page, name) for page, name in printed if f"`{name}`" not in text_of(page)] == []


@each_page("## Report it")
def test_a_report_quotes_only_numbers_that_its_page_has(page):
    analysis, report = text_of(page).split("## Report it")
    quoted = "".join(re.findall(r"^> .*", report, re.MULTILINE)).replace("95% CI", "")
    known = [float(number) for number in NUMBER.findall(analysis)]
    assert quoted
    for number in NUMBER.findall(quoted):
        decimals = len(number.partition(".")[2])
        assert float(number) in {round(value, decimals) for value in known}


@pytest.mark.sweep
def test_the_quickstart_draws_its_figure(tmp_path):
    with contextlib.chdir(tmp_path):
        runpy.run_path(str(QUICKSTART))
    assert (tmp_path / "co2.png").stat().st_size > 10_000


def test_links_lead_to_files():
    """The build of the site checks their anchors too."""
    links = [(p, to) for p in PAGES for to in re.findall(r"\]\((?!http)([^)#]+)", text_of(p))]
    assert len(links) > 100
    assert [(page, to) for page, to in links if not (page.parent / to).exists()] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: (\S+)", "\n".join(map(text_of, PAGES)), re.MULTILINE)
    public = [f"{m.__name__}.{name}" for m in (gamscad, gamscad.sklearn) for name in m.__all__]
    public += [f"gamscad.GAMResults.{name}" for name in dir(gamscad.GAMResults) if name[0] != "_"]
    assert sorted(listed) == sorted(public)


def test_every_credited_work_is_in_the_references():
    references = text_of(ROOT / "docs" / "references.md").splitlines()
    texts = "\n".join(map(text_of, [*PAGES, QUICKSTART, *(ROOT / "gamscad").rglob("*.py")]))
    cited = set(
        re.findall(r"([A-Z][a-z]\w+)(?:'s|,| and others,)\s\(?((?:18|19|20)\d\d)[),;]", texts)
    )
    assert len(cited) > 30
    listed = [c for c in cited if any(c[0] in line and f"({c[1]})" in line for line in references)]
    assert cited == set(listed)


def test_the_stated_limits_and_allowed_functions_are_the_real_ones():
    stated, saving = (text_of(ROOT / "docs" / name) for name in ("limits.md", "saving.md"))
    assert all(f"| {value:,} |" in stated for name, value in vars(limits).items() if name.isupper())
    allowed = safety.NUMPY | safety.FORMULAIC | safety.CONTRASTS | safety.OF_A_COLUMN
    assert allowed <= set(re.findall(r"\w+", saving))
