import json
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest

import gamscad
from gamscad.formula.parser import parse
from tests.fixtures import make_format_1_transforms as transforms
from tests.fixtures import make_format_2, make_format_3
from tests.fixtures.make_format_1 import HERE, MODELS, observations, training_rows
from tests.support import close, curved, fit


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def halve(values):
    return values / 2


@pytest.mark.parametrize("family", MODELS)
@pytest.mark.sweep
def test_a_fresh_process_gives_identical_results(family, path):
    frame = training_rows(family)
    result = fit(MODELS[family], frame, family)
    result.save(path)
    questions = """[
        r.get_prediction(rows).summary_frame().to_numpy().tolist(), str(r.summary()), r.equation(),
        r.averaged().predict(rows).tolist(), r.knots.to_csv(), r.path.to_csv(),
        r.partial_effect('x', simultaneous=True).to_csv(), r.knot_probabilities('x').to_csv(),
        r.concurvity().to_csv(), r.variance_shares().to_csv(),
    ]"""
    code = (
        "import sys, pickle, gamscad; r = gamscad.load(sys.argv[1]);"
        f"rows = pickle.load(sys.stdin.buffer); print(ascii({questions}))"
    )
    fresh = subprocess.run(
        [sys.executable, "-c", code, path],
        input=pickle.dumps(frame[:9]),
        capture_output=True,
        check=True,
    )
    assert fresh.stdout.decode().strip() == ascii(eval(questions, {"r": result, "rows": frame[:9]}))


@pytest.mark.parametrize("family", MODELS)
def test_files_of_format_1_still_open(family):
    expected = json.loads((HERE / f"format-1-{family}.expected.json").read_text())
    rows = pd.DataFrame(expected["rows"]).assign(when=lambda f: pd.to_datetime(f["when"], utc=True))
    result = gamscad.load(HERE / f"format-1-{family}.json")
    if family == "negative_binomial":  # 0.1.0 left the estimated alpha out of the AIC
        expected["observations"]["statistics"][-1] += 2
    for name, found in observations(result, rows).items():
        close(found, expected["observations"][name], 1e-9)
    assert result.formula in str(result.summary().as_csv())


@pytest.mark.parametrize("name", transforms.MODELS)
def test_files_of_format_1_keep_the_meaning_of_their_expressions(name):
    expected = json.loads((HERE / "format-1-transforms.expected.json").read_text())[name]
    result = gamscad.load(HERE / f"format-1-{name}.json", transforms.FUNCTIONS)
    for key, found in observations(result, transforms.training_rows()[:20]).items():
        close(found, expected[key], 1e-9)


@pytest.mark.parametrize("name", make_format_2.MODELS)
def test_files_of_format_2_still_open(name):
    expected = json.loads((HERE / "format-2.expected.json").read_text())
    result = gamscad.load(HERE / f"format-2-{name}.json")
    for key, found in observations(result, pd.DataFrame(expected["rows"])).items():
        close(found, expected[name][key], 1e-9)


@pytest.mark.parametrize("name", make_format_3.NAMES)
def test_files_of_format_3_still_open(name):
    expected = json.loads((HERE / "format-3.expected.json").read_text())
    result = gamscad.load(HERE / f"format-3-{name}.json")
    for key, found in make_format_3.observations(result, pd.DataFrame(expected["rows"])).items():
        close(found, expected[name][key], 1e-9)


def test_the_file_holds_no_rows(path):
    sizes = []
    for n in (500, 50_000):
        fit("y ~ s(x) + s(z) + w + g", curved(n)).save(path)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.3 * sizes[0]
    loaded = gamscad.load(path)
    assert len(loaded.plot_partial().axes) == 4
    for ask in (
        lambda: loaded.resid,
        loaded.predict,
        loaded.get_prediction,
        loaded.plot_diagnostics,
    ):
        with pytest.raises(gamscad.RowsUnavailableError, match="loaded from a file"):
            ask()


