"""Cox models with selected knots. tests/reference has those without, against R."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from statsmodels.duration.hazard_regression import PHReg

import gamscad
from gamscad.sklearn import GAMRegressor
from tests.support import close, fit, rms

SURV = "Surv(time, event) ~ "


def cohort(curve=lambda x: np.sin(5 * x), n=600, seed=0, follow_up=3.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"x": rng.uniform(size=n), "z": rng.normal(size=n), "g": rng.choice(["a", "b"], n)}
    )
    frame["truth"] = curve(frame["x"]) + 0.4 * frame["z"]
    life, limit = rng.exponential(np.exp(-frame["truth"])), rng.exponential(follow_up, n)
    return frame.assign(time=np.minimum(life, limit), event=life < limit)


@pytest.fixture(scope="module")
def frame():
    return cohort()


@pytest.fixture(scope="module")
def result(frame):
    return fit(SURV + "s(x) + z + strata(g)", frame)


@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_a_curve_is_found_with_few_knots(frame, method):
    result = fit(SURV + "s(x) + z", frame, method=method)
    assert rms(result.predict(which="linear") - frame["truth"] + frame["truth"].mean()) < 0.15
    assert len(result.knots) < 7 and result.smooths["pvalue_nonlinear"].item() < 1e-6


def test_a_threshold_has_the_greatest_partial_likelihood():
    frame = cohort(lambda x: 4 * (x - 0.5).clip(0))

    def peer(*columns):
        return PHReg(frame["time"], np.column_stack([*columns, frame["z"]]), frame["event"]).fit()

    result, x = fit(SURV + "s(x, degree=1, n_knots=1) + z", frame), frame["x"]
    best = optimize.minimize_scalar(lambda t: -peer(x, (x - t).clip(0)).llf, bounds=(0.3, 0.7))
    assert result.llf > -best.fun - 0.02
    table, line = result.threshold("x", scale="ratio"), peer(x)
    close(table.loc["one line"][:3], np.exp([line.params[0], *line.conf_int()[0]]), 1e-4)
    assert table.loc["threshold", "ci_lower"] < 0.5 < table.loc["threshold", "ci_upper"]


def test_only_the_order_of_the_times_matters(frame, result):
    days = frame.assign(time=pd.to_timedelta(100 * np.sqrt(frame["time"]), "D"))
    other = fit(SURV + "s(x) + z + strata(g)", days)
    close(other.fittedvalues, result.fittedvalues, 1e-6)
    table = other.survival(frame[:2], pd.to_timedelta([50, 100], "D"))
    close(table["survival"], result.survival(frame[:2], [0.25, 1])["survival"], 1e-6)


def test_follow_up_cut_into_pieces_is_the_same_model(frame):
    first = frame.assign(start=0.0, time=frame["time"] / 2, event=False)
    pieces = pd.concat([first, frame.assign(start=frame["time"] / 2)])
    whole, cut = fit(SURV + "x + z", frame), fit("Surv(start, time, event) ~ x + z", pieces)
    close(
        [*cut.params, *cut.bse, cut.llf, cut.concordance],
        [*whole.params, *whole.bse, whole.llf, whole.concordance],
        1e-8,
    )


def test_frequency_weights_are_repeated_rows(frame):
    frame = frame[:150].assign(times=np.arange(150) % 3 + 1)
    counted = fit(SURV + "x + z", frame, freq_weights="times", cov_type="HC0")
    repeated = fit(SURV + "x + z", frame.loc[frame.index.repeat(frame["times"])], cov_type="HC0")
    for name in ("params", "bse", "llf", "bic", "concordance"):
        close(getattr(counted, name), getattr(repeated, name), 1e-6)


def test_an_offset_is_a_known_coefficient(frame):
    free, moved = (fit(SURV + "x + z" + more, frame) for more in ("", " + offset(z / 4)"))
    close(moved.params, free.params - [0, 0.25], 1e-6)


def test_rough_times_change_the_errors_little_and_the_estimates_not_at_all(frame, monkeypatch):
    formula = SURV + "s(x, k=4, lam=0) + z + strata(g)"
    exact = fit(formula, frame)
    monkeypatch.setattr("gamscad.families.cox.MOST_TIMES", 100)
    monkeypatch.setattr("gamscad.families.cox.ROUGH_TIMES", 100)
    rough = fit(formula, frame)
    close(rough.fittedvalues, exact.fittedvalues, 1e-5)
    assert 0 < abs(rough.bse["z"] / exact.bse["z"] - 1) < 0.01


def test_candidates_are_as_many_as_the_events_can_carry():
    frame = cohort(n=3000, follow_up=0.008)
    assert frame["event"].sum() < 45
    assert fit(SURV + "s(x) + s(z)", frame).smooths["candidates"].max() <= frame["event"].sum() / 3


@pytest.mark.parametrize("terms", ["te(x, z)", "s(x, by=g) + z", "s(x, constraint='concave') + z"])
def test_other_kinds_of_smooth(terms):
    errors = []
    for seed in range(4):
        frame = cohort(lambda x: -8 * (x - 0.5) ** 2, 900, seed)
        linear = fit(SURV + terms, frame).predict(which="linear")
        errors.append(rms(linear - frame["truth"] + frame["truth"].mean()))
    assert np.mean(errors) < 0.2  # a straight line's is 0.6


def test_ratios_are_to_the_average_row(frame, result):
    linear = result.predict(which="linear")
    assert linear.mean() == pytest.approx(0, abs=1e-9)
    close(result.predict(), np.exp(linear))
    close(result.predict(which="terms").sum(axis=1), linear)
    close(eval(result.equation().partition("=")[2], {"np": np, **frame}), linear, 1e-6)
    assert result.martingale_residuals.groupby(frame["g"]).sum().abs().max() < 1e-6
    line = fit(SURV + "z", frame)
    assert line.get_prediction({"z": [frame["z"].mean()]}).se_mean.item() == pytest.approx(
        0, abs=1e-9
    )


def test_the_summary_and_the_plots_show_hazard_ratios(frame, result):
    text = str(result.summary())
    assert f"{np.exp(result.params['z']):.4f}" in text and "Intercept" not in text
    assert f"{frame['event'].sum()}" in text and f"{result.concordance:.3f}" in text
    ax = result.plot_partial("x").axes[0]
    assert ax.get_yscale() == "log" and ax.get_ylabel().startswith("hazard ratio against 0.")
    steps = result.plot_survival(frame[:2]).axes[0].lines
    assert [line.get_ydata()[0] for line in steps] == [1, 1]
    assert all(np.all(np.diff(line.get_ydata()) <= 0) for line in steps)


def test_a_saved_model_is_whole(frame, result, tmp_path):
    result.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(result.summary())
    for table in (
        lambda r: r.survival(frame[:5], [0, 0.5, 2]),
        lambda r: r.proportional_hazards(),
        lambda r: r.extremum("x", "max"),
    ):
        pd.testing.assert_frame_equal(table(loaded), table(result))
    with pytest.raises(gamscad.RowsUnavailableError):
        _ = loaded.schoenfeld_residuals


def test_an_effect_that_fades_fails_the_test_of_proportional_hazards(frame):
    rng = np.random.default_rng(0)
    life = np.where(frame["g"] == "a", rng.weibull(0.6, 600), rng.weibull(2, 600))
    tests = fit(SURV + "s(x) + g", frame.assign(time=life, event=1)).proportional_hazards()[
        "pvalue"
    ]
    assert tests["g"] < 1e-9 and tests["s(x)"] > 0.01


def test_a_level_without_events_is_named(frame):
    frame = frame.assign(g=np.where(~frame["event"] & (frame.index < 40), "quiet", frame["g"]))
    with pytest.warns(gamscad.ConvergenceWarning, match="no event where g is 'quiet'"):
        fit(SURV + "s(x) + g", frame)


def test_new_rows_with_gaps_new_strata_and_late_times(frame, result):
    new = frame[:3].assign(x=[np.nan, 0.5, 0.5], g=["a", None, "b"]).set_axis(list("pqr"))
    table = result.survival(new, [1])
    assert table["row"].tolist() == list("pqr") and table["survival"].isna().tolist() == [
        True,
        True,
        False,
    ]
    with pytest.raises(gamscad.DataError, match="g = 'c'"):
        result.survival(new.assign(g="c"), [1])
    with pytest.warns(gamscad.ExtrapolationWarning, match="longest follow-up"):
        result.survival(new, [1e3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": lambda f: f["time"] - 0.01}, "time is negative"),
        ({"time": lambda f: f["time"].mask(f.index == 3, np.inf)}, "time"),
        ({"time": pd.Timestamp("2020")}, "durations"),
        ({"event": 0}, "no events"),
        ({"event": lambda f: f["event"] + 1}, r"R's coding.*event == 2"),
        ({"event": lambda f: f.index % 3}, "0, 1, 2.*competing risks.*overstates"),
        ({"event": "dead"}, "labels"),
        ({"event": np.resize(["alive", "dead", "relapse"], 600)}, "competing risks"),
        ({"start": lambda f: f["time"] * (f.index == 7)}, "not after start in the rows 7"),
    ],
)
def test_a_bad_response_is_refused(frame, change, message):
    with pytest.raises(gamscad.DataError, match=message):
        fit(f"Surv({'start, ' * ('start' in change)}time, event) ~ x", frame.assign(**change))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (SURV + "x", {"family": "poisson"}, "Leave out family"),
        (SURV + "x", {"ties": "exact"}, "efron"),
        (SURV + "x", {"dispersion": "x"}, "dispersion="),
        (SURV + "x", {"correlation": gamscad.AR1("x")}, "correlation="),
        (SURV + "x", {"scale": "X2"}, "scale="),
        (SURV + "x", {"cov_type": "HC3"}, "HC0"),
        (SURV + "s(x)", {"criterion": "cv"}, "risk sets"),
        (SURV + "g + strata(g)", {}, "vary within the strata"),
        (SURV + "x + strata(x > 0.5)", {}, "names of columns"),
        ("Surv(time) ~ x", {}, "must be Surv"),
        ("time ~ x", {"family": "cox"}, "needs a response"),
        ("time ~ x + strata(g)", {}, "needs a response"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(frame, formula, options, message):
    with pytest.raises(gamscad.InputError, match=message):
        fit(formula, frame, **options)


def test_dask_and_the_estimators_are_refused_and_other_models_have_no_survival(frame, result):
    with pytest.raises(gamscad.InputError, match="at risk in all partitions"):
        fit(SURV + "x", dd.from_pandas(frame, 2))
    close(result.predict(dd.from_pandas(frame, 2)).compute(), result.fittedvalues)
    with pytest.raises(gamscad.InputError, match="Surv"):
        GAMRegressor("s(x)", family="cox").fit(frame[["x"]], frame["time"])
    other = fit("time ~ x", frame)
    assert not hasattr(other, "concordance")
    with pytest.raises(gamscad.InputError, match="needs a Cox model"):
        other.survival(frame, [1])


@pytest.mark.parametrize("term", ["s(dose)", "s(dose, k=5, lam=0)", "s(dose, by=g)"])
def test_a_skewed_covariate_is_plotted_against_the_median_of_its_events(frame, term, tmp_path):
    frame = frame.assign(dose=np.exp(1.5 * frame["z"]))
    fit(SURV + term, frame).save(tmp_path / "model.json")
    label = gamscad.load(tmp_path / "model.json").plot_partial("dose").axes[0].get_ylabel()
    assert 0.45 < np.mean(frame["dose"][frame["event"]] < float(label.split()[-1])) < 0.55
