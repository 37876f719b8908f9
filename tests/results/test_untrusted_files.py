"""A file either works or raises StorageError at `load`, whatever was done to it."""

import ast
import base64
import json
import tracemalloc
from copy import deepcopy
from functools import cache, reduce
from operator import getitem

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gamscad
from gamscad._fields import encode
from gamscad.storage.files import checksum
from tests.fixtures import make_format_1 as first
from tests.fixtures import make_format_1_transforms as transforms
from tests.support import curved, later_fits

FIXTURES = [*first.MODELS, *transforms.MODELS]
REMOVED = object()
EDITS = [REMOVED, None, "junk", -1, 0, 3, 0.5, 10**30, 1e300, float("nan"), True, [], {}, [[]]]


@cache
def rows_of(name):
    return (first.training_rows(name) if name in first.MODELS else transforms.training_rows())[:9]


def content_of(name, version, folder):
    path = first.HERE / f"format-1-{name}.json"
    if version == 2:
        gamscad.load(path, transforms.FUNCTIONS).save(path := folder / "new.json")
    return json.loads(path.read_text())


def load(content, folder):
    """With the checksum put right, as anyone who edits a file on purpose would."""
    if "checksum" in content:
        content = content | {"checksum": checksum(content)}
    (folder / "edited.json").write_text(json.dumps(content))
    return gamscad.load(folder / "edited.json", transforms.FUNCTIONS)


def places(value, path=()):
    """The path to every field; of a long list, to the first two items and the last."""
    keys = value if isinstance(value, dict) else ()
    if isinstance(value, list) and value:
        keys = sorted({0, min(1, len(value) - 1), len(value) - 1})
    for key in keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


def edited(content, place, value):
    content = deepcopy(content)
    owner = reduce(getitem, place[:-1], content)
    if value is REMOVED:
        del owner[place[-1]]
    else:
        owner[place[-1]] = value
    return content


