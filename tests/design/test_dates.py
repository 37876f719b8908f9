import matplotlib.dates
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved, fit

START = pd.Timestamp("2020-01-01")
FORMS = {
    "seconds": lambda t: t.astype("datetime64[s]"),
    "nanoseconds": lambda t: t.astype("datetime64[ns]"),
    "zoned": lambda t: t.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "fixed offset": lambda t: pd.to_datetime(t.astype(str) + " 00:00-03:30"),
    "dates": lambda t: t.dt.date,
    "arrow": lambda t: t.astype("timestamp[ms][pyarrow]"),
    "arrow dates": lambda t: t.dt.date.astype("date32[pyarrow]"),
    "periods": lambda t: t.dt.to_period("D"),
    "durations": lambda t: (t - START).astype("timedelta64[s]"),
}


@pytest.fixture
def frame():
    frame = curved(200).assign(day=lambda f: (1000 * f["x"]).round())
    return frame.assign(t=START + pd.to_timedelta(frame["day"], "D"))


@pytest.mark.parametrize("form", FORMS)
def test_times_fit_as_days_and_come_back_as_times(frame, form, tmp_path):
    frame.loc[0, ["t", "day"]] = None
    expected = fit("y ~ s(day)", frame)
    frame["t"] = FORMS[form](frame["t"].dropna())
    fit("y ~ s(t)", frame).save(tmp_path / "model.json")
    result = gamscad.load(tmp_path / "model.json")
    close(result.predict(frame)[1:], expected.fittedvalues)
    knots = result.knots["knot"]
    close(
        (knots - knots[0]) / pd.Timedelta(days=1),
        expected.knots["knot"] - expected.knots["knot"][0],
        1e-12,
    )
    close(
        result.partial_effect("t", knots, deriv=1)["effect"],
        expected.partial_effect("day", expected.knots["knot"], deriv=1)["effect"],
    )
    assert result.plot_partial().axes[0].get_xlabel().startswith("t")


def test_new_data_in_another_unit_or_zone_predicts_the_same(frame):
    zoned = frame.assign(t=FORMS["zoned"](frame["t"]))
    result = fit("y ~ s(t)", zoned)
    assert str(result.knots["knot"].dt.tz) == "Asia/Tokyo"
    close(
        result.predict(zoned.assign(t=zoned["t"].dt.tz_convert("America/Lima").dt.as_unit("s"))),
        result.fittedvalues,
    )
    with pytest.raises(gamscad.DataError, match="'t' held dates with a time zone"):
        result.predict(frame)


def test_knots_and_periods_may_be_given_as_times(frame):
    result = fit("y ~ s(t, knots=['2020-06-01', '2021-06-01'])", frame, lam=0)
    assert result.knots["knot"].tolist() == [pd.Timestamp("2020-06-01"), pd.Timestamp("2021-06-01")]
    close(
        fit("y ~ s(t, period='1000D')", frame).fittedvalues,
        fit("y ~ s(t, period=1000)", frame).fittedvalues,
    )


@pytest.mark.parametrize("term", ["poly(t, 2)", "poly(wait, 2)", "s(center(wait), k=0, lam=0)"])
def test_transforms_of_times_do_not_depend_on_the_unit(frame, term):
    frame["wait"] = frame["t"] - START
    result = fit(f"y ~ {term}", frame)
    new = frame.astype({"t": "datetime64[s]", "wait": "timedelta64[ms]"})
    close(result.predict(new), fit("y ~ poly(day, 2)", frame).fittedvalues)


def test_the_axis_shows_dates(frame):
    ax = fit("y ~ s(t)", frame).plot_partial().axes[0]
    assert isinstance(ax.xaxis.get_major_formatter(), matplotlib.dates.ConciseDateFormatter)
    assert np.ptp(ax.lines[0].get_xdata()) == np.ptp(frame["day"])


@pytest.mark.parametrize(
    ("formula", "message"), [("y ~ t", r"Write s\(t\)"), ("y ~ s(text)", "to_datetime")]
)
def test_dates_in_the_wrong_place_or_as_text_are_refused(frame, formula, message):
    with pytest.raises(gamscad.DataError, match=message):
        fit(formula, frame.assign(text=frame["t"].astype(str)))
