"""A table means what its own library says it means, at the fit and at prediction."""

import dask.dataframe as dd
import dateutil.tz
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gamscad
from tests.support import close, curved, fit

SIZES = ["low", "medium", "high"]
ARROW_DICTIONARY = pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))


@pytest.fixture
def reloaded(tmp_path):
    def both(result):
        result.save(tmp_path / "model.json")
        return result, gamscad.load(tmp_path / "model.json")

    return both


def with_dictionaries(frame):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    columns = {name: table[name] for name in table.column_names}
    return pa.table(columns | {name: table[name].dictionary_encode() for name in ("g", "answer")})


FORMS = {
    "nullable": lambda f: f.convert_dtypes(),
    "arrow dtypes": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary dtypes": lambda f: with_dictionaries(f).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "polars categorical": lambda f: pl.from_pandas(f).cast(
        {"g": pl.Categorical, "answer": pl.Categorical, "count": pl.Int128}
    ),
    "arrow": pa.Table.from_pandas,
    "arrow dictionaries": with_dictionaries,
    "series": lambda f: {name: f[name].sample(frac=1, random_state=len(name)) for name in f},
    "lists": lambda f: f.astype(object).where(f.notna(), None).to_dict("list"),
    "dask": lambda f: dd.from_pandas(f.reset_index(drop=True), 3),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error::gamscad.CorrelationWarning")
def test_one_data_set_gives_one_fit_in_any_library_and_order(form):
    rng, frame = np.random.default_rng(0), curved(240)
    frame["answer"] = np.where(rng.logistic(frame["truth"] - 1) > 0, "yes", "no")
    frame["count"] = pd.array(rng.integers(0, 9, 240), "Int64")
    frame["id"] = pd.array(2**60 + rng.integers(0, 2, 240), "Int64")
    frame["size"] = pd.Categorical(rng.choice(SIZES, 240), SIZES, ordered=True)
    frame["t"] = pd.Timestamp("2021", tz="Asia/Kolkata") + pd.to_timedelta(
        rng.integers(0, 900, 240), "h"
    )
    for name in ("x", "count", "id", "g"):
        frame.loc[rng.integers(240), name] = None
    formula = "answer ~ s(x, k=8) + g + I(count**2 % 5) + C(id) + I(t.dt.hour > 11)"
    expected = fit(formula, frame, "binomial")
    for first in ("yes", "no"):
        shuffled = frame.sample(frac=1, random_state=rng.integers(99))
        shuffled = shuffled.sort_values("answer", key=lambda v, f=first: v != f, kind="stable")
        table = FORMS[form](shuffled.drop(columns="size"))
        result = fit(formula, table, "binomial")
        assert result.params.index.equals(expected.params.index)
        close(result.params, expected.params, 1e-6)
        predicted = expected.predict(table)
        rows = frame if form == "series" else shuffled
        close(predicted.compute() if form == "dask" else predicted, result.predict(rows), 1e-6)


ORDERED = {
    "arrow dtype": lambda f: pa.Table.from_pandas(f).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": pa.Table.from_pandas,
    "polars": lambda f: pl.from_pandas(f.astype({"size": str})).cast({"size": pl.Enum(SIZES)}),
}


@pytest.fixture
def sized(frame):
    size = pd.Categorical(np.resize(SIZES[::-1], len(frame)), SIZES, ordered=True)
    return frame.assign(size=size, y=5.0 * (size >= "medium") + 0.01 * frame["y"])


@pytest.mark.parametrize("form", ORDERED)
def test_a_declared_order_is_kept(sized, form):
    for formula in ("y ~ C(size, contr.poly)", "y ~ I(size >= 'medium')"):
        close(fit(formula, ORDERED[form](sized)).params, fit(formula, sized).params)


@pytest.mark.parametrize("dtype", [str, "category", pd.CategoricalDtype(SIZES[::-1], True)])
def test_the_fitted_order_is_restored(sized, dtype, reloaded):
    new = pd.DataFrame({"size": SIZES}).astype(dtype)
    for result in reloaded(fit("y ~ I(size >= 'medium')", sized)):
        close(result.predict(new), [0, 5, 5], 0.01)
        with pytest.raises(gamscad.DataError, match=r"'size' has the level 'huge'.*order"):
            result.predict({"size": ["huge"]})


def test_category_codes_and_text_are_restored(sized):
    codes = fit("y ~ I(size.cat.codes)", sized.assign(size=sized["size"].cat.as_unordered()))
    close(codes.predict({"size": ["high"]}), codes.fittedvalues[:1])
    alphabetical = fit("y ~ I(size >= 'm')", sized.astype({"size": str}))
    close(alphabetical.predict(sized), alphabetical.fittedvalues)


def test_a_category_of_numbers_may_come_back_as_numbers(frame):
    frame["code"] = (3 * frame["x"]).astype(int)
    result = fit("y ~ code", frame.astype({"code": "category"}))
    close(result.predict(frame), result.fittedvalues)