def edits_for(content, place, rng):
    """Removal, two wrong values, and one of the right type."""
    old = reduce(getitem, place, content)
    similar = old + old[-1:] if isinstance(old, list | str) else old
    if isinstance(old, int | float):
        similar = not old if isinstance(old, bool) else old + 1
    if place[-2:] == ("$float64", 1):
        filler = rng.choice([0, -1, 1e140, 1e300, np.nan])
        values = np.full(len(base64.b64decode(old)) // 8, filler)
        similar = base64.b64encode(values.tobytes()).decode()
    return [REMOVED, similar, *(EDITS[i] for i in rng.choice(range(1, len(EDITS)), 2, False))]


def exercise(result, rows, place, draws):
    try:
        result.averaged().predict(rows, "terms")
        result.get_prediction(rows).summary_frame()
    except gamscad.DataError as error:  # a renamed level makes another model, and a valid one
        assert "levels" in place and "which the model does not have" in str(error)
    str(result.summary()), result.equation(), result.variance_shares(), result.family
    if draws and place[0] == "path":
        result.plot_path()
    elif draws and place[0] not in ("statistics", "settings", "family"):
        result.plot_partial(knot_probabilities="knot_frequencies" in place)
    str(result.dispersion and result.dispersion.summary())
    plt.close("all")


def try_edits(content, chosen, rows, rng, folder):
    """How many edits at these places were refused, and how many gave a model that works."""
    refused, loaded = 0, 0
    for place in chosen:
        for value in edits_for(content, place, rng):
            try:
                result = load(edited(content, place, value), folder)
            except gamscad.StorageError:
                refused += 1
                continue
            try:
                exercise(result, rows, place, draws=loaded % 4 == 0)  # which takes most of the time
            except Exception as error:
                raise AssertionError(f"{place} = {value!r:.60}") from error
            loaded += 1
    return refused, loaded


@pytest.mark.sweep
@pytest.mark.timeout(900)
@pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", FIXTURES)
def test_any_edit_of_one_field_is_refused_or_works(name, version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content, rng = content_of(name, version, tmp_path), np.random.default_rng(0)
    # The files share most of their fields. A field is edited in the first file that has it, and
    # in a tenth of the others, which keeps the sweep short.
    earlier = FIXTURES[: FIXTURES.index(name)]
    seen = {place for other in earlier for place in places(content_of(other, version, tmp_path))}
    chosen = [place for place in places(content) if place not in seen or rng.random() < 0.1]
    refused, loaded = try_edits(content, chosen, rows_of(name), rng, tmp_path)
    assert refused > 2 * loaded > 0
    assert {file.name for file in tmp_path.iterdir()} <= {"new.json", "edited.json"}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["gaussian", "binomial", "transforms"])
def test_a_transform_never_learns_from_new_rows(name, version, tmp_path):
    content = content_of(name, version, tmp_path)
    if version == 1:
        learnt = [("transform_state", key) for key, s in content["transform_state"].items() if s]
    else:
        learnt = [
            ("transforms", i, "state") for i, t in enumerate(content["transforms"]) if t["state"]
        ]
    for place in [learnt[0][:1], *learnt]:
        for value in (REMOVED, {}):
            with pytest.raises(gamscad.StorageError):
                load(edited(content, place, value), tmp_path)


COSTLY = [
    "poly(w, 100000000, raw=True)",
    "poly(poly(w, 1000, raw=True), 1000, raw=True)",
    "I(w + 9**9**9)",
    "I(w + int(int(int(int(9**64)**64)**64)**64))",
    "I(w + (1 << 10**12))",
    "I(w + np.power(9**300, 9**300))",
    "I(w.isin([0] * 10**12))",
    "I(w.isin(np.array([0]).round() * [1]) + I([0]) * 10**12)",
    "I(w.astype(str) * 10**10 == '')",
    "I(w.astype('int64').astype('object') ** 10**10)",
    "I('%1000000000d' % w == '')",
    "I(w.astype('U1000000000') == '')",
    "I(w + np.array(1, dtype='(100000, 100000)f8'))",
    "I(w + np.round(1, -10**9))",
    "I(w == " + "str([" * 40 + "'\\\\'" + "])" * 40 + ")",
    "I(poly(w, 1, raw=True) * np.array(w))",
    "I(np.isin(w, w * 2))",
    "I(w * (w @ w))",
    """scale(w, center='"]+[open("mark", "w")]#')""",
]


@pytest.mark.parametrize("term", COSTLY)
def test_a_small_file_cannot_ask_for_much(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gamscad.gam("y ~ x + offset(I(w))", curved()).fit().save("model.json")
    content = json.loads((tmp_path / "model.json").read_text())
    content["formula"] = content["formula"].replace("I(w)", term)
    for node in ast.walk(ast.parse(term)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "poly":
            content["transforms"].append({"call": ast.unparse(node), "state": {}})
    tracemalloc.start()
    with pytest.raises(gamscad.StorageError, match=r"not allowed|takes one column|learnt"):
        load(content, tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize("value", [float("nan"), float("inf"), [1.0, float("nan")]])
def test_a_number_that_json_lacks_is_refused(value, tmp_path):
    content = edited(content_of("dtypes", 2, tmp_path), ("constants", "power"), value)
    with pytest.raises(gamscad.StorageError, match=r"constants\.power"):
        load(content, tmp_path)


def test_a_repeated_factor_is_refused(tmp_path):
    content = content_of("gaussian", 1, tmp_path)
    content["parametric"][2]["blocks"][0] *= 17
    with pytest.raises(gamscad.StorageError, match="blocks"):
        load(content, tmp_path)


@pytest.mark.sweep
@pytest.mark.timeout(900)
@pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning", "ignore::RuntimeWarning")
def test_any_edit_of_a_field_that_format_1_lacks_is_refused_or_works(tmp_path):
    rng, rows, refused = np.random.default_rng(0), curved(150)[:9].assign(firm=0), 0
    old = set(places(content_of("gaussian", 2, tmp_path)))
    for fitted in later_fits().values():
        fitted.save(tmp_path / "model.json")
        content = json.loads((tmp_path / "model.json").read_text())
        new = [place for place in places(content) if place not in old]
        refused += try_edits(content, new, rows, rng, tmp_path)[0]
        old |= set(places(content))
    assert refused > 100


def test_curves_count_together_when_a_file_is_loaded(tmp_path):
    gamscad.gam("y ~ s(x, by=g)", curved()).fit().save(tmp_path / "model.json")
    content = json.loads((tmp_path / "model.json").read_text())
    for term in content["terms"][2:]:
        term["grid"]["breaks"], term["breaks"] = encode(np.linspace(0, 1, 2000)), []
    with pytest.raises(gamscad.StorageError, match="16,000 basis functions in all"):
        load(content, tmp_path)
