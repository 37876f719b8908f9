"""Every public name has a docstring with an example, and the examples print what they show."""

import doctest
import inspect
import re

import pytest

import gamscad
import gamscad.sklearn


def public_names():
    """A member that two classes inherit is listed once. scikit-learn's own are left out."""
    found = {}
    for module in (gamscad, gamscad.sklearn):
        for name in module.__all__:
            found[getattr(module, name)] = name
            for member_name, member in inspect.getmembers(getattr(module, name)):
                source = getattr(getattr(member, "fget", member), "__module__", None) or ""
                if member_name[0] != "_" and source.startswith("gamscad"):
                    found.setdefault(member, f"{name}.{member_name}")
    return {name: member for member, name in found.items()}


PUBLIC = public_names()


def test_members_are_found():
    assert {"gam", "GAM.from_formula", "GAMResults.aic", "GAMClassifier.predict"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {}, name, None, None)
    text = "".join(example.source + example.want for example in test.examples)
    assert re.search(rf"\b{name.split('.')[-1]}\b", text)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0
