import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved, fit, with_response


def test_each_input_row_gets_one_output_row(result, frame):
    new = (
        frame[:6]
        .set_index(pd.Index(list("aabbcd")))
        .drop(columns="y")
        .iloc[:, ::-1]
        .assign(extra=[[1]] * 6)
    )
    new.iloc[1, new.columns.get_loc("x")] = np.nan
    new.iloc[4, new.columns.get_loc("g")] = None
    expected = result.fittedvalues[:6].mask(np.isin(range(6), [1, 4]))
    for predicted in (
        result.predict(new),
        result.get_prediction(new).summary_frame()["mean"],
        result.predict(new, "terms").sum(axis=1, skipna=False),
    ):
        assert predicted.index.equals(new.index)
        close(predicted, expected)


def test_one_row_no_rows_and_a_subset_of_levels(result, frame):
    for one in (frame[3:4], frame.iloc[3], frame.iloc[3].to_dict()):
        close(result.predict(one), result.fittedvalues[3:4])
    assert result.predict(frame[:0]).empty
    assert result.get_prediction(frame[:0]).summary_frame().shape == (0, 6)
    assert result.predict(frame[:2].assign(g=None)).isna().all()
    only_c = frame["g"] == "c"
    close(result.predict(frame[only_c].astype({"g": "category"})), result.fittedvalues[only_c])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(g="bb"), "g has the level 'bb'.*mean 'b'"),
        (lambda f: f.drop(columns="z"), "no column 'z'"),
        (lambda f: f.assign(g=1.0), "'g' held labels.*now holds numbers"),
        (lambda f: f.astype({"w": str}), "'w' held numbers.*now holds labels"),
        (lambda f: f.assign(x=np.inf), "'x' is infinite"),
    ],
)
def test_new_data_that_differs_is_refused_by_name(result, frame, change, message):
    with pytest.raises(gamscad.InputError, match=message):
        result.predict(change(frame))


def test_the_extrapolation_rules(result, frame):
    edge = frame["x"].max()
    new = pd.DataFrame({"x": [edge, edge + 1, edge + 2], "z": [0.5, 0.5, 0.5], "w": 0.5, "g": "a"})
    with pytest.warns(gamscad.ExtrapolationWarning):
        tangent, slope = result.partial_effect("x", [edge, edge + 1], deriv=1)["effect"]
    assert slope == pytest.approx(tangent, rel=0.05)
    for rule, rise in [
        ("linear", [0, slope, 2 * slope]),
        ("constant", [0, 0, 0]),
        ("nan", [0, np.nan, np.nan]),
    ]:
        with pytest.warns(gamscad.ExtrapolationWarning, match=r"2 for s\(x\)") as caught:
            predicted = result.predict(new, extrapolate=rule)
        assert [warning.filename for warning in caught] == [__file__]
        close(predicted, predicted[0] + np.array(rise))
    with pytest.raises(gamscad.DataError, match=r"s\(x\).*s\(z\)"):
        result.predict(new.assign(z=-1), extrapolate="raise")


def test_prediction_in_chunks_equals_prediction_at_once(frame, monkeypatch):
    frame = curved(1300)
    whole = fit("y ~ s(x) + g", frame).get_prediction(frame).summary_frame()
    monkeypatch.setattr("gamscad.terms.spec.CHUNK_VALUES", 1)
    monkeypatch.setattr("gamscad.rows.fit_input.CACHED_VALUES", 1)
    close(fit("y ~ s(x) + g", frame).get_prediction(frame).summary_frame(), whole)


@pytest.mark.parametrize("method", ["adaptive", "lqa"])
@pytest.mark.parametrize(
    "right",
    [
        "s(x) + s(z, degree=0) + w * g",
        "s(x, degree=3) + s(np.log(z), degree=1) + C(g, contr.sum):I(w**2)",
        "s(x, by=g) + s(z, by=w) + offset(w / 2)",
        "s(x + 3, period=1) + g - 1",
        "s(t) + s(t - start, period=300)",
    ],
)
def test_the_equation_evaluates_to_the_prediction(method, right):
    frame = curved(200).assign(start=pd.Timestamp("2020-01-01"))
    frame["t"] = frame["start"] + pd.to_timedelta((900 * frame["x"]).round(), "D")
    result = fit(f"y ~ {right}", frame, method=method)
    left, _, expression = result.equation().partition(" = ")
    assert left == "y"
    close(eval(expression, {"np": np, "pd": pd}, dict(frame.items())), result.predict(), 1e-8)


def test_the_equation_names_the_link():
    assert (
        fit("y ~ eta", with_response("poisson"), "poisson").equation(2).startswith("log(E[y]) = ")
    )


def test_terms_are_found_by_label_or_column(frame):
    result = fit("y ~ s(np.log(x)) + s(z) + s(z, by=w) + C(g)", frame)
    assert result.partial_effect("x").equals(result.partial_effect("s( np.log(x) )"))
    assert result.partial_effect("g")["effect"].tolist() == [0, *result.params.iloc[1:]]
    with pytest.raises(gamscad.InputError, match=r"could mean 's\(z\)', 's\(z\):w'"):
        result.partial_effect("z")
    with pytest.raises(gamscad.InputError, match=r"mean 's\(z\)'"):
        result.partial_effect("s(zz)")


def test_results_cannot_be_changed(result):
    for name in ("params", "knots", "lam", "path", "smooths", "fittedvalues"):
        before, table = getattr(result, name).copy(), getattr(result, name)
        table.iloc[0], table.index.name = table.iloc[-1], "edited"
        assert getattr(result, name).equals(before)
        assert getattr(result, name).index.name != "edited"
    with pytest.raises(AttributeError):
        result.scale = 1


def test_comparing_fits(result, frame):
    straight = fit("y ~ x + z + w + g", frame)
    table = gamscad.compare({"curved": result, "straight": straight})
    assert table["delta_aic"].to_dict() == {"curved": 0, "straight": straight.aic - result.aic}
    assert list(gamscad.compare(result, straight).index) == [result.formula, straight.formula]
    for other in (fit("y ~ x", frame[1:]), fit("truth ~ x", frame)):
        with pytest.raises(gamscad.InputError, match="same rows"):
            gamscad.compare(result, other)


def test_many_rows_get_the_errors_that_a_few_do(frame):
    result, many = fit("y ~ s(x, by=g) + te(z, w)", frame), pd.concat([frame] * 40)
    close(result.get_prediction(many).se_mean[:300], result.get_prediction(frame).se_mean, 1e-9)
