"""The manual's table of what each family lacks is the one that the families declare."""

from pathlib import Path

from gamscad.families import refusals
from gamscad.families.registry import EXTENSIONS, FAMILIES
from gamscad.families.time_varying import TimeVaryingCox

ROOT = Path(__file__).parents[1]
DECLARED = [kind.default() for kind in FAMILIES.values()]
DECLARED += [kind.of(FAMILIES["poisson"].default()) for kind in EXTENSIONS.values()]
DECLARED += [TimeVaryingCox.default()]


def test_the_manual_has_the_table():
    assert refusals.table(DECLARED) in (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")


def test_each_declared_feature_is_asked_about_outside_the_families():
    paths = (path for path in (ROOT / "gamscad").rglob("*.py") if "families" not in path.parts)
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    features = {feature for family in DECLARED for feature in family.cannot}
    assert len(features) > 10
    assert {feature for feature in features if f'"{feature}"' not in source} == set()
