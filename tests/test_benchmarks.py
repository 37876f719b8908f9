"""Each table of the docs has one function that measures it."""

from importlib import import_module

import pytest

from benchmarks import report


def test_each_table_stands_once_and_has_a_function():
    names = [name for name, _ in report.tables()]
    assert len(set(names)) == len(names) > 40
    for module, function in (name.split(".") for name in names):
        assert callable(getattr(import_module(f"benchmarks.{module}"), function))


@pytest.mark.parametrize("kind", ["table", "timed table"])
def test_a_table_is_rewritten_without_its_targets(kind, tmp_path, monkeypatch):
    page, other = tmp_path / "page.md", "<!-- table: shapes.real -->\nold\n<!-- end -->\n"
    page.write_text(f"<!-- {kind}: accuracy.real -->\nold\n<!-- end -->\n{other}")
    rows = [{"error": report.against(2, high=1), "target": "1"}, {"error": 3, report.DETAIL: "yes"}]
    monkeypatch.setattr(report, "DOCS", tmp_path)
    monkeypatch.setattr("benchmarks.accuracy.real", lambda: rows)
    report.publish("accuracy.real")
    table = "| error |\n| --- |\n| 2.00 |"
    assert page.read_text() == f"<!-- {kind}: accuracy.real -->\n\n{table}\n\n<!-- end -->\n{other}"