def test_a_loaded_model_saves_the_same_file(result, path, tmp_path):
    result.save(path)
    gamscad.load(path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2].encode(), "cut short"),
        (lambda text: b"", "cut short"),
        (lambda text: pickle.dumps([1]), "pickle"),
        (lambda text: b'{"cells": []}', "not a gamscad model"),
        (lambda text: b"[]", "not a gamscad model"),
        (
            lambda text: text.replace('"format_version": 4', '"format_version": 5').encode(),
            "version 5.*upgrade",
        ),
        (lambda text: text.replace('"coefficients"', '"other"').encode(), "damaged.*coefficients"),
        (lambda text: text.replace('["a", "b", "c"]', '["b", "a", "c"]').encode(), "has changed"),
        (lambda text: b"[" * 100_000, "not valid JSON"),
        (lambda text: json.dumps(json.loads(text) | {"grids": []}).encode(), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(result, path, damage, message):
    result.save(path)
    path.write_bytes(damage(path.read_text()))
    with pytest.raises(gamscad.StorageError, match=message):
        gamscad.load(path)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_mode(result, path, mode):
    path.touch()
    path.chmod(mode)
    result.save(path)
    assert path.stat().st_mode & 0o777 == mode


def test_a_failed_save_leaves_the_old_file(result, path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*model.json"):
        result.save(path)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "term",
    [
        "I(w + open(MARK, 'w').write(''))",
        "I(w.to_csv(MARK))",
        "I(open(MARK, 'w').close())",
        "{open(MARK, 'w').close() + w}",
        "scale(open(MARK, 'w'), w)",
        "I(np.save(MARK, w))",
        "s(w, k=__import__('os').mkdir(MARK))",
        "I(w.__class__)",
        "I((lambda: w)())",
        "I([v for v in w])",
        "I(eval('w') + w)",
        "I(np.lib.abs(w))",
        "scale(w, _state={})",
    ],
)
@pytest.mark.parametrize("layout", ["{formula} + {term}", "{term} ~ s(x)"])
def test_loading_runs_no_code(result, path, term, layout):
    result.save(path)
    content = json.loads(path.read_text())
    term = term.replace("MARK", repr(str(path.with_name("mark"))))
    content["formula"] = layout.format(formula=content["formula"], term=term)
    path.write_text(json.dumps(content))
    with pytest.raises(gamscad.StorageError, match=r"not allowed|uses no column"):
        gamscad.load(path)
    assert list(path.parent.iterdir()) == [path]


def test_formulaics_parser_is_given_no_code(monkeypatch):
    def evaluated(token):
        assert token.kind is not token.Kind.PYTHON, token
        seen.append(token)
        return set()

    seen = []
    monkeypatch.setattr("formulaic.parser.types.Token.required_variables", property(evaluated))
    parse("np.log(y) ~ x", ["x", "y"], ["s"])
    assert seen


@pytest.mark.parametrize(
    ("constant", "term"),
    [
        (np.timedelta64(3600 * 10**9, "ns"), "s(wait / c)"),
        (np.timedelta64(2, "D"), "s(wait / c)"),
        (np.datetime64("2020-02-01", "ns"), "I(when > c)"),
        (np.float32(0.1), "I(x * c)"),
        (np.array([1, 2]), "I((5 * x).round().isin(2 * c))"),
        (np.array(["a", "c"]), "I(g.isin(c))"),
        ({"$first": [1, 0, -1], "second": [1, -2, 1]}, "C(g, contr.custom(c))"),
    ],
)
def test_a_constant_comes_back_as_it_was(frame, path, constant, term):
    frame["wait"] = pd.to_timedelta(100 * frame["x"], "D")
    frame["when"] = pd.Timestamp("2020") + frame["wait"]
    result = gamscad.gam(f"y ~ {term}", frame, context={"c": constant}).fit()
    result.save(path)
    assert gamscad.load(path).predict(frame).equals(result.predict(frame))


def test_a_formula_that_could_not_be_loaded_is_not_saved(frame, path):
    with pytest.raises(gamscad.StorageError, match=r"x.map.*context="):
        fit("y ~ I(x.map(abs))", frame).save(path)
    assert not path.exists()


def test_own_functions_are_handed_to_load_and_constants_are_saved(frame, path):
    context = {"halve": halve, "power": np.float64(2), "places": pd.Series([0.1, 0.3])}
    result = gamscad.gam(
        "y ~ s(halve(x), knots=places) + I(w**power) + . - truth", frame, context=context
    ).fit()
    result.save(path)
    with pytest.raises(gamscad.StorageError, match=r"context=\{'halve': halve\}"):
        gamscad.load(path)
    assert gamscad.load(path, context={"halve": halve}).predict(frame).equals(result.predict(frame))


@pytest.mark.parametrize("family", ["gaussian", "negative_binomial"])
def test_pickle_and_joblib(family, path):
    result = gamscad.gam(
        "y ~ s(halve(np.sqrt(x))) + scale(w) + C(g, contr.sum)",
        training_rows(family),
        family=family,
    ).fit()
    joblib.dump(result, path)
    for restored in (pickle.loads(pickle.dumps(result)), joblib.load(path)):
        assert restored.resid.equals(result.resid)
        assert str(restored.summary()) == str(result.summary())
