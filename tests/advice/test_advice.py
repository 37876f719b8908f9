"""The call that a message suggests works on the input that raised it, and ends the message."""

import ast
import re
import warnings
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import polars as pl
import pytest

import gamscad
from gamscad.sklearn import GAMClassifier, GAMRegressor
from tests.advice import cases

NAMES = vars(cases) | {"gamscad": gamscad, "gam": gamscad.gam, "pl": pl}
NAMES |= {"GAMClassifier": GAMClassifier, "GAMRegressor": GAMRegressor}
NAMES["lazy"] = partial(dd.from_pandas, npartitions=2)


def warnings_of(code):
    with warnings.catch_warnings(record=True, action="always") as caught:
        eval(code, dict(NAMES))
    return [str(one.message) for one in caught]


def messages_of(code):
    try:
        return warnings_of(code)
    except gamscad.GamscadError as error:
        return [f"Error: {error}"]


@pytest.mark.parametrize("case", cases.CASES, ids=[case[0] for case in cases.CASES])
def test_the_advice_works(case):
    code, *cures = case
    messages = messages_of(code)
    for pattern, old, new in cures:
        found = next(filter(None, (re.search(pattern, message) for message in messages)), None)
        assert found and old in code, (pattern, messages)
        cured = code.replace(old, new.format(found[found.lastindex or 0]), 1)
        assert not any(left[:30] == found.string[:30] for left in warnings_of(cured)), cured


@pytest.mark.parametrize("options", ["sampling_weights='survey'", "family=gamscad.Quantile(0.5)"])
def test_few_clusters_get_no_advice_that_the_model_would_refuse(options):
    (message,) = warnings_of(cases.model("x", f"clusters='firm', {options}"))
    assert message.endswith("may be too small.")


SUGGESTS_A_CALL = re.compile(r"\b(?:[Uu]se|[Ww]rite|Add|Give|Call|Pass|as in) [\w.]+[(=]\S*")
WITHOUT_A_CASE = {
    ("scope.py", "Use load(path,"),  # these two are for files, and are tested with those
    ("slopes.py", "use breakpoints()"),
    ("summary.py", "use family='student_t'."),  # a note in the summary
    ("competing.py", "use cumulative_incidence()"),  # and another
    ("values.py", "Use C()."),  # for a user's own transform, which C() cannot replace as it is
}


def suggestions(path):
    """In the text of the code, apart from its docstrings."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and id(node) not in docstrings:
            yield from SUGGESTS_A_CALL.findall(str(node.value))


@pytest.mark.sweep
def test_every_call_that_the_source_suggests_has_a_case():
    seen = " ".join(message for code, *_ in cases.CASES for message in messages_of(code))
    paths = Path(gamscad.__file__).parent.rglob("*.py")
    calls = {(path.name, call) for path in paths for call in suggestions(path)}
    assert len(calls) > 80
    assert {pair for pair in calls if pair[1].rstrip(".,") not in seen} == WITHOUT_A_CASE
