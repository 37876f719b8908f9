"""Each table of the docs has one function that measures it."""

from importlib import import_module

import pytest

from benchmarks import digest, report


def test_each_table_stands_once_and_has_a_function():
    names = [name for name, _ in report.tables()]
    assert len(set(names)) == len(names) > 40
    for module, function in (name.split(".") for name in names):
        assert callable(getattr(import_module(f"benchmarks.{module}"), function))


@pytest.mark.parametrize("kind", ["table", "timed table"])
def test_a_table_is_rewritten_without_its_targets(kind, tmp_path, monkeypatch):
    page, other = tmp_path / "page.md", "<!-- table: shapes.real -->\nold\n<!-- end -->\n"
    page.write_text(f"<!-- {kind}: accuracy.others -->\nold\n<!-- end -->\n{other}")
    rows = [{"error": report.against(2, high=1), "target": "1"}, {"error": 3, digest.DETAIL: "yes"}]
    monkeypatch.setattr(report, "DOCS", tmp_path)
    monkeypatch.setattr("benchmarks.accuracy.others", lambda: rows)
    report.publish("accuracy.others")
    table = "| error |\n| --- |\n| 2.00 |"
    assert (
        page.read_text() == f"<!-- {kind}: accuracy.others -->\n\n{table}\n\n<!-- end -->\n{other}"
    )


def test_merged_rows_keep_their_best_and_their_worst_figures():
    rows = [
        {"kind": "b", "truth": "line", "error": "9.50 ± 0.01", "covers": "93% to 97%"},
        {"kind": "b", "truth": "sine", "error": report.against(10, high=1), "covers": "100%"},
        {"kind": "a", "truth": "line", "error": "-0.20 ± 20.00", "covers": ""},
    ]
    by_kind = digest.digest(rows, ["kind"], ["truth"]).to_numpy().tolist()
    assert by_kind == [["b", "9.50 to 10.00", "93% to 100%"], ["a", "-0.20", ""]]
    whole = digest.digest(rows, [], ["kind", "truth"]).to_numpy().tolist()
    assert whole == [["-0.20 to 10.00", "93% to 100%"]]
