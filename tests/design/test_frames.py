"""Frames as they come: each case gives its clean form's fit, or an error that names the cure."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gamscad
from tests.support import close, curved, fit

FORMULA = "y ~ s(x) + scale(w) + g"


@pytest.fixture(scope="module")
def clean():
    frame = curved(200).assign(x=lambda f: (100 * f["x"]).round())
    return frame, fit(FORMULA, frame).fittedvalues


INDEXES = {
    "plain": pd.RangeIndex(200),
    "duplicate": pd.Index(np.arange(200) % 7),
    "shuffled": pd.Index(np.random.default_rng(0).permutation(200)),
    "multi": pd.MultiIndex.from_product([list("ab"), range(100)]),
}


@pytest.mark.parametrize("index", INDEXES)
def test_incomplete_rows_go_before_knots_are_placed(index):
    frame = curved(200).assign(prior=1.0, unused=np.nan).set_index(INDEXES[index])
    for row, column in enumerate(["y", "x", "w", "g", "prior"]):
        frame.iloc[row, frame.columns.get_loc(column)] = None
    before = frame.copy()
    result, expected = (
        fit(FORMULA, frame, weights="prior"),
        fit(FORMULA, frame.iloc[5:].reset_index(drop=True)),
    )
    assert result.fittedvalues.index.equals(frame.index[5:])
    close(result.fittedvalues, expected.fittedvalues)
    assert ["Missing rows dropped:", "5"] in [row[:2] for row in result.summary().tables[0].data]
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(gamscad.DataError, match=r"1 in 'y'.*1 in 'x'"):
        gamscad.gam(FORMULA, frame, missing="raise")


@pytest.mark.parametrize(
    ("formula", "value", "name"),
    [
        ("y ~ s(x)", np.inf, "'x'"),
        ("x ~ s(z)", -np.inf, "'x'"),
        ("y ~ s(np.log(x))", 0, r"np.log\(x\)"),
        ("y ~ np.sqrt(x)", -1, r"np.sqrt\(x\)"),
        ("np.log(x) ~ z", 0, r"np.log\(x\)"),
        ("y ~ z + offset(np.log(x))", 0, r"np.log\(x\)"),
    ],
)
def test_infinities_are_refused_by_name(frame, formula, value, name):
    frame.loc[7, "x"] = value
    with pytest.raises(gamscad.DataError, match=f"{name} is infinite.*index 7"):
        fit(formula, frame)


@pytest.mark.parametrize(
    "dtype",
    [
        "Int64",
        "Float32",
        "float32",
        "int8",
        "uint8",
        "int64[pyarrow]",
        "double[pyarrow]",
        object,
        "category",
        pd.SparseDtype(float),
    ],
)
def test_every_numeric_dtype_gives_the_same_fit(clean, dtype):
    frame, expected = clean
    typed = frame.astype({"x": int}).astype({"x": dtype})
    close(fit(FORMULA, typed).predict(typed), expected)


@pytest.mark.parametrize(
    "dtype",
    [
        object,
        "str",
        "string",
        "string[pyarrow]",
        pd.ArrowDtype(pa.large_string()),
        "category",
        pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string())),
        pd.CategoricalDtype(["unused", "c", "a", "b"], ordered=True),
    ],
    ids=str,
)
def test_every_label_dtype_gives_the_same_fit(clean, dtype):
    frame, expected = clean
    typed = frame.astype({"g": dtype})
    result = fit(FORMULA, typed)
    close(result.predict(typed), expected)
    close(result.predict(frame), expected)
    assert len(result.params) == 4


def test_decimals_small_integers_and_nullable_booleans(clean):
    frame = clean[0].assign(flag=lambda f: f["w"] > 0.5)
    expected = fit("y ~ I(x * x) + x:flag + I(~flag) + w", frame[1:])
    typed = frame.astype({"x": "int8", "flag": "boolean"}).assign(w=frame["w"].map(Decimal))
    typed.loc[0, "flag"] = pd.NA
    close(fit("y ~ I(x * x) + x:flag + I(~flag) + w", typed).params, expected.params)


CONTAINERS = {
    "polars": pl.from_pandas,
    "polars categorical": lambda f: pl.from_pandas(f).cast({"g": pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrays": lambda f: {name: f[name].to_numpy() for name in f},
    "lists": lambda f: f.to_dict("list"),
    "records": lambda f: f.to_records(index=False),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_kind_of_table_fits_and_predicts(clean, container):
    frame, expected = clean
    table = CONTAINERS[container](frame)
    close(fit(FORMULA, table).predict(frame), expected)
    close(fit(FORMULA, frame).predict(table), expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((5, 2)), "not ndarray"),
        ({"x": [1, 2], "y": [1]}, "differ in length"),
        ({"x": np.ones((3, 2)), "y": [1, 2, 3]}, "'x' must be one-dimensional"),
        ({"x": [[1], [2]], "y": [1, 2]}, "Column 'x' holds"),
        ({"x": [1j, 2j], "y": [1, 2]}, "Column 'x' holds"),
        (pd.DataFrame(np.ones((3, 3)), columns=["x", "x", "y"]), "More than one column"),
        ({"x": [1, 2, 3], "y": [1, 2, 1e200]}, "y is of size.*Rescale"),
        ({"x": [1e-90, 2e-90, 0], "y": [1, 2, 3]}, "x is of size.*Rescale"),
        ({"x": [None, None], "y": [1, 2]}, "Every value of 'x' is missing"),
        ({"x": [], "y": []}, "No rows"),
        ({"x": [1, None], "y": [None, 1]}, "2 of 2 rows were dropped"),
        ({"x": [1, 2], "y": [1, 3]}, "too few"),
    ],
)
def test_an_unusable_table_is_refused(data, message):
    with pytest.raises(gamscad.DataError, match=message):
        fit("y ~ s(x)", data)


@pytest.mark.parametrize(
    "spell",
    [
        lambda v: f"{v:.2f}".replace(".", ","),
        lambda v: f"1 {v:03.0f}",
        lambda v: "n/a" if v < 2 else str(v),
    ],
)
@pytest.mark.parametrize(
    "formula", ["y ~ s(x)", "x ~ s(z)", "y ~ x", "y ~ np.log(x)", "y ~ s(z, by=x)"]
)
def test_text_that_is_plainly_numbers_is_refused(clean, spell, formula):
    frame = clean[0].assign(x=lambda f: f["x"].map(spell))
    with pytest.raises(
        gamscad.DataError,
        match=r"'x' is text that looks like numbers( \('.*decimal=|, but for 'n/a')",
    ):
        fit(formula, frame)


def test_numeric_codes_are_a_factor_when_few_or_asked_for(clean):
    frame = clean[0].assign(
        few=lambda f: (f["x"] % 3).astype(int).astype(str), many=lambda f: (f["x"] % 25).astype(str)
    )
    assert len(fit("y ~ few", frame).params) == 3
    assert len(fit("y ~ C(many)", frame).params) == 25


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda f: f.to_csv(index=False, sep=";").encode(), "sep=';'"),
        (lambda f: f.to_csv(index=False, sep=";", decimal=",").encode(), "sep=';'"),
        (lambda f: f.to_csv(index=False, sep="\t").encode(), r"sep='\\t'"),
        (lambda f: f.to_csv(index=False, decimal=",").encode(), "decimal="),
        (lambda f: f.rename(columns=" {} ".format).to_csv(index=False).encode(), "str.strip"),
        (
            lambda f: f.to_csv(index=False).encode("utf-8-sig").decode("latin-1").encode(),
            "byte-order mark",
        ),
        (lambda f: f.to_csv(index=False).encode("utf-8-sig"), None),
    ],
)
def test_a_csv_saved_in_another_way_fits_or_points_at_the_cause(clean, save, message):
    frame, expected = clean
    read = pd.read_csv(io.BytesIO(save(frame.assign(x=frame["x"] + 0.5))))
    if message is None:
        close(fit(FORMULA, read).fittedvalues, expected)
    else:
        with pytest.raises(gamscad.InputError, match=message):
            fit(FORMULA, read)


@pytest.mark.parametrize(
    "form",
    [dict, pl.DataFrame, pa.table, lambda arrays: pd.DataFrame(arrays, copy=False)],
    ids=["dict", "polars", "arrow", "pandas"],
)
def test_later_edits_to_the_data_do_not_reach_the_result(frame, form):
    arrays = {name: frame[name].to_numpy(copy=True) for name in "xyzw"}
    model = gamscad.gam("y ~ s(x) + z", form(arrays), weights=arrays["w"])
    prediction = model.fit().get_prediction(weights=arrays["w"])
    for array in arrays.values():
        array[:] = array[::-1] / 2
    expected = fit("y ~ s(x) + z", frame, weights="w")
    close(model.fit().resid_pearson, expected.resid_pearson)
    close(prediction.summary_frame(), expected.get_prediction().summary_frame())


OFFSETS = {"a": 0.0, "b": 1.0, "c": 3.0}


def offset_of(level):
    return OFFSETS[level]


def test_later_edits_to_constants_and_functions_do_not_reach_the_result(frame, monkeypatch):
    def bent(x, g, more=[1.0]):  # noqa: B006
        return x**power * more[0] + np.array([offset_of(level) for level in g])

    chosen, edges, power = ["a"], np.array([0.0, 1.0]), 2
    result = gamscad.gam(
        "y ~ I(g.isin(chosen)) + np.interp(z, edges, [0, 1]) + bent(x, g)", frame
    ).fit()
    before = result.predict(frame)
    chosen.append("b")
    edges[1], power, bent.__defaults__[0][0] = 5, 3, 2.0
    monkeypatch.setitem(OFFSETS, "b", 9.0)
    assert result.predict(frame).equals(before)


def test_weights_in_a_series_follow_its_index(frame):
    close(
        fit("y ~ x", frame, weights=frame["w"][::-1]).params,
        fit("y ~ x", frame, weights="w").params,
    )


@pytest.mark.parametrize(
    "slip",
    ["orléans", "Orléans ", " Orléans", "Orléans.", "Orle\u0301ans", "Orleans", "Orléans\u200b"],
)
@pytest.mark.parametrize("formula", ["y ~ g", "y ~ C(g):x", "y ~ s(x, by=g)"])
def test_a_misspelt_level_is_quoted_beside_the_right_one(frame, slip, formula):
    frame["g"] = frame["g"].replace("a", "Orléans")
    frame.loc[0, "g"] = slip
    with pytest.warns(gamscad.LevelWarning) as caught:
        gamscad.gam(formula, frame)
    (warning,) = caught
    assert warning.filename == __file__
    assert any(all(q(v) in str(warning.message) for v in (slip, "Orléans")) for q in (repr, ascii))


def test_levels_that_differ_in_meaning_bring_no_warning(frame):
    levels = ["A", "A+", "A-", "<5", ">5", "5", "-5", "1-5", "1 5", "15", "C", "C++", "は", "ば"]
    assert len(fit("y ~ g", frame.assign(g=np.resize(levels, 300))).params) == len(levels)


@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ x", "y ~ np.log(x)"])
def test_a_row_of_units_is_quoted_with_its_place(formula):
    import io

    lines = ["x,y", "cm,1", *(f"{i + 0.5},{i % 7}" for i in range(40))]
    with pytest.raises(
        gamscad.DataError, match=r"but for 'cm', first in (the )?row 0.*skiprows"
    ) as caught:
        fit(formula, pd.read_csv(io.StringIO("\n".join(lines))))
    assert "decimal=" not in str(caught.value) and "0.5" not in str(caught.value)
