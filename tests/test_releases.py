"""The code that each release's README and guide showed still runs.

The files hold those pages' code blocks, end to end, and must not be edited.
"""

import runpy

import pytest

from tests.fixtures.make_format_1 import HERE

PROGRAMS = sorted(HERE.glob("release-*.txt"))


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.stem)
def test_a_released_example_still_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(program))
    fits = [value for value in names.values() if isinstance(value, names["gamscad"].GAMResults)]
    assert fits
    assert all(fit.converged for fit in fits)


def test_each_earlier_release_is_there():
    assert {program.stem.split("-")[1] for program in PROGRAMS} >= {"0.1.0", "0.2.0", "0.3.0"}
