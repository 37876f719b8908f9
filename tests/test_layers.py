"""Imports point only down the table in docs/contributing.md, and never in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

from gamscad.families.registry import FAMILIES

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "gamscad").rglob("*.py")
    if path.name != "__init__.py"
}


def imports(path):
    """Those inside functions and under TYPE_CHECKING too."""
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        yield from (name for name in names if name in MODULES)


GRAPH = {name: set(imports(path)) for name, path in MODULES.items()}


def test_no_import_circles():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES) > 50


def test_imports_point_down():
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    places = re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)
    depth = {name: i for i, row in enumerate(places) for name in re.findall(r"`(\w+)[/.]", row)}

    def layer(module):
        return depth.get(module.split(".")[1], len(places))

    assert {path.name for path in ROOT.glob("gamscad/[a-z]*") if path.is_dir()} <= set(depth)
    assert [(a, b) for a, used in GRAPH.items() for b in used if layer(b) < layer(a)] == []


def test_nothing_outside_the_families_switches_on_a_familys_class_or_name():
    kinds = "|".join(kind.__name__ for kind in FAMILIES.values())
    switch = re.compile(rf"isinstance\([^)]*\b({kinds})\b|family\)?\.name (==|!=|in|not in) ")
    assert switch.search("isinstance(self.family, Ordinal)") and switch.search("family.name == ")
    outside = {name: path for name, path in MODULES.items() if ".families." not in name}
    assert [name for name, path in outside.items() if switch.search(path.read_text("utf-8"))] == []
