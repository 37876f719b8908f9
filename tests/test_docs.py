"""Run the code in the README and the docs. ``python -m tests.test_docs`` redraws their pictures."""

import contextlib
import doctest
import inspect
import re
import runpy
from decimal import Decimal
from pathlib import Path

import pytest

import gamscad
import gamscad.sklearn
from gamscad import limits
from gamscad.formula import safety

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def run(page):
    namespace = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)


NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]\d+)?")


def is_shown_as(printed, shown):
    """The same words, and numbers within 1% or one unit of the last digit, as machines differ."""
    if NUMBER.sub(" ", printed).split() != NUMBER.sub(" ", shown).split():
        return False
    pairs = zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=False)
    return all(
        float(ours)
        == pytest.approx(float(own), 0.01, 1.01 * 10.0 ** Decimal(own).as_tuple().exponent)
        for ours, own in pairs
    )


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, capsys):
    with contextlib.chdir(tmp_path):
        run(page)
    printed, shown = (
        capsys.readouterr().out.splitlines(),
        "".join(blocks(page, "text")).splitlines(),
    )
    assert [line for line in shown if not any(is_shown_as(own, line) for own in printed)] == []


def test_the_examples_in_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, count = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), 0
    functions = gamscad.gam, gamscad.load, gamscad.compare
    for owner in (*functions, gamscad.sklearn, gamscad.GAM, *gamscad.GAMResults.__mro__[:-1]):
        for test in doctest.DocTestFinder().find(owner, globs={}):
            failed, tried = runner.run(test)
            assert not failed, test.name
            count += bool(tried)
    assert count >= 15


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
@pytest.mark.sweep
def test_an_example_runs_and_draws_its_figure(script, tmp_path):
    with contextlib.chdir(tmp_path):
        runpy.run_path(str(script))
    assert min(picture.stat().st_size for picture in tmp_path.glob("*.png")) > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    reference = text_of(ROOT / "docs" / "api.md")
    public = {name: getattr(m, name) for m in (gamscad, gamscad.sklearn) for name in m.__all__}
    for kind in (gamscad.GAM, gamscad.GAMResults, gamscad.PredictionResults):
        public |= {name: member for name, member in inspect.getmembers(kind) if name[0] != "_"}
    assert [name for name, member in public.items() if not member.__doc__] == []
    assert [name for name in public if not re.search(rf"[`.]{name}\b", reference)] == []


def test_every_credited_work_is_in_the_references():
    references = text_of(ROOT / "docs" / "references.md").splitlines()
    texts = "\n".join(map(text_of, [*PAGES, *EXAMPLES, *(ROOT / "gamscad").rglob("*.py")]))
    cited = set(
        re.findall(r"([A-Z][a-z]\w+)(?:'s|,| and others,)\s\(?((?:18|19|20)\d\d)[),;]", texts)
    )
    assert len(cited) > 30
    listed = [c for c in cited if any(c[0] in line and f"({c[1]})" in line for line in references)]
    assert cited == set(listed)


def test_the_stated_limits_and_allowed_functions_are_the_real_ones():
    data, saving = (text_of(ROOT / "docs" / name) for name in ("data.md", "saving.md"))
    assert all(f"| {value:,} |" in data for name, value in vars(limits).items() if name.isupper())
    allowed = safety.NUMPY | safety.FORMULAIC | safety.CONTRASTS | safety.OF_A_COLUMN
    assert allowed <= set(re.findall(r"\w+", saving))


if __name__ == "__main__":
    with contextlib.chdir(ROOT / "docs" / "images"):
        for script in EXAMPLES:
            runpy.run_path(str(script))
        run(ROOT / "docs" / "exploring.md")
