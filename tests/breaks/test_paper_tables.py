"""The tables that papers print, and the hockey stick."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import gamscad
from tests.support import close, fit

KINK = "y ~ s(x, degree=1, n_knots=1) + z"
FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


def rows(family="gaussian", n=600, curve=lambda x: 0.08 * (x - 50).clip(0), seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.uniform(20, 80, n), "z": rng.normal(size=n), "t": np.arange(n)})
    eta = curve(frame["x"]) + 0.3 * frame["z"] - 0.5
    draw = {
        "gaussian": rng.normal(eta, 0.4),
        "binomial": rng.binomial(1, special.expit(eta)),
        "poisson": rng.poisson(np.exp(eta)),
    }
    return frame.assign(y=draw[family], w=rng.uniform(1, 2, n), firm=np.arange(n) // 10)


def glm(frame, columns, family="gaussian", **options):
    design = sm.add_constant(np.column_stack([*columns, frame["z"]]))
    return sm.GLM(frame["y"].to_numpy(), design, FAMILIES[family]).fit(**options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_threshold_table_has_the_slopes_of_statsmodels(family, cov_type):
    frame = rows(family)
    table, x = fit(KINK, frame, family, cov_type=cov_type).threshold("x", per=10), frame["x"]
    assert list(table.index) == ["one line", "threshold", "below", "above", "difference"]
    assert list(table) == ["estimate", "ci_lower", "ci_upper", "pvalue"]
    line, place = glm(frame, [x], family, cov_type=cov_type), table.loc["threshold", "estimate"]
    close(table.loc["one line"][:3], 10 * np.array([line.params[1], *line.conf_int()[1]]), 2e-3)
    below, change = glm(frame, [x, (x - place).clip(0)], family).params[1:3]
    close(table["estimate"][2:], 10 * np.array([below, below + change, change]), 2e-3)
    assert table.loc["threshold", "ci_lower"] < 50 < table.loc["threshold", "ci_upper"]
    assert table.loc["threshold", "pvalue"] < 0.05


def test_one_line_has_the_errors_of_the_model_that_it_is():
    frame = rows()
    for options in (
        {"clusters": "firm"},
        {"weights": "w"},
        {"correlation": gamscad.AR1("t")},
        {"sampling_weights": "w"},
    ):
        kinked = fit(KINK, frame, **options)
        cov_type = "auto" if kinked.cov_type == "cluster" else kinked.cov_type
        line = fit("y ~ x + z", frame, cov_type=cov_type, **options)
        close(
            kinked.threshold("x").loc["one line"][:3],
            [line.params["x"], *line.conf_int().loc["x"]],
            5e-3,
        )


def test_ratios_are_the_exponentials_of_slopes():
    result = fit(KINK, rows("binomial"), "binomial")
    link, ratio = (result.threshold("x", per=5, scale=scale) for scale in ("link", "ratio"))
    close(ratio.drop("threshold").iloc[:, :3], np.exp(link.drop("threshold").iloc[:, :3]))
    close(ratio.loc["threshold"], link.loc["threshold"])
    close(
        result.segments("x", per=5, scale="ratio")[["slope", "ci_lower", "ci_upper"]],
        ratio.iloc[2:4, :3],
    )


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_hockey_stick_has_the_least_deviance(side, family):
    def hinge(x, place):
        return ((x - place) * (1 if side == "left" else -1)).clip(0)

    frame = rows(family, curve=lambda x: 0.1 * hinge(x, 50))
    result = fit(f"y ~ s(x, degree=1, n_knots=1, flat={side!r}) + z", frame, family)
    best = optimize.minimize_scalar(
        lambda t: glm(frame, [hinge(frame["x"], t)], family).deviance, bounds=(40, 60)
    )
    assert result.deviance == pytest.approx(best.fun, abs=0.1)
    flat = result.threshold("x").loc["below" if side == "left" else "above"]
    assert flat[:3].tolist() == [0, 0, 0] and np.isnan(flat["pvalue"])
    assert (
        np.ptp(result.predict({"x": [22, 38] if side == "left" else [62, 78], "z": [0, 0]})) < 1e-9
    )


@pytest.mark.parametrize("options", [{}, {"method": "lqa"}, {"lam": 0}], ids=str)
@pytest.mark.parametrize("slope", [0, 0.02, 0.1])
def test_the_flat_piece_is_level_however_knots_are_chosen(options, slope):
    result = fit("y ~ s(x, degree=1, flat='left') + z", rows(curve=lambda x: slope * x), **options)
    start = result.partial_effect("x", deriv=1)["effect"].iloc[0]
    assert start == pytest.approx(0, abs=1e-9)
    assert result.deviance < 1.15 * 600 * 0.4**2


def test_the_average_change_is_the_length_weighted_mean_of_the_slopes():
    result = fit(KINK, rows("poisson"), "poisson")
    pieces, (row,) = result.segments("x"), result.average_change("x", 30, 75).itertuples()
    lengths = pieces["end"].clip(30, 75) - pieces["start"].clip(30, 75)
    assert row.slope == pytest.approx(np.average(pieces["slope"], weights=lengths))
    assert row.percent_change == pytest.approx(100 * np.expm1(row.slope))
    contrast = result.contrast({"x": 75, "z": 0}, {"x": 30, "z": 0}).iloc[0]
    assert 45 * row.se == pytest.approx(contrast["se"])


@pytest.mark.parametrize(
    "curve", [lambda x: ((x - 42) / 20) ** 2, lambda x: np.abs(x - 42) / 10], ids=["U", "V"]
)
@pytest.mark.sweep
def test_the_lowest_place_is_found_and_covered(curve):
    results = [fit("y ~ s(x) + z", rows(n=300, curve=curve, seed=seed)) for seed in range(15)]
    table = pd.concat(result.extremum("x") for result in results)
    assert ((table["ci_lower"] < 42) & (table["ci_upper"] > 42)).sum() >= 13
    assert (table["ci_upper"] - table["ci_lower"]).mean() < 10 and table["probability"].min() > 0.99
    against = results[0].partial_effect("x", reference="min")
    assert -1e-9 < against["effect"].min() < 1e-3
    assert results[0].extremum("x", "max")["probability"].item() < 0.3


def test_the_tables_survive_saving_and_dask(tmp_path):
    frame, formula = rows(), "y ~ s(x, degree=1, n_knots=1, flat='left') + z"
    result = fit(formula, frame)
    result.save(tmp_path / "model.json")
    for other in (gamscad.load(tmp_path / "model.json"), fit(formula, dd.from_pandas(frame, 3))):
        for name in ("threshold", "segments", "breakpoints", "average_change", "extremum"):
            pd.testing.assert_frame_equal(
                getattr(other, name)("x"), getattr(result, name)("x"), rtol=1e-2
            )


def test_dates_and_levels():
    frame = rows().assign(
        g=["a", "b"] * 300, day=lambda f: pd.Timestamp("2020") + pd.to_timedelta(f["x"], "D")
    )
    result = fit("y ~ s(day, degree=1, n_knots=1, by=g) + z", frame)
    table = result.threshold("day", per=7)
    assert table["level"].tolist() == ["a"] * 5 + ["b"] * 5
    assert all(
        abs(day - pd.Timestamp("2020-02-20")).days < 4 for day in table.loc["threshold", "estimate"]
    )
    change = result.average_change("day", "2020-02-25", "2020-03-15")
    np.testing.assert_allclose(change["slope"], 0.08, atol=0.02)
    assert result.extremum("day", "max")["x"].dt.month.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("term", "call", "message"),
    [
        ("degree=1, n_knots=2", lambda r: r.threshold("x"), "n_knots=1"),
        ("degree=1", lambda r: r.threshold("x", scale="ratio"), "log, logit"),
        ("degree=1", lambda r: r.segments("x", per=0), "positive"),
        ("degree=0", lambda r: r.segments("x", per=10), "steps"),
        ("degree=1", lambda r: r.average_change("x", 60, 40), "before"),
        ("degree=1", lambda r: r.extremum("x", "minimum"), "'min'"),
        ("flat='left'", None, "degree=1"),
        ("degree=1, flat='low'", None, "'left' or 'right'"),
    ],
)
def test_what_cannot_be_had_is_refused(term, call, message):
    with pytest.raises(gamscad.InputError, match=message):
        result = fit(f"y ~ s(x, {term})", rows())
        call(result)