@pytest.mark.parametrize(
    "form", [pl.from_pandas, pa.Table.from_pandas, lambda f: {n: f[n].to_numpy() for n in f}]
)
def test_weights_go_by_position_where_the_data_have_no_index(frame, form):
    rows = frame.sort_values("x")
    result, expected = fit("y ~ x", form(rows), weights=rows["w"]), fit("y ~ x", rows, weights="w")
    close(result.params, expected.params)
    close(
        result.get_prediction(form(rows), weights=rows["w"]).conf_int(obs=True),
        expected.get_prediction(rows, weights=frame["w"]).conf_int(obs=True),
    )


def test_a_dict_is_paired_as_a_data_frame_pairs_it(frame):
    for data in (
        {"z": frame["z"], "y": frame["y"].sort_values()},
        {"z": frame["z"][5:], "y": frame["y"][::-1]},
        {"z": frame["z"].to_numpy(), "y": frame["y"].sort_values(), "other": frame["w"]},
        frame.sort_values("y").to_dict() | {"z": frame["z"].to_dict()},
    ):
        expected = fit("y ~ z", pd.DataFrame(data))
        pd.testing.assert_series_equal(fit("y ~ z", data).fittedvalues, expected.fittedvalues)
    result = fit("y ~ z + g", frame)
    close(result.predict({"z": [0, 1], "g": "b"}), result.predict({"z": [0, 1], "g": ["b", "b"]}))
    with pytest.raises(gamscad.DataError, match="cannot be aligned"):
        fit("y ~ z", {"z": frame["z"].set_axis(frame.index // 2), "y": frame["y"]})


@pytest.mark.parametrize(
    "zone", ["America/New_York", dateutil.tz.gettz("America/New_York"), "+05:30"]
)
def test_the_fitted_zone_and_unit_are_restored(frame, zone, reloaded):
    frame["t"] = pd.date_range("2021-01-01", periods=300, freq="23h", tz=zone, unit="s")
    frame["y"] = np.sin(np.pi * frame["t"].dt.hour / 12) + frame["y"] / 10
    fitted = fit("y ~ s(t.dt.hour, period=24) + I(t.astype('int64'))", frame)
    for result in reloaded(fitted):
        utc = frame["t"].dt.tz_convert("UTC").dt.as_unit("ms")
        close(result.predict({"t": utc}), fitted.fittedvalues)


@pytest.mark.parametrize("offset", ["+05:30", "-03:30", "+05:45"])
def test_a_fixed_offset_keeps_its_minutes(frame, offset, reloaded):
    frame["t"] = pd.date_range(f"2021-01-01 00:00{offset}", periods=300, freq="h")
    for result in reloaded(fit("y ~ s(t, knots=['2021-01-05 12:00'], lam=0)", frame)):
        assert result.knots["knot"][0].isoformat() == f"2021-01-05T12:00:00{offset}"
        assert result.partial_effect("t", ["2021-01-02"])["x"][0] == frame["t"][24]


@pytest.mark.parametrize(
    "code",
    [
        "dose > 0.2",
        "dose == 0.3",
        "dose.isin([0.1, 0.2]) | (n > 5)",
        "big % 3",
        "big - 2**60",
        "big == 2**60 + 1",
        "n & 2",
        "n.astype(str) == '3'",
    ],
)
def test_expressions_compute_as_pandas_does(frame, code, reloaded):
    frame["dose"] = frame["x"].round(1).astype("float32")
    frame["n"] = (9 * frame["z"]).astype(int)
    frame["big"] = 2**60 + frame["n"]
    expected = fit("y ~ known", frame.assign(known=eval(code, dict(frame.items()))))
    typed_by_hand = frame.assign(dose=frame["x"].round(1), n=frame["n"].astype(float))
    for result in reloaded(fit(f"y ~ I({code})", frame)):
        close(result.predict(typed_by_hand), expected.fittedvalues)


@pytest.mark.parametrize(
    "code", ["n**30", "n**-1", "np.square(n * 10**9)", "t.dt.year**3", "2**(10 * n)"]
)
def test_integers_do_not_wrap_around(frame, code):
    frame["n"] = 1 + (9 * frame["z"]).astype(int)
    frame["t"] = pd.to_datetime((1950 + 9 * frame["n"]).astype(str))
    exact = {"np": np, "n": frame["n"].astype(float), "t": frame["t"]}
    known = eval(code.replace("year", "year.astype(float)"), exact)
    result = fit(f"y ~ I({code})", frame)
    close(result.fittedvalues, fit("y ~ known", frame.assign(known=known)).fittedvalues)


def test_a_fit_on_whole_numbers_predicts_between_them(frame):
    frame["n"] = (9 * frame["z"]).astype(int)
    result = fit("y ~ I(n**2) - 1", frame)
    close(result.predict({"n": [2.5]}), 6.25 * result.params)
